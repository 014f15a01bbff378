"""The days of the planned kills, and the phases that they tell apart."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import TypeAlias

from hclimits._utils.options import listed
from hclimits.laboratory.sources.phase_names import INTERIM, MAIN, RECOVERY, read_phase
from hclimits.laboratory.sources.study import Animal, StatedGroup, Study, StudyGroup

# The necropsies of one phase lie closer together than this.
DAYS_APART = 10
FEWEST_IN_A_KILL = 3
_UNITS = {"d": "day", "w": "week", "month": "month"}
_TIME = re.compile(
    r"(?<!/)\b(d|w|month)(?:ay|eek|k)? ?(\d+)|(\d+)[ -]?(d|w|month)(?:ay|eek|k)?s?\b"
)
_ORDINAL = re.compile(
    r"(?:interim|recovery)(?: sacrifice| kill| necropsy)?\W+(\d|i+|[a-d])\b|(first|second|third)"
)
# The phase that the user's mapping gives to a study's word for it, or ''.
PhaseMapping: TypeAlias = Callable[[str, str], str]


def list_phase_names(animal: Animal) -> tuple[str, ...]:
    """Return every text that may name an animal's phase, its day first."""
    group, day = animal.stated_group, "" if math.isnan(animal.day) else f"day {animal.day:.0f}"
    animal_names = day, animal.stated_phase, animal.fate, animal.planned_phase, animal.arm
    return (*animal_names, group.description, group.label, group.satellite)


def time_kills(studies: Sequence[Study], mapped: PhaseMapping) -> None:
    """Add the time to 'interim' if the studies have several, and to 'recovery' if its study has."""
    interims: list[tuple[Animal, float | str]] = []
    recoveries: list[tuple[Animal, float | str]] = []
    for study in studies:
        animals = study.list_animals_with_rows()
        interims += _time_study(
            study, [animal for animal in animals if animal.phase == INTERIM], study.interim_days
        )
        late = [animal for animal in animals if animal.phase == RECOVERY]
        timed = _time_study(study, late, ())
        if _has_several_kills(
            timed, {(animal.group, animal.sex) for animal in animals if animal.was_stopped}
        ):
            # A mapping of its day says in which phase the user wants the animal.
            recoveries += (
                pair for pair in timed if not mapped(study.name, list_phase_names(pair[0])[0])
            )
    _add_times(interims, 2)
    _add_times(recoveries, 1)


def _has_several_kills(
    timed: list[tuple[Animal, float | str]], stopped: set[tuple[StudyGroup, str]]
) -> bool:
    """Return whether animals of one sex that should end together were killed at several times."""
    kills = defaultdict(set)
    for animal, time in (pair for pair in timed if pair[1] and not pair[0].left_early):
        # A stopped group recovers on other days, and 'Recovery 4' may only be that of group 4.
        is_alone = (animal.group, animal.sex) in stopped or isinstance(time, str)
        kills[animal.sex, is_alone and not animal.group.is_control and animal.group].add(time)
    return any(len(times) > 1 for times in kills.values())


def _add_times(timed: list[tuple[Animal, float | str]], fewest: int) -> None:
    """Append its kill's time to each animal's phase, if there are at least `fewest` times."""
    days = sorted({time for _, time in timed if isinstance(time, float)})
    first_days: dict[float | str, float] = {}
    first = -math.inf
    for day in days:
        first = first_days[day] = day if are_apart(first, day) else first
    endings = [f", day {first_days[t]:.0f}" if isinstance(t, float) else t for _, t in timed]
    if len(set(endings)) >= fewest:
        for (animal, _), ending in zip(timed, endings, strict=True):
            animal.phase += ending


def _time_study(
    study: Study, animals: list[Animal], planned: tuple[float, ...]
) -> list[tuple[Animal, float | str]]:
    """Return each animal with its kill's first day, or else with an ending such as ' 2'."""
    times = [_read_time(animal) for animal in animals]
    days = sorted(time for time in times if isinstance(time, float))
    first_days = dict.fromkeys(days[:1], days[0]) if days else {}
    for earlier, later in pairwise(days):
        first_days[later] = later if are_apart(earlier, later) else first_days[earlier]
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
        due = [kill for kill in kills if isinstance(kill, float) and kill >= animal.day]
        found.append(
            (animal, time or (min(due) if due else kills.copy().pop() if len(kills) == 1 else ""))
        )
    return found


def _read_time(animal: Animal) -> float | str:
    """Return the day of an animal's kill, or else an ending for its phase's name, or ''."""
    for day in () if animal.left_early else (animal.planned_day, animal.day):
        if not math.isnan(day):
            return day
    for name in (n.casefold() for n in list_phase_names(animal) if read_phase(n) == animal.phase):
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


def are_apart(earlier: float, later: float) -> bool:
    """Return whether two days are of different kills. One takes longer in a long study."""
    return later - earlier > min(6, max(1, 0.12 * earlier))


def find_gap(animals: Iterable[Animal]) -> tuple[float, float] | None:
    """Return the first two days, far apart, of planned necropsies in the main phase.

    A few animals before the largest kill are deaths, and a long study's kill may take weeks.
    """
    planned = (
        animal
        for animal in animals
        if animal.phase == MAIN and not (animal.left_early or animal.was_stopped)
    )
    days = Counter(animal.day for animal in planned if not math.isnan(animal.day))
    largest = max(days, key=lambda day: (_count_near(days, day), day), default=0)
    kills = sorted(day for day in days if day >= largest or is_kill(days, day))
    return next(
        (
            (earlier, later)
            for earlier, later in pairwise(kills)
            if later - earlier >= max(DAYS_APART, 0.05 * later)
        ),
        None,
    )


def _count_near(days: Counter[float], day: float) -> int:
    return sum(days[day + step] for step in (-1, 0, 1))


def is_kill(days: Counter[float], day: float) -> bool:
    """Return whether too many animals ended within a day of this one to have died by chance."""
    return _count_near(days, day) >= max(FEWEST_IN_A_KILL, days.total() / 10)
