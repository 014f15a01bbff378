"""The effect of treatment on one endpoint, for a notebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.errors import InputError, Notice, as_notices
from hclimits._utils.options import listed
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.dose_response.sampling import SAMPLING
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.models.multilevel import find_clustering
from hclimits.bayes.posterior import Posterior
from hclimits.bayes.quick_limits import fit_history
from hclimits.bayes.reweighting import Clustering, WeightedDraws
from hclimits.bayes.runs import choose_sampling
from hclimits.core.counts import Counts, Group, History, current_counts
from hclimits.core.effect_prior import EffectPrior, as_effect_prior
from hclimits.core.grade_names import direction
from hclimits.core.mcmc import Sampling
from hclimits.core.priors import Multilevel
from hclimits.io.reader import as_counts
from hclimits.laboratory.design.design import design_in_order
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.given_history import count_event, take_posterior
from hclimits.laboratory.report.endpoint_effect import DoseEffect, EndpointModel


def dose_effect(
    history: History | Posterior | None,
    groups: Mapping[object, Group] | pd.DataFrame,
    *,
    event: str | Sequence[str] | None = None,
    prior: EffectPrior | str | None = None,
    prior_probability: float | None = None,
    history_weight: float | None = None,
    engine: str = "auto",
    chains: int = Sampling.chains,
    draws: int | None = None,
    warmup: int | None = None,
    adapt_delta: float | None = None,
    max_treedepth: int = Sampling.max_treedepth,
    rng: Seed = None,
) -> DoseEffect:
    """Return the probability that treatment changed one finding, and the effect's size.

    Parameters
    ----------
    history
        The historical control groups, with the grades in order. None if there are none. A
        `Posterior` is not fitted again, and gives its prediction for its future group.
    groups
        Counts by group: the concurrent control first, and then the doses from low to high. As a
        DataFrame it has a row per group, and a column per grade. With litters, each group is a
        table with a row per litter, or the DataFrame is indexed by group and litter.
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
    chains, draws, warmup, adapt_delta, max_treedepth
        As in `fit`, for the draws of `to_arviz`. By default 2,000 draws after 1,000, at 0.95.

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
    rows = _split_groups(groups)
    prior = as_effect_prior(prior, history_weight)
    sampling = choose_sampling(SAMPLING, chains, draws, warmup, adapt_delta, max_treedepth)
    settings = DrawSettings(recorded_seed(rng), engine)
    design = design_in_order(list(map(str, rows)))
    given = history.history if isinstance(history, Posterior) else history
    past = None if given is None else as_counts(given)
    source = past.source if past else None
    template = past or Counts(pd.DataFrame([_list_rows(group)[0] for group in rows.values()]))
    if template.structure:
        replace(template.structure, litters=None).check_future(0)
    in_litters = _are_litters(rows, template)
    units = {
        group: np.array([current_counts(row, template, group.name) for row in _list_rows(table)])
        for group, table in zip(design.groups, rows.values(), strict=True)
    }
    merging = None
    if event is not None:
        template, merging = count_event(template, event)
        past = past and template
        units = {group: counts @ merging for group, counts in units.items()}
    current = {group: counts.sum(axis=0) for group, counts in units.items()}
    sizes = {
        group: len(counts) if in_litters else int(counts.sum()) for group, counts in units.items()
    }
    studies = past.groups if past else ()
    endpoint = StudyEndpoint(
        by={},
        categories=template.categories,
        studies=studies,
        years=np.full(len(studies), np.nan),
        history=template.values[: len(studies)],
        current=current,
        dosing=design.place(current),
        group_sizes={group: size for group, size in sizes.items() if size >= 3},
        litters={group: litters for group, litters in units.items() if in_litters},
    )
    prediction: WeightedDraws | None = None
    cautions: Sequence[Notice] = ()
    if isinstance(history, Posterior):
        prediction, cautions = take_posterior(history, merging)
    elif past:
        fit = fit_history(past, settings, _find_clustering(past, endpoint)).thin()
        prediction, cautions = fit.draws, fit.cautions
    model = EndpointModel(endpoint, prediction, prior_probability, settings, sampling, source)
    doubts = as_notices("grade-order", _doubt_order(endpoint) if event is None else ())
    return model.conclude(prior, history_weight, [*doubts, *cautions])


def _split_groups(groups: Mapping[object, Group] | pd.DataFrame) -> Mapping[object, Group]:
    """Return each group's counts, or its table of litters, by its name."""
    if isinstance(groups, pd.DataFrame):
        if not groups.index.is_unique:
            raise InputError(
                "Two groups have one name. Give each its own. If the rows are litters, index "
                "them by group and litter."
            )
        is_nested = groups.index.nlevels == 2 and groups.index.get_level_values(0).has_duplicates
        groups = dict(iter(groups.groupby(level=0, sort=False)) if is_nested else groups.iterrows())
    if not isinstance(groups, Mapping) or len(groups) < 2:
        raise InputError("Give the control and at least one dose, as a dict or a DataFrame.")
    return groups


def _is_table(group: Any) -> bool:
    if isinstance(group, list | tuple):
        return bool(group) and all(isinstance(row, Mapping) or np.ndim(row) for row in group)
    return getattr(group, "ndim", 1) == 2 and len(group) > 0


def _list_rows(group: Any) -> list[Group]:
    """Return a group's litters, or its counts as the only row."""
    if not _is_table(group):
        return [group]
    return [row for _, row in group.iterrows()] if isinstance(group, pd.DataFrame) else list(group)


def _are_litters(groups: Mapping[object, Group], history: Counts) -> bool:
    """Return whether the groups come litter by litter, and stop if some must but do not."""
    in_litters = any(len(_list_rows(group)) > 1 for group in groups.values())
    totals = [str(name) for name, group in groups.items() if not (in_litters and _is_table(group))]
    if totals and (in_litters or history.litters is not None):
        raise InputError(
            f"{'Other groups have' if in_litters else 'The history has'} litters, and totals would "
            f"count littermates as independent animals. Give {listed(totals)} litter by litter: "
            "as a table with a row per litter, such as [[12, 0], [9, 2], ...]."
        )
    return in_litters


def _find_clustering(history: Counts, endpoint: StudyEndpoint) -> Clustering | None:
    """Return what the history's litters say, as in a review."""
    litters = history.structure.litters if history.structure else None
    if not (litters or endpoint.has_littermates):
        return None
    studies = (
        [litters.counts[litters.group == study] for study in np.unique(litters.group)]
        if litters
        else []
    )
    return find_clustering(studies, endpoint.litters.values(), Multilevel())


def _doubt_order(endpoint: StudyEndpoint) -> Iterator[str]:
    """Yield a warning if most controls have the last category, and the names show no order.

    Names such as 'dead' and 'alive' do not say which is the effect.
    """
    names, control = endpoint.categories, next(iter(endpoint.current.values()))
    if direction(names) not in ("rising", "falling") and 2 * control[-1] > control.sum():
        yield (
            f"{names[-1]!r} is taken for the worst outcome, though most controls have it. If the "
            f"effect is {names[0]!r}, add event={names[0]!r}."
        )
