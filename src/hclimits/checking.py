"""The public calls that ask whether a history is sound and whether the prior matters."""

from hclimits._utils.errors import InputError, warn
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.fitted import bayes_method
from hclimits.bayes.fitting import fit_model
from hclimits.bayes.models.model import build_model, choose_prior
from hclimits.checks.history import HistoryCheck, run_checks
from hclimits.checks.sensitivity import refit_under_priors, summarise_sensitivity
from hclimits.checks.sensitivity_result import PriorSensitivity
from hclimits.core.counts import Group, History
from hclimits.core.priors import Prior, Priors, as_priors
from hclimits.core.spec import Judge, Request
from hclimits.io.histories import as_counts
from hclimits.methods.analysis import Analysis


def check_history(
    history: History,
    *,
    model: str = "auto",
    prior: Prior | str | None = None,
    engine: str = "auto",
    rng: Seed = None,
) -> HistoryCheck:
    """Look for drift, outlying groups, unequal dispersion and too little data.

    Drift is checked if the history has an order (`read_counts` with ``order=``).
    No group is ever left out.

    Parameters
    ----------
    history, model, prior, engine, rng
        As in `control_limits`.

    Examples
    --------
    >>> table = [[40, 10], [41, 9], [38, 12], [42, 8], [39, 11], [40, 10], [41, 9], [5, 45]]
    >>> [alarm.subject for alarm in hcl.check_history(table, rng=1).alarms]
    ['8']
    """
    chosen = build_model(as_counts(history), choose_prior(model, prior))
    result = run_checks(fit_model(chosen, engine, chosen.sampling(brief=False), recorded_seed(rng)))
    warn(result.warnings)
    return result


def prior_sensitivity(
    history: History,
    future_size: int | None = None,
    *,
    current: Group | None = None,
    model: str = "auto",
    priors: Priors | None = None,
    builder: str = "rank",
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    scale: str = "grades",
    engine: str = "auto",
    predictive_draws: int | None = None,
    rng: Seed = None,
) -> PriorSensitivity:
    """Refit under several priors, and see how far the limits and the verdict move.

    Parameters
    ----------
    current
        The group to judge; by default the one read with the history, if any.
    priors
        At least two; the first is the reference. By default the model's usual ones, with a
        tighter and a wider version of each, and the other model is fitted for a second opinion.
    builder
        'rank', 'marginal' or 'mean'.
    history, future_size, model, level, alternative, judge, scale, engine, predictive_draws, rng
        As in `control_limits`.

    Examples
    --------
    >>> history = hcl.example_history()
    >>> both = ["half-cauchy", hcl.BetaICC(1, 10)]
    >>> hcl.prior_sensitivity(history, priors=both, rng=1).verdict_changes
    False
    """
    request = Request(future_size, level, alternative, judge, scale)
    draw_settings = DrawSettings(recorded_seed(rng), engine, predictive_draws=predictive_draws)
    method = bayes_method(builder)
    analysis = Analysis.for_current(as_counts(history), current, request, draw_settings)
    if priors is None:
        chosen = analysis.fit(choose_prior(model, None)).model.rival_priors()
    else:
        chosen = [choose_prior(model, prior) for prior in as_priors(priors)]
    if len(chosen) < 2:
        raise InputError("Prior sensitivity needs at least two different priors.")
    result = summarise_sensitivity(
        analysis, refit_under_priors(analysis, method, chosen), cross_models=priors is None
    )
    warn(result.warnings)
    return result
