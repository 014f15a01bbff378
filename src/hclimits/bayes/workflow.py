"""The prior's own predictions, and how much a history is worth."""

from dataclasses import replace

import numpy as np

from hclimits._utils.seeds import stream
from hclimits.bayes.engines.sampling import Chains
from hclimits.bayes.fitted import Fit

_PRIOR_DRAWS = 4_000


def sample_prior(fit: Fit) -> Fit:
    """The fit with one chain of draws from its prior in place of the posterior's."""
    draws = fit.model.prior_draws(stream(fit.seed, "prior"), _PRIOR_DRAWS)
    stats = {"diverging": np.zeros((1, _PRIOR_DRAWS))}
    return replace(fit, chains=Chains({name: x[None] for name, x in draws.items()}, stats))


def thin_fit(fit: Fit, step: int) -> Fit:
    """The fit with every `step`-th draw of each chain."""
    kept = slice(step - 1, None, step)
    draws, stats = ({name: x[:, kept] for name, x in part.items()} for part in fit.chains)
    return replace(fit, chains=Chains(draws, stats))


def count_effective_animals(fit: Fit) -> float:
    """The size of the Dirichlet that has the mean and summed variance of a new study's proportions.

    A Dirichlet of size n has Var(p) = m (1 - m) / (n + 1) in every category.
    """
    means = fit.model.mean_proportions(fit.draws)
    between_studies = (fit.icc * (means * (1 - means)).sum(axis=1)).mean()
    variance = between_studies + means.var(axis=0).sum()
    return float(fit.mean_shares @ (1 - fit.mean_shares) / variance - 1)


def describe_worth(fit: Fit) -> str:
    animals = count_effective_animals(fit)
    rounded = float(f"{animals:.2g}") if animals >= 10 else round(animals)
    worth = f"about {rounded:,.0f} concurrent control animals"
    if rounded < 2:
        worth = "one concurrent control animal at most"
    return f"For a new study, the history's {fit.history.sizes.sum():,} animals are worth {worth}."
