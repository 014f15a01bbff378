"""How the review writes numbers and names. Each kind of number is rounded here and only here."""

import math
import re
from collections.abc import Iterable
from itertools import accumulate

from hclimits.core.counts import Incidence
from hclimits.core.vocabulary import sex_of
from hclimits.laboratory.analysis.effect import Effect, call_of
from hclimits.laboratory.design.design import Design
from hclimits.laboratory.endpoints.endpoint import Endpoint
from hclimits.laboratory.sources.study import StudyGroup

NONE = "\u2013"
# SEND puts these first, as in 'GLAND, ADRENAL'.
_KINDS_OF_ORGAN = ("gland", "muscle", "nerve", "lymph node", "site", "artery", "adipose tissue")
# Where litters are the unit, these stand in the organ's place.
_EXAMINATIONS = ("external", "visceral", "skeletal")
_ATTRIBUTE = re.compile(
    r"(?!(with|without|in|of|at|nos|not)\b)[\w/-]+(?<!s)( [\w/-]+(?<!s))?|\w+ous"
)
# A process and then its site or kind, without the comma, as in 'HYPERTROPHY HEPATOCELLULAR'.
_PROCESS_FIRST = re.compile(
    r"(?P<process>\w+(trophy|plasia|osis|ation|oma|ectasia)|infiltrate|edema|ha?emorrhage) "
    r"(?P<attribute>\w+(ar|al|ic|ous|oid|ary)|\w+ cell|acute|diffuse|fat)"
)
# Names and abbreviations keep their capitals.
_SPELLINGS = {
    word.lower(): word
    for word in (
        *("Peyer", "Harderian", "Kupffer", "Leydig", "Sertoli", "Purkinje", "Zymbal", "Brunner"),
        *("Bowman", "Rathke", "Langerhans", "Paneth", "Schwann", "Meibomian", "Ito", "Cowper"),
        *("GALT", "BALT", "NALT", "MALT", "NOS", "C-cell", "B-cell", "T-cell"),
    )
}
_PROPER = re.compile(rf"\b({'|'.join(_SPELLINGS)})\b")


def format_extra_risk(effect: Effect) -> str:
    """Return it in per cent with its interval, and with its dose unless that is a top one."""
    if not effect.is_flagged:
        return NONE
    shares = effect.extra_risk, effect.extra_risk_lower, effect.extra_risk_upper
    text = "{} ({} to {})".format(*(round(100 * (share or 0)) for share in shares))
    group, compared = effect.extra_risk_group, effect.compared
    if group and compared and compared.counts:
        ends = accumulate(map(len, compared.counts.series))
        if compared.treated.index(group) + 1 not in ends:
            text += f" at {group.name}"
    return text


def format_severity_shift(effect: Effect) -> str:
    """Return it in grades, with its interval."""
    if not effect.is_flagged or effect.severity_shift is None:
        return NONE
    shifts = effect.severity_shift, effect.severity_shift_lower, effect.severity_shift_upper
    return "{:z.1f} ({:z.1f} to {:z.1f})".format(*shifts)


def describe_other_calls(effect: Effect) -> str:
    """Return a phrase such as "would be 'possible' under a sceptical prior"."""
    others = {"sceptical": effect.probability_sceptical, "generous": effect.probability_generous}
    calls = {name: call_of(value or 0, effect.bayes_factor) for name, value in others.items()}
    changes = (
        f"'{call}' under a {name} prior"
        for name, call in calls.items()
        if call != effect.model_call
    )
    return f"would be {join_words(changes)}"


def format_p_value(value: float | None) -> str:
    """Return a p-value as text.

    Rounding up keeps a value just over a threshold from reading as on it.
    """
    if value is None:
        return NONE
    places = 3 if value < 0.1 else 2
    rounded = math.ceil(value * 10**places - 1e-9) / 10**places
    return "<0.001" if value < 0.001 else f"{rounded:.{places}f}"


def format_probability(value: float | None) -> str:
    """Return a probability as text.

    Rounding down keeps a value from reading as a stronger call than it is.
    """
    if value is None:
        return NONE
    if value > 0.99:
        return ">0.99"
    return "<0.01" if value < 0.01 else f"{math.floor(100 * value + 1e-9) / 100:.2f}"


def format_percent(percent: float) -> str:
    return NONE if math.isnan(percent) else f"{percent:.1f}\u00a0%"


def format_range(past: Incidence) -> str:
    return format_ends(past.least, past.most) if past.studies else NONE


def format_ends(least: float, most: float) -> str:
    """Return a range in whole percents, with decimals where those would say none or all."""

    def show(percent: float) -> str:
        gap = min(percent, 100 - percent)
        digits = -math.floor(math.log10(gap)) if 1e-9 < gap < 1 else 0
        return f"{percent:.{digits}f}"

    return f"{NONE.join(dict.fromkeys(map(show, (least, most))))}\u00a0%"


def format_history(past: Incidence) -> str:
    """Return '3/120 (0-10 %)': all studies together, and their range."""
    if not past.studies:
        return NONE
    pooled = f"{past.affected}/{past.animals}"
    return f"{pooled} ({format_range(past)})" if past.affected else pooled


def join_words(words: Iterable[str], comma: str = ", ") -> str:
    *others, last = words
    return f"{comma.join(others)} and {last}" if others else last


def join_phrases(phrases: Iterable[str]) -> str:
    """Return 'a; b; and c', for phrases that have an 'and' of their own."""
    *others, last = phrases
    return "; ".join([*others, f"and {last}"]) if others else last


def agree(count: int, one: str, several: str) -> str:
    return one if count == 1 else several


def name_sex(sex: str) -> str:
    return {"M": "Males", "F": "Females"}.get(sex_of(sex) or "", sex)


def name_group(name: str) -> str:
    """Return a group's name as it stands inside a sentence.

    A bare dose, number or 'High' would not read as a name inside a sentence.
    """
    return name if "group" in name.casefold() else f"group {name}"


def name_dose(design: Design, group: StudyGroup) -> str:
    """Return '50 mg/kg/day', or the group's name where its dose does not tell it from another."""
    dose = design.place([group])[group].text
    studied = {cohort.group for cohort in design.cohorts if cohort.has_data}
    is_shared = any(
        other.name != group.name and place.text == dose
        for places in design.dosings
        if group in places
        for other, place in places.items()
        if design.columns[other] != design.columns[group] and other in studied
    )
    if not dose or is_shared:
        return name_group(group.name)
    return join_doses([add_unit(dose, group)])


def add_unit(dose: str, group: StudyGroup) -> str:
    """Return a dose, with its unit where only the group's name has one, as in '20 mg/kg'."""
    has_unit = re.fullmatch(rf"{re.escape(dose)} ?([mµunk]?g|ppm|%)(/\w+)*", group.name)
    return group.name if has_unit else dose


def join_doses(doses: Iterable[str]) -> str:
    """Return '30 and 100 mg/kg' for doses as stated. Bare numbers are 'doses of 30 and 100'."""
    texts = list(doses)
    if not re.search(r"[^\W\d]|%", "".join(texts)):
        return agree(len(texts), "a dose of ", "doses of ") + join_words(texts)
    numbers, _, units = zip(*(text.partition(" ") for text in texts), strict=True)
    if len(set(units)) == 1 and units[0] and all(number[:1].isdigit() for number in numbers):
        return f"{join_words(numbers)} {units[0]}"
    return join_words(texts)


def name_doses(design: Design, groups: Iterable[StudyGroup]) -> str:
    """Return 'at 30 and 100 mg/kg', or 'in group Low and group High'."""
    names = {name_dose(design, group): name_group(group.name) for group in groups}
    if any(dose == name for dose, name in names.items()):
        return f"in {join_words(names)}"
    return f"at {join_doses(dose.removeprefix('a dose of ') for dose in names)}"


def name_animals(sex: str, phase: str) -> str:
    """Return 'in males', 'in recovery females', or nothing if the study tells neither apart."""
    phase = "" if phase.casefold() == "main" else phase.replace(", day", " day")
    animals = name_sex(sex).lower() or ("animals" if phase else "")
    return " ".join(filter(None, ("in", phase, animals))) if animals else ""


def name_cohort(endpoint: Endpoint) -> str:
    """Return 'M', or 'M, recovery'."""
    phase = "" if endpoint.phase.casefold() == "main" else endpoint.phase
    return ", ".join(filter(None, (endpoint.sex, phase)))


def capitalise(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_prose(term: str) -> str:
    """A term in capitals, or with only its first letter so, as it stands inside a sentence."""
    text = term.lower() if term.isupper() or term[1:].islower() or term.istitle() else term
    return _PROPER.sub(lambda found: _SPELLINGS[found[0]], text)


def finding_in_prose(term: str) -> str:
    """Return 'hepatocellular hypertrophy' for 'HYPERTROPHY, HEPATOCELLULAR'. Other forms stay."""
    if " OR " in term:
        return " or ".join(map(finding_in_prose, term.split(" OR ")))
    text = in_prose(term)
    name, *rest = text.split(", ")
    if len(rest) == 1 and _ATTRIBUTE.fullmatch(rest[0]):
        return f"{rest[0]} {name}"
    inverted = _PROCESS_FIRST.fullmatch(text)
    return f"{inverted['attribute']} {inverted['process']}" if inverted else text


def is_plural(finding: str) -> bool:
    """Return whether a term in prose takes 'were', as 'basophilic tubules' does."""
    head = re.split(r",| \(| (?:of|in|with) ", finding)[0]
    return re.search(r"[^isu]s$", head) is not None


def organ_in_prose(organ: str) -> str:
    """Return 'adrenal gland (cortex)' for 'GLAND, ADRENAL (CORTEX)'."""
    name, bracket, region = in_prose(organ).partition(" (")
    if name.lower() in _EXAMINATIONS:
        examination = f"{name.lower()} examination"
        return f"{in_prose(region[:-1])} ({examination})" if region else examination
    if "/" in name and all(", " in part for part in name.split("/")):
        return "/".join(map(organ_in_prose, name.split("/"))) + bracket + region
    kind, *rest = name.split(", ")
    if kind in _KINDS_OF_ORGAN:
        name = " ".join([*rest[::-1], kind])
    elif rest:
        name = rest[-1] if kind.endswith("intestine") else f"{kind} ({', '.join(rest)})"
    return name + bracket + region
