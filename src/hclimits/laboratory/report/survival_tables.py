"""A long study's survival, and its tumours adjusted for survival."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from itertools import groupby

import numpy as np

from hclimits.documents.document import (
    Cell,
    Column,
    CrossTable,
    Heading,
    Paragraph,
    Part,
    Picture,
    Row,
)
from hclimits.laboratory.analysis.effect import SIGNIFICANT
from hclimits.laboratory.design.design import choose_comparators
from hclimits.laboratory.design.kills import DAYS_APART
from hclimits.laboratory.design.lifetimes import ACCIDENT, DEATH, PLANNED
from hclimits.laboratory.endpoints.rosters import NO_DAYS
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.design_table import head_group, locate_group
from hclimits.laboratory.report.dose_tables import DoseLabels, list_adjusted_rows
from hclimits.laboratory.report.effect_fields import POLY3
from hclimits.laboratory.report.necropsy_tables import sum_up_deaths
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.wording import format_p_value
from hclimits.laboratory.sources.roster import Fate
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.survival import Lifetimes, estimate_survival, run_log_rank_test

METHODS = (
    "An animal without a finding counted for the cube of its share of the study's days, in the "
    "model, the limits and the one-sided poly-3 test (Bailer and Portier, 1988), which had the "
    "variance of Bieler and Williams (1993) and the National Toxicology Program's correction for "
    "continuity. It counted in full for a lesion that does not come with age: by the mapping, or "
    "else, if it is no tumour, by its early deaths. Survival was estimated after Kaplan and Meier, "
    "with accidental deaths and planned kills censored, and was compared by the log-rank test."
)
_ENDINGS = {
    DEATH: "Died or killed moribund",
    ACCIDENT: "Accidental deaths and removals",
    PLANNED: "Planned kill",
}


def _gather(results: StudyResults) -> dict[str, dict[StudyGroup, list[Fate]]]:
    """Return the main phase's animals with a known end, by sex and group, if any died."""
    found: dict[str, dict[StudyGroup, list[Fate]]] = defaultdict(dict)
    fates = [(c, fate) for c in results.study.design.cohorts for fate in c.roster.fates]
    for cohort, fate in fates:
        if fate.day >= 1 and cohort.phase in ("main", ""):
            found[cohort.sex].setdefault(cohort.group, []).append(fate)
    return found if any(fate.ending == DEATH for _, fate in fates) else {}


def _lifetimes_of(animals: list[Fate]) -> Lifetimes:
    days, died = zip(*((animal.day, animal.ending == DEATH) for animal in animals), strict=True)
    return Lifetimes(np.array(days), np.array(died))


def _find_survival(animals: list[Fate], day: float | None = None) -> float:
    """Return the percent that outlived a day, by default the last."""
    days, shares = estimate_survival(_lifetimes_of(animals))
    return float(100 * shares[days <= (day or days[-1])][-1])


def _find_stop(groups: Collection[list[Fate]]) -> float | None:
    """Return the last day on which all groups can be compared, if one was stopped early."""
    end = max(fate.day for animals in groups for fate in animals)
    # A group that died out is known to have no survivor on any later day.
    ends = (max(fate.day for fate in animals) for animals in groups if _find_survival(animals))
    first = min(ends, default=end)
    return first if first < end - DAYS_APART else None


def _name_day(stop: float | None) -> str:
    return f"on day {stop:.0f}" if stop else "at the end"


def _pool_controls(groups: dict[StudyGroup, list[Fate]]) -> list[Fate]:
    return [animal for group in choose_comparators(groups) for animal in groups[group]]


def _compare(groups: dict[StudyGroup, list[Fate]]) -> dict[StudyGroup, float]:
    used, control = choose_comparators(groups), _pool_controls(groups)
    return {
        group: run_log_rank_test([_lifetimes_of(control), _lifetimes_of(animals)])
        for group, animals in groups.items()
        if control and group not in used
    }


def sum_up_survival(results: StudyResults) -> Iterator[Paragraph]:
    sexes, named = _gather(results), []
    tests = {(sex, g): p for sex, groups in sexes.items() for g, p in _compare(groups).items()}
    for (sex, group), p_value in tests.items():
        if p_value <= SIGNIFICANT:
            pair = sexes[sex][group], _pool_controls(sexes[sex])
            stop = _find_stop(pair)
            treated_survival, usual = (_find_survival(animals, stop) for animals in pair)
            who = wording.name_sex(sex).lower() or "animals"
            named.append(
                f"{who} {locate_group(results.study.design, group)} "
                f"({treated_survival:.0f}\u00a0% {_name_day(stop)} against "
                f"{usual:.0f}\u00a0%, p {format_p_value(p_value)})"
            )
    if tests:
        text = f"It differed from the control's in {'; '.join(named) or 'no group'}."
        yield Paragraph(f"{text} The calls allow for early deaths.", lead="Survival.")
    for warning in results.study.list_warnings(NO_DAYS):
        yield Paragraph(warning, lead="No days of death.")
    yield from _sum_up_stored_deaths(results)


def _sum_up_stored_deaths(results: StudyResults) -> Iterator[Paragraph]:
    """Yield the early deaths of a long study's table of counts, which has no necropsies."""
    causes = {}
    for cohort in results.study.design.cohorts:
        if cohort.study.is_stored and cohort.roster.fates and cohort.early_deaths:
            # The table's count leaves out the unexamined, and the fates mix accidents and removals.
            died = sum(fate.ending == DEATH for fate in cohort.roster.fates)
            causes[cohort] = [""] * max(died, cohort.early_deaths)
    yield from sum_up_deaths(results.study.design, causes)


def describe_survival(results: StudyResults) -> Iterator[Part]:
    if not (sexes := _gather(results)):
        return
    from hclimits.plots.timelines import draw_survival

    yield Heading("Survival", chapter="survival")
    curves: dict[str, dict[str, Lifetimes]] = {}
    for sex, groups in sexes.items():
        title = wording.name_sex(sex) or "All animals"
        lives, tests = list(map(_lifetimes_of, groups.values())), _compare(groups)
        names = [head_group(results.study.design, group) for group in groups]
        curves[title] = dict(zip(names, lives, strict=True))
        endings = [Counter(animal.ending for animal in animals) for animals in groups.values()]
        rows = [
            Row(["Animals", *(Cell(by_ending.total()) for by_ending in endings)]),
            *(Row([text, *(Cell(n[kind]) for n in endings)]) for kind, text in _ENDINGS.items()),
            *_list_survival_rows(groups.values()),
            Row(["Log-rank p", *(Cell(tests.get(g), form=format_p_value) for g in groups)]),
        ]
        if lives[1:]:
            overall = format_p_value(run_log_rank_test(lives))
            yield Paragraph(
                f"Over all groups, the log-rank p is {overall}.", "opening", f"{title}."
            )
        yield CrossTable([Column((title,), "left"), *(Column((name,)) for name in names)], rows)
    caption = "Kaplan-Meier curves. Accidental deaths and planned kills are censored."
    yield Picture(partial(draw_survival, curves), caption, 2.8, len(curves), len(curves))


def _list_survival_rows(groups: Collection[list[Fate]]) -> Iterator[Row]:
    """Yield the survival on one day for all groups, and at the end for those that reached it."""
    if stop := _find_stop(groups):
        shares = (Cell(_find_survival(animals, stop), form="{:.0f}") for animals in groups)
        yield Row([f"Survival {_name_day(stop)}, %", *shares])
    longest = max(groups, key=lambda animals: max(fate.day for fate in animals))
    cells = (
        Cell("stopped")
        if _find_stop([animals, longest])
        else Cell(_find_survival(animals), form="{:.0f}")
        for animals in groups
    )
    yield Row(["Survival at the end, %", *cells])


def describe_tumours(results: StudyResults) -> Iterator[Part]:
    """Yield a table for each sex and phase, with every tumour's crude and adjusted rates."""
    doses = DoseLabels(results.study)
    seen = [
        (lesion, result)
        for lesion in results.lesions
        for result in lesion.endpoints
        if lesion.is_tumour and result.affected and result.endpoint.at_risk
    ]
    if seen:
        yield Heading("Tumours", chapter="tumours", may_turn=True)
        key = "Rates are adjusted for survival by poly-3, and each dose is tested against the "
        key += "control: for a rise, or for a fall where the row says so. "
        yield Paragraph(f"{key}A rare tumour has at most 1 % in the history.", "small")
    for _, run in groupby(
        doses.list_cohorts(result for _, result in seen), lambda cohort: cohort[:2]
    ):
        cohorts, rows = list(run), []
        for lesion, result in seen:
            if any(group_results := list(map(doses.index_groups([result]).get, cohorts))):
                counts = (
                    f"{result.count_affected(r.group)}/{r.counts.sum()}" if r else ""
                    for r in group_results
                )
                history = wording.format_history(result.endpoint.incidence), result.effect.rarity
                trend = POLY3.cell(result.effect)
                rows.append(
                    Row([lesion.name, *counts, trend, ", ".join(filter(None, history))], "lead")
                )
                adjusted = list_adjusted_rows([result], group_results)
                rows += (Row([*row.cells, "", ""], "minor") for row in adjusted)
        last = Column(("Poly-3 trend p",)), Column(("History",))
        yield CrossTable([doses.head_stub(), *doses.head_columns(cohorts), *last], rows)
