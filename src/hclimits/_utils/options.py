"""Checks of single options, shared by every entry point."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from hclimits._utils.errors import InputError
from hclimits._utils.text import usual_width


def listed(names: Iterable[object], most: int = 16, comma: str = ", ") -> str:
    """Names for a message, cut short when there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return comma.join(shown[:most]) + rest


def folded(text: object) -> str:
    """A name without the case, spacing and width that people vary."""
    return " ".join(usual_width(str(text)).split()).casefold()


def one_of(name: object, choices: Collection[str], what: str) -> str:
    """The choice that `name` spells, whatever its case and spacing."""
    if isinstance(name, str) and name in choices:
        return name
    matches = [choice for choice in choices if folded(choice) == folded(name)]
    if len(matches) == 1:
        return matches[0]
    close = difflib.get_close_matches(str(name), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listed(choices)}.")


def whole(value: object, what: str, least: int, most: int = 2**31 - 1) -> int:
    is_whole = isinstance(value, Integral) or (
        isinstance(value, Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not is_whole:
        raise InputError(f"{what} must be a whole number, not {value!r}.")
    number: int = int(value)  # type: ignore[call-overload]
    if number < least:
        raise InputError(f"{what} must be at least {least:,}, not {number:,}.")
    if number > most:
        raise InputError(f"{what} must be at most {most:,}, not {number:,}.")
    return number


def positive(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive number, not {value!r}.")
    return float(value)


def fraction(value: object, what: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{what} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def set_fields(instance: object, **values: object) -> None:
    """Store the validated values of a frozen dataclass, from its constructor."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
