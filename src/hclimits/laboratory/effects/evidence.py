"""How probable one endpoint's counts are with a rise, with a fall and with no effect."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits.laboratory.effects.background import Background
from hclimits.laboratory.effects.design import Design
from hclimits.laboratory.effects.response import (
    DOWN,
    UP,
    LevelGrid,
    grid_size,
    level_grid,
    response,
)

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_PER_AFFECTED = 64, 512, 6
# Numbers near the smallest float are slow to compute, and add nothing.
_LEAST_LOG = -150.0


class Evidence(NamedTuple):
    """Log probabilities of one ordering of the animals, and the posterior given an effect.

    The first axis of each array is the direction.

    Attributes
    ----------
    log_null
        Of the counts without an effect.
    log_effect
        Of the counts with an effect, by prior for its size.
    log_empty
        Of no affected animal, without an effect.
    unseen
        The prior probability that the effect changes none of such animals, by prior.
    hidden
        The posterior probability that the effect changed none of these animals, by prior.
    levels
        The probability of each series being affected, at each level of its top dose.
    changed
        The probability, for each treated group, that one of its animals was changed.
    """

    log_null: float
    log_effect: Floats
    log_empty: float
    unseen: Floats
    hidden: Floats
    levels: Floats
    changed: Floats


def weigh_evidence(design: Design, background: Background | None) -> Evidence:
    """With no background, only treatment can cause the finding."""
    counts = np.array(design.groups)
    # The grades above the worst one seen act as one.
    counts = counts[:, : np.flatnonzero(counts.any(axis=0))[-1] + 2]
    ends = np.cumsum([1, *map(len, design.series)])
    rows = [np.arange(start, stop) for start, stop in pairwise(ends)]
    pooled = counts.sum(axis=0)
    if background is None:
        proportions, log_weights = np.eye(1, counts.shape[1]).clip(1e-100), np.zeros(1)
        log_null, log_empty = float(np.log(proportions[0]) @ pooled), 0.0
    else:
        draws = _DRAWS_PER_AFFECTED * (pooled.sum() - pooled.max())
        draws = int(np.clip(draws, _FEWEST_DRAWS, _MOST_DRAWS))
        # Whichever doses are affected, the controls and the lower doses fix the background.
        proportions, log_weights = background.draw_weighted(counts.cumsum(axis=0), draws)
        nothing = pooled.sum() * np.eye(1, len(pooled), dtype=int)[0]
        log_null, log_empty = background.log_probability(np.array([pooled, nothing]))
        # The draws must give the known answer, which removes most of their error.
        log_weights += log_null - np.logaddexp.reduce(log_weights + np.log(proportions) @ pooled)
    size = grid_size(int(counts.sum(axis=1).max()))
    parts = [
        _sum_over_effects(counts, rows, proportions, log_weights, way, size) for way in (UP, DOWN)
    ]
    log_effect, unchanged, levels, changed = map(np.array, zip(*parts, strict=True))
    hidden = np.exp(np.minimum(log_null + np.log(unchanged) - log_effect, 0))
    return Evidence(
        float(log_null), log_effect, float(log_empty), unchanged, hidden, levels, changed
    )


def _sum_over_effects(
    counts: Integers,
    rows: Sequence[Integers],
    proportions: Floats,
    log_weights: Floats,
    direction: int,
    size: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Any of the series may be affected, and each set of them is equally probable."""
    grid, (moves, kinds) = level_grid(size), response(direction, counts.shape[1], size)
    seen = np.flatnonzero(counts[1:].any(axis=0))
    shown = np.log(proportions @ moves[seen].reshape(len(seen), counts.shape[1], -1))
    # These are by group, background, kind and level.
    shape = len(counts), len(proportions), len(kinds), size
    log_moved = (counts[:, seen] @ shown.reshape(len(seen), -1)).reshape(shape)
    log_plain = counts @ np.log(proportions).T
    peak = np.maximum(log_moved.max(axis=(2, 3)), log_plain)
    moved = np.exp(np.maximum(log_moved - peak[..., None, None], _LEAST_LOG))
    plain = np.exp(log_plain - peak)
    log_weights = log_weights + log_plain[0] + peak[1:].sum(axis=0)
    weights = np.exp(log_weights - log_weights.max())
    staying = np.exp(np.tensordot(counts, np.log(np.einsum("ggkl->gkl", moves)), 1))

    below = [_pass_upwards(moved[own], grid) for own in rows]
    tops = [kinds @ (inner[-1] * moved[own[-1]]) for inner, own in zip(below, rows, strict=True)]
    with_effect = np.array([top @ grid.top.T for top in tops])
    without = np.array([plain[own].prod(axis=0) for own in rows])[..., None]
    either, sets = with_effect + without, 2 ** len(rows) - 1
    # Each set is counted at its first affected series, so that nothing is subtracted.
    total = weights @ sum(
        without[:first].prod(axis=0) * with_effect[first] * either[first + 1 :].prod(axis=0)
        for first in range(len(rows))
    )
    total = np.maximum(total, 1e-300)
    quiet = [
        kinds @ (_pass_upwards(staying[own], grid)[-1] * staying[own[-1]]) @ grid.top.T
        for own in rows
    ]
    unchanged = np.maximum(np.expm1(np.log1p(quiet).sum(axis=0)) / sets, 1e-300)

    levels, changed = [], np.zeros(len(counts))
    for index, own in enumerate(rows):
        share = weights * np.delete(either[..., 0], index, axis=0).prod(axis=0) / total[0]
        levels.append(share @ tops[index] * grid.top[0])
        above = share[:, None, None] * kinds[:, None] * grid.top[0]
        for group, inner in zip(own[::-1], below[index][::-1], strict=True):
            same = plain[group] @ np.einsum("bkl,kl->b", above * inner, staying[group])
            changed[group] = levels[-1].sum() - same
            above = _step(above * moved[group], grid.step_down)
    return np.log(total / sets) + log_weights.max(), unchanged, np.array(levels), changed[1:]


def _pass_upwards(likelihoods: Floats, grid: LevelGrid) -> list[Floats]:
    """For each dose, the likelihood of all lower doses given its level."""
    return list(
        accumulate(
            likelihoods[:-1],
            lambda lower, own: _step(lower * own, grid.step_down.T),
            initial=np.ones(1),
        )
    )


def _step(values: Floats, chances: Floats) -> Floats:
    return (values.reshape(-1, len(chances)) @ chances).reshape(values.shape)
