"""The probabilities of the endpoints of one phase, under the usual prior and under others."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits.laboratory.effects.evidence import Evidence
from hclimits.laboratory.effects.response import UP
from hclimits.laboratory.effects.sharing import HISTORY, VAGUE, Lesions, share_strength

# The other reasonable priors multiply or divide these odds by this factor, one at a time.
ODDS_FACTOR = 3.0
# Before any history, an organ is expected to show this many new lesions; the weight is in studies.
_NOVELTY, _NOVELTY_WEIGHT = 1.0, 0.5


class WeighedEndpoint(NamedTuple):
    """`seen_in` names the historical studies that had it; `history_size` is in current studies."""

    lesion: Hashable
    organ: Hashable
    is_empty: bool
    sources: Sequence[Evidence]
    seen_in: frozenset[str]
    history_size: float


class Probabilities(NamedTuple):
    """By endpoint. `parts` add up to the probability, and are by source and direction too."""

    parts: Floats
    without_history: Floats
    lowest: Floats
    highest: Floats


class _Variant(NamedTuple):
    """`size` is a place in TOP_MEANS, and `odds` multiplies those of an organ being a target."""

    history_weight: float
    size: int = 0
    odds: float = 1.0


def estimate_probabilities(
    endpoints: Sequence[WeighedEndpoint], history_weight: float
) -> Probabilities:
    usual = _Variant(history_weight)
    others = [usual._replace(size=size) for size in (1, 2)]
    for factor in (ODDS_FACTOR, 1 / ODDS_FACTOR):
        others.append(usual._replace(odds=factor))
        if 0 < history_weight < 1:
            odds = factor * history_weight / (1 - history_weight)
            others.append(_Variant(odds / (1 + odds)))
    alone = [_forget_history(each) for each in endpoints]
    parts = _sum_up(endpoints if history_weight else alone, [usual, *others])
    totals = parts.sum(axis=(2, 3)).clip(0, 1)
    without = _sum_up(alone, [_Variant(0)]).sum(axis=(2, 3)).clip(0, 1)
    return Probabilities(parts[0], without[0], totals.min(axis=0), totals.max(axis=0))


def _forget_history(endpoint: WeighedEndpoint) -> WeighedEndpoint:
    sources = list(endpoint.sources)
    sources[HISTORY] = sources[VAGUE]
    return endpoint._replace(sources=sources, seen_in=frozenset(), history_size=0)


def _sum_up(endpoints: Sequence[WeighedEndpoint], priors: Sequence[_Variant]) -> Floats:
    """By prior, endpoint, source and direction: the probability that an animal was changed."""
    found = np.zeros((len(priors), len(endpoints), 3, 2))
    # A lesion that nobody has seen is like any of those that the table does not list.
    shown = {each.lesion for each in endpoints if each.seen_in or not each.is_empty}
    is_listed: Mask = np.array([each.lesion in shown for each in endpoints])
    if not (listed := [each for each in endpoints if each.lesion in shown]):
        return found
    seen_in: dict[Hashable, frozenset[str]] = {}
    for each in listed:
        seen_in[each.lesion] = seen_in.get(each.lesion, frozenset()) | each.seen_in
    studies = np.array([len(names) for names in seen_in.values()])
    lesion = _number([each.lesion for each in listed])
    organ = _number(list({each.lesion: each.organ for each in listed}.values()))
    # Good and Turing's estimate: lesions seen in one study alone foretell the new ones.
    singles = (studies == 1).sum() / (organ.max() + 1)
    history_size = np.mean([each.history_size for each in listed])
    novelty = (singles + _NOVELTY * _NOVELTY_WEIGHT) / (history_size + _NOVELTY_WEIGHT)
    log_null, log_effect, log_empty, unseen, hidden = (
        np.array([[getattr(source, name) for source in each.sources] for each in listed])
        for name in ("log_null", "log_effect", "log_empty", "unseen", "hidden")
    )
    for result, (weight, size, odds) in zip(found, priors, strict=True):
        lesions = Lesions(
            *(log_null, log_empty, log_effect[..., size], unseen[:, VAGUE, UP, size]),
            *(lesion, organ, studies == 0, float(novelty)),
        )
        result[is_listed] = share_strength(lesions, weight, odds) * (1 - hidden[..., size])
    return found


def _number(keys: Sequence[Hashable]) -> Integers:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
