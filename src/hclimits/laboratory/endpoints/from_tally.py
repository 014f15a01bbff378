"""A study's endpoints, straight from the cohorts and counts of its sources."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.like_terms import organ_key
from hclimits.core.source import Source
from hclimits.io.tables.options import CONDITIONS, Condition, ReadingOptions
from hclimits.io.tables.selection import allows, explain_unmet, meeting, refuse_unmatched, selected
from hclimits.io.tables.table import Table
from hclimits.laboratory.design.design import list_strata, resolve_design
from hclimits.laboratory.endpoints import comparability
from hclimits.laboratory.endpoints.animals import add_animals
from hclimits.laboratory.endpoints.building import build_study
from hclimits.laboratory.endpoints.choosing import Choice, Window, choose_studies
from hclimits.laboratory.endpoints.chosen_rows import ChosenRows
from hclimits.laboratory.endpoints.clear_organs import hides_findings, list_clear_organs
from hclimits.laboratory.endpoints.current_study import CurrentStudy, Examined, HistoricalStudy
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint, StudyEndpoint
from hclimits.laboratory.endpoints.lab_tests import (
    account_for_results,
    doubt_lab_units,
    list_sampled_groups,
)
from hclimits.laboratory.endpoints.labels import as_table, label_cohorts, label_lesions
from hclimits.laboratory.endpoints.measured import build_measurements, doubt_weights
from hclimits.laboratory.endpoints.roles import roles_in
from hclimits.laboratory.endpoints.rosters import doubt_stored_counts
from hclimits.laboratory.endpoints.tallying import CountedSources
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.study import Cohort, StudyGroup, list_warnings
from hclimits.laboratory.sources.tally import LesionName, Tally
from hclimits.laboratory.sources.terms import term_key

# A table needs a row, even where the sources have only measurements.
_NO_LESION = LesionName("MI", "No organ", "", "")
_NO_ENDPOINT = "Its controls were examined for none of these findings."


def select_study(
    counted: CountedSources, options: ReadingOptions, window: Window, source: Source
) -> CurrentStudy:
    """Return the study that the options mark, with its counted and measured endpoints."""
    tally, cohorts = counted.tally, counted.tally.cohorts
    labels = label_cohorts(cohorts)
    table = as_table(labels.drop(columns=names.DOMAIN, errors="ignore"), source.name)
    lesions = as_table(label_lesions(tally.lesions or [_NO_LESION]), source.name)
    of_cohorts, of_lesions = _split_options(options, table, lesions)
    tally = _choose_lesions(tally, table, of_cohorts, lesions, of_lesions)
    if of_lesions.leave_out:
        of_cohorts = replace(of_cohorts, leave_out=())
    roles = roles_in(table, of_cohorts, None, (), is_tabulated=True)
    # What the user's own columns say of the history must match the study too.
    further = (c for c in table.header if c not in (*names.TABLE_COLUMNS, *of_cohorts.columns()))
    roles = replace(roles, matched=(*roles.matched, *further))
    choice = choose_studies(table, of_cohorts, roles, window, lambda *a: (*selected(*a), None))
    if counted.records is None:
        choice.warnings.extend(comparability.doubt_stray_sexes(choice.both, roles))

    rows = ChosenRows(tally, choice, roles, has_domain=names.DOMAIN in labels)
    counts = rows.count_endpoints(options.merge)
    # Pooling brings groups of several phases or sexes together.
    compared = [*list_strata(rows.cohorts), *counts.list_compared()]
    sampled = [s for s in list_sampled_groups(rows.cohorts) if not any(s <= c for c in compared)]
    design = resolve_design(rows.cohorts, [*compared, *sampled])
    choice.warnings.extend(_doubt_regions(counted.sources.stored, rows.lesions))
    left_out = tuple((why, ()) for why, _ in choice.history.left_out)
    source = replace(source, columns=tally.grades, rows=rows.history_rows, left_out=left_out)
    study = build_study(counts, design, choice, rows.roles, source)
    for phase, sex, group, organ, size in rows.list_bare_organs():
        organs = study.examined[phase, sex, group]
        organs[organ] = max(organs.get(organ, 0), size)
    endpoints = _add_group_sizes(study, rows, any(cohort.early_deaths for cohort in cohorts))
    is_asked = "litter" in dict(counted.sources.options.columns)
    listed_animals = (animal for cohort in design.cohorts or cohorts for animal in cohort.animals)
    by_litter = is_asked or any(animal.litter for animal in listed_animals)
    endpoints = add_animals(endpoints, counted, rows, choice.name, by_litter)

    controls = [cohorts[number - 1] for number in choice.history.rows]
    keep_organs([*rows.cohorts, *controls], of_lesions.where)
    controls = _order_in_time(controls, choice)
    measurements = build_measurements(design, controls)
    study = replace(study, history=_list_history(study, measurements, choice))
    if not (choice.name or hides_findings(counted.sources.options)):
        used = {past.name for past in study.history}
        places = [n - 1 for n in choice.history.rows if cohorts[n - 1].study.name in used]
        study = replace(study, clear_organs=tuple(list_clear_organs(tally, counted.tally, places)))
    unused = _list_unused(counted.tally, choice, study, lesions, of_lesions.where)
    accounted = dict.fromkeys(cohort.study for cohort in design.cohorts or controls)
    # The history has one species by now. The current study's warnings come first.
    counting = sorted(
        list_warnings(counted.lines), key=lambda warning: warning.study != choice.name
    )
    counting[:0] = doubt_stored_counts(rows.tally, rows.cohorts)
    return replace(
        study,
        endpoints=tuple(endpoints),
        measurements=tuple(measurements),
        warnings=(
            *study.warnings,
            *counting,
            *doubt_weights([*design.cohorts, *controls]),
            *doubt_lab_units(design.cohorts, controls),
        ),
        notes=(*study.notes, *account_for_results(accounted)),
        left_out=(*study.left_out, *unused, *counted.left_out),
        animals=counted.records,
        has_foetuses=any(cohort.has_litters for cohort in controls),
    )


def _order_in_time(controls: Sequence[Cohort], choice: Choice) -> list[Cohort]:
    order = np.argsort([study.year for study in choice.studies], kind="stable")
    ranks = {key(choice.studies[place].name): rank for rank, place in enumerate(order)}
    return sorted(controls, key=lambda cohort: ranks[key(cohort.study.name)])


def _list_history(
    study: CurrentStudy, measurements: Sequence[MeasuredEndpoint], choice: Choice
) -> tuple[HistoricalStudy, ...]:
    """Return the studies that gave counts or measurements, in time order."""
    further = {name for endpoint in measurements for name in endpoint.history}
    further -= {past.name for past in study.history}
    history = [*study.history, *(past for past in choice.studies if past.name in further)]
    order = np.argsort([past.year for past in history], kind="stable")
    return tuple(history[place] for place in order)


def _split_options(
    options: ReadingOptions, cohorts: Table, lesions: Table
) -> tuple[ReadingOptions, ReadingOptions]:
    """Return the options about cohorts, and the conditions on organs and findings."""

    def part(conditions: Sequence[Condition], on_lesions: bool) -> tuple[Condition, ...]:
        return tuple(
            condition for condition in conditions if lesions.has(condition.column) == on_lesions
        )

    of_cohorts = replace(
        options,
        by=tuple(column for column in options.by if not lesions.has(column)),
        ignore=tuple(
            c for c in options.ignore if cohorts.has(c) and key(c) not in ("sex", "phase")
        ),
        **{option: part(getattr(options, option), False) for option in CONDITIONS},  # type: ignore[arg-type]
    )
    where = part((*options.where, *options.current_where), True)
    of_lesions = ReadingOptions(where=where, leave_out=part(options.leave_out, True))
    return of_cohorts.spelled_as_in(cohorts), of_lesions.spelled_as_in(lesions)


def _choose_lesions(
    tally: Tally,
    cohorts: Table,
    of_cohorts: ReadingOptions,
    lesions: Table,
    of_lesions: ReadingOptions,
) -> Tally:
    refuse_unmatched(lesions, of_lesions.where, "where")
    kept = meeting(lesions, of_lesions.where)[tally.lesion_of]
    if of_lesions.leave_out:
        refuse_unmatched(lesions, of_lesions.leave_out, "leave_out")
        refuse_unmatched(cohorts, of_cohorts.leave_out, "leave_out")
        marked = meeting(cohorts, of_cohorts.leave_out)[tally.cohort_of]
        kept &= ~(marked & meeting(lesions, of_lesions.leave_out)[tally.lesion_of])
    return tally.take(kept)


def _list_unused(
    tally: Tally, choice: Choice, study: CurrentStudy, lesions: Table, where: Sequence[Condition]
) -> Iterator[tuple[str, str]]:
    """Yield each study that was chosen for the history but gave it no count, with the reason."""
    used = {past.name for past in study.history}
    for name in (past.name for past in choice.studies if past.name not in used):
        is_its = np.array([cohort.study.name == name for cohort in tally.cohorts])[tally.cohort_of]
        examined = lesions.take(np.unique(tally.lesion_of[is_its]))
        is_met = meeting(examined, where).any()
        yield name, _NO_ENDPOINT if is_met else explain_unmet(examined, where)


def keep_organs(cohorts: Sequence[Cohort], where: Sequence[Condition]) -> None:
    """Where organs were asked for, keep only their weights and gross findings."""
    on_organs = [condition for condition in where if condition.column == names.ORGAN]

    def is_kept(site: str) -> bool:
        return allows(on_organs, site, lambda name: organ_key(name.partition(" (")[0]))

    for animal in (animal for cohort in cohorts for animal in cohort.measured_animals if on_organs):
        measured = animal.measurements.items()
        animal.measurements = {q: v for q, v in measured if is_kept(q.name)}
        animal.lab_results = {}
        animal.gross = animal.gross and [
            finding for finding in animal.gross if is_kept(finding.organ)
        ]


def _add_group_sizes(
    study: CurrentStudy, rows: ChosenRows, has_deaths: bool
) -> list[StudyEndpoint]:
    """Return the endpoints with each group's early deaths, and its size where that is known."""
    whole, endpoints = _size_whole_cohorts(study.examined), []
    for endpoint, owners in zip(study.endpoints, rows.owners, strict=True):
        sizes = {
            group: sum(c.size for c in owners[group])
            or whole.get((endpoint.phase, endpoint.sex, group), 0)
            for group in endpoint.current
        }
        deaths = {g: sum(c.early_deaths for c in owners[g]) for g in endpoint.current if has_deaths}
        known = {group: size for group, size in sizes.items() if size}
        endpoints.append(replace(endpoint, group_sizes=known, early_deaths=deaths))
    return endpoints


def _size_whole_cohorts(examined: Examined) -> dict[tuple[str, str, StudyGroup], int]:
    """Return all the animals of those cohorts that were examined whole.

    Such a cohort's animals had about as many organs examined as the others. Those that were chosen
    for a gross lesion are few, and have few organs.
    """
    sizes = {cohort: max(organs.values()) for cohort, organs in examined.items()}
    breadth = {cohort: sum(examined[cohort].values()) / max(n, 1) for cohort, n in sizes.items()}
    return {
        cohort: sizes[cohort]
        for cohort, cohort_breadth in breadth.items()
        if 2 * cohort_breadth
        > max(organs for other, organs in breadth.items() if other[:2] == cohort[:2])
        and (sizes[cohort] >= 3 or cohort_breadth >= 5)
    }


def _doubt_regions(stored: Sequence[Tally], lesions: Sequence[LesionName]) -> Iterator[str]:
    """Yield a warning where the sources may differ in naming an organ's regions.

    A table from release 1.1 has no regions, and so has their findings under the whole organ.
    """
    plain = (tally for tally in stored if not any(lesion.region for lesion in tally.lesions))
    organs = {term_key(lesion.site) for tally in plain for lesion in tally.lesions}
    if split := dict.fromkeys(e.site for e in lesions if e.region and term_key(e.organ) in organs):
        yield (
            f"Some studies name a region, as in {listed(split, 4)}, and others only its organ, so "
            "their findings do not meet. Tables from release 1.1 have no regions. Tabulate all "
            "studies together, or map each region to its organ."
        )
