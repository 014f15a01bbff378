"""Each animal's phase (main, interim or recovery), and whether it died early."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits.laboratory.sources.export import Export
from hclimits.laboratory.sources.phase_names import INTERIM, MAIN, RECOVERY, read_phase
from hclimits.laboratory.sources.study import Animal, StatedGroup, Study, StudyGroup

# The necropsies of one phase lie closer together than this.
DAYS_APART = 10
_FEWEST_IN_A_KILL = 3

_LETTERS = {"m": MAIN, "t": MAIN, "r": RECOVERY, "rec": RECOVERY, "i": INTERIM, "int": INTERIM}
_EARLY = re.compile(
    r"dead|death|died|decedent|moribund|un(?:sched|plann)|premature|preterm|early|extremis|humane|"
    r"welfare|accident|missing|alive|\btot\b|verendet|gestorben|vorzeitig|\b(?:fd|kie)\b|"
    r"(?:gavage|dosing|handling) (?:error|injury)"
)
_OFF_PLAN = re.compile(
    r"\b(?:un|non|not|pre|before|prior to)[ -]?(?:as |the )?(?:sched|plann|termin)"
)
_PLANNED = re.compile(r"\b(?:sched|planned|terminal|per protocol)")
_ON_SCHEDULE = re.compile(r"sched|plan|surviv|sacrif|euthan|kill|necrop|end of")
_UNITS = {"d": "day", "w": "week", "month": "month"}
_TIME = re.compile(
    r"(?<!/)\b(d|w|month)(?:ay|eek|k)? ?(\d+)|(\d+)[ -]?(d|w|month)(?:ay|eek|k)?s?\b"
)
_ORDINAL = re.compile(
    r"(?:interim|recovery)(?: sacrifice| kill| necropsy)?\W+(\d|i+|[a-d])\b|(first|second|third)"
)
_SATELLITE = re.compile(r"(?i)(?<!non)(?<!non[ -])(?<!no )\b(?:tk|toxicokinetics?|satellites?)\b")
_BY_MAPPING = "A mapping row with Phase {!r} and a New phase settles it."

# The phase that the user's mapping gives to a study's word for it, or ''.
PhaseMapping: TypeAlias = Callable[[str, str], str]


@lru_cache(maxsize=4096)
def _names_early_death(text: str) -> bool:
    text = text.casefold().replace("_", " ")
    if _PLANNED.search(text):
        text = re.sub(r"death|(?<!found )dead", "", text)
    return bool(_EARLY.search(text) or _OFF_PLAN.search(text))


def settle_phases(study: Study, mapped: PhaseMapping) -> None:
    """Give each animal its phase. Kills get their times later, in `time_kills`."""
    counted = study.list_animals_with_rows()
    has_rows = set(map(id, counted))
    told = {read_phase(animal.fate) for animal in study.animals}
    arms_tell = {animal.planned_phase or read_phase(animal.arm) for animal in study.animals}
    doubts, open_cases, by_user = Counter[str](), [], set()
    _mark_early_deaths(study, mapped)
    for animal in study.animals:
        if chosen := next(filter(None, (mapped(study.name, t) for t in _list_names(animal))), ""):
            animal.phase = chosen
            by_user.add(id(animal))
            continue
        animal.phase, doubt = _choose_phase(animal, told, arms_tell)
        if doubt and id(animal) in has_rows:
            doubts[doubt] += 1
        if not animal.phase:
            open_cases.append(animal)
    for animal in _place_by_peers(open_cases, study.animals):
        if id(animal) in has_rows:
            doubt = "Early deaths count as main, but may be recovery animals."
            doubts[f"{doubt} {_BY_MAPPING.format(animal.fate)}"] += 1
    for animal in (each for each in study.animals if each.is_unscheduled):
        animal.died_early = True
        is_planned = INTERIM in map(read_phase, (animal.arm, animal.stated_phase))
        if animal.phase == INTERIM and not (is_planned or id(animal) in by_user):
            animal.phase = MAIN
    _mark_stopped_groups(study, by_user)
    for doubt, animals in doubts.items():
        study.warn("Phases", doubt, animals)
    by_rule = [each for each in counted if id(each) not in by_user]
    names = [name_satellite(each) for each in by_rule if each.phase == MAIN]
    satellites = list(filter(None, names))
    if 0 < len(satellites) < len(names):
        doubt = "Satellite or toxicokinetic animals have results, and count with the main study's."
        study.warn("Phases", f"{doubt} {_BY_MAPPING.format(satellites[0])}", len(satellites))
    if study.is_send and (days := find_gap(by_rule)):
        study.warn(
            "Phases",
            f"Animals of the main phase were killed weeks apart, on days {days[0]:.0f} and "
            f"{days[1]:.0f}, and are counted together. {_BY_MAPPING.format(f'day {days[1]:.0f}')}",
        )


def _mark_early_deaths(study: Study, mapped: PhaseMapping) -> None:
    """'Euthanasia' may be planned or not. It was not, if it came early and to few at a time."""
    for animal in study.animals:
        animal.died_early = _names_early_death(animal.fate)
    timed = [each for each in study.animals if each.day >= 1 and not each.died_early]
    days = Counter(each.day for each in timed)
    together = {
        day: sum(count for other, count in days.items() if not _are_apart(*sorted((day, other))))
        for day in days
    }
    kill = max(days, key=lambda day: (together[day], day), default=0)
    fewest = max(_FEWEST_IN_A_KILL, len(timed) / 10)
    in_group = Counter((each.stated_group, each.day) for each in timed)
    found = [
        each
        for each in timed
        if _are_apart(each.day, kill)
        and together[each.day] < fewest <= together[kill]
        and in_group[each.stated_group, each.day] < _FEWEST_IN_A_KILL
        and _leaves_plan_open(each)
        and not any(mapped(study.name, name) for name in _list_names(each))
    ]
    for animal in found:
        animal.died_early = True
    if found:
        detail = (
            f"These animals ({listed(dict.fromkeys(each.fate for each in found), 3)}) ended well "
            "before the kill, and count as early deaths"
        )
        study.warn("Early deaths", f"{detail}: {listed((e.name for e in found), 8)}.", len(found))


def _leaves_plan_open(animal: Animal) -> bool:
    """Whether it has a disposition, and nothing says that it was meant to end when it did."""
    fate = animal.fate.casefold()
    is_planned = _PLANNED.search(fate) or read_phase(fate) or animal.planned_day <= animal.day + 1
    is_apart = INTERIM in map(read_phase, _list_names(animal)) or name_satellite(animal)
    return bool(fate) and not (is_planned or is_apart or animal.is_unscheduled)


def _mark_stopped_groups(study: Study, by_user: set[int]) -> None:
    """A treated group that ended before its controls is still compared with them."""
    cohorts: dict[tuple[StudyGroup | None, str], list[Animal]] = defaultdict(list)
    for animal in (each for each in study.animals if each.phase in (MAIN, INTERIM)):
        cohorts[None if animal.group.is_control else animal.group, animal.sex].append(animal)
    counted = {(animal.group, animal.sex) for animal in study.list_animals_with_rows()}
    for (group, sex), animals in cohorts.items():
        controls = [each for each in cohorts.get((None, sex), ()) if not each.died_early]
        ends = [each.day for each in controls if each.phase == MAIN]
        if not (group and ends) or group.is_positive_control or (group, sex) not in counted:
            continue
        end = min((day for day in ends if not math.isnan(day)), default=math.nan)
        interims = {each.day for each in controls if each.phase == INTERIM}
        own = [
            each
            for each in animals
            if each.phase == MAIN
            or (
                id(each) not in by_user
                and all(_are_apart(*sorted((each.day, d))) for d in interims)
            )
        ]
        killed = [each for each in own if not each.died_early]
        # An export may list a lower dose's decedents alone.
        is_whole = study.is_send or killed or 2 * len(own) > len(ends)
        if own and is_whole and all(a.phase == INTERIM or _are_apart(a.day, end) for a in killed):
            for animal in own:
                animal.phase, animal.was_stopped = MAIN, True
            study.warn("Stopped early", _describe_stop(own, end), len(own))


def _describe_stop(animals: Sequence[Animal], end: float) -> str:
    last = max(animals, key=lambda each: (not math.isnan(each.day), each.day))
    name = last.group.name + (f" ({last.sex})" if last.sex else "")
    what = "ended before the controls' necropsy"
    if last.day < end and not any(math.isnan(each.day) for each in animals):
        what = f"was killed on day {last.day:.0f}, and the controls on day {end:.0f}"
        if re.search("(?i)dead|death|died", last.fate):
            what = f"had died by day {last.day:.0f}, and the controls lived to day {end:.0f}"
    return f"{name} {what}. It is compared with them, but had less time to develop a lesion."


def name_satellite(animal: Animal) -> str:
    """Return the name that marks an animal as a satellite or toxicokinetic one, or ''."""
    return next(filter(_SATELLITE.search, _list_names(animal)), animal.stated_group.satellite)


def find_gap(animals: Iterable[Animal]) -> tuple[float, float] | None:
    """The first two days, far apart, between the planned necropsies of the main phase."""
    planned = (a for a in animals if a.phase == MAIN and not (a.died_early or a.was_stopped))
    days = {animal.day for animal in planned if not math.isnan(animal.day)}
    return next(((a, b) for a, b in pairwise(sorted(days)) if b - a >= DAYS_APART), None)


def _list_names(animal: Animal) -> tuple[str, ...]:
    """All that may name an animal's phase."""
    group, day = animal.stated_group, "" if math.isnan(animal.day) else f"day {animal.day:.0f}"
    own = day, animal.stated_phase, animal.fate, animal.planned_phase, animal.arm
    return (*own, group.description, group.label)


def _choose_phase(animal: Animal, told: set[str], arms_tell: set[str]) -> tuple[str, str]:
    """The phase, or '' if only its peers can show it; and the doubt about it, if any.

    `told` and `arms_tell` hold the phases that the study's dispositions and its arms name.
    """
    by_fate, text = read_phase(animal.fate), animal.stated_phase
    if text:
        stated = _LETTERS.get(text.casefold()) or read_phase(text)
        if not stated and (by_fate or animal.died_early) and _names_early_death(text):
            return by_fate, ""
        if not stated:
            doubt = f"The phase {text!r} is not understood, and is kept apart."
            return text.lower(), f"{doubt} {_BY_MAPPING.format(text)}"
        if stated == MAIN and by_fate == RECOVERY:
            doubt = f"Animals of phase {text!r} had a {animal.fate.lower()}, and count as recovery."
            return RECOVERY, f"{doubt} {_BY_MAPPING.format(animal.fate)}"
        return INTERIM if (stated, by_fate) == (MAIN, INTERIM) else stated, ""
    if by_fate in (INTERIM, RECOVERY):
        return by_fate, ""
    is_terminal = by_fate == MAIN and not animal.died_early
    planned = RECOVERY if animal.planned_phase == RECOVERY else read_phase(animal.arm)
    if planned in (INTERIM, RECOVERY):
        # Where dispositions tell the phases apart, they know better than an arm that holds both.
        if not (is_terminal and planned in told):
            return planned, ""
        doubt = f"Animals in {'a recovery' if planned == RECOVERY else 'an interim'} arm had a "
        doubt += f"terminal sacrifice, and count as main. {_BY_MAPPING.format(animal.arm)}"
        return MAIN, doubt
    for name in (animal.stated_group.description, animal.stated_group.label):
        named = read_phase(name)
        if named in (INTERIM, RECOVERY) and not (
            named in arms_tell or (is_terminal and named in told)
        ):
            return named, ""
    if animal.planned_phase and RECOVERY not in told:
        doubt = (
            f"The period {animal.planned_phase!r} follows dosing, yet its animals count as main."
        )
        return MAIN, f"{doubt} {_BY_MAPPING.format(animal.planned_phase)}"
    if animal.fate and not (
        by_fate or animal.died_early or _ON_SCHEDULE.search(animal.fate.lower())
    ):
        doubt = f"The disposition {animal.fate!r} is not understood, and its animals count as main."
        return MAIN, f"{doubt} {_BY_MAPPING.format(animal.fate)}"
    return "" if animal.died_early else MAIN, ""


def _place_by_peers(early: list[Animal], animals: list[Animal]) -> list[Animal]:
    """Put early deaths in the phase of their set and arm. Returns those that stay in doubt."""
    if not early:
        return []
    peers: dict[tuple[StatedGroup, str], set[str]] = defaultdict(set)
    for animal in (each for each in animals if not each.died_early):
        peers[animal.stated_group, animal.arm].add(animal.phase)
    days = [a.day for a in animals if a.phase == MAIN and not (a.died_early or math.isnan(a.day))]
    doubtful = []
    for animal in early:
        phases = peers[animal.stated_group, animal.arm]
        animal.phase = next(iter(phases)) if len(phases) == 1 else MAIN
        if len(phases) > 1 and RECOVERY in phases:
            if not days or math.isnan(animal.day):
                doubtful.append(animal)
            elif animal.day > max(days):
                animal.phase = RECOVERY
    return doubtful


def time_kills(studies: Sequence[Study], mapped: PhaseMapping) -> None:
    """Add the time to 'interim' if the studies have several, and to 'recovery' if its study has."""
    interims: list[tuple[Animal, float | str]] = []
    recoveries: list[tuple[Animal, float | str]] = []
    for study in studies:
        animals = study.list_animals_with_rows()
        interims += _time_study(
            study, [a for a in animals if a.phase == INTERIM], study.interim_days
        )
        late = [a for a in animals if a.phase == RECOVERY]
        timed = _time_study(study, late, ())
        if _has_several_kills(timed, {(a.group, a.sex) for a in animals if a.was_stopped}):
            # A mapping of its day says in which phase the user wants the animal.
            recoveries += (e for e in timed if not mapped(study.name, _list_names(e[0])[0]))
    _add_times(interims, 2)
    _add_times(recoveries, 1)


def _has_several_kills(
    timed: list[tuple[Animal, float | str]], stopped: set[tuple[StudyGroup, str]]
) -> bool:
    kills = defaultdict(set)
    for animal, time in (each for each in timed if each[1] and not each[0].died_early):
        # A stopped group recovers on other days, and 'Recovery 4' may only be that of group 4.
        is_alone = (animal.group, animal.sex) in stopped or isinstance(time, str)
        kills[animal.sex, is_alone and not animal.group.is_control and animal.group].add(time)
    return any(len(times) > 1 for times in kills.values())


def _add_times(timed: list[tuple[Animal, float | str]], fewest: int) -> None:
    days = sorted({time for _, time in timed if isinstance(time, float)})
    first_days: dict[float | str, float] = {}
    first = -math.inf
    for day in days:
        first = first_days[day] = day if _are_apart(first, day) else first
    endings = [f", day {first_days[t]:.0f}" if isinstance(t, float) else t for _, t in timed]
    if len(set(endings)) >= fewest:
        for (animal, _), ending in zip(timed, endings, strict=True):
            animal.phase += ending


def _time_study(
    study: Study, animals: list[Animal], planned: tuple[float, ...]
) -> list[tuple[Animal, float | str]]:
    """Each animal, with its kill's first day, or else an ending such as ' 2'."""
    times = [_read_time(animal) for animal in animals]
    days = sorted(time for time in times if isinstance(time, float))
    first_days = dict.fromkeys(days[:1], days[0]) if days else {}
    for earlier, later in pairwise(days):
        first_days[later] = later if _are_apart(earlier, later) else first_days[earlier]
    sizes = Counter(first_days[day] for day in days)
    if len(planned) == 1 and (not days or (len(sizes) > 2 and 1 in sizes.values())):
        if days:
            shown = listed(f"{day:.0f}" for day in first_days)
            study.note("Phases", f"TS plans one interim kill, so days {shown} count as one.")
        return [(animal, planned[0]) for animal in animals]
    known = [first_days[time] if isinstance(time, float) else time for time in times]
    peers: dict[tuple[StatedGroup, str], set[float | str]] = defaultdict(set)
    for animal, time in zip(animals, known, strict=True):
        peers[animal.stated_group, animal.arm] |= {time} - {""}
    found = []
    for animal, time in zip(animals, known, strict=True):
        kills = peers[animal.stated_group, animal.arm] or set(known) - {""}
        # An early death was due at the next kill.
        due = [each for each in kills if isinstance(each, float) and each >= animal.day]
        found.append(
            (animal, time or (min(due) if due else kills.copy().pop() if len(kills) == 1 else ""))
        )
    return found


def _read_time(animal: Animal) -> float | str:
    for day in () if animal.died_early else (animal.planned_day, animal.day):
        if not math.isnan(day):
            return day
    for name in (n.casefold() for n in _list_names(animal) if read_phase(n) == animal.phase):
        # The length of dosing may come first, and that of a recovery is no study day.
        if animal.phase == RECOVERY and (times := _TIME.findall(name)):
            unit, after, before, other = times[-1]
            return f", {_UNITS[unit or other]} {int(after or before)}"
        if time := _TIME.search(name):
            days = {"d": 1, "w": 7, "month": 30.4}[time[1] or time[4]]
            return float(round(int(time[2] or time[3]) * days))
        if ordinal := _ORDINAL.search(name):
            return f" {ordinal[1] or ordinal[2]}"
    return ""


def _are_apart(earlier: float, later: float) -> bool:
    """One kill may take a few days, and more in a long study."""
    return later - earlier > min(6, max(1, 0.12 * earlier))


def review_export_phases(export: Export) -> None:
    """Drop the phases if the export knows none, and doubt kills that lie weeks apart."""
    animals = [animal for study in export.studies for animal in study.animals]
    if "phase" in export.roles:
        return
    gaps = [(gap, study) for study in export.studies if (gap := find_gap(study.animals))]
    if gaps:
        column = export.roles["day"]
        text = (
            f"In some studies, animals were examined weeks apart ({column}), and are "
            "counted together."
        )
        # Where most animals are the later ones, those are the main study.
        late = [
            day
            for (_, day), study in gaps
            if np.mean([animal.day >= day for animal in study.animals]) <= 0.5
        ]
        if late:
            text += f" If the later ones are recovery animals, add {flag('phase', column)} "
            text += f"--recovery-from {min(late):.0f}."
        mapping = f"Phase 'day {gaps[0][0][0]:.0f}' and New phase 'interim'"
        export.whole.warn("Phases", f"{text} For an interim kill, map its day: {mapping}.")
    if all(animal.phase == MAIN for animal in animals):
        for animal in animals:
            animal.phase = ""
