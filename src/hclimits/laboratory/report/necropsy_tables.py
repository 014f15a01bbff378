"""What the necropsies add to the findings: early deaths and gross findings."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import TypeAlias

import pandas as pd

from hclimits._utils.display import counted
from hclimits._utils.text import key
from hclimits.core.like_terms import organ_key
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.effect import SIGNIFICANT
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.design.design import choose_comparators
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.measured_tables import name_test, tabulate_measurements
from hclimits.laboratory.report.study_results import Lesion, StudyResults
from hclimits.laboratory.report.wording import capitalise
from hclimits.laboratory.sources.phase_names import SATELLITE
from hclimits.laboratory.sources.study import Animal, StudyGroup
from hclimits.stats.p_values import run_fisher_test

# The phase, the sex and the group.
_Cohort: TypeAlias = tuple[str, str, StudyGroup]


def _cohort_of(animal: Animal) -> _Cohort:
    return animal.phase, animal.sex, animal.group


def decedents_frame(study: CurrentStudy) -> pd.DataFrame:
    """Return a row for each animal that died or was killed early, without the empty columns."""
    rows = [
        (a.name, a.group.name, a.sex, a.phase, a.day, wording.in_prose(a.fate), a.cause)
        for a in study.design.animals
        if a.died_early
    ]
    columns = ["Animal", "Group", "Sex", "Phase", "Day", "Fate", "Cause of death"]
    frame = pd.DataFrame(rows, columns=columns).sort_values("Day", kind="stable")
    frame["Day"] = frame["Day"].astype(float).round().astype("Int64")
    return frame.loc[:, (frame.astype("string").fillna("") != "").any()]


def gross_frame(study: CurrentStudy) -> pd.DataFrame:
    """Return a row for each animal and gross finding."""
    rows = [
        (organ, finding, a.name, a.group.name, a.sex, a.phase, "; ".join(correlates))
        for a in study.design.animals
        for organ, finding, correlates in a.gross or ()
    ]
    columns = ["Organ", "Finding", "Animal", "Group", "Sex", "Phase", "Microscopic correlate"]
    return pd.DataFrame(rows, columns=columns).sort_values(["Organ", "Finding"], kind="stable")


def show_frame(frame: pd.DataFrame) -> CrossTable:
    texts = frame.astype("string").fillna("")
    texts = texts.loc[:, (texts != "").any()]
    head = [Column((name,), "left") for name in texts.columns]
    return CrossTable(head, list(map(Row, texts.to_numpy().tolist())))


def sum_up_necropsies(results: StudyResults) -> Iterator[Paragraph]:
    """Yield the first page's sentence on early deaths."""
    deaths = Counter(
        f"in {'satellites of ' * (animal.phase == SATELLITE)}"
        + wording.name_group(animal.group.name)
        for animal in results.study.design.animals
        if animal.died_early
    )
    yield from sum_up_deaths(deaths)


def sum_up_deaths(deaths: Counter[str]) -> Iterator[Paragraph]:
    """`deaths` are counted by phrases such as 'in group High'."""
    if deaths:
        counts = "; ".join(f"{n} {place}" for place, n in deaths.items())
        groups = f": {counts}" if len(deaths) > 1 else f", {next(iter(deaths))}"
        text = counted(deaths.total(), "animal died or was", "animals died or were")
        yield Paragraph(f"{text} killed early{groups}.", lead="Early deaths.")


def has_extra_deaths(study: CurrentStudy) -> bool:
    """Return whether Fisher's test finds more early deaths in a treated group than in controls."""
    deaths, sizes = Counter[StudyGroup](), Counter[StudyGroup]()
    for cohort in (cohort for cohort in study.design.cohorts if cohort.phase != SATELLITE):
        examined = study.examined.get((cohort.phase, cohort.sex, cohort.group), {})
        deaths[cohort.group] += sum(a.died_early for a in cohort.animals) or cohort.early_deaths
        sizes[cohort.group] += len(cohort.animals) or max(examined.values(), default=0)
    controls = choose_comparators(sizes)
    usual = sum(deaths[group] for group in controls), sum(sizes[group] for group in controls)
    return any(
        deaths[group] * usual[1] > usual[0] * size
        and run_fisher_test((deaths[group], size), usual) <= SIGNIFICANT
        for group, size in sizes.items()
        if group.is_treated
    )


def describe_necropsies(results: StudyResults) -> Iterator[Part]:
    """Yield a section on the decedents and one on the gross findings, if the study has any."""
    if len(decedents := decedents_frame(results.study)):
        yield Heading("Animals that died or were killed early")
        yield show_frame(decedents)
    necropsied = [animal for animal in results.study.design.animals if animal.gross is not None]
    if any(animal.gross for animal in necropsied):
        yield Heading("Gross findings", chapter="gross", may_turn=True)
        yield from _tabulate_gross(necropsied, lambda organ: True)


def is_same_organ(lesion: Lesion, organ: str) -> bool:
    """Return whether a weighed or inspected organ is the lesion's, or holds it."""
    words = organ_key(lesion.organ.partition(" (")[0])
    parts = (organ, organ.partition(" (")[0], *organ.split("/"))
    return bool(words) and any(words == organ_key(part) for part in parts)


def list_correlates(results: StudyResults, lesion: Lesion) -> list[MeasuredResult]:
    """Return the weights of a lesion's organ and its usual tests, in the phases that show it."""
    phases = {result.endpoint.phase for result in lesion.in_flagged_phases or lesion.endpoints}
    words = organ_key(lesion.organ.partition(" (")[0])
    tests = {
        name for organ, names in results.organ_tests.items() if organ <= words for name in names
    }

    def belongs(endpoint: MeasuredEndpoint) -> bool:
        if endpoint.is_weight:
            return is_same_organ(lesion, endpoint.quantity.name)
        names = endpoint.test, name_test(endpoint)
        return not tests.isdisjoint(map(key, names))

    return [r for r in results.measurements if r.endpoint.phase in phases and belongs(r.endpoint)]


def describe_organ(results: StudyResults, lesion: Lesion) -> Iterator[CrossTable]:
    """Yield the measurements and gross findings of a lesion's organ, in the phases that show it."""
    yield from tabulate_measurements(results, list_correlates(results, lesion))
    phases = {result.endpoint.phase for result in lesion.in_flagged_phases or lesion.endpoints}
    animals = [a for a in results.study.design.animals if a.phase in phases and a.gross is not None]
    yield from _tabulate_gross(animals, partial(is_same_organ, lesion))


def _tabulate_gross(
    necropsied: Sequence[Animal], is_shown: Callable[[str], bool]
) -> Iterator[CrossTable]:
    """Yield a table for each phase, with its sexes and groups across."""
    for phase, run in groupby(dict.fromkeys(map(_cohort_of, necropsied)), lambda cohort: cohort[0]):
        cohorts = list(run)
        doses = [(sex, group.dose) for _, sex, group in cohorts]
        by_dose = all(dose for _, dose in doses) and len(set(doses)) == len(doses)
        top = capitalise(phase) if phase.casefold() != "main" else ""
        paths = ((top, wording.name_sex(s), g.dose if by_dose else g.name) for _, s, g in cohorts)
        head = [Column((*filter(None, path),) or ("All",)) for path in paths]
        if rows := list(_list_gross_rows(necropsied, cohorts, is_shown)):
            yield CrossTable([Column(("Organ",), "left"), *head], rows)


def _list_gross_rows(
    necropsied: Iterable[Animal], cohorts: list[_Cohort], is_shown: Callable[[str], bool]
) -> Iterator[Row]:
    """Under each finding stand the microscopic ones that the data link to it."""
    animals = [each for each in necropsied if each.phase == cohorts[0][0]]
    tallies: dict[tuple[str, str, str], Counter[_Cohort]] = defaultdict(Counter)
    for animal in animals:
        own = (each for each in animal.gross or () if is_shown(each.organ))
        for name in {(g.organ, g.finding, link) for g in own for link in ("", *g.correlates)}:
            tallies[name][_cohort_of(animal)] += 1
    if tallies:
        sizes = map(Counter(map(_cohort_of, animals)).get, cohorts)
        yield Row(
            [Cell(value, shade="pale") for value in ("Gross findings, examined", *sizes)], "lead"
        )
    for (organ, finding, link), tally in sorted(tallies.items()):
        label = f"microscopically {link}" if link else ": ".join(filter(None, (organ, finding)))
        yield Row([label, *(Cell(tally[each]) for each in cohorts)], "minor" if link else "")
