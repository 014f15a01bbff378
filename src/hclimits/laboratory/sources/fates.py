"""How an animal's time in the study ended, and on which day."""

import math
import re
from datetime import datetime
from functools import lru_cache
from typing import Literal, TypeAlias

from hclimits._utils.text import key
from hclimits.core.vocabulary import MISSING
from hclimits.io.tables.dates import read_date
from hclimits.laboratory.sources.phase_names import read_phase

# A 'censored' animal was killed or died for a reason that is not its health, and a 'removed' one
# left alive. An 'open' word, such as 'Euthanasia', may mean the planned kill or an early one.
FateKind: TypeAlias = Literal["planned", "died", "censored", "removed", "open"]
# SEND's code list DSDECOD, by CDISC and the US National Cancer Institute.
DISPOSITIONS: dict[str, FateKind] = {
    "ACCIDENTAL DEATH": "censored",
    "FOUND DEAD": "died",
    "INTERIM SACRIFICE": "planned",
    "MISSING": "removed",
    "MORIBUND SACRIFICE": "died",
    "NON-MORIBUND SACRIFICE": "censored",
    "RECOVERY SACRIFICE": "planned",
    "REMOVED FROM STUDY ALIVE": "removed",
    "TERMINAL SACRIFICE": "planned",
}
EARLY_FATES = ("died", "censored", "removed")
MISHAP = re.compile(r"(?i)accident|(gavage|dosing|handling) (error|injury)|non\W?moribund")
_REMOVED = re.compile(r"missing|escaped|returned|colony|rehomed|(removed|transferred).*\balive")
_DIED = re.compile(
    r"dead|death|died|decedent|moribund|un(?:sched|plann)|premature|preterm|early|extremis|humane|"
    r"welfare|\btot\b|verendet|gestorben|vorzeitig|\b(?:fd|kie)\b|"
    r"\b(?:un|non|not|pre|before|prior to)[ -]?(?:as |the )?(?:sched|plann|termin)"
)
_PLANNED = re.compile(r"\b(?:sched|planned|terminal|per protocol)")
_SURVIVED = re.compile(r"plan|surviv|\balive\b|\bliving\b|end of|complet")
_KILLED = re.compile(r"sacrif|euthan|kill|necrop|cull")
_TIME = re.compile(
    r"(?:study )?(?:(?P<before>[a-z]+)\.? ?)?"
    r"(?P<number>-?\d+(?:[.,]0+|\.\d\d?)?) ?(?P<after>[a-z]*)"
)
_DAYS: dict[str, float] = dict.fromkeys(("d", "day", "days", "sd", "tag", "tage", "j", "jour"), 1)
_DAYS |= dict.fromkeys(("w", "wk", "wks", "week", "weeks", "woche"), 7)
_DAYS |= dict.fromkeys(("mo", "month", "months", "monat"), 30.4)


@lru_cache(maxsize=4096)
def read_fate(text: str) -> FateKind | None:
    """Return what a disposition means, or None if it is not understood."""
    if coded := DISPOSITIONS.get(text.upper()):
        return coded
    words = text.casefold().replace("_", " ")
    if is_planned := bool(_PLANNED.search(words)):
        words = re.sub(r"death|(?<!found )dead", "", words)
    if MISHAP.search(words):
        return "censored"
    if _REMOVED.search(words):
        return "removed"
    if _DIED.search(words):
        return "died"
    if is_planned or read_phase(words) or _SURVIVED.search(words):
        return "planned"
    return "open" if _KILLED.search(words) else None


def read_day(text: str, unit: float = 1) -> float | None:
    """Return the day of '365', 'Day 365' or '52 weeks'; NaN if it is missing, None if it is none.

    A bare number counts so many days as `unit`.
    """
    if key(text) in MISSING:
        return math.nan
    if not (found := _TIME.fullmatch(text.casefold())) or (found["before"] and found["after"]):
        return None
    days = _DAYS.get(word) if (word := found["before"] or found["after"]) else unit
    return days and days * float(found["number"].replace(",", "."))


def number_date(text: str) -> float | None:
    """Return the number that Excel gives to a date, or None. In doubt, the day comes first."""
    if len(re.findall(r"\d+|[^\W\d]+", text)) < 3:
        return None
    found = read_date(text, "dmy") or read_date(text, "mdy")
    return float((found - datetime(1899, 12, 30)).days) if found else None
