"""What the necropsies add to the findings: early deaths, organ weights and gross findings."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import TypeAlias

import pandas as pd

from hclimits._utils.display import counted, percent
from hclimits.core.like_terms import organ_key
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.effect import SIGNIFICANT, STRIKING
from hclimits.laboratory.analysis.organ_weights import GroupMean
from hclimits.laboratory.design.design import choose_comparators
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.study_results import Lesion, StudyResults
from hclimits.laboratory.report.wording import capitalise, format_p_value, join_words
from hclimits.laboratory.sources.phase_names import SATELLITE
from hclimits.laboratory.sources.study import Animal, StudyGroup
from hclimits.laboratory.sources.weights import ABSOLUTE, BODY
from hclimits.stats.p_values import run_fisher_test

# The phase, the sex and the group.
_Cohort: TypeAlias = tuple[str, str, StudyGroup]


def _cohort_of(member: Animal | GroupMean) -> _Cohort:
    stratum = member.endpoint if isinstance(member, GroupMean) else member
    return stratum.phase, stratum.sex, member.group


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
    """Yield the first page's sentences on early deaths and on organ weights."""
    deaths = Counter(
        f"in {'satellites of ' * (each.phase == SATELLITE)}{wording.name_group(each.group.name)}"
        for each in results.study.design.animals
        if each.died_early
    )
    yield from sum_up_deaths(deaths)
    if text := " ".join(
        [*_sum_up_weights(results), *results.study.list_warnings("impossible-weights")]
    ):
        yield Paragraph(text, lead="Organ weights.")


def sum_up_deaths(deaths: Counter[str]) -> Iterator[Paragraph]:
    """`deaths` are counted by phrases such as 'in group High'."""
    if deaths:
        counts = "; ".join(f"{n} {place}" for place, n in deaths.items())
        groups = f": {counts}" if len(deaths) > 1 else f", {next(iter(deaths))}"
        text = counted(deaths.total(), "animal died or was", "animals died or were")
        yield Paragraph(f"{text} killed early{groups}.", lead="Early deaths.")


def _sum_up_weights(results: StudyResults) -> Iterator[str]:
    """It says what was compared, since 'no organ differed' holds of that alone."""
    tested = [each for each in results.weights if not math.isnan(each.p_value)]
    organs = {each.endpoint.quantity.name for each in tested} - {BODY}
    if changes := " ".join(_list_weight_changes(results.weights)):
        rule = "Named are those of the highest dose weighed that differed from the control's in two"
        yield f"{changes} {rule} of three measures: absolute, to body and to brain."
    elif organs:
        compared = counted(len(organs), "organ")
        yield (
            f"Of {compared} compared at the highest dose weighed, no organ differed in more than "
            "one measure."
        )
    weighed = {each.group for each in tested if each.endpoint.quantity.name in organs}
    treated = (group for group in results.study.design.groups if group.is_treated)
    examined = {cohort.group for cohort in results.study.design.cohorts if cohort.has_data}
    if results.weights and (others := [g.name for g in treated if g in examined - weighed]):
        yield f"No organ's weight could be compared in {join_words(dict.fromkeys(others))}."


def has_weight_changes(results: StudyResults) -> bool:
    return any(_list_weight_changes(results.weights))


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


def _list_weight_changes(weights: Sequence[GroupMean]) -> Iterator[str]:
    """Among so many tests, a weight is named only if two of its measures change the same way."""
    tops: dict[tuple[str, str, str, int], dict[str, GroupMean]] = defaultdict(dict)
    # Groups come by rising dose, so the last of each series stays.
    for each in (each for each in weights if not math.isnan(each.p_value)):
        endpoint, (organ, measure, _) = each.endpoint, each.endpoint.quantity
        tops[organ, endpoint.phase, endpoint.sex, endpoint.dosing[each.group].series][measure] = (
            each
        )
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    has_series = len({series for *_, series in tops}) > 1
    for (organ, phase, sex, _), measures in tops.items():
        changed = [each for each in measures.values() if each.p_value <= SIGNIFICANT]
        for is_higher in (True, False):
            alike = [each for each in changed if (each.percent_change > 0) == is_higher]
            # Of two measures, one that is plain is enough.
            is_plain = len(measures) == 2 and any(each.p_value <= STRIKING for each in alike)
            if len(alike) < min(2, len(measures)) and not is_plain:
                continue
            # The ratio to the body follows the body's own weight, and so is quoted last.
            own = alike[0] if alike[0].endpoint.quantity.measure == ABSOLUTE else alike[-1]
            measure = own.endpoint.quantity.measure
            name, dose = wording.name_group(own.group.name), own.group.dose
            words = [
                f"{abs(own.percent_change):.0f}\u00a0% {'higher' if is_higher else 'lower'}",
                "" if measure == ABSOLUTE else f"relative {measure}",
                wording.name_animals(sex, phase),
            ]
            where = f"At {dose}" if dose and not has_series else f"In {name}"
            found[where][organ].append(" ".join(filter(None, words)))
    for where, organs in found.items():
        changes = (
            f"{wording.organ_in_prose(name)} weight was {join_words(own)}"
            for name, own in organs.items()
        )
        yield f"{where}, {'; '.join(changes)}."


def describe_necropsies(results: StudyResults) -> Iterator[Part]:
    """Yield a section for each of the three that the study has."""
    if len(decedents := decedents_frame(results.study)):
        yield Heading("Animals that died or were killed early")
        yield show_frame(decedents)
    if results.weights:
        yield Heading("Organ weights", chapter="weights", may_turn=True)
        key = "Mean ± SD at the planned necropsies. Changes are from the control, with Dunnett's "
        key += f"p-value, and in bold at p ≤ {SIGNIFICANT}."
        if any(not math.isnan(each.lower) for each in results.weights):
            key += f" The history gives a {percent(results.request.level)} prediction interval "
            key += "for the group's mean; ▲ is above it and ▼ below."
        yield Paragraph(key, "small")
        for _, own in groupby(results.weights, lambda each: _cohort_of(each)[:2]):
            yield from _tabulate(results, list(own), [], lambda organ: True)
    necropsied = [each for each in results.study.design.animals if each.gross is not None]
    if any(each.gross for each in necropsied):
        yield Heading("Gross findings", chapter="gross", may_turn=True)
        yield from _tabulate(results, [], necropsied, lambda organ: True)


def describe_organ(results: StudyResults, lesion: Lesion) -> Iterator[CrossTable]:
    """Yield the weights and gross findings of a lesion's organ, in the phases that show it."""
    words = organ_key(lesion.organ.partition(" (")[0])
    phases = {each.endpoint.phase for each in lesion.in_flagged_phases or lesion.endpoints}

    def is_own(organ: str) -> bool:
        parts = (organ, organ.partition(" (")[0], *organ.split("/"))
        return bool(words) and any(words == organ_key(part) for part in parts)

    weights = [
        each
        for each in results.weights
        if each.endpoint.phase in phases and is_own(each.endpoint.quantity.name)
    ]
    animals = [a for a in results.study.design.animals if a.phase in phases and a.gross is not None]
    yield from _tabulate(results, weights, animals, is_own)


def _tabulate(
    results: StudyResults,
    weights: Sequence[GroupMean],
    necropsied: Sequence[Animal],
    is_shown: Callable[[str], bool],
) -> Iterator[CrossTable]:
    """Yield a table for each phase, with its sexes and groups across."""
    if not any(is_shown(own.organ) for each in necropsied for own in each.gross or ()):
        necropsied = []
    present = {*map(_cohort_of, weights), *map(_cohort_of, necropsied)}
    every = [
        each
        for each in dict.fromkeys(map(_cohort_of, results.study.design.animals))
        if each in present
    ]
    for phase, run in groupby(every, lambda cohort: cohort[0]):
        cohorts = list(run)
        rows = [
            *_list_weight_rows(weights, cohorts),
            *_list_gross_rows(necropsied, cohorts, is_shown),
        ]
        doses = [(sex, group.dose) for _, sex, group in cohorts]
        by_dose = all(dose for _, dose in doses) and len(set(doses)) == len(doses)
        top = capitalise(phase) if phase.casefold() != "main" else ""
        paths = ((top, wording.name_sex(s), g.dose if by_dose else g.name) for _, s, g in cohorts)
        head = [Column((*filter(None, path),) or ("All",)) for path in paths]
        if rows:
            yield CrossTable([Column(("Organ",), "left"), *head], rows)


def _list_weight_rows(weights: Iterable[GroupMean], cohorts: list[_Cohort]) -> Iterator[Row]:
    found: dict[tuple[str, str], dict[_Cohort, GroupMean]] = defaultdict(dict)
    for each in (each for each in weights if each.endpoint.phase == cohorts[0][0]):
        found[each.endpoint.quantity[:2]][_cohort_of(each)] = each
    for organ, names in groupby(
        sorted(found, key=lambda name: (name[0] != BODY, name)), lambda name: name[0]
    ):
        measures = [list(map(found[name].get, cohorts)) for name in names]
        sizes = [each and each.examined for each in measures[0]]
        yield Row([Cell(value, shade="pale") for value in (f"{organ}, weighed", *sizes)], "lead")
        for own in measures:
            first = next(filter(None, own))
            _, measure, unit = first.endpoint.quantity
            places = max(0, 2 - math.floor(math.log10(first.mean)))
            means = (_show_mean(e, places, n) if e else "" for e, n in zip(own, sizes, strict=True))
            yield Row([f"{capitalise(measure)}, {unit}", *means])
            changes = [_show_change(each) if each else Cell(None) for each in own]
            intervals = [_show_interval(each, places) if each else Cell(None) for each in own]
            for name, cells in (("change, % (p)", changes), ("history", intervals)):
                if any(cell.text for cell in cells):
                    yield Row([name, *cells], "minor")


def _show_mean(weight: GroupMean, places: int, usual: int | None) -> Cell:
    form = f"{{:.{places}f}}" + f" ±\u00a0{weight.sd:.{places}f}" * (weight.examined > 1)
    return Cell(
        weight.mean, form=form + f" (n\u00a0{weight.examined})" * (weight.examined != usual)
    )


def _show_change(weight: GroupMean) -> Cell:
    if math.isnan(weight.percent_change):
        return Cell(None)
    test = "" if math.isnan(weight.p_value) else f" ({format_p_value(weight.p_value)})"
    return Cell(weight.percent_change, weight.p_value <= SIGNIFICANT, form="{:+.1f}" + test)


def _show_interval(weight: GroupMean, places: int) -> Cell:
    if math.isnan(weight.lower):
        return Cell(None)
    side = "\u00a0▲" * (weight.mean > weight.upper) + "\u00a0▼" * (weight.mean < weight.lower)
    return Cell(f"{weight.lower:.{places}f} to {weight.upper:.{places}f}{side}", bool(side))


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
