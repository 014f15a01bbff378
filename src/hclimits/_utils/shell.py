"""What a POSIX shell does for a command, and Windows' shells do not."""

import glob
import os
import re
import shlex

from hclimits._utils.errors import InputError

WINDOWS = os.name == "nt"
_OPENED = re.compile(r"(|[^'=]*=|[^'=]*=[^'=]*=)'(.*)", re.DOTALL)


def quote(word: str) -> str:
    """Return the word as it is typed in this system's shell."""
    if not WINDOWS:
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes count only before a quote. A doubled quote keeps cmd.exe inside the word.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'


def join_quoted(words: list[str]) -> list[str]:
    """Return the words as they were meant, where cmd.exe has split and kept single quotes."""
    joined, rest = [], list(words)
    while rest:
        word = rest.pop(0)
        if WINDOWS and (opened := _OPENED.fullmatch(word)):
            for count, part in enumerate(parts := [opened[2], *rest]):
                if count and part.startswith("--"):
                    break
                if part.endswith("'"):
                    word, rest = opened[1] + " ".join(parts[: count + 1])[:-1], rest[count:]
                    break
        joined.append(word)
    return joined


def expand_wildcards(names: list[str]) -> list[str]:
    """Return the names, with each pattern of * and ? replaced by the files that it matches."""
    expanded = []
    for name in names:
        path = os.path.expanduser(name)
        if not {"*", "?"} & set(name) or os.path.lexists(path):
            expanded.append(name)
            continue
        found = sorted(glob.glob(path.replace("[", "[[]")))
        # Excel keeps a lock file beside each open workbook.
        if not (found := [each for each in found if not os.path.basename(each).startswith("~$")]):
            raise InputError(f"No file or folder matches {name}.")
        expanded += found
    return expanded


def expand_to_one(name: str | None) -> str | None:
    if name is None:
        return None
    first, *others = expand_wildcards([name])
    if others:
        raise InputError(f"{name} matches {len(others) + 1} files, and one is needed. Name it.")
    return first


def flag(option: str, value: object = None) -> str:
    """An option as it is typed on the command line."""
    name = f"--{option.replace('_', '-')}"
    if isinstance(value, list | tuple):
        value = ",".join(map(quote_in_list, value))
    return name if value is None else f"{name} {quote(str(value))}"


def quote_in_list(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if {",", '"'} & set(name) else name
