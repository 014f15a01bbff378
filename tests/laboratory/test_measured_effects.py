from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hclimits.bayes.measurement import shifts
from hclimits.bayes.measurement.group_summaries import GroupSummaries, Spread
from hclimits.core.samples import BELOW, Sample
from hclimits.laboratory.analysis.measured_effects import estimate_changes
from hclimits.laboratory.design.series import Dosing
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import Quantity, StudyGroup

GROUPS = [StudyGroup(str(n), is_control=not n) for n in range(5)]
ONE_SERIES = (0, 0), (1, 1), (1, 2), (1, 3)
random_studies = pytest.mark.parametrize("seed", range(8))


def make_endpoint(groups, places=ONE_SERIES, history=(), **fields):
    return MeasuredEndpoint(
        dosing={group: Dosing(*place) for group, place in zip(GROUPS, places, strict=False)},
        quantity=Quantity("ALT", "", "U/L"),
        current={
            group: values if isinstance(values, Sample) else Sample.of(values)
            for group, values in zip(GROUPS, groups, strict=False)
        },
        history={str(n): Sample.of(values) for n, values in enumerate(history)},
        **fields,
    )


def estimate(groups, **fields):
    return estimate_changes([make_endpoint(groups, **fields)])[0]


def draw(seed, by_group=(0, 0, 0, 0), size=6):
    """Return groups whose logarithms have just these means, in deviations of 0.1."""
    noise = np.random.default_rng(seed).normal(size=(len(by_group), size))
    return 40 * np.exp(0.1 * (stats.zscore(noise, axis=1, ddof=1) + np.c_[list(by_group)]))


@random_studies
@pytest.mark.parametrize("shape", [(0, 0, 0, 1), (0, 0.3, 0.6, 1), (0, -1, -1, -1), (0, 1, 0, 0)])
def test_a_larger_shift_never_weakens_the_call(seed, shape):
    effects = [estimate(draw(seed, size * np.array(shape))) for size in (0, 1, 2, 3, 6, 40, 500)]
    ranks = [("no sign", "unclear", "possible", "likely").index(e.call) for e in effects]
    assert ranks == sorted(ranks)
    assert (ranks[0], ranks[-1]) == (0, 3)
    assert effects[-1].direction == ("up" if sum(shape) > 0 else "down")


@random_studies
def test_units_do_not_matter(seed):
    groups, history = draw(seed, (0, 0, 1, 2)).round(), draw(seed + 1).round()
    groups[1, 0] *= seed % 2
    first, second = (estimate(groups * unit, history=history * unit) for unit in (1, 1e-4))
    assert second.bayes_factor == pytest.approx(first.bayes_factor)
    assert second.change_upper == pytest.approx(first.change_upper)


@random_studies
@pytest.mark.parametrize("size", [3, 5, 10])
@pytest.mark.parametrize("factor", [0.05, 50])
def test_one_odd_animal_is_named_and_makes_no_call(seed, size, factor):
    groups = draw(seed, size=size)
    groups[seed % 4, 1] *= factor
    effect = estimate(groups, history=draw(seed + 1, size=10))
    assert (effect.call, effect.odd_animals) == ("no sign", ("2",))


@random_studies
def test_a_group_that_only_spreads_more_makes_no_call(seed):
    groups = draw(seed)
    groups[3] = 40 * (groups[3] / 40) ** 3 * np.exp(0.1)
    assert estimate(groups).call == "no sign"


@random_studies
def test_the_lowest_dose_and_the_change_are_those_planted(seed):
    effect = estimate(draw(seed, (0, 0, 4, 6), size=10))
    assert effect.from_groups == (GROUPS[2],)
    assert effect.change_lower < 100 * np.expm1(0.6) < effect.change_upper
    assert effect.change == pytest.approx(100 * np.expm1(0.6), rel=0.1)


def test_each_series_has_its_own_lowest_dose():
    places = (0, 0), (1, 1), (1, 2), (2, 1), (2, 2)
    assert estimate(draw(0, (0, 0, 5, 4, 6)), places=places).from_groups == (*GROUPS[2:4],)
    first_only = estimate(draw(0, (0, 0, -5, 0, 0)), places=places)
    assert (first_only.from_groups, first_only.direction) == ((GROUPS[2],), "down")


def test_a_stopped_group_is_left_out():
    effect = estimate(draw(0, (0, 0, 0, 9)), stopped=frozenset({GROUPS[3]}))
    assert (effect.call, list(effect.p_values)) == ("no sign", GROUPS[1:3])
    assert estimate(draw(0), stopped=frozenset(GROUPS[1:])).reason


def test_the_other_sex_supports_only_a_change_in_its_direction():
    males = make_endpoint(draw(0, (0, 0, 0.7, 1.5)), sex="M")
    opposed, alone, supported = (
        estimate_changes([males, make_endpoint(draw(1, (0, 0, 0, top)), sex="F", phase=phase)])[0]
        for top, phase in ((-6, ""), (6, "recovery"), (6, ""))
    )
    assert opposed.probability <= alone.probability < supported.probability


@random_studies
def test_baselines_show_an_effect_and_explain_a_difference_away(seed):
    def add_baselines(groups, baselines):
        pairs = zip(groups, baselines, strict=True)
        return [replace(Sample.of(values), baselines=before) for values, before in pairs]

    before = draw(seed, size=4) ** 4
    after = before * draw(seed + 10, (0, 0, 2, 4), size=4) / 40
    assert estimate(add_baselines(after, before)).is_called
    assert not estimate(after).is_called
    before = draw(seed, (0, 0, 0, 1.5), size=8) ** 4
    after = before * draw(seed + 10, size=8) / 40
    assert estimate(add_baselines(after, before)).bayes_factor < estimate(after).bayes_factor


def test_the_history_lends_its_spread_and_not_its_level():
    groups, history = draw(0, (0, 0, 1, 3), size=2), draw(1, [0] * 10)
    lent = estimate(groups, history=history).bayes_factor
    assert lent > estimate(groups).bayes_factor
    assert estimate(groups, history=3 * history).bayes_factor == pytest.approx(lent, rel=1e-3)


def test_censored_values_lie_beyond_their_limit():
    groups, at_limit = list(draw(0)[:3]), Sample.of(np.full(6, 36.0))
    censored = replace(at_limit, censoring=np.full(6, BELOW))
    assert estimate([*groups, censored]).change < estimate([*groups, at_limit]).change
    assert estimate([censored] * 4).call == "no sign"
    assert estimate([censored] * 3 + [2 * groups[0]]).call == "likely"


@pytest.mark.parametrize("usual", [0, 0.3, -2])
def test_values_without_spread_are_judged_by_their_steps(usual):
    groups = np.full((4, 6), float(usual))
    assert estimate(groups).call == "no sign"
    groups[3, 0] += 0.1
    assert (estimate(groups).call, estimate(groups).odd_animals) == ("no sign", ())
    groups[3] += 1
    assert (estimate(groups).call, estimate(groups).direction) == ("likely", "up")


def test_a_plain_difference_that_is_small_beside_the_usual_spread_is_unclear():
    effect = estimate(draw(0, (0, 4, 0, 0)), history=draw(1, [0] * 10) ** 8)
    assert (effect.call, effect.from_groups) == ("unclear", ())


@random_studies
def test_the_bayes_factor_is_a_plain_monte_carlo_integral(seed):
    rng, draws, size = np.random.default_rng(seed), 300_000, 5
    values = rng.normal([[0], [0], [0.5], [1]], 1, (4, size))
    means, squares = values.mean(axis=1), size * values.var(axis=1)
    groups = GroupSummaries(np.full(4, float(size)), means, squares, Spread(1, 15))
    # The level and the deviation are drawn given the control and the history.
    deviations = np.sqrt((squares[0] + 15) / rng.chisquare(size - 1 + 15, draws))
    levels = rng.normal(means[0], deviations / np.sqrt(size))

    def compute_likelihood(group, shift):
        spread = deviations * np.where(rng.random(draws) < shifts.WIDER_CHANCE, shifts.WIDER, 1)
        centre = levels + deviations * shift * rng.normal(1, shifts.BLUR, draws)
        total = squares[group] + size * (means[group] - centre) ** 2
        return np.exp(-total / spread**2 / 2) / spread**size

    def draw_afresh():
        return rng.choice([-1, 1], draws) * rng.lognormal(np.log(2.2), 0.8, draws)

    highest = rng.choice([1, 2, 3], draws, p=[0.02, 0.02, 0.96])
    shift, effect, null = np.zeros(draws), 1, 1
    for group in 3, 2, 1:
        step = rng.random(draws)
        onward = np.where(step < 0.1, shift, shift * rng.beta(1.5, 1.5, draws))
        onward = np.where(step > 0.99, draw_afresh(), onward) * (shift != 0)
        shift = np.where(
            highest == group, draw_afresh(), onward * (rng.random(draws) > shifts.ENDS)
        )
        effect = effect * compute_likelihood(group, shift)
        null = null * compute_likelihood(group, np.zeros(draws))
    found = shifts.weigh_shifts(groups, [[1, 2, 3]]).bayes_factor
    assert found == pytest.approx(effect.mean() / null.mean(), rel=0.1)
