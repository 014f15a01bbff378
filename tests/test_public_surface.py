"""What a release promised is still there: names, signatures, flags and JSON keys.

To promise additions too, run this file with Python and commit the record that it writes.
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


def python_surface():
    yield from (f"METHODS has {name}" for name in hcl.METHODS)
    for name in hcl.__all__:
        yield name
        value = getattr(hcl, name)
        if inspect.isfunction(value) or (
            inspect.isclass(value) and "Parameters\n" in value.__doc__
        ):
            yield from parameters(name, value)
        if inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            ours = (base for base in value.__mro__ if base.__module__.startswith("hclimits"))
            members = {member for base in ours for member in vars(base)}
            for member in {*members, *(field.name for field in fields)}:
                if not member.startswith("_"):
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
            run([*line.split(), "-o", "out.json"])
            yield from keys(f"json {name}", json.loads(Path("out.json").read_text()))


def surface():
    return {*python_surface(), *flags(), *json_keys()}


def test_nothing_promised_has_gone_or_gained_a_required_argument(folder):
    promised, now = set(json.loads(RECORD.read_text())), surface()
    # A required argument may gain a default.
    assert promised - now - {re.sub(r"=.*", ")", entry) for entry in now} == set()
    required = {
        entry.split("(")[0] for entry in now - promised if "(" in entry and "=" not in entry
    }
    assert required & promised == set()


def test_no_module_shares_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(hcl.__path__)} & set(hcl.__all__)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        before = json.loads(RECORD.read_text()) if RECORD.exists() else []
        RECORD.write_text(json.dumps(sorted({*before, *surface()}), indent=0) + "\n")
