"""Telling a control group from a treated one, and the main phase from recovery."""

import re

_AMOUNT = re.compile(r"(?:^|[;/+&]|, |->| to | and | then )\s*([0-9]*[.,]?[0-9]+)")
_POSITIVE = re.compile(r"positiv|\breference (item|compound|substance)|comparator", re.IGNORECASE)
_CONTROL = re.compile(
    r"control|contrôle|kontroll|témoin|vehicle|placebo|untreated|sham|\bctr?l\b", re.IGNORECASE
)
_LEVELS = (r"\blow", r"\b(mid|medium|intermediate)", r"\bhigh")
_TREATED = re.compile(r"(?i)\b([lmh]d|treated|dosed|niedrig|mittel|hoch)\b|\d ?([mµu]?g/|ppm)")
_DENIED = re.compile(r"(?i)\b(no|non|not|without|w/o|ohne)[ _-]?(a )?(control|recov)")
_RECOVERY = re.compile(
    r"recov|reversib|erholung|treatment[ -]free|^(group |g)?\d+ ?R$", re.IGNORECASE
)


def is_zero(dose: str) -> bool | None:
    """Whether every amount in a dose is 0; None if it names no amount."""
    amounts = _AMOUNT.findall(dose) if re.match(r"[.,]?[0-9]", dose) else []
    return all(not float(each.replace(",", ".")) for each in amounts) if amounts else None


def amount(dose: str) -> float | None:
    """The first number in a dose, for putting groups in order."""
    dose = re.sub(r"(?<=[1-9])(\d{0,2})[, ](?=\d{3}\b)", r"\1", dose).replace(",", ".")
    found = re.match(
        r"([0-9]*\.?[0-9]+)(?:\s*(?:[x*\u00d7]\s*10\s*\^|e)\s*([-+]?[0-9]{1,2}))?", dose.lower()
    )
    return found and float(found[1]) * 10.0 ** int(found[2] or 0)


def dose_level(label: str) -> int | None:
    """0, 1 or 2 for a group called low, mid or high."""
    return next((n for n, word in enumerate(_LEVELS) if re.search(word, label.casefold())), None)


def is_positive_control(*labels: str) -> bool:
    return any(map(_POSITIVE.search, labels))


def names_control(label: str) -> bool:
    return bool(_CONTROL.search(label)) and not (_DENIED.search(label) or _POSITIVE.search(label))


def names_treatment(label: str) -> bool:
    has_level = dose_level(label) is not None
    return has_level or bool(_TREATED.search(label)) or is_positive_control(label)


def names_recovery(label: str) -> bool:
    return bool(_RECOVERY.search(label)) and not _DENIED.search(label)
