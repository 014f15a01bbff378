"""The effect of treatment on one endpoint, for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError, as_notices
from hclimits._utils.options import one_of
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.quick_limits import fit_history
from hclimits.core.counts import Counts, Group, History, current_counts, refuse_structure
from hclimits.core.effect_prior import EffectPrior, as_effect_prior
from hclimits.core.grade_names import direction
from hclimits.io.reader import as_counts
from hclimits.laboratory.design.design import design_in_order
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report.endpoint_effect import DoseEffect, EndpointModel


def dose_effect(
    history: History | None,
    groups: Mapping[object, Group] | pd.DataFrame,
    *,
    event: str | Sequence[str] | None = None,
    prior: EffectPrior | str | None = None,
    prior_probability: float | None = None,
    history_weight: float | None = None,
    engine: str = "auto",
    rng: Seed = None,
) -> DoseEffect:
    """Return the probability that treatment changed one finding, and the effect's size.

    Parameters
    ----------
    history
        The historical control groups, with the grades in order. None if there are none.
    groups
        Counts by group: the concurrent control first, and then the doses from low to high. As a
        DataFrame it has a row per group, and a column per grade.
    event
        The category that is counted, such as 'dead', or several. The others are then taken
        together as unaffected. Without it, the categories are grades in their order.
    prior_probability
        Of an effect, for a finding that was chosen in advance. Without it the finding is taken
        for one of a review's many, most of which are no effects.
    prior
        By default 'prespecified' with a `prior_probability`, and otherwise 'usual'. Give 'tumour'
        for a tumour. 'sceptical', 'generous' and an `EffectPrior` vary the default.
    history_weight, engine, rng
        As in `review`.

    Returns
    -------
    DoseEffect
        With the probability, the Bayes factor, the extra risk by dose, and `to_arviz`.

    Examples
    --------
    >>> history = hcl.Counts([[10, 0]] * 8 + [[9, 1]], ["None", "Present"])
    >>> groups = {"Control": [10, 0], "Low": [10, 0], "Mid": [8, 2], "High": [3, 7]}
    >>> hcl.dose_effect(history, groups).call
    'likely'
    """
    if not isinstance(groups, Mapping | pd.DataFrame) or len(groups) < 2:
        raise InputError("Give the control and at least one dose, as a dict or a DataFrame.")
    prior = as_effect_prior(prior, history_weight)
    rows = dict(groups.iterrows()) if isinstance(groups, pd.DataFrame) else groups
    if len(rows) < len(groups):
        raise InputError("Two groups have one name. Give each its own.")
    design = design_in_order(list(map(str, rows)))
    past = None if history is None else as_counts(history)
    like = past or Counts(pd.DataFrame(list(rows.values())))
    refuse_structure(like, "dose_effect")
    current = {
        group: current_counts(counts, like, group.name)
        for group, counts in zip(design.groups, rows.values(), strict=True)
    }
    if event is not None:
        like, merging = _count_event(like, event)
        past = past and like
        current = {group: counts @ merging for group, counts in current.items()}
    studies = past.groups if past else ()
    endpoint = StudyEndpoint(
        by={},
        categories=like.categories,
        studies=studies,
        years=np.full(len(studies), np.nan),
        history=like.values[: len(studies)],
        current=current,
        dosing=design.place(current),
        group_sizes={group: int(n.sum()) for group, n in current.items() if n.sum() >= 3},
    )
    settings = DrawSettings(recorded_seed(rng), engine)
    fit = fit_history(past, settings).thin() if past else None
    model = EndpointModel(endpoint, fit.draws if fit else None, prior_probability, settings)
    doubts = as_notices("grade-order", _doubt_order(endpoint) if event is None else ())
    return model.conclude(prior, history_weight, [*doubts, *(fit.cautions if fit else ())])


def _count_event(counts: Counts, event: str | Sequence[str]) -> tuple[Counts, Integers]:
    """Return the counts of the others and of the event, and the matrix that gives them."""
    given = [event] if isinstance(event, str) or not isinstance(event, Iterable) else event
    chosen = {one_of(str(name), counts.categories, "event") for name in given}
    is_event = np.isin(counts.categories, list(chosen))
    if is_event.all() or not chosen:
        raise InputError("The event must be some of the categories, and not all of them.")
    name = " or ".join(each for each in counts.categories if each in chosen)
    merging = np.column_stack([~is_event, is_event]).astype(int)
    return Counts(counts.values @ merging, [f"not {name}", name], counts.groups), merging


def _doubt_order(endpoint: StudyEndpoint) -> Iterator[str]:
    """Names such as 'dead' and 'alive' do not say which is the effect."""
    names, control = endpoint.categories, next(iter(endpoint.current.values()))
    if direction(names) not in ("rising", "falling") and 2 * control[-1] > control.sum():
        yield (
            f"{names[-1]!r} is taken for the worst outcome, though most controls have it. If the "
            f"effect is {names[0]!r}, add event={names[0]!r}."
        )
