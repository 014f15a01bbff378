"""Fitting one measured test's historical controls."""

from hclimits._utils.errors import InputError, warn
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.measurement import history_fit
from hclimits.bayes.runs import choose_sampling
from hclimits.core.mcmc import Sampling
from hclimits.core.measurement_prior import MeasurementPrior
from hclimits.io.formats.loading import Readable
from hclimits.io.measured_history import read_measured_history
from hclimits.reporting.measurement_posterior import MeasurementPosterior


def fit_measurement(
    table: Readable,
    *,
    prior: MeasurementPrior | None = None,
    engine: str = "auto",
    chains: int = Sampling.chains,
    draws: int | None = None,
    warmup: int | None = None,
    adapt_delta: float | None = None,
    max_treedepth: int = Sampling.max_treedepth,
    rng: Seed = None,
) -> MeasurementPosterior:
    """Fit a hierarchical model of one test's historical controls with Stan.

    Parameters
    ----------
    table
        A file or a DataFrame with a row for each control animal, and the columns Study and Value.
        A value such as '<0.5' is censored. Animal, Test, Unit and Sex are checked, if present.
    prior
        By default, `MeasurementPrior()`.
    engine, chains, draws, warmup, adapt_delta, max_treedepth, rng
        As in `fit`. By default a chain has 1,000 draws after 500, and with more than 50 studies
        500 draws after 150.

    Returns
    -------
    MeasurementPosterior
        With `limits`, `reference_interval`, `diagnostics` and `to_arviz`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Study": [*"AAABBBCCC"], "Value": [4, 5, 6, 5, 7, 6, 4, "<3", 5]})
    >>> limits = hcl.fit_measurement(table, rng=1).limits(10)
    >>> limits.lower < 5 < limits.upper
    True
    """
    prior = MeasurementPrior() if prior is None else prior
    if not isinstance(prior, MeasurementPrior):
        raise InputError(f"The prior must be a MeasurementPrior, not {prior!r}.")
    history = read_measured_history(table)
    usual = history_fit.usual_sampling(history.studies)
    settings = choose_sampling(usual, chains, draws, warmup, adapt_delta, max_treedepth)
    fit = history_fit.sample_measurement(
        history.studies, prior, engine, settings, recorded_seed(rng)
    )
    posterior = MeasurementPosterior(history, fit)
    warn(posterior.warnings)
    return posterior
