"""The phase that a name shows, and the recovery arms that SEND's trial design plans."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from hclimits.laboratory.sources.study import Study

MAIN, INTERIM, RECOVERY, SATELLITE = "main", "interim", "recovery", "satellite"
_DOSING = r"(?:treat|trt|dos|expos|admin|infus|drug)"
_RECOVERY = re.compile(
    rf"recov|reversib|erholung|nachbeob|r[eé]cup|{_DOSING}\w*[ -]free|\b(?:post|off|after)[ -]?"
    rf"{_DOSING}|^(?:group |g)?\d+ ?r$"
)
_DENIED = re.compile(r"\b(?:no|non|not|without|w/o|ohne)[ -]?(?:a )?(?:recov|interim)\w*")
_SURGERY = re.compile(r"surg|operati|post.?op\b|an(a)?esthe|implant|cannul|catheter")
_INTERIM = re.compile(r"int[eé]rim|zwischen|intermediate (?:kill|sacr|necr|euth)")
_MAIN = re.compile(
    r"\b(?:main|terminal|termination|final|treatment|dosing|exposure|core|haupt\w*|principal)\b"
)
_BEFORE_DOSING = re.compile(
    rf"\bpre[ -]?(?:{_DOSING}|test|study)|acclima|screen|baseline|allocat|random|quarant|run.in"
)
# After dosing these are a recovery period, unless every arm has them.
_PAUSE = re.compile(rf"follow|observ|wash|withdraw|holiday|\brest\b|\b(?:no|non|un)[ -]?{_DOSING}")
_NECROPSY = re.compile(r"necrop|sacrif|termin|euthan|kill")


@lru_cache(maxsize=4096)
def read_phase(text: str) -> str:
    """The phase that a name shows, or '' if it shows none or several."""
    text = text.casefold().replace("_", " ")
    rest = _DENIED.sub("", text)
    if _RECOVERY.search(rest) and not (_SURGERY.search(rest) or _BEFORE_DOSING.search(rest)):
        return "" if re.search(r"\bmain\b", rest) else RECOVERY
    if _INTERIM.search(rest):
        return "" if re.search(r"\b(main|terminal)\b", rest) else INTERIM
    is_main = rest != text or (_MAIN.search(rest) and not _BEFORE_DOSING.search(rest))
    return MAIN if is_main else ""


def names_recovery(label: str) -> bool:
    return read_phase(label) == RECOVERY


def plan_arms(study: Study, arms: Mapping[str, Sequence[tuple[str, str]]]) -> dict[str, str]:
    """The recovery arms of SEND's TA, from each arm's elements and epochs in their order."""
    endings = {code: _list_steps_after_dosing(steps) for code, steps in arms.items()}
    planned = {}
    for code, steps in endings.items():
        if any(names_recovery(name) for step in steps for name in step):
            planned[code] = RECOVERY
        elif steps and not all(endings.values()):
            if _PAUSE.search(" ".join(name for step in steps for name in step).casefold()):
                planned[code] = RECOVERY
            else:
                planned[code] = steps[-1][1] or steps[-1][0]
    if endings and all(endings.values()) and not planned:
        study.note(
            "Phases", "Every arm ends with a period after dosing, so none is a recovery arm."
        )
    return planned


def _list_steps_after_dosing(steps: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    later: list[tuple[str, str]] = []
    has_dosed = False
    for element, epoch in steps:
        text = f"{element} / {epoch}".casefold()
        if _BEFORE_DOSING.search(epoch.casefold() or text):
            continue
        if names_recovery(epoch) or names_recovery(element):
            if has_dosed or not _SURGERY.search(text):
                later.append((element, epoch))
        elif has_dosed and (
            _PAUSE.search(epoch.casefold() or text) or not re.search(_DOSING, text)
        ):
            if not (_NECROPSY.search(text) or _SURGERY.search(text)):
                later.append((element, epoch))
        elif not _SURGERY.search(text) or re.search(_DOSING, text):
            later, has_dosed = [], True
    return later
