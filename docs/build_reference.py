"""Write docs/api.md from the docstrings: python docs/build_reference.py"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import hclimits

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# Python reference

Built from the docstrings by `python docs/build_reference.py`. Examples assume
`import hclimits as hcl`. Only these names are public, with `__version__` and `METHODS`
(the names that `method=` takes).
"""


def signature(name: str, function: object) -> str:
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def markdown(documented: object) -> Iterator[str]:
    """A numpydoc docstring as Markdown."""
    text, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(documented.__doc__ or ""))
    yield text
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{body}\n```"
        else:
            entries = re.findall(r"(?m)^(\S.*)\n((?: .*\n?)+)", body)
            yield f"{title}:"
            yield "\n".join(f"- `{names}`: {' '.join(words.split())}" for names, words in entries)


def members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        is_method = inspect.isfunction(member)
        if not name.startswith("_") and (is_method or isinstance(member, property)):
            described = textwrap.indent("\n\n".join(markdown(member)), "  ").strip()
            yield f"- **`{signature(name, member) if is_method else name}`**: {described}"


def reference() -> str:
    public = {name: getattr(hclimits, name) for name in hclimits.__all__}
    blocks = [INTRODUCTION.strip()]
    for heading, test in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        blocks.append(f"## {heading}")
        for name, value in ((name, value) for name, value in public.items() if test(value)):
            blocks.append(f"### {name}")
            # Results come from the functions, so only classes that take parameters show how.
            if inspect.isfunction(value) or "Parameters\n" in value.__doc__:
                call = textwrap.fill(
                    signature(name, value), 96, subsequent_indent="    ", break_on_hyphens=False
                )
                blocks.append(f"```text\n{call}\n```")
            blocks += markdown(value)
            if inspect.isclass(value) and (listed := "\n".join(members(value))):
                blocks += ["Members:", listed]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
