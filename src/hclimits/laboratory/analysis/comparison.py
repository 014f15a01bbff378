"""Which groups of an endpoint are compared, what weakens that, and their poly-3 tests."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hclimits._utils.options import listed
from hclimits.core.dose_counts import DoseCounts, GradeCounts
from hclimits.core.vocabulary import sex_of
from hclimits.laboratory.design.cohorts import IN_PART
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.p_values import DIRECTIONS, Direction
from hclimits.stats.survival import AdjustedGroup, run_poly3_test

# Early deaths are named when a dose loses this much more of its animals than the controls do.
_EXTRA_DEATHS = 0.15


class GroupChoice(NamedTuple):
    """`treated` follows the groups of `counts`. Without those there is a `reason`."""

    counts: DoseCounts | None
    treated: tuple[StudyGroup, ...] = ()
    left_out: tuple[StudyGroup, ...] = ()
    cautions: tuple[str, ...] = ()
    reason: str | None = None


def choose_groups(endpoints: Sequence[StudyEndpoint]) -> list[GroupChoice]:
    """Return, for each endpoint, the groups that were examined fully enough to be compared.

    A group's size is the most units examined for any endpoint of its sex and phase.
    """
    examined = [{group: e.count_units(group)[0] for group in e.current} for e in endpoints]
    sizes: dict[tuple[str, str], dict[StudyGroup, int]] = {}
    for endpoint, numbers in zip(endpoints, examined, strict=True):
        largest = sizes.setdefault((endpoint.sex, endpoint.phase), {})
        largest |= {group: max(n, largest.get(group, 0)) for group, n in numbers.items()}
    return [
        _choose(endpoint, numbers, sizes[endpoint.sex, endpoint.phase])
        for endpoint, numbers in zip(endpoints, examined, strict=True)
    ]


def _choose(
    endpoint: StudyEndpoint, examined: Mapping[StudyGroup, int], sizes: Mapping[StudyGroup, int]
) -> GroupChoice:
    if not endpoint.dose_series:
        return GroupChoice(None, reason="No treated group was examined.")
    if not endpoint.controls:
        return GroupChoice(None, reason="No concurrent control was examined.")
    # A section can miss a small organ, so only a third or fewer is taken for a selection.
    usable = {group for group, number in examined.items() if 3 * number > sizes[group]}
    controls = [group for group in endpoint.comparators if group in usable]
    whole = {
        group for group, size in endpoint.group_sizes.items() if examined[group] > IN_PART * size
    }
    fullest = max((examined[group] for group in controls), default=0)
    series = []
    for doses in endpoint.dose_series:
        if kept := [group for group in doses if group in usable]:
            usual = min(fullest, examined[kept[-1]])
            in_part = {g for g in kept if is_selection(examined[g], usual, sizes[g])} - whole
            series.append([group for group in kept if group not in in_part])
    treated = tuple(group for doses in series for group in doses)
    candidates = (*endpoint.comparators, *(g for doses in endpoint.dose_series for g in doses))
    left_out = tuple(group for group in candidates if group not in (*controls, *treated))
    if not controls or not treated:
        who = "treated animals" if controls else "controls"
        return GroupChoice(None, (), left_out, reason=f"Only a few of the {who} were examined.")

    def pool(*groups: StudyGroup) -> GradeCounts:
        counts = np.sum([endpoint.current[group] for group in groups], axis=0)
        return tuple(endpoint.unaffected_first(counts).tolist())

    compared = DoseCounts(pool(*controls), tuple(tuple(map(pool, doses)) for doses in series))
    if any(endpoint.count_units(g)[0] < endpoint.current[g].sum() for g in (*controls, *treated)):
        by_group = (
            np.vstack([endpoint.litters[g] for g in controls]),
            *(endpoint.litters[g] for g in treated),
        )
        rows = (endpoint.unaffected_first(litters).tolist() for litters in by_group)
        compared = compared._replace(
            litters=tuple(tuple(sorted(map(tuple, litters))) for litters in rows)
        )
    if times := endpoint.at_risk:
        lost = sum(times[group].lost for group in controls), *(times[g].lost for g in treated)
        compared = compared._replace(lost=lost if any(lost) else ())
    cautions = [*_describe_deaths(endpoint, sizes), *_describe_top_doses(endpoint, sizes, series)]
    if left_out:
        cautions.append(describe_left_out([group.name for group in left_out]))
    return GroupChoice(compared, treated, left_out, tuple(cautions))


def is_selection(examined: int, usual: int, size: int) -> bool:
    """Return whether a lower dose seems examined only in the animals with a gross lesion.

    `usual` animals were examined in both the controls and the top dose, and the group has `size`.
    """
    return 2 * examined < usual or (examined < usual and examined <= IN_PART * size)


def describe_left_out(names: Sequence[str]) -> str:
    return f"Left out of the evidence, as only some animals were examined: {listed(names)}."


def _describe_deaths(endpoint: StudyEndpoint, sizes: Mapping[StudyGroup, int]) -> Iterator[str]:
    deaths = endpoint.early_deaths
    shares = {group: min(number / sizes[group], 1) for group, number in deaths.items()}
    usual = max(shares.get(group, 0) for group in endpoint.controls)
    treated = [group for doses in endpoint.dose_series for group in doses]
    if worse := [group for group in treated if shares.get(group, 0) - usual > _EXTRA_DEATHS]:
        in_controls = sum(deaths.get(group, 0) for group in endpoint.controls)
        meaning = "They had less time to develop a lesion"
        if endpoint.comes_with_age:
            meaning += ", which the model and the poly-3 test allow for"
        elif endpoint.at_risk:
            meaning = "They count in full, as this lesion is not taken to come with age"
        counts = listed(f"{_locate(endpoint, group)} ({deaths[group]})" for group in worse)
        yield (
            f"More {_name_animals(endpoint)} died early {counts} than in the controls "
            f"({in_controls}). {meaning}."
        )


def _name_animals(endpoint: StudyEndpoint) -> str:
    """Return 'males of the main phase', as far as the study tells sexes and phases apart."""
    animals = {"M": "males", "F": "females"}.get(sex_of(endpoint.sex) or "", "animals")
    return f"{animals} of the {endpoint.phase} phase" if endpoint.phase else animals


def _locate(endpoint: StudyEndpoint, group: StudyGroup) -> str:
    """Return 'at 50 mg/kg', or 'in High' unless a dose with a unit tells the group from others."""
    dose = endpoint.dosing[group]
    is_unique = [place.text for place in endpoint.dosing.values()].count(dose.text) == 1
    return f"at {dose.text}" if dose.text and dose.unit and is_unique else f"in {group.name}"


def _describe_top_doses(
    endpoint: StudyEndpoint, sizes: Mapping[StudyGroup, int], series: list[list[StudyGroup]]
) -> Iterator[str]:
    """Yield a caution for each small top dose, the only trace of deaths that are not listed."""
    units = "litters" if endpoint.litters else _name_animals(endpoint)
    for *lower, top in series:
        others = min(sizes[group] for group in (*endpoint.controls, *lower))
        if not endpoint.early_deaths and sizes[top] < (1 - _EXTRA_DEATHS) * others:
            yield (
                f"{top.name} has fewer {units} "
                f"({sizes[top]}) than the other groups. If the rest died early, the survivors may "
                "show less than the dose caused."
            )


class Poly3(NamedTuple):
    """One-sided p-values in one direction: over the doses, and at each against the control."""

    trend: float
    by_group: dict[StudyGroup, float]


def compare_adjusted(endpoint: StudyEndpoint, choice: GroupChoice) -> dict[Direction, Poly3]:
    """Return the poly-3 tests, if the days are known. Series get Bonferroni's correction."""
    if not endpoint.at_risk:
        return {}
    adjusted = {group: at_risk.adjusted for group, at_risk in endpoint.at_risk.items()}
    controls = [adjusted[group] for group in endpoint.comparators if group not in choice.left_out]
    control, trends = AdjustedGroup._make(np.sum(controls, axis=0)), []
    for series in endpoint.dose_series:
        if groups := [group for group in series if group in choice.treated]:
            doses = [0, *(endpoint.dosing[group].amount or 0 for group in groups)]
            scores = doses if (np.diff(doses) > 0).all() else range(len(doses))
            trends.append(run_poly3_test([control, *map(adjusted.__getitem__, groups)], scores))
    pairs = {group: run_poly3_test([control, adjusted[group]], [0, 1]) for group in choice.treated}
    return {
        side: Poly3(
            min(len(trends) * min(trend[side] for trend in trends), 1.0),
            {group: pair[side] for group, pair in pairs.items()},
        )
        for side in DIRECTIONS
    }
