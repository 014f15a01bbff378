"""How probable one endpoint's counts are with an effect and without, and the effect's size.

This is the posterior of `stan/dose_response.stan` in a millisecond. The levels are summed on a
grid, and the other parameters by importance sampling from fixed points, so no seed enters.

At each dose a share of the animals, the extra risk, are responders; the others keep the background.
An effect is of one kind: a rise, a fall, or a worsening of grades at the same incidence. A series
is the doses of one test article. A step is the chance of reaching a grade from the one below, so
the first is the incidence. A dose's state is either no extra risk, or one level: a logit of the
extra risk on the grid.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.level_sums import (
    RISE,
    WORSENING,
    convert_steps_to_shares,
    pass_downwards,
    pass_upwards,
)
from hclimits.bayes.dose_response.parameter_draws import (
    FEWEST_DRAWS,
    LEAST_LOG,
    MOST_DRAWS,
    TINY,
    draw_parameters,
)
from hclimits.bayes.dose_response.priors import (
    Background,
    build_chain,
    count_levels,
)
from hclimits.bayes.dose_response.tallies import tally_litters
from hclimits.bayes.dose_response.worsening import describe_grades, weigh_worsening
from hclimits.bayes.reweighting import LARGE_GROUP
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior

# Below this Bayes factor, a rough estimate from few draws is good enough.
_DISMISSED = 0.5


class Evidence(NamedTuple):
    """Log marginal likelihoods, without the multinomial coefficients, and the posterior.

    Attributes
    ----------
    log_null, log_effect
        Of the counts without an effect, and with one.
    log_favoured
        As `log_effect`, with each background weighted by how far it raises the odds of an effect.
        The weights do not average 1: less `log_null`, it is the log of a Bayes factor times a rise
        in the prior odds. The posterior in the fields below has these weights too.
    states
        Given an effect: the probability of each direction and state, by treated group.
        An effect that only worsens grades has no extra risk, so it is in a rise's first state.
    worsening, worsened
        Given an effect, by treated group: the probability that its series has that kind, and
        that it also raises this group's mean grade by more than the prior's `least_risk`.
    shifts, shift_weights
        By treated group, draws of the change in the affected animals' mean grade, given that its
        series is affected. There are none without grades.
    """

    log_null: float
    log_effect: float
    log_favoured: float
    states: Floats
    worsening: Floats
    worsened: Floats
    shifts: Floats
    shift_weights: Floats


class Joint(NamedTuple):
    """One series' posterior, given an effect.

    `weights` are by kind and draw, and sum to the probability that this series is affected.
    `incidence` is the background's, by draw. For each dose, `states` are by direction, draw and
    state, and `responders` has a responder's shares by grade, direction and draw.
    """

    incidence: Floats
    weights: Floats
    states: list[Floats]
    responders: list[Floats]


@lru_cache(maxsize=4096)
def weigh_evidence(
    counts: DoseCounts, background: Background, prior: EffectPrior, most_draws: int = MOST_DRAWS
) -> Evidence:
    """Return the evidence under one background. Each set of series is as likely to be affected."""
    return weigh_jointly(counts, background, prior, most_draws)[0]


def weigh_jointly(
    counts: DoseCounts, background: Background, prior: EffectPrior, most_draws: int = MOST_DRAWS
) -> tuple[Evidence, Joint]:
    """Return the evidence, and the first series' posterior by draw, which is too large to keep."""
    # By group (control first), grade and j: the litters with over j animals of that grade, or in
    # `by_size` of any grade. Without litters there is only j = 0, which counts the animals.
    tallies, by_size = tally_litters(counts)
    # Unaffected animals that died early count only for the time that they were at risk.
    tallies[:, 0, 0] -= counts.lost or 0
    grade_counts = tallies.sum(axis=2)
    series_rows = [range(*ends) for ends in pairwise(np.cumsum([1, *map(len, counts.series)]))]
    draws = draw_parameters(
        counts, grade_counts, [doses[-1] for doses in series_rows], background, prior, most_draws
    )
    chain = build_chain(prior, count_levels(grade_counts.sum(axis=1).max()))
    # By grade, j and draw: a Dirichlet-multinomial's factor for an animal after j like it.
    null_shares = convert_steps_to_shares(draws.steps)[:, None] + draws.mates
    # Without an effect all groups have the background's shares, so their tallies are pooled.
    log_null = draws.log_weights + np.tensordot(tallies.sum(axis=0), np.log(null_shares))
    log_null -= by_size.sum(axis=0) @ np.log1p(draws.mates)
    passes = [
        pass_upwards(tallies[doses], by_size[doses], draws, null_shares, chain)
        for doses in series_rows
    ]
    # These are by series, kind and draw, and relative to the likelihood without an effect.
    log_ratios = np.array([upwards.log_ratio for upwards in passes])
    # Only a lesion that occurs can fall or worsen, so those kinds' priors grow with its incidence.
    falls = prior.falls * draws.steps[0]
    kind_priors = [1 - falls, falls]
    if is_graded := len(draws.steps) > 1:
        worsenings = [
            weigh_worsening(tallies[doses], draws, null_shares, prior.threshold)
            for doses in series_rows
        ]
        log_ratios = np.concatenate(
            [log_ratios, [[worsening.log_ratio] for worsening in worsenings]], axis=1
        )
        worsening_share = prior.worsening * draws.steps[0]
        kind_priors = [(1 - falls) * (1 - worsening_share), falls, (1 - falls) * worsening_share]
    # Each series is affected or not, so the product of (1 + ratio) sums over all sets of series.
    log_either = np.logaddexp(log_ratios, 0)
    log_start = log_null + np.log(np.maximum(kind_priors, TINY))
    # The prior is even over the sets that are not empty.
    log_start -= np.log(2.0 ** len(series_rows) - 1)
    # Each set is counted at its first affected series, so that nothing is subtracted.
    log_later = log_either[::-1].cumsum(axis=0)[::-1] - log_either
    log_effect = log_start + np.logaddexp.reduce(log_ratios + log_later, axis=0)
    # A common lesion has higher prior odds of an effect, so each draw is weighted by its incidence.
    log_favour = np.log1p(prior.common_lesions * np.sqrt(draws.steps[0]))
    log_favoured = _log_sum(log_effect + log_favour)
    # For each series, the sets that hold it: it is affected, and the others may or may not be.
    log_affected = log_start + log_favour + log_ratios + log_either.sum(axis=0) - log_either
    by_kind = np.exp(log_effect + log_favour - log_favoured).sum(axis=1)
    weights = np.exp(np.maximum(log_affected - log_favoured, LEAST_LOG))
    joints = [
        pass_downwards(upwards, series[:WORSENING], chain)
        for upwards, series in zip(passes, weights, strict=True)
    ]
    states = np.array([np.ones(joint.shape[1]) @ joint for series in joints for joint in series])
    # The first state, no extra risk, takes what the other states leave of its direction's chance.
    by_kind[RISE] += by_kind[WORSENING:].sum()
    states[..., 0] = np.maximum(by_kind[:WORSENING] - states[..., 1:].sum(axis=-1), 0)
    if is_graded:
        by_series = zip(passes, joints, worsenings, weights[:, WORSENING], strict=True)
        parts = [describe_grades(*series, draws, chain, prior.least_risk) for series in by_series]
        grades = [np.concatenate(part) for part in zip(*parts, strict=True)]
    else:
        grades = [*np.zeros((2, len(states))), *np.zeros((2, len(states), 0))]
    evidence = Evidence(_log_sum(log_null), _log_sum(log_effect), log_favoured, states, *grades)
    return evidence, Joint(draws.steps[0], weights[0], joints[0], passes[0].responders)


def weigh_absence(counts: DoseCounts, background: Background) -> float:
    """Return the log probability that no animal of these groups is affected, without an effect."""
    at_risk = sum(map(sum, counts.groups)) - sum(counts.lost)
    if counts.litters:
        # After j unaffected littermates, a foetus has about 1 / (1 + j theta) of the chance.
        by_size = tally_litters(counts)[1].sum(axis=0)
        at_risk = by_size @ (1 / (1 + np.arange(len(by_size)) * np.exp(background.litter[0])))
    # These are the shapes of the incidence's Beta, so the chance is a beta-binomial's of 0.
    reach, stop = background.reach[0], background.stop[0]
    return float(betaln(reach, stop + at_risk) - betaln(reach, stop))


def screen_evidence(counts: DoseCounts, background: Background, prior: EffectPrior) -> Evidence:
    """Return the evidence, but only roughly where large groups speak against an effect."""
    if sum(counts.control) >= LARGE_GROUP:
        rough = weigh_evidence(counts, background, prior, FEWEST_DRAWS)
        if rough.log_effect - rough.log_null < np.log(_DISMISSED):
            return rough
    return weigh_evidence(counts, background, prior)


def mix_backgrounds(history: Evidence, vague: Evidence, weight: float) -> Evidence:
    """Return the evidence if the background is the history's with probability `weight`."""
    if weight in (0, 1) or history is vague:
        return history if weight else vague
    # The first three fields are the log marginal likelihoods.
    history_logs, vague_logs = np.log(weight) + history[:3], np.log1p(-weight) + vague[:3]
    log_null, log_effect, log_favoured = np.logaddexp(history_logs, vague_logs).tolist()
    share = np.exp(history_logs[2] - log_favoured)
    return Evidence(
        log_null,
        log_effect,
        log_favoured,
        share * history.states + (1 - share) * vague.states,
        share * history.worsening + (1 - share) * vague.worsening,
        share * history.worsened + (1 - share) * vague.worsened,
        np.concatenate([history.shifts, vague.shifts], axis=1),
        np.concatenate([share * history.shift_weights, (1 - share) * vague.shift_weights], axis=1),
    )


def _log_sum(logs: Floats) -> float:
    """Return the log of the sum of exponentials, with the largest taken out against overflow."""
    peak = logs.max()
    return float(peak + np.log(np.exp(logs - peak).sum()))
