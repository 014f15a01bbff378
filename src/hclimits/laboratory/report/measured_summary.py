"""What page 1 says of weights and clinical pathology, and the plot of the changes."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from hclimits._utils.display import counted
from hclimits._utils.options import listed
from hclimits.documents.document import Cell, Column, CrossTable, Paragraph, Picture, Row
from hclimits.laboratory.analysis.effect import Direction
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.report.design_table import locate_group
from hclimits.laboratory.report.dose_tables import DoseColumn, DoseLabels
from hclimits.laboratory.report.measured_tables import (
    label_doses,
    list_affected_groups,
    list_model_groups,
    name_test,
)
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.verdict_cells import NO_VERDICT, add_verdicts, show_by_sex
from hclimits.laboratory.report.wording import (
    capitalise,
    join_words,
    name_cohort,
    organ_in_prose,
)
from hclimits.laboratory.sources.verdicts import EQUIVOCAL, NOT_RELATED, RELATED
from hclimits.laboratory.sources.weights import ABSOLUTE, BODY, TO_BODY

_CALLS = ("likely", "possible", "unclear")
_STEADY_PERCENT = 5
MOST_ROWS = 10
_MOST_NAMED, _MOST_PANELS = 12, 6


class Change(NamedTuple):
    """One test, or one organ's weight in all its measures, in both sexes of one phase.

    `called` leaves out a ratio that changed only because the body's weight did.
    """

    name: str
    phase: str
    results: Sequence[MeasuredResult]
    called: Sequence[MeasuredResult]

    def call_in(self, *sexes: str) -> str:
        """Return the strongest call in these sexes, by default in any."""
        calls = {r.effect.call for r in self.called if not sexes or r.endpoint.sex in sexes}
        return next((call for call in _CALLS if call in calls), "no sign")

    @property
    def verdicts(self) -> set[str]:
        """The verdicts on its results, with '' if a called one has none."""
        stated = {r.verdict.verdict for r in self.results if r.verdict} - {""}
        is_waiting = any(not (r.verdict and r.verdict.verdict) for r in self.called)
        return stated | {""} if is_waiting else stated

    @property
    def label(self) -> str:
        return self.name if self.phase.casefold() in ("", "main") else f"{self.name}, {self.phase}"

    @property
    def is_body_weight(self) -> bool:
        endpoint = self.results[0].endpoint
        return endpoint.is_weight and endpoint.quantity.name == BODY


def list_changes(results: StudyResults) -> list[Change]:
    """Return every test and organ, the plainest change first."""
    found: dict[tuple[str, str], list[MeasuredResult]] = defaultdict(list)
    for result in results.measurements:
        endpoint = result.endpoint
        weight = f"{capitalise(organ_in_prose(endpoint.quantity.name))} weight"
        found[weight if endpoint.is_weight else name_test(endpoint), endpoint.phase].append(result)
    bodies = {
        (result.endpoint.phase, result.endpoint.sex): result.effect.direction
        for result in results.measurements
        if result.endpoint.quantity[:2] == (BODY, ABSOLUTE) and result.effect.is_called
    }

    changes = []
    for label, members in found.items():
        called = (result for result in members if result.effect.is_called)
        changes.append(
            Change(*label, members, [r for r in called if not _follows_body(r, members, bodies)])
        )

    def rank(change: Change) -> tuple[int, float]:
        factor = max((result.effect.bayes_factor or 0 for result in change.called), default=0)
        return (*_CALLS, "no sign").index(change.call_in()), -factor

    return sorted(changes, key=rank)


def _follows_body(
    ratio: MeasuredResult,
    measures: Sequence[MeasuredResult],
    bodies: Mapping[tuple[str, str], Direction | None],
) -> bool:
    """Return whether a ratio went against the body's weight, with the organ's own not moving so."""
    endpoint, direction = ratio.endpoint, ratio.effect.direction
    body = bodies.get((endpoint.phase, endpoint.sex))
    if endpoint.quantity.measure != TO_BODY or body in (None, direction):
        return False
    affected, sign = list_model_groups(ratio), 1 if direction == "up" else -1
    return not any(
        sign * mean.percent_change > _STEADY_PERCENT
        for result in measures
        if (result.endpoint.sex, result.endpoint.quantity.measure) == (endpoint.sex, ABSOLUTE)
        for group, mean in result.means.items()
        if group in affected
    )


def count_changes(results: StudyResults) -> str:
    """Return a clause such as '3 measurements are likely changed, and 1 possibly', or ''."""
    calls: dict[str, str] = {}
    words = {
        RELATED: "changed by treatment",
        EQUIVOCAL: "equivocal",
        "likely": "likely changed",
        "possible": "possibly changed",
        "unclear": "unclear",
        NOT_RELATED: "called but judged not related",
    }
    for change in list_reported_changes(results):
        # A verdict replaces the model's call.
        states = {verdict or change.call_in() for verdict in change.verdicts}
        calls[change.name] = min({*states, calls.get(change.name, NOT_RELATED)}, key=[*words].index)
    numbers = {word: list(calls.values()).count(call) for call, word in words.items()}
    parts = [(number, word) for word, number in numbers.items() if number]
    if not parts:
        return ""
    first = f"{counted(parts[0][0], 'measurement is', 'measurements are')} {parts[0][1]}"
    return join_words([first, *(f"{number} {word}" for number, word in parts[1:])])


def list_reported_changes(results: StudyResults) -> list[Change]:
    """Return the changes that the summary has a row for: by verdict, then the plainest first."""
    changes = [c for c in list_changes(results) if c.called or c.verdicts - {NOT_RELATED}]
    return sorted(changes, key=lambda c: (RELATED not in c.verdicts, c.verdicts == {NOT_RELATED}))


def show_changes(
    results: StudyResults, start: int = 0, stop: int | None = None
) -> Iterator[CrossTable | Paragraph]:
    """Yield a table of the reported changes from `start` up to `stop`, and its key."""
    if not (shown := list_reported_changes(results)[start:stop]):
        return
    changes = list_changes(results)
    # A lighter body makes most organs heavier relative to it, so it stands beside them.
    phases = {change.phase for change in shown if change.results[0].endpoint.is_weight}
    bodies = [change for change in changes if change.is_body_weight and change.phase in phases]
    shown = [*bodies, *(change for change in shown if change not in bodies)]
    shown.sort(key=lambda change: not change.results[0].endpoint.is_weight)
    table = _tabulate_changes(label_doses(results), shown)
    yield add_verdicts(table, map(_show_verdicts, shown)) if results.has_verdicts else table
    key = "Change of the mean from the control's, in %, in bold from the lowest dose that is "
    key += "probably affected." + " In brackets, relative to the body's weight." * bool(phases)
    ratios = [c for c in changes if not c.called and any(r.effect.is_called for r in c.results)]
    if not start and (names := [change.label for change in ratios]):
        key += f" Changed only relative to the changed body: {listed(names, _MOST_NAMED, '; ')}."
    yield Paragraph(key, "small")


def _tabulate_changes(doses: DoseLabels, changes: Sequence[Change]) -> CrossTable:
    measured = [result for change in changes for result in change.results]
    treated = {doses.column_of[g] for r in measured for g in r.endpoint.current if g.is_treated}
    places = (column._replace(phase="") for column in doses.list_cohorts(measured))
    columns = [column for column in dict.fromkeys(places) if column.column in treated]
    sexes = list(dict.fromkeys(column.sex for column in columns))
    columns.sort(key=lambda column: (sexes.index(column.sex), doses.columns.index(column.column)))
    rows = [
        Row(
            [change.label, *(_show_percent(doses, change, c) for c in columns), _show_calls(change)]
        )
        for change in changes
    ]
    stub = Column(("Measurement, by " + doses.heading[0].lower() + doses.heading[1:],), "left")
    return CrossTable([stub, *doses.head_columns(columns), Column(("Call",))], rows, "changes")


def _show_percent(doses: DoseLabels, change: Change, column: DoseColumn) -> Cell:
    percents, is_affected = {}, False
    for result in (result for result in change.results if result.endpoint.sex == column.sex):
        for group, mean in result.means.items():
            if doses.column_of[group] == column.column:
                measure = (
                    result.endpoint.quantity.measure if result.endpoint.is_weight else ABSOLUTE
                )
                percents[measure] = mean.percent_change
                is_judged = bool(result.verdict and result.verdict.verdict)
                is_shown = is_judged or result in change.called
                is_affected |= is_shown and group in list_affected_groups(result)
    absolute, relative = (percents.get(measure, math.nan) for measure in (ABSOLUTE, TO_BODY))
    if math.isnan(absolute):
        # A control of 0 leaves no percentage.
        return Cell("changed" if is_affected else None, is_affected)
    beside = "" if math.isnan(relative) else f"\u00a0({relative:+z.0f})"
    return Cell(absolute, is_affected, form="{:+z.0f}" + beside)


def _show_verdicts(change: Change) -> Cell:
    """Return the verdicts, with their sexes where those differ."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for result in change.results:
        if result.verdict and result.verdict.verdict:
            labels[result.verdict.label][result.endpoint.sex] = None
        elif result in change.called:
            labels[NO_VERDICT][result.endpoint.sex] = None
    return show_by_sex(labels, {result.endpoint.sex for result in change.results})


def _show_calls(change: Change) -> str:
    calls = {result.endpoint.sex: change.call_in(result.endpoint.sex) for result in change.results}
    if len(set(calls.values())) == 1:
        return change.call_in()
    return "; ".join(f"{call} ({sex})" for sex, call in calls.items() if call != "no sign")


def sum_up_measurements(results: StudyResults) -> Iterator[Paragraph]:
    """Yield what the table cannot say: what was compared, and the odd animals."""
    if not results.measurements:
        return
    sentences = list(_say_what_was_compared(results)) if results.has_treated else []
    odd: dict[str, dict[str, None]] = defaultdict(dict)
    for change in list_changes(results):
        for animal in (name for result in change.results for name in result.effect.odd_animals):
            odd[animal][change.name] = None
    if odd:
        animals = sorted(odd, key=lambda animal: -len(odd[animal]))
        named = (f"{animal} ({listed(odd[animal], 2, '; ')})" for animal in animals)
        sentences.append(f"Far from the rest of their groups: {listed(named, 3)}.")
    sentences += results.study.list_warnings("impossible-weights")
    if sentences:
        yield Paragraph(" ".join(sentences), lead="Measurements.")


def _say_what_was_compared(results: StudyResults) -> Iterator[str]:
    """'None changed' holds only of what was compared."""
    compared = [result for result in results.measurements if result.effect.call]
    weights = [result for result in compared if result.endpoint.is_weight]
    organs = {result.endpoint.quantity.name for result in weights} - {BODY}
    tests = {result.endpoint.test for result in compared if not result.endpoint.is_weight}
    kinds = {"organ weight": organs, "test": tests}
    if compared and not any(result.effect.is_called for result in compared):
        numbers = [counted(len(names), kind) for kind, names in kinds.items() if names]
        yield f"Of {join_words(numbers or ['the body weights'])} compared, none shows a change."
    weighed = {
        group
        for result in weights
        for group in result.effect.p_values
        if result.endpoint.quantity.name in organs
    }
    design = results.study.design
    examined = {cohort.group for cohort in design.cohorts if cohort.has_data}
    others = [
        locate_group(design, g) for g in design.groups if g.is_treated and g in examined - weighed
    ]
    if others and any(result.endpoint.is_weight for result in results.measurements):
        yield f"No organ's weight could be compared {join_words(dict.fromkeys(others))}."


def picture_changes(results: StudyResults) -> Iterator[Picture]:
    """Yield a plot of the plainest changes, each in the sex and measure that show it best."""
    called = [change.called for change in list_changes(results) if change.called][:_MOST_PANELS]
    shown = [max(members, key=lambda r: r.effect.bayes_factor or 0) for members in called]
    if shown:
        doses, columns = label_doses(results), min(len(shown), 3)
        caption = "Each dot is an animal, and a bar its group's mean"
        caption += f", by dose in {doses.unit}." if doses.unit else "."
        if any(result.limits.by_group for result in shown):
            caption += (
                " The history's limits are dark for the control's mean, and pale for animals."
            )
        height = 1.7 * -(-len(shown) // columns)
        yield Picture(partial(draw_changes, doses, shown), caption, height, len(shown), columns)


def draw_changes(doses: DoseLabels, shown: Sequence[MeasuredResult], *, ax: Any) -> None:
    # Matplotlib is slow to import, and a review that is not drawn does without it.
    from hclimits.plots.measurements import draw_animals

    for panel, result in zip(ax if len(shown) > 1 else [ax], shown, strict=True):
        endpoint, means = result.endpoint, result.means
        lower, upper, *_ = next(iter(means.values())).limits
        draw_animals(
            panel,
            title=", ".join(filter(None, (name_test(endpoint), name_cohort(endpoint)))),
            unit=endpoint.quantity.unit,
            groups={doses.label(group): endpoint.current[group] for group in means},
            bands=(result.limits.reference, (lower, upper)),
        )
