"""Which animals left the study before their planned necropsy."""

from collections import Counter
from collections.abc import Sequence

from hclimits._utils.options import listed
from hclimits.laboratory.design.kills import FEWEST_IN_A_KILL, are_apart, is_kill, list_phase_names
from hclimits.laboratory.design.phases import name_satellite
from hclimits.laboratory.sources.fates import EARLY_FATES, read_fate
from hclimits.laboratory.sources.mapping import TermMapping, advise_value
from hclimits.laboratory.sources.phase_names import INTERIM, MAIN, read_phase
from hclimits.laboratory.sources.study import Animal, Study

_EXPECTED = "Terminal sacrifice, Found dead, Moribund sacrifice or another of SEND's dispositions"


def settle_fates(study: Study, mapping: TermMapping) -> None:
    """Mark the animals that left early, and stop at a disposition that is not understood."""
    unmapped = []
    for animal in study.animals:
        animal.fate = mapping.find_value(
            study.name, ("fate", "disposition", "DSDECOD"), animal.fate
        )
        fate = read_fate(animal.fate)
        animal.left_early, animal.was_removed = fate in EARLY_FATES, fate == "removed"
        if not any(mapping.find_phase(study.name, name) for name in list_phase_names(animal)):
            unmapped.append(animal)
    with_rows = set(map(id, study.list_animals_with_rows()))
    used = [a for a in unmapped if a.fate and (id(a) in with_rows or a.measurements)]
    if unknown := list(dict.fromkeys(a.fate for a in used if read_fate(a.fate) is None)):
        raise study.error(advise_value("fate", "fate", unknown, _EXPECTED))
    undecided = [animal for animal in unmapped if _leaves_plan_open(animal)]
    is_planned_named = any(read_fate(animal.fate) == "planned" for animal in study.animals)
    if is_planned_named and (
        undated := [a.fate for a in undecided if not a.day >= 1 and not a.arm]
    ):
        advice = advise_value("fate", "fate without a day", undated[:1], _EXPECTED)
        raise study.error(f"It may be the planned kill or an early one: {advice}")
    _mark_by_days(study, undecided)


def _mark_by_days(study: Study, undecided: Sequence[Animal]) -> None:
    """'Euthanasia' may be planned or not. It was not, if it came early and to few at a time."""
    timed = [animal for animal in study.animals if animal.day >= 1 and not animal.left_early]
    days = Counter(animal.day for animal in timed)
    together = {
        day: sum(count for other, count in days.items() if not are_apart(*sorted((day, other))))
        for day in days
    }
    stated = {animal.day for animal in timed if read_phase(animal.fate) == MAIN}
    kill = max(stated or days, key=lambda day: (together[day], day), default=0)
    in_group = Counter((animal.stated_group, animal.day) for animal in timed)
    found = [
        animal
        for animal in undecided
        if are_apart(animal.day, kill)
        and together[kill] >= max(FEWEST_IN_A_KILL, len(timed) / 10)
        and not is_kill(days, animal.day)
        and (stated or in_group[animal.stated_group, animal.day] < FEWEST_IN_A_KILL)
    ]
    for animal in found:
        animal.left_early = True
    if found:
        detail = (
            f"These animals ({listed(dict.fromkeys(animal.fate for animal in found), 3)}) ended "
            "well before the kill, and count as early deaths"
        )
        study.warn("Early deaths", f"{detail}: {listed((a.name for a in found), 8)}.", len(found))


def _leaves_plan_open(animal: Animal) -> bool:
    """Return whether an animal has a disposition, and nothing says that its end was planned."""
    is_apart = INTERIM in map(read_phase, list_phase_names(animal)) or name_satellite(animal)
    is_planned = animal.planned_day <= animal.day + 1 or is_apart
    return read_fate(animal.fate) == "open" and not (is_planned or animal.is_unscheduled)
