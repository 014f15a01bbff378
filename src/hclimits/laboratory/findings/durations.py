"""A study's start and duration, as ISO 8601 or a person writes them."""

import re

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_ISO = re.compile(rf"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}W)?(?:{_NUMBER}D)?", re.IGNORECASE)
_SPOKEN = re.compile(rf"{_NUMBER} ?-?([dwmy])[a-z]*", re.IGNORECASE)
_DAYS = {"year": 365, "month": 30.4, "week": 7, "day": 1}


def cut_date(text: str) -> str:
    """The date as far as it is known from the year on: '2019' for '2019---15'."""
    known = re.match(r"\d{4}(-\d\d){0,2}", text)
    return known[0] if known else text[:10]


def _iso_amounts(text: str) -> dict[str, float]:
    iso = _ISO.fullmatch(text.strip())
    amounts = zip(_DAYS, iso.groups(), strict=True) if iso else ()
    return {unit: float(amount.replace(",", ".")) for unit, amount in amounts if amount}


def duration_in_days(text: str) -> float | None:
    """29 for 'P4W1D', and 28 for '4 weeks'; None for text that is no duration."""
    if spoken := _SPOKEN.fullmatch(text.strip()):
        text = f"P{spoken[1]}{spoken[2]}"
    amounts = _iso_amounts(text)
    return sum(amount * _DAYS[unit] for unit, amount in amounts.items()) if amounts else None


def duration_in_words(text: str) -> str:
    """'13 weeks' for 'P13W'. Any other text is returned as it is."""
    amounts = _iso_amounts(text).items()
    return " and ".join(f"{n:g} {unit if n == 1 else unit + 's'}" for unit, n in amounts) or text
