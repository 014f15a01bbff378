"""What a group's name or dose says about its being a control."""

import re

from hclimits.core.vocabulary import CONTROL

YES = ("yes", "y", "x", "true", "1", "ja", "ok")
NO = ("no", "n", "false", "0", "nein")
PAIR_FED = "pair-fed"
# Treated groups are compared with the first of these that a study has. Most say only 'control'.
CONTROL_TYPES = ("vehicle", "", "negative", "untreated", PAIR_FED)
_NUMBER = r"(?:\d+(?:[.,]\d+)*|[.,]\d+)"
_RANGE = rf"{_NUMBER}(?: ?(?:-|\u2013|to|and|:) ?{_NUMBER})*"
_TIME = r"(?:days?|weeks?|wks?|months?|hours?|hrs?|h|min(?:utes?)?|times|doses|cycles?)"
# Numbers beside a dose that are none: volumes, a vehicle's make-up, schedules, parts of names.
_NOT_A_DOSE = re.compile(
    rf"{_NUMBER} ?(?:[mµμu]l|l|cc|mm)\b|{_NUMBER} ?%(?= ?(?:\(?[wv]/[wv]\)? )?(?!in\b)[a-z])|"
    rf"(?:(?<![/\w])(?:days?|weeks?|months?)|\b(?:group|set|ph|peg|tween|polysorbate|poloxamer|"
    rf"miglyol|hs|rh|n ?=)) ?-?{_RANGE}|{_NUMBER}[ -]?{_TIME}\b|\d ?x(?= ?[a-z/])|"
    r"(?<=\d) ?(?:[x*\u00d7] ?10 ?\^|e) ?[-+]?\d+|(?<=[a-z])[-^]?\d+"
)
_DOSE_WITH_UNIT = re.compile(
    rf"(?<![a-z\d.,])({_RANGE})(?: ?[x\u00d7] ?10\^\d+| ?e\d+)? ?"
    r"(?:[mµμun]?g|mcg|[mµμu]mol|i?u|v[pg]|ppm|mkd|mpk)\b(?! ?/ ?ml)"
)
REFERENCE = r"\bref(erence|erenz|\b)|référence"
_POSITIVE = re.compile(
    rf"positi[vf]|\bpos\b|{REFERENCE}|comparator|benchmark|\bactive[ _-](control|ctr?l|comp)",
    re.IGNORECASE,
)
_PAIR_FED = r"pair(ed)?[ _-]?fe+d|(food|feed|diet)[ _-]restrict"
_CONTROL = re.compile(rf"(?i){CONTROL}|{_PAIR_FED}|^(saline|water|air|pbs|na[iï]ve|negative)$")
_DENIED = re.compile(r"(?i)\b(no|non|not|without|w/o|ohne)[ _-]?(a )?control")
# The vehicle only carries something else.
CARRIED = re.compile(r"(?i)\w (?:in|dans) (?:the )?v[eé]hi[ck]")
_CONTROL_TYPES = {
    PAIR_FED: _PAIR_FED,
    "untreated": r"untreated|unbehandelt|na[iï]ve|sham|cage",
    "vehicle": rf"v[eé]hi[ck]|placebo|excipient|adjuvant|solvent|{REFERENCE}",
    "negative": r"negati[vf]|water|wasser|saline|\b(pbs|air|nacl)\b",
}


def is_zero(dose: str) -> bool | None:
    """Whether every amount in a dose is 0; None if it names no amount."""
    text = dose.casefold()
    first = re.match(_NUMBER, text)
    rest = _NOT_A_DOSE.sub(" ", text)
    amounts = [*([first[0]] if first else []), *re.findall(_NUMBER, rest)]
    return not re.search("[1-9]", "".join(amounts)) if amounts else None


def read_control_type(stated: str, *labels: str) -> str:
    """Return one of CONTROL_TYPES. SEND's TCNTRL outranks the group's names."""
    for text in (stated, *labels):
        for kind, words in _CONTROL_TYPES.items():
            if re.search(words, text, re.IGNORECASE):
                return kind
    return ""


def is_positive_control(*labels: str) -> bool:
    return any(map(_POSITIVE.search, labels))


def names_control(label: str) -> bool:
    if _DENIED.search(label) or _POSITIVE.search(label) or CARRIED.search(label):
        return False
    return bool(_CONTROL.search(label)) and not states_dose(label)


def states_dose(label: str) -> bool:
    """Whether a name holds an amount above 0 with a dose's unit."""
    return bool(re.search("[1-9]", "".join(_DOSE_WITH_UNIT.findall(label.casefold()))))
