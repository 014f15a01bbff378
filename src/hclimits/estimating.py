"""The public calls for one endpoint. Each turns its arguments into values, once."""

from collections.abc import Iterable
from dataclasses import replace

from hclimits._utils.errors import InputError, warn
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.fitted import bayes_method, fit_model
from hclimits.bayes.models.model import build_model, choose_prior, choose_priors
from hclimits.bayes.posterior import Posterior
from hclimits.bayes.runs import choose_sampling
from hclimits.checks.history import HistoryCheck, run_checks
from hclimits.checks.sensitivity import PriorSensitivity, refit_under_priors, summarise_sensitivity
from hclimits.core.caution_rules import caution_about_size
from hclimits.core.counts import Group, History
from hclimits.core.limits import Limits
from hclimits.core.mcmc import Sampling
from hclimits.core.priors import Prior, Priors, as_priors
from hclimits.core.spec import Judge, Request, future_size_for
from hclimits.frequentist.estimates import point_fit
from hclimits.frequentist.resampling import DEFAULT_REPLICATES, Bootstrap, BootstrapResiduals
from hclimits.io.reader import as_counts
from hclimits.methods.analysis import (
    DEFAULT_METHOD,
    METHODS,
    Analysis,
    named_method,
    named_methods,
    on_scale,
    refuse_unused,
    under_priors,
)
from hclimits.methods.comparison import Comparison, build_comparison


def control_limits(
    history: History,
    future_size: int | None = None,
    *,
    method: str = DEFAULT_METHOD,
    model: str = "auto",
    prior: Prior | str | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    scale: str = "grades",
    engine: str = "auto",
    replicates: int | None = None,
    predictive_draws: int | None = None,
    rng: Seed = None,
) -> Limits:
    """Return simultaneous prediction limits for the counts of a future control group.

    Parameters
    ----------
    history
        `Counts`, or a DataFrame, 2-D array or DataArray with one row per group.
    future_size
        Size of the future group. By default that of the current group read with
        the history, or else the size that all historical groups share.
    method
        One of `METHODS`.
    model
        For Bayesian methods: 'graded', 'dirichlet-multinomial' (the paper's) or 'multilevel'.
        'auto' is multilevel for a history with litters, laboratories or covariates, the paper's
        for one that is long, well filled and even, like its example, and otherwise graded.
    prior
        'half-cauchy', 'beta-icc', 'diffuse-icc', 'graded' or 'multilevel'; a `HalfCauchy`,
        `BetaICC`, `Graded` or `Multilevel`; or a label such as 'beta-icc:a=2,b=20'. Naming one
        chooses its model. By default 'half-cauchy' for the paper's, and each other model's own.
    level
        Intended probability that all counts are within their limits at once.
    alternative
        'two-sided', or 'upper' or 'lower' for that limit alone.
    judge
        The categories to set limits on; all by default.
    scale
        'grades', or 'cumulative' for limits on each grade or worse (Bayesian methods only).
    engine
        For Bayesian methods: 'cmdstan', 'stanli', or 'auto' for CmdStan where it works.
    replicates
        For bootstrap methods; 10,000 by default.
    predictive_draws
        For Bayesian methods: future groups drawn; 100,000 by default.
    rng
        A seed or a NumPy Generator. The result records a seed that repeats it.

    Returns
    -------
    Limits
        Its `check` judges a group.

    Raises
    ------
    InputError
        For bad input, or an option that the method does not use.
    EngineError
        If the engine is missing or fails.

    Examples
    --------
    >>> limits = hcl.control_limits(hcl.example_history(), 46, rng=1)
    >>> limits.check([10, 22, 13, 1, 0]).within
    True
    >>> limits.check([2, 10, 14, 20, 0]).outside["Severe"]
    'above'
    """
    counts, chosen = as_counts(history), named_method(method)
    spec = Request(future_size, level, alternative, judge, scale).resolve(counts)
    draws = {"replicates": replicates, "predictive_draws": predictive_draws}
    refuse_unused([chosen], model=model, prior=prior, engine=engine, **draws)
    if chosen.family == "bayes":
        chosen = replace(chosen, prior=choose_prior(model, prior))
    draw_settings = DrawSettings(recorded_seed(rng), engine, replicates, predictive_draws)
    limits = Limits(Analysis(counts, spec, draw_settings).compute_region(chosen))
    warn(limits.warnings)
    return limits


def compare(
    history: History,
    future_size: int | None = None,
    *,
    current: Group | None = None,
    methods: Iterable[str] | None = None,
    model: str | None = None,
    priors: Priors | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    scale: str = "grades",
    engine: str = "auto",
    replicates: int | None = None,
    predictive_draws: int | None = None,
    rng: Seed = None,
) -> Comparison:
    """Return the paper's fourteen results, from one bootstrap and two fits.

    Each equals what `control_limits` gives with the same seed. A history with litters,
    laboratories or covariates gets the three Bayesian methods under the multilevel model.

    Parameters
    ----------
    current
        The group to judge; by default the one read with the history, if any.
    methods, priors
        Other methods than all, or other priors than the paper's two.
    model
        'graded' or 'auto' puts that model in the place of the paper's two priors.
    history, future_size, level, alternative, judge, scale
        As in `control_limits`.
    engine, replicates, predictive_draws, rng
        As in `control_limits`.

    Returns
    -------
    Comparison
        Each method's limits, and their verdicts on the current group.

    Examples
    --------
    >>> comparison = hcl.compare(hcl.example_history(), current=[10, 22, 13, 1, 0], rng=1)
    >>> len(comparison), comparison.agree
    (14, True)
    """
    counts = as_counts(history)
    chosen = on_scale(named_methods(methods), scale)
    if counts.structure:
        # All methods are then those that can use the structure; any that were picked must.
        if len(named_methods(methods)) == len(METHODS):
            chosen = [method for method in chosen if method.family == "bayes"]
        model = "auto" if model is None else model
    draws = {"replicates": replicates, "predictive_draws": predictive_draws}
    refuse_unused(chosen, model=model, prior=priors, engine=engine, **draws)
    request = Request(future_size, level, alternative, judge, scale)
    draw_settings = DrawSettings(recorded_seed(rng), engine, replicates, predictive_draws)
    analysis = Analysis.for_current(counts, current, request, draw_settings)
    chosen = under_priors(chosen, choose_priors(model, priors))
    comparison = build_comparison([analysis.compute_region(method) for method in chosen])
    warn(comparison.warnings)
    return comparison


def fit(
    history: History,
    *,
    model: str = "auto",
    prior: Prior | str | None = None,
    engine: str = "auto",
    chains: int = Sampling.chains,
    draws: int | None = None,
    warmup: int | None = None,
    adapt_delta: float | None = None,
    max_treedepth: int = Sampling.max_treedepth,
    rng: Seed = None,
) -> Posterior:
    """Fit a hierarchical model of the history with Stan.

    A fit with problems is run once more, with twice the iterations and smaller
    steps. If problems remain, the posterior and its limits carry a warning.

    Parameters
    ----------
    history, model, prior, engine, rng
        As in `control_limits`.
    chains, draws, warmup
        Number of chains, and each one's iterations after and during warm-up.
    adapt_delta, max_treedepth
        Stan's target acceptance rate and greatest tree depth. By default the paper's model runs
        2,500 draws after 1,000 at 0.9, and the others, whose steps cost more, fewer.

    Returns
    -------
    Posterior
        With `limits`, `diagnostics` and `to_arviz`.

    Examples
    --------
    >>> posterior = hcl.fit(hcl.example_history(), prior=hcl.BetaICC(1, 10), rng=1)
    >>> posterior.diagnostics.ok
    True
    >>> posterior.limits(50, builder="marginal", level=0.9).future_size
    50
    """
    chosen = build_model(as_counts(history), choose_prior(model, prior))
    usual = chosen.sampling(brief=False)
    settings = choose_sampling(usual, chains, draws, warmup, adapt_delta, max_treedepth)
    posterior = Posterior(fit_model(chosen, engine, settings, recorded_seed(rng)))
    warn(posterior.warnings)
    return posterior


def bootstrap(
    history: History,
    future_size: int | None = None,
    *,
    replicates: int = DEFAULT_REPLICATES,
    rng: Seed = None,
) -> Bootstrap:
    """Resample the history once, for all five bootstrap methods and any level.

    Parameters
    ----------
    history, future_size, rng
        As in `control_limits`.
    replicates
        Number of simulated histories, each with a future group.

    Returns
    -------
    Bootstrap
        Its `limits` builds those of any bootstrap method.

    Examples
    --------
    >>> resampled = hcl.bootstrap(hcl.example_history(), 46, rng=1)
    >>> resampled.limits(builder="marginal", level=0.9).method
    'bootstrap-marginal'
    """
    counts, seed = as_counts(history), recorded_seed(rng)
    size, estimates = future_size_for(counts, future_size), point_fit(counts)
    resampled = BootstrapResiduals.of(estimates, size, replicates, seed)
    cautions = (*estimates.cautions, *caution_about_size(estimates.history, size))
    return Bootstrap(size, seed, cautions, resampled)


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
    No group is ever left out. The arguments are as in `control_limits`.

    Returns
    -------
    HistoryCheck
        With `alarms`, and each check's `details`.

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

    Returns
    -------
    PriorSensitivity
        With a `conclusion`, and the limits under each prior.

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
