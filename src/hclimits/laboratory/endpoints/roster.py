"""The animals of the current study and of its historical controls, examined or not."""

from collections.abc import Sequence
from dataclasses import replace

from hclimits._utils.text import key
from hclimits.core.like_terms import organ_key
from hclimits.io.tables.options import Condition
from hclimits.laboratory.endpoints.current_study import StudyGroup, rank_cohort
from hclimits.laboratory.findings.doses import amount
from hclimits.laboratory.findings.records import AnimalRecords
from hclimits.laboratory.findings.study import Animal


def list_roster(
    records: AnimalRecords, name: str, groups: Sequence[StudyGroup], where: Sequence[Condition]
) -> tuple[Animal, ...]:
    """Return the study's animals that `where` keeps, by phase, sex and dose."""
    animals = _choose(records, {key(name)}, where)
    places = {group.name: place for place, group in enumerate(groups)}
    # A dose that nobody examined under the microscope is not among the review's groups.
    is_placed = all(each.group.name in places for each in animals if each.weights or each.gross)

    def rank(animal: Animal) -> tuple[object, ...]:
        group = animal.group
        by_dose = group.control == "no", group.is_positive_control, group.article
        place = places.get(group.name, len(places))
        order = (place,) if is_placed else (*by_dose, amount(group.dose) or 0, place)
        return rank_cohort(animal), order, group.name

    return tuple(sorted(animals, key=rank))


def list_past_controls(
    records: AnimalRecords, groups: set[tuple[str, str]], where: Sequence[Condition]
) -> tuple[Animal, ...]:
    """`groups` has the keys of the history's studies, each with those of its control groups."""
    animals = _choose(records, {study for study, _ in groups}, where)
    return tuple(each for each in animals if (key(each.study), key(each.group.name)) in groups)


def _choose(records: AnimalRecords, studies: set[str], where: Sequence[Condition]) -> list[Animal]:
    def is_kept(column: str, value: str) -> bool:
        spell = organ_key if column == "organ" else key
        own = [
            (spell(e.value) == spell(value), e.negated) for e in where if key(e.column) == column
        ]
        wanted = [is_met for is_met, negated in own if not negated]
        return (True, True) not in own and (any(wanted) or not wanted)

    animals = [each for each in records.roster if each.name and key(each.study) in studies]
    if not where:
        return animals
    return [
        replace(
            each,
            weights={name: g for name, g in each.weights.items() if is_kept("organ", name[0])},
            gross=each.gross and [own for own in each.gross if is_kept("organ", own.organ)],
        )
        for each in animals
        if all(map(is_kept, ("sex", "phase", "group"), (each.sex, each.phase, each.group.name)))
    ]
