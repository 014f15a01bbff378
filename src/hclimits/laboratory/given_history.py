"""The history that a user gives for one endpoint: a fit, or counts with an event to count."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError, Notice
from hclimits._utils.options import one_of
from hclimits.bayes.posterior import Posterior, predict_study
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.counts import Counts
from hclimits.core.structure import caution_about_future

_KEPT_DRAWS = 4_000


def take_posterior(
    posterior: Posterior, merging: Integers | None
) -> tuple[WeightedDraws, Sequence[Notice]]:
    """Return the fit's prediction for this study, and what weakens it."""
    prediction, structure = predict_study(posterior), posterior.history.structure
    if merging is not None:
        # A shift along the grades stays a shift only where they are cut in two.
        if prediction.shift_sd.any() and np.count_nonzero(np.diff(merging[:, 1])) > 1:
            raise InputError(
                f"The {posterior.model} model takes the categories as ordered grades, so the event "
                "must be all those above or below some grade. For another event, give "
                "posterior.history in the place of the posterior."
            )
        prediction = replace(prediction, pi=merging.T @ prediction.pi)
    future = caution_about_future(structure and replace(structure, litters=None), 0)
    return prediction.thin(_KEPT_DRAWS), (*posterior.warnings, *future)


def count_event(counts: Counts, event: str | Sequence[str]) -> tuple[Counts, Integers]:
    """Return the counts of the others and of the event, and the matrix that gives them."""
    given = [event] if isinstance(event, str) or not isinstance(event, Iterable) else event
    chosen = {one_of(str(name), counts.categories, "event") for name in given}
    is_event = np.isin(counts.categories, list(chosen))
    if is_event.all() or not chosen:
        raise InputError("The event must be some of the categories, and not all of them.")
    name = " or ".join(category for category in counts.categories if category in chosen)
    merging = np.column_stack([~is_event, is_event]).astype(int)
    structure = counts.structure
    if structure and (litters := structure.litters):
        merged = replace(litters, counts=litters.counts @ merging, current=None)
        structure = replace(structure, litters=merged)
    names = [f"not {name}", name]
    return Counts(counts.values @ merging, names, counts.groups, structure=structure), merging
