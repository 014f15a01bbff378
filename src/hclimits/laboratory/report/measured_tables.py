"""Tables of weights and clinical pathology, with the doses across."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from hclimits._utils.display import percent
from hclimits.documents.document import Cell, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.effect import SIGNIFICANT
from hclimits.laboratory.analysis.measurements import GroupMean, MeasuredResult
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.report.dose_tables import DoseColumn, DoseLabels
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.wording import capitalise, format_p_value
from hclimits.laboratory.sources.study import Quantity, StudyGroup
from hclimits.laboratory.sources.verdicts import NOT_RELATED
from hclimits.laboratory.sources.weights import BODY

_DIGITS = 3


def label_doses(results: StudyResults) -> DoseLabels:
    return DoseLabels(results.study, results.study.measured_groups)


def name_test(endpoint: MeasuredEndpoint) -> str:
    """Return the test's full name if the source has one, with any specimen."""
    name = endpoint.quantity.name
    return endpoint.test.replace(name, endpoint.title or name, 1)


def list_affected_groups(result: MeasuredResult) -> list[StudyGroup]:
    """Return the doses that the verdict names, or else the model's, or else those that show it."""
    verdict, endpoint = result.verdict, result.endpoint
    if not (verdict and verdict.verdict):
        return list_model_groups(result)
    if verdict.verdict == NOT_RELATED:
        return []
    treated = [g for doses in endpoint.dose_series for g in doses if g not in endpoint.stopped]
    if verdict.from_dose:
        return [group for group in treated if group in verdict.groups]
    shown = [group for group in treated if result.effect.p_values.get(group, 1) <= SIGNIFICANT]
    return list_model_groups(result) or shown


def list_model_groups(result: MeasuredResult) -> list[StudyGroup]:
    """Return the doses from the lowest that is probably affected up, of each series."""
    found: list[StudyGroup] = []
    for doses in result.endpoint.dose_series:
        firsts = [n for n, group in enumerate(doses) if group in result.effect.from_groups]
        found += doses[firsts[0] :] if firsts else ()
    return [group for group in found if group not in result.endpoint.stopped]


def describe_measurements(results: StudyResults) -> Iterator[Part]:
    """Yield an appendix for the weights and one for clinical pathology, each by phase and sex."""
    for is_weight, title, chapter in (
        (True, "Organ weights", "weights"),
        (False, "Clinical pathology", "clinical"),
    ):
        if measured := [r for r in results.measurements if r.endpoint.is_weight == is_weight]:
            yield Heading(title, chapter=chapter, may_turn=True)
            yield Paragraph(_explain(results, measured), "small")
            for _, stratum in groupby(measured, lambda result: result.endpoint.rank):
                yield from tabulate_measurements(results, list(stratum))


def _explain(results: StudyResults, measured: Sequence[MeasuredResult]) -> str:
    key = "Mean ± SD" + " at the planned necropsies" * measured[0].endpoint.is_weight
    key += ". Changes are from the control, with Dunnett's p-value, and in bold from the lowest "
    key += "dose that is probably affected."
    samples = (sample for result in measured for sample in result.endpoint.current.values())
    if any(sample.censoring.any() for sample in samples):
        key += " A mean with < or > has values beyond the assay's range, taken at its end."
    if any(result.limits.by_group for result in measured):
        key += f" The history gives a {percent(results.request.level)} prediction interval "
        key += "for the group's mean; ▲ is above it and ▼ below."
    return key


def tabulate_measurements(
    results: StudyResults, measured: Sequence[MeasuredResult]
) -> Iterator[CrossTable]:
    """Yield a table for each phase, with its sexes and groups across."""
    doses = label_doses(results)
    for phase, run in groupby(doses.list_cohorts(measured), lambda column: column.phase):
        columns = list(run)
        found: dict[Quantity, dict[DoseColumn, tuple[MeasuredResult, GroupMean]]]
        found = defaultdict(dict)
        for result in (result for result in measured if result.endpoint.phase == phase):
            for group, mean in result.means.items():
                found[result.endpoint.quantity][doses.place(result.endpoint, group)] = result, mean
        lines = [list(map(by_column.get, columns)) for by_column in found.values()]
        head = [doses.head_stub(), *doses.head_columns(columns)]
        yield CrossTable(head, list(_list_rows(sorted(lines, key=_rank_line))))


# One quantity's result and mean in each column that has it.
_Line = Sequence[tuple[MeasuredResult, GroupMean] | None]


def _endpoint_of(line: _Line) -> MeasuredEndpoint:
    return next(filter(None, line))[0].endpoint


def _rank_line(line: _Line) -> tuple[bool, bool, str, str]:
    endpoint = _endpoint_of(line)
    name, measure, _ = endpoint.quantity
    return not endpoint.is_weight, name != BODY, endpoint.title or name, measure


def _list_rows(lines: Sequence[_Line]) -> Iterator[Row]:
    """Each organ is led by its animals, and all tests together by their usual number."""

    def name_block(line: _Line) -> str:
        endpoint = _endpoint_of(line)
        return f"{endpoint.quantity.name}, weighed" if endpoint.is_weight else "Animals sampled"

    for name, run in groupby(lines, name_block):
        block = list(run)
        counts = (Counter(c[1].examined for c in cells if c) for cells in zip(*block, strict=True))
        sizes = [count.most_common(1)[0][0] if count else None for count in counts]
        yield Row([Cell(value, shade="pale") for value in (name, *sizes)], "lead")
        for line in block:
            yield from _describe_line(line, sizes)


def _describe_line(line: _Line, sizes: Sequence[int | None]) -> Iterator[Row]:
    endpoint = _endpoint_of(line)
    _, measure, unit = endpoint.quantity
    least = min((abs(mean.mean) for _, mean in filter(None, line) if mean.mean), default=1)
    places = max(0, _DIGITS - 1 - math.floor(math.log10(least)))
    name = capitalise(measure) if endpoint.is_weight else name_test(endpoint)
    means = (_show_mean(c[1], places, n) if c else "" for c, n in zip(line, sizes, strict=True))
    yield Row([", ".join(filter(None, (name, unit))), *means])
    changes = [_show_change(*cell) if cell else Cell(None) for cell in line]
    intervals = [_show_interval(cell[1], places) if cell else Cell(None) for cell in line]
    for label, cells in (("change, % (p)", changes), ("history", intervals)):
        if any(cell.text for cell in cells):
            yield Row([label, *cells], "minor")


def _show_mean(mean: GroupMean, places: int, usual: int | None) -> Cell:
    censoring = mean.endpoint.current[mean.group].censoring
    form = "<" * bool((censoring < 0).any()) + ">" * bool((censoring > 0).any())
    form += f"{{:.{places}f}}" + f" ±\u00a0{mean.sd:.{places}f}" * (mean.examined > 1)
    return Cell(mean.mean, form=form + f" (n\u00a0{mean.examined})" * (mean.examined != usual))


def _show_change(result: MeasuredResult, mean: GroupMean) -> Cell:
    is_affected = mean.group in list_affected_groups(result)
    test = "" if math.isnan(mean.p_value) else f" ({format_p_value(mean.p_value)})"
    if math.isnan(mean.percent_change):
        return Cell(test.strip() or None, is_affected)
    return Cell(mean.percent_change, is_affected, form="{:+z.1f}" + test)


def _show_interval(mean: GroupMean, places: int) -> Cell:
    lower, upper, *_ = mean.limits
    if math.isnan(lower):
        return Cell(None)
    side = "\u00a0▲" * (mean.mean > upper) + "\u00a0▼" * (mean.mean < lower)
    return Cell(f"{lower:.{places}f} to {upper:.{places}f}{side}", bool(side))
