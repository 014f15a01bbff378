"""How long each animal of a long study was at risk, and how its life ended."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from hclimits._utils.options import listed
from hclimits.laboratory.design.kills import DAYS_APART
from hclimits.laboratory.sources.doses import duration_in_days
from hclimits.laboratory.sources.fates import MISHAP, read_fate
from hclimits.laboratory.sources.phase_names import MAIN
from hclimits.laboratory.sources.study import Animal, Study

DEATH, ACCIDENT, PLANNED = "death", "accident", "planned"
# In a shorter study, lesions do not come with age as the poly-3 weights assume.
LONG_FROM_DAY = 180
# No final kill takes this many days.
_LONGEST_KILL = 60


def settle_lifetimes(study: Study) -> None:
    """Give the animals of each long phase their ending, and their share of the phase's days."""
    cohorts: dict[tuple[str, str], list[Animal]] = defaultdict(list)
    for animal in study.animals:
        cohorts[animal.phase, animal.sex].append(animal)
    planned = duration_in_days(study.facts.get("Duration", "")) or math.nan
    missing, impossible, counted = [], [], set(map(id, study.list_animals_with_rows()))
    for (phase, _), animals in cohorts.items():
        kill = _find_kill(animals) or (planned if phase in (MAIN, "") else math.nan)
        late = [animal for animal in animals if animal.day >= LONG_FROM_DAY / 2]
        if (
            math.isnan(kill)
            and late
            and any(math.isnan(animal.day) and not animal.left_early for animal in animals)
        ):
            raise study.error(
                f"Animal {late[0].name} died on day {late[0].day:g}, but the survivors have no "
                "day, so survival cannot be allowed for. Fill in the day of the final kill, or "
                "give the study's length in a column Duration, as in 104 weeks."
            )
        if not kill >= LONG_FROM_DAY:
            continue
        for animal in animals:
            if math.isnan(animal.day) and animal.fate and not animal.left_early:
                animal.day = kill
            elif math.isnan(animal.day):
                missing += [animal.name] * (id(animal) in counted)
            elif not 1 <= animal.day <= kill + _LONGEST_KILL:
                impossible.append(f"{animal.name} (day {animal.day:g})")
                animal.day = math.nan
        last = max((animal.day for animal in animals if animal.day >= 1), default=math.nan)
        for animal in animals if last >= 1 else ():
            animal.lifetime = animal.day / last if animal.day >= 1 else 1
            animal.ended_early = animal.left_early or animal.day < kill - DAYS_APART
            has_died = animal.left_early or (animal.ended_early and not animal.fate)
            is_censored = read_fate(animal.fate) in ("censored", "removed") or animal.is_accident
            is_accident = has_died and (is_censored or MISHAP.search(animal.cause))
            animal.ending = ACCIDENT if is_accident else DEATH if has_died else PLANNED
    is_needed = any(animal.left_early or animal.ended_early for animal in study.animals)
    for names, kind in ((missing * is_needed, "no"), (impossible, "an impossible")):
        if names:
            detail = f"These animals have {kind} day of death, and count as at risk throughout"
            study.warn("Survival", f"{detail}: {listed(names, 12)}.", len(names))


def _find_kill(animals: Sequence[Animal]) -> float:
    """Return the commonest day of the planned kill, which one mistyped day cannot move, or 0."""
    days = Counter(
        animal.day
        for animal in animals
        if animal.day >= 1 and not (animal.left_early or animal.was_stopped)
    )
    return max(days, key=lambda day: (days[day], day), default=0)
