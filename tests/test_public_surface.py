"""What the last release's user docs show is still there: names, signatures, flags and JSON keys.

At a release, run this file with Python and commit the record that it writes.
"""

import contextlib
import dataclasses
import inspect
import json
import pkgutil
import re
import tempfile
from pathlib import Path

import typer
from support import EXAMPLE, FIXTURES

import hclimits as hcl
from hclimits.cli.main import app, run

ROOT = Path(__file__).parents[1]
RECORD = FIXTURES / "public_surface.json"
JSON_COMMANDS = {
    "limits": [
        f"limits {EXAMPLE} --method bayes-rank,bootstrap-rank",
        "limits example.csv --by Group --method normal-mvn",
    ],
    "review": [f"review {EXAMPLE} --workers 1"],
    "history": ["history example.csv --where Group=Historical --workers 1"],
    "coverage": [f"coverage {EXAMPLE} --method normal-mvn --runs 2 --workers 1"],
}


def parameters(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else position
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name}({place}: {each.name}{default})"


def list_members(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    ours = (base for base in cls.__mro__ if base.__module__.startswith("hclimits"))
    names = {member for base in ours for member in vars(base)} | {field.name for field in fields}
    return [name for name in names if not name.startswith("_")]


def python_surface():
    yield from (f"METHODS has {name}" for name in hcl.METHODS)
    for name in hcl.__all__:
        yield name
        value = getattr(hcl, name)
        if inspect.isfunction(value) or (
            inspect.isclass(value) and "Parameters\n" in value.__doc__
        ):
            yield from parameters(name, value)
        for member in list_members(value) if inspect.isclass(value) else ():
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(value, member, None)):
                yield from parameters(f"{name}.{member}", method)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"hclimits {name} {flag}"
            for each in command.params
            for flag in each.opts
            if flag.startswith("-")
        )


def keys(path, value):
    for each in value if isinstance(value, list) else [value]:
        for key, inner in each.items() if isinstance(each, dict) else ():
            yield f"{path}.{key}"
            if key not in ("by", "versions", "options", "record"):
                yield from keys(f"{path}.{key}", inner)


def json_keys():
    run(["example", "example.csv"])
    for name, lines in JSON_COMMANDS.items():
        for line in lines:
            run([*line.split(), "-o", "out.json", "--force"])
            yield from keys(f"json {name}", json.loads(Path("out.json").read_text()))


def surface():
    return {*python_surface(), *flags(), *json_keys()}


def split_entry(entry):
    """Return what an entry belongs to, and its own name."""
    if parameter := re.match(r"(.*?)\(\w+: (\w+)", entry):
        return parameter.groups()
    owner, _, name = entry.rpartition("." if "." in entry else " ")
    return owner, name


def find_code_words(text):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", text))))


def read_user_docs():
    pages = {ROOT / "README.md", *ROOT.glob("docs/*.md")} - {ROOT / "docs/architecture.md"}
    yield from (page.read_text(encoding="utf-8") for page in pages)
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
            source = "".join(cell["source"])
            yield f"```{source}```" if cell["cell_type"] == "code" else source


def read_docstrings():
    """Return what docs/api.md renders, by name."""
    found = {name: inspect.getdoc(getattr(hcl, name)) or "" for name in hcl.__all__}
    for name, cls in inspect.getmembers(hcl, inspect.isclass):
        for member in list_members(cls):
            value = getattr(cls, member, None)
            if hasattr(value, "__get__") and (docstring := inspect.getdoc(value)):
                found[f"{name}.{member}"] = docstring
    return found


def select_documented(entries):
    docstrings = read_docstrings()
    words = set().union(*map(find_code_words, [*read_user_docs(), *docstrings.values()]))

    def is_shown(entry):
        owner, name = split_entry(entry)
        if "(" in entry:
            return is_shown(owner)
        in_owners_docstring = re.search(rf"\b{re.escape(name)}\b", docstrings.get(owner, ""))
        # The docs give a key such as "max Severe" as `max …`.
        return entry in docstrings or in_owners_docstring or name.split()[0] in words

    return set(filter(is_shown, entries))


def find_breaks(promised, now, changelog):
    """Return what went, changed or became required without an upgrade step that names it."""
    newest = changelog.split("\n## ")[1]
    steps = "".join(part for part in newest.split("\n### ") if part.startswith("Upgrad"))
    announced = find_code_words(steps)
    # A required argument may gain a default.
    gone = promised - now - {re.sub(r"=.*", ")", entry) for entry in now}
    required = {entry for entry in now - promised if "(" in entry and "=" not in entry}
    return {
        entry
        for entry in gone | required
        for owner, name in [split_entry(entry)]
        if (entry in gone or owner in promised) and owner not in gone and name not in announced
    }


def test_what_the_last_release_documented_goes_only_with_an_upgrade_step(folder):
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert find_breaks(set(json.loads(RECORD.read_text())), surface(), changelog) == set()


def test_only_the_newest_upgrade_steps_excuse_a_break():
    promised = {"f", "f(0: a)", "g", "g(0: b=1)", "C.c", "json review.d", "hclimits limits --e"}
    now = {"f", "f(0: a=1)", "f(1: x)", "new", "new(0: y)"}
    changelog = (
        "# Changelog\n## 2\n### Added\n`c`\n### Upgrading\n`g`, `--e` and d\n"
        "## 1\n### Upgrading\n`d`"
    )
    assert find_breaks(promised, now, changelog) == {"f(1: x)", "C.c", "json review.d"}


def test_no_module_shares_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(hcl.__path__)} & set(hcl.__all__)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        RECORD.write_text(json.dumps(sorted(select_documented(surface())), indent=0) + "\n")
