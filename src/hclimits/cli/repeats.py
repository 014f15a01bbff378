"""Flags that take one value and were given two."""

from dataclasses import fields
from typing import Any

from typer.core import TyperCommand

from hclimits._utils.errors import InputError
from hclimits.cli import console
from hclimits.cli.flags import StructureFlags, TableFlags

# Losing one of these would judge other data than were meant.
_CHOOSE_DATA = {"current", "shift", "group", "mapping", "organ", "finding", "grade", "sex"}
_CHOOSE_DATA |= {"dose", "phase", "recovery_from", "studies", "years"}
_CHOOSE_DATA |= {field.name for field in (*fields(TableFlags), *fields(StructureFlags))}


class OneValueEach(TyperCommand):
    """A script may override a setting by giving it again, so that only warns."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        valued = {
            spelling: parameter
            for parameter in self.params
            for spelling in parameter.opts
            if spelling.startswith("-") and not getattr(parameter, "is_flag", False)
        }
        given: dict[str | None, str] = {}
        words = iter(args)
        for word in words:
            name, joined, value = word.partition("=")
            if (parameter := valued.get(name)) is None:
                continue
            value = value if joined else next(words, "")
            earlier, given[parameter.name] = given.get(parameter.name, value), value
            if earlier != value and not parameter.multiple:
                problem = f"{name} takes one value, and was given {earlier!r} and {value!r}."
                if parameter.name in _CHOOSE_DATA:
                    raise InputError(f"{problem} Give it once.")
                console.tell(f"Warning: {problem} The last is used.")
        return super().parse_args(ctx, args)
