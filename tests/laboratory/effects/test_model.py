"""The effects' model against simulations of it, written here from its description."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from hclimits.laboratory.effects import response, sharing
from hclimits.laboratory.effects.background import vague_background
from hclimits.laboratory.effects.design import Design
from hclimits.laboratory.effects.evidence import weigh_evidence


def draw_proportions(rng, count, direction):
    """By draw, dose (a control and two doses) and grade (three); None is no effect."""
    one = rng.beta(0.3, 1.5, (count, 1)) + np.zeros(3)
    two = one * rng.beta(0.5, 2, (count, 1))
    weights, means, deviations = np.transpose(response.DROPS)
    part, top = rng.choice(3, count, p=weights), rng.normal(0, 2, count)
    levels = np.column_stack(
        [np.full(count, -50), top - rng.normal(means[part], deviations[part]), top]
    )
    if direction == response.UP:
        kinds, weights = np.transpose(response.SEVERITIES)
        further = expit(rng.choice(kinds, (count, 1), p=weights) + levels / 2)
        one = 1 - (1 - one) * (1 - expit(levels))
        two = 1 - (1 - two) * (1 - expit(levels) * further)
    elif direction == response.DOWN:
        further, kept = rng.choice([0.3, 0.9], (count, 1)), 1 - expit(levels)
        one, two = one * kept + two * (1 - kept) * (1 - further), two * kept
    return np.stack([1 - one, one - two, two], axis=-1).clip(1e-300, 1)


def evidence_of(counts):
    control, *doses = map(tuple, counts)
    return weigh_evidence(Design(control, (tuple(doses),)), vague_background(3))


@pytest.mark.parametrize(
    "counts",
    [
        [[10, 0, 0], [8, 2, 0], [4, 4, 2]],
        [[8, 2, 0], [9, 1, 0], [8, 1, 1]],
        [[3, 5, 2], [6, 4, 0], [10, 0, 0]],
    ],
)
def test_bayes_factors_equal_a_plain_monte_carlo_integral(counts):
    rng, found = np.random.default_rng(1), evidence_of(counts)
    null, up, down = (
        logsumexp((np.log(draw_proportions(rng, 400_000, way)) * counts).sum(axis=(1, 2)))
        for way in (None, response.UP, response.DOWN)
    )
    assert found.log_effect[:, 0] - found.log_null == pytest.approx(
        [up - null, down - null], abs=0.2
    )


def assert_calibrated(probabilities, truths):
    bins = np.digitize(probabilities, [0.05, 0.2, 0.5, 0.8])
    assert set(bins) == set(range(5))
    for own, true in ((probabilities[bins == n], truths[bins == n]) for n in range(5)):
        assert abs((true - own).sum()) < 4 * np.sqrt((own * (1 - own)).sum())


def test_one_endpoint_s_probabilities_come_true_as_often_as_they_say():
    rng, truths = np.random.default_rng(1), np.arange(600) % 3 == 0
    shares = np.where(
        truths[:, None, None], draw_proportions(rng, 600, 0), draw_proportions(rng, 600, None)
    )
    found = list(map(evidence_of, rng.multinomial(10, shares / shares.sum(-1, keepdims=True))))
    log_factors = np.array([each.log_effect[response.UP, 0] - each.log_null for each in found])
    assert_calibrated(expit(log_factors - np.log(2)), truths)


def simulate_study(rng, organs=20, known=4):
    """Each lesion has one endpoint, whose 'counts' are a normal number that an effect moves."""
    share = expit(rng.normal(*sharing.TARGET_SHARE))
    novelty = rng.normal(np.log(0.3), sharing.NOVELTY_SD)
    rows = []
    for organ in range(organs):
        rate = np.exp(rng.normal(*sharing.TARGET_RATE)) if rng.random() < share else 0
        new = rng.poisson(np.exp(rng.normal(novelty, sharing.ORGAN_NOVELTY_SD)))
        chance = sharing.SEX_SHARE * (1 - 1 / (1 + sharing.BACKGROUND_ODDS * rate))
        ways = rng.choice([1, -1], known + new, p=sharing.DIRECTIONS)
        rows += [(organ, n >= known, way * (rng.random() < chance)) for n, way in enumerate(ways)]
        rows += [(organ, True, 1)] * rng.poisson(rate)
    organ, is_new, way = np.transpose(rows)
    seen = rng.normal(3.5 * way)[:, None]
    with_background = np.array([0, 0, -np.inf])
    lesions = sharing.Lesions(
        log_null=stats.norm.logpdf(seen) + with_background,
        log_empty=np.tile([-np.inf, -np.inf, 0], (len(rows), 1)),
        log_effect=stats.norm.logpdf(seen, [3.5, -3.5])[:, None].repeat(3, axis=1),
        unseen=np.zeros(len(rows)),
        lesion=np.arange(len(rows)),
        organ=organ,
        is_new=is_new == 1,
        novelty=0.3,
    )
    return sharing.share_strength(lesions, 0.7).sum(axis=(1, 2)), way != 0


def test_shared_probabilities_come_true_as_often_as_they_say():
    rng = np.random.default_rng(1)
    assert_calibrated(
        *map(np.concatenate, zip(*(simulate_study(rng) for _ in range(500)), strict=True))
    )


def test_one_organ_s_probabilities_equal_a_plain_monte_carlo_integral():
    """A known lesion and a new one, whose counts are 8 and 3 times as likely with an effect."""
    rng, count, known, new = np.random.default_rng(1), 1_000_000, 8, 3
    is_target = rng.random(count) < expit(rng.normal(*sharing.TARGET_SHARE, count))
    rate = is_target * np.exp(rng.normal(*sharing.TARGET_RATE, count))
    spread = np.hypot(sharing.NOVELTY_SD, sharing.ORGAN_NOVELTY_SD)
    novelty = np.exp(rng.normal(np.log(0.3), spread, count))
    chance = sharing.SEX_SHARE * (1 - 1 / (1 + sharing.BACKGROUND_ODDS * rate))
    # Without an effect, and with one. New lesions are Poisson, and the organ has exactly one.
    first = np.array([1 - chance, chance * known])
    second = np.array([novelty * (1 - chance), (novelty * chance + rate) * new])
    joint = (first * np.exp(-rate - novelty)) @ second.T
    lesions = sharing.Lesions(
        log_null=np.tile([0, 0, -np.inf], (2, 1)),
        log_empty=np.tile([-np.inf, -np.inf, 0], (2, 1)),
        log_effect=np.log([known, new])[:, None, None] + np.zeros((3, 2)),
        unseen=np.zeros(2),
        lesion=np.arange(2),
        organ=np.zeros(2, dtype=int),
        is_new=np.array([False, True]),
        novelty=0.3,
    )
    expected = np.array([joint[1].sum(), joint[:, 1].sum()]) / joint.sum()
    assert sharing.share_strength(lesions, 0.7).sum(axis=(1, 2)) == pytest.approx(
        expected, rel=0.03
    )
