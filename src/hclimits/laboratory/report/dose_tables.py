"""Tables with the doses across: of endpoints, of one lesion's grades, and of the whole study."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import dropwhile, groupby
from typing import NamedTuple
from urllib.parse import quote

import pandas as pd

from hclimits.core.judgement import GradeLimit
from hclimits.documents.document import Cell, Column, CrossTable, Row, text_of
from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import Endpoint
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import (
    capitalise,
    format_history,
    format_p_value,
    name_cohort,
    name_sex,
)
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.verdicts import NOT_RELATED

_ARROWS = {"above": "\u00a0▲", "below": "\u00a0▼", None: ""}
_ADJUSTED = ("Crude rate, %", "Adjusted rate, %", "First occurrence, day")
_DOSE = re.compile(r"(\d[\d.,x^e]*) ?([^\W\d].*)")


class DoseColumn(NamedTuple):
    """One column of a table: the animals of a phase, sex and dose."""

    phase: str
    sex: str
    column: str

    @property
    def tag(self) -> str:
        """What ties a count to its animals on the page, and is shown above them."""
        return quote(", ".join(filter(None, (name_sex(self.sex), self.phase, self.column))))


class DoseLabels:
    """Short names for the groups: their doses, under one `heading` that holds the unit."""

    def __init__(self, study: CurrentStudy, shown: Sequence[StudyGroup] | None = None) -> None:
        """By default the groups `shown` are those that were examined for findings."""
        shown, self.column_of = study.groups if shown is None else shown, study.design.columns
        self.columns = list(dict.fromkeys(self.column_of[group] for group in shown))
        doses = {column: study.design.column_doses[column] for column in self.columns}
        groups = {self.column_of[group]: group for group in shown}
        parts = {column: _DOSE.fullmatch(dose) for column, dose in doses.items()}
        units = {found[2] if found else "" for found in parts.values()}
        self.unit = units.pop() if len(units) == 1 else ""
        self.heading = f"Dose ({self.unit})" if self.unit else "Group"
        self.labels = {column: column for column in doses}
        # The groups that their doses alone tell apart.
        self.by_dose: set[str] = set()
        for column, found in parts.items() if self.unit else ():
            assert found
            peers = [groups[other] for other, dose in doses.items() if dose == found[0]]
            self.labels[column] = found[1]
            if len(peers) == 1:
                self.by_dose.add(column)
            else:
                rest = column.replace(found[0], "").strip(" ,")
                self.labels[column] += f" {_tell_apart(rest, groups[column], peers)}"
        # Groups that share a column are named by their dose, so the others must be too.
        is_mixed = any(self.column_of[group] != group.name for group in shown)
        if not self.unit and is_mixed and len(set(doses.values()) - {""}) == len(doses):
            self.heading, self.labels = "Dose", doses

    def label(self, group: StudyGroup) -> str:
        return self.labels[self.column_of[group]]

    def place(self, endpoint: Endpoint, group: StudyGroup) -> DoseColumn:
        return DoseColumn(endpoint.phase, endpoint.sex, self.column_of[group])

    def index_groups(self, endpoints: Iterable[EndpointResult]) -> dict[DoseColumn, GroupResult]:
        return {self.place(r.endpoint, r.group): r for result in endpoints for r in result.groups}

    def list_cohorts(
        self, endpoints: Iterable[EndpointResult | MeasuredResult]
    ) -> list[DoseColumn]:
        places = {
            self.place(result.endpoint, group): (
                result.endpoint.rank,
                self.columns.index(self.column_of[group]),
            )
            for result in endpoints
            for group in result.endpoint.current
        }
        return sorted(places, key=places.__getitem__)

    def head_columns(self, cohorts: Sequence[DoseColumn], with_phase: bool = True) -> list[Column]:
        """Return the cohorts' column heads. A phase is named unless all is the main phase."""
        with_phase &= bool({cohort.phase.casefold() for cohort in cohorts} - {"main", ""})
        paths = (
            (capitalise(phase) if with_phase else "", name_sex(sex), self.labels[column])
            for phase, sex, column in cohorts
        )
        return [Column(tuple(filter(None, path))) for path in paths]

    def head_stub(self) -> Column:
        return Column((self.heading,), "left")


def _tell_apart(rest: str, group: StudyGroup, peers: Collection[StudyGroup]) -> str:
    """Return what follows a dose that several groups have. A bare number would run into it."""
    if not re.fullmatch(r"\d+\w?", rest):
        return rest
    for name in ("article", "control_type"):
        if len({getattr(peer, name) for peer in peers} - {""}) == len(peers):
            return str(getattr(group, name))
    return f"(group {rest})"


def format_counts(
    endpoint_result: EndpointResult,
    doses: DoseLabels,
    columns: Sequence[str],
    opens: tuple[str, ...],
) -> list[Cell]:
    """Return a cell of affected/examined for each dose.

    It is in bold from the lowest affected dose, and in brackets if left out.
    """
    effect, cells = endpoint_result.effect, dict.fromkeys(columns, Cell(""))
    affected = list_affected_doses(endpoint_result)
    for result in endpoint_result.groups:
        group, count = result.group, endpoint_result.count_affected(result.group)
        form, share = f"{{}}/{result.counts.sum()}", count / result.counts.sum()
        if endpoint_result.endpoint.litters:
            form += " in {1}/{0}".format(*endpoint_result.endpoint.count_units(group))
        form = f"({form})" if group in effect.left_out else form
        is_bold, window = group in affected, opens if count else ()
        only = doses.place(endpoint_result.endpoint, group).tag
        cells[doses.column_of[group]] = Cell(
            count, is_bold, opens=window, order=share, form=form, only=only
        )
    return list(cells.values())


def list_affected_doses(result: EndpointResult) -> list[StudyGroup]:
    """Return the doses that the verdict names, or else the model's, or else those that show it."""
    effect = result.effect
    if not (effect.verdict and result.verdict):
        return _list_model_doses(result)
    if result.verdict == NOT_RELATED:
        return []
    if effect.verdict.from_dose:
        named = [group for group in result.treated if group in effect.verdict.groups]
        return [group for group in named if effect.is_fall or result.count_affected(group)]
    return _list_model_doses(result) or _list_doses_that_show(result)


def _list_doses_that_show(result: EndpointResult) -> list[StudyGroup]:
    """Return the doses whose incidence passes the controls', or else all that have the lesion."""
    controls, sign = result.endpoint.comparators, -1 if result.effect.is_fall else 1
    usual = result.count_affected(*controls) / max(result.count_examined(*controls), 1)
    beyond = [
        group
        for group in result.treated
        if sign * (result.count_affected(group) / result.count_examined(group) - usual) > 0
    ]
    return beyond or [group for group in result.treated if result.count_affected(group)]


def _list_model_doses(result: EndpointResult) -> list[StudyGroup]:
    effect, found = result.effect, []
    for doses in result.endpoint.dose_series:
        onward = dropwhile(lambda group: group not in effect.from_groups, doses)
        kept = [group for group in onward if group not in effect.left_out]
        # A rise may skip a dose, and one without the lesion cannot be said to show it.
        shown = [g for g in kept if effect.direction == "down" or result.count_affected(g)]
        found += shown or kept
    return found


def build_endpoint_table(
    results: StudyResults,
    rows: Iterable[tuple[Lesion, EndpointResult, Sequence[Cell | str]]],
    last: Sequence[Column],
    name: str,
    linked: bool = False,
) -> CrossTable:
    """Return a row per endpoint. A lesion is named once, so that its sexes stand together."""
    study, doses, listed = results.study, DoseLabels(results.study), list(rows)
    shown = {doses.column_of[group] for _, result, _ in listed for group in result.endpoint.current}
    columns = [column for column in doses.columns if column in shown]
    stubs = {"Organ": study.organ, "Finding": True}
    stubs["Sex" if study.sex else "Phase"] = any(name_cohort(e.endpoint) for _, e, _ in listed)
    lines, before = [], None
    for lesion, result, cells in listed:
        organ = "" if before and before.organ == lesion.organ else lesion.organ
        finding = "" if before is lesion else lesion.finding
        link = lesion.anchor if linked and finding else None
        names: list[Cell | str] = [organ, Cell(finding, link=link), name_cohort(result.endpoint)]
        history = [format_history(result.endpoint.incidence)] if study.history else []
        kept = (cell for cell, is_shown in zip(names, stubs.values(), strict=True) if is_shown)
        lines.append(
            Row(
                [
                    *kept,
                    *format_counts(result, doses, columns, results.find_animals(lesion)),
                    *history,
                    *cells,
                ]
            )
        )
        before = lesion
    head = [Column((title,), "left") for title, is_shown in stubs.items() if is_shown]
    across = [Column((doses.heading, doses.labels[column])) for column in columns]
    across += [Column(("History",))] if study.history else []
    return CrossTable([*head, *across, *last], lines, name, len(head))


def list_grade_rows(group_results: Sequence[GroupResult | None]) -> Iterator[Row]:
    """Yield the grades as they were recorded, without those that no animal has."""
    counts = [
        dict(zip(r.endpoint.recorded_grades[1:], r.endpoint.recorded[r.group][1:], strict=False))
        if r
        else {}
        for r in group_results
    ]
    grades = dict.fromkeys(grade for by_grade in counts for grade in by_grade)
    for grade in grades if len(grades) > 1 else ():
        if any(by_grade.get(grade) for by_grade in counts):
            yield Row(
                [grade, *(Cell(int(by_grade.get(grade, 0)) or None) for by_grade in counts)],
                "minor",
            )


def list_adjusted_rows(
    endpoints: Iterable[EndpointResult], group_results: Sequence[GroupResult | None]
) -> Iterator[Row]:
    """Yield a long study's rates, crude and adjusted for survival, first days and tests."""
    effects = {entry.endpoint: entry.effect for entry in endpoints}
    tests = {"up": "Poly-3 p", "down": "Poly-3 p, for a fall"}
    columns: list[dict[str, Cell]] = [{} for _ in group_results]
    for cells, result in zip(columns, group_results, strict=True):
        if not (result and result.endpoint.is_adjusted):
            continue
        time, effect = result.endpoint.at_risk[result.group], effects[result.endpoint]
        rates = time.adjusted.affected / time.adjusted.examined, time.adjusted.rate
        first = Cell(time.first_day if time.first_day >= 1 else None, form="{:.0f}")
        shown = *(Cell(100 * rate, form="{:.1f}") for rate in rates), first
        cells.update(zip(_ADJUSTED, shown, strict=True))
        p_value = effect.poly3.by_group.get(result.group) if effect.poly3 else None
        cells[tests[effect.trend_direction or "up"]] = Cell(p_value, form=format_p_value)
        if result.is_judged:
            cells["Size for the limits"] = Cell(result.size_for_limits)
    for name in (*_ADJUSTED, *tests.values(), "Size for the limits"):
        if any(name in cells for cells in columns):
            yield Row([name, *(cells.get(name, "") for cells in columns)])


def show_affected(result: GroupResult) -> Cell:
    side = result.crossed[0].side if result.is_outside else None
    return Cell(int(result.endpoint.affected(result.counts)), bool(side), form="{}" + _ARROWS[side])


def _show_limit(limit: GradeLimit, alternative: str) -> Cell:
    ends = {
        "upper": f"≤{limit.max_count}" if limit.max_count else "0",
        "lower": f"≥{limit.min_count}",
    }
    text = ends.get(alternative, f"{limit.min_count}\u2013{limit.max_count}")
    return Cell(text + _ARROWS[limit.side], bool(limit.side))


def build_grade_table(results: StudyResults, lesion: Lesion) -> CrossTable:
    """Return every phase and sex side by side, over the counts that the limits allow."""
    doses = DoseLabels(results.study)
    groups, cohorts = doses.index_groups(lesion.endpoints), doses.list_cohorts(lesion.endpoints)
    group_results, window = [groups[cohort] for cohort in cohorts], results.find_animals(lesion)
    rows = [
        Row(["Examined", *(Cell(int(result.counts.sum())) for result in group_results)]),
        Row(
            [
                "Affected",
                *(
                    cell._replace(opens=window * bool(cell.value), only=cohort.tag)
                    for cohort, cell in zip(cohorts, map(show_affected, group_results), strict=True)
                ),
            ]
        ),
        *list_grade_rows(group_results),
        *list_adjusted_rows(lesion.endpoints, group_results),
    ]
    limits = [{limit.label: limit for limit in result.limits} for result in group_results]
    labels = dict.fromkeys(label for by_label in limits for label in by_label)
    for label in labels:
        found, side = [by_label.get(label) for by_label in limits], results.request.alternative
        if any(limit and (limit.observed or limit.side) for limit in found):
            cells = (_show_limit(limit, side) if limit else "" for limit in found)
            rows.append(Row([f"Limit, {label}", *cells]))
    return CrossTable([doses.head_stub(), *doses.head_columns(cohorts)], rows, with_next=True)


class _NamedRow(NamedTuple):
    """A row with the names that it stands under. `counts` says which animals it counts."""

    organ: str
    finding: str
    counts: str
    row: Row


def build_incidence_tables(
    results: StudyResults, final: bool = False
) -> Iterator[tuple[str, CrossTable]]:
    """Yield a table for each phase. In a `final` report's, the verdicts' doses are in bold."""
    doses = DoseLabels(results.study)
    for phase, run in groupby(doses.list_cohorts(results.endpoints), lambda cohort: cohort.phase):
        cohorts = list(run)
        head = [doses.head_stub(), *doses.head_columns(cohorts, with_phase=False)]
        lines = _list_lines(results, doses, cohorts, final)
        yield phase, CrossTable(head, [line.row for line in lines])


def build_incidence_sheet(results: StudyResults) -> pd.DataFrame:
    """Return the incidences of all phases, with the names in every row for filtering."""
    doses, rows = DoseLabels(results.study), []
    for phase, run in groupby(doses.list_cohorts(results.endpoints), lambda cohort: cohort.phase):
        cohorts = list(run)
        heads = [", ".join(head.path) for head in doses.head_columns(cohorts, with_phase=False)]
        heads = [
            f"{head} {doses.unit}" if cohort.column in doses.by_dose else head
            for head, cohort in zip(heads, cohorts, strict=True)
        ]
        for organ, finding, counts, row in _list_lines(results, doses, cohorts):
            numbers = [cell.value if isinstance(cell, Cell) else None for cell in row.cells[1:]]
            names = {"Phase": phase, "Organ": organ, "Finding": finding, "Animals": counts}
            rows.append(names | dict(zip(heads, numbers, strict=True)))
    return pd.DataFrame(rows, dtype=object)


def _list_lines(
    results: StudyResults, doses: DoseLabels, cohorts: Sequence[DoseColumn], final: bool = False
) -> Iterator[_NamedRow]:
    organs: dict[str, dict[DoseColumn, int]] = defaultdict(dict)
    for (phase, sex, group), examined in results.study.examined.items():
        for organ, size in examined.items():
            organs[organ][DoseColumn(phase, sex, doses.column_of[group])] = size
    deaths = {
        doses.place(endpoint, group): number
        for endpoint in results.study.endpoints
        for group, number in endpoint.early_deaths.items()
    }
    if deaths.keys() & cohorts:
        row = Row(["Early deaths", *(Cell(deaths.get(cohort)) for cohort in cohorts)])
        yield _NamedRow("", "", "Early deaths", row)
    lesions: dict[str, list[Lesion]] = defaultdict(list)
    for lesion in results.lesions:
        if any(e.affected for e in lesion.endpoints if e.endpoint.phase == cohorts[0].phase):
            lesions[lesion.organ].append(lesion)
    for organ in sorted(organs, key=str.casefold):
        if organs[organ].keys() & cohorts:
            values = f"{organ}, examined" if organ else "Examined", *map(organs[organ].get, cohorts)
            cells = [Cell(value, shade="pale") for value in values]
            yield _NamedRow(organ, "", "Examined", Row(cells, "lead" if lesions[organ] else ""))
        for lesion in lesions[organ]:
            yield from _list_finding(lesion, doses, cohorts, organs[organ], final)


def _list_finding(
    lesion: Lesion,
    doses: DoseLabels,
    cohorts: Sequence[DoseColumn],
    examined: dict[DoseColumn, int],
    final: bool,
) -> Iterator[_NamedRow]:
    judged = {
        doses.place(result.endpoint, group)
        for result in lesion.endpoints
        if result.verdict
        for group in list_affected_doses(result)
    }
    group_results = list(map(doses.index_groups(lesion.endpoints).get, cohorts))
    cells: list[Cell | str] = [lesion.finding]
    for cohort, result in zip(cohorts, group_results, strict=True):
        cell = show_affected(result) if result else Cell(None)
        # In a user's own table, the findings of one organ may differ in the number examined.
        if result and result.counts.sum() != examined[cohort]:
            cell = cell._replace(value=f"{cell.value}/{result.counts.sum()}")
        cells.append(cell._replace(flagged=cohort in judged) if final else cell)
    yield _NamedRow(lesion.organ, lesion.finding, "Affected", Row(cells))
    for row in list_grade_rows(group_results):
        yield _NamedRow(lesion.organ, lesion.finding, text_of(row.cells[0]), row)
