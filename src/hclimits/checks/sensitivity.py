"""Refitting under other priors, to see whether the limits or the verdict change."""

from collections.abc import Sequence

from hclimits._utils.errors import InputError, warn
from hclimits._utils.options import one_of
from hclimits._utils.progress import progress
from hclimits._utils.seeds import Seed
from hclimits.bayes.models.priors import PAPER_PRIORS, PRIORS, Prior, Priors, as_priors
from hclimits.bayes.posterior import BUILDERS
from hclimits.checks.sensitivity_result import PriorSensitivity
from hclimits.core.counts import Group, History
from hclimits.core.question import Judge
from hclimits.methods.analysis import Analysis, Choice

_FACTOR = 5


def usual_priors() -> tuple[Prior, ...]:
    """The paper's two, each also expecting five times less and more spread, and our own."""
    varied = [PRIORS[name]._scaled(f) for name in PAPER_PRIORS for f in (1, 1 / _FACTOR, _FACTOR)]
    return as_priors([*varied, *PRIORS])


def refitted(analysis: Analysis, method: str, priors: Sequence[Prior]) -> PriorSensitivity:
    found = []
    with progress("Priors", len(priors)) as advance:
        for prior in priors:
            found.append(analysis.limits(Choice(method, prior)))
            advance(1)
    warnings = dict.fromkeys(found[0].warnings)
    for limits in found[1:]:
        own = [text for text in limits.warnings if text not in warnings]
        warnings |= dict.fromkeys(f"Under {limits._prior_label}: {text}" for text in own)
    return PriorSensitivity(tuple(map(analysis.posterior, priors)), tuple(found), tuple(warnings))


def prior_sensitivity(
    history: History,
    future_size: int | None = None,
    *,
    current: Group | None = None,
    priors: Priors | None = None,
    builder: str = "rank",
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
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
        At least two; the first is the reference. By default the paper's two, a
        tighter and a wider version of each, and 'diffuse-icc'.
    builder
        'rank', 'marginal' or 'mean'.
    history, future_size, level, alternative, judge, engine, predictive_draws, rng
        As in `control_limits`.

    Examples
    --------
    >>> history = hcl.example_history()
    >>> both = ["half-cauchy", hcl.BetaICC(1, 10)]
    >>> hcl.prior_sensitivity(history, priors=both, rng=1).verdict_changes
    False
    """
    chosen = usual_priors() if priors is None else as_priors(priors)
    if len(chosen) < 2:
        raise InputError("Prior sensitivity needs at least two different priors.")
    method = f"bayes-{one_of(builder, BUILDERS, 'Bayesian builder')}"
    analysis = Analysis.checked(
        history,
        future_size,
        current,
        level=level,
        alternative=alternative,
        judge=judge,
        engine=engine,
        rng=rng,
        predictive_draws=predictive_draws,
    )
    result = refitted(analysis, method, chosen)
    warn(result.warnings)
    return result
