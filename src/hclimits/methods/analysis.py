"""The one table from a method's name to its code."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from hclimits._utils.errors import InputError, quiet, warn
from hclimits._utils.options import one_of
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes import posterior as bayesian
from hclimits.bayes.engines.choice import engine_name
from hclimits.bayes.engines.sampling import Sampling
from hclimits.bayes.fitting import fit_with
from hclimits.bayes.models.priors import (
    DEFAULT_PRIOR,
    PAPER_PRIORS,
    Prior,
    Priors,
    as_prior,
    as_priors,
)
from hclimits.core.counts import Counts, Group, History, as_counts
from hclimits.core.limits import Limits
from hclimits.core.question import Judge, Question, ask, with_current
from hclimits.frequentist import normal, resampling
from hclimits.frequentist.estimates import PointFit, point_fit

_RULES: dict[str, Iterable[str]] = {
    "normal": normal.QUANTILES,
    "bootstrap": resampling.BUILDERS,
    "bayes": bayesian.BUILDERS,
}
METHODS = tuple(f"{family}-{rule}" for family, rules in _RULES.items() for rule in rules)
DEFAULT_METHOD = "bayes-rank"
_OPTION_FAMILY = {
    "prior": "bayes",
    "engine": "bayes",
    "predictive_draws": "bayes",
    "replicates": "bootstrap",
}


class Choice(NamedTuple):
    """A method, with its prior if it is Bayesian."""

    method: str
    prior: Prior | None = None

    @property
    def family(self) -> str:
        return self.method.partition("-")[0]


def named_methods(given: Iterable[str] | str | None, extra: Iterable[str] = ()) -> list[str]:
    """Checked names of methods; None and 'all' stand for every one."""
    listed = ["all"] if given is None else [given] if isinstance(given, str) else list(given)
    if not listed:
        raise InputError("The list of methods is empty.")
    names = [one_of(name, ["all", *METHODS, *extra], "method") for name in listed]
    return list(METHODS if "all" in names else dict.fromkeys(names))


def choices(methods: Iterable[str], priors: Priors | None) -> list[Choice]:
    """The frequentist methods, then the Bayesian ones under each prior (or the paper's two)."""
    checked = as_priors(PAPER_PRIORS if priors is None else priors)
    plain = [Choice(method) for method in methods]
    return [choice for choice in plain if choice.family != "bayes"] + [
        Choice(choice.method, prior)
        for prior in checked
        for choice in plain
        if choice.family == "bayes"
    ]


@dataclass
class Analysis:
    """One question about one history, whose methods share a bootstrap and a fit per prior."""

    history: Counts
    question: Question
    seed: int
    engine: str = "auto"
    replicates: int | None = None
    predictive_draws: int | None = None
    sampling: Sampling = field(default_factory=Sampling)
    posteriors: dict[Prior, bayesian.Posterior] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        history: History,
        future_size: int | None,
        current: Group | None,
        *,
        level: float,
        alternative: str,
        judge: Judge,
        engine: str,
        rng: Seed,
        replicates: int | None = None,
        predictive_draws: int | None = None,
    ) -> Analysis:
        """An analysis from a user's arguments, with the current group kept in its history."""
        history = with_current(as_counts(history), future_size, current)
        question = ask(history, future_size, level, alternative, judge)
        seed = recorded_seed(rng)
        return cls(history, question, seed, engine_name(engine), replicates, predictive_draws)

    def limits(self, choice: Choice) -> Limits:
        """The limits, with their warnings left for the caller to issue."""
        question, rule = self.question, choice.method.partition("-")[2]
        if choice.family == "normal":
            return normal.normal_limits(self._point_fit, question, rule)
        level, alternative, judge = question.level, question.alternative, self._judge
        with quiet():
            if choice.family == "bootstrap":
                return self._bootstrap.limits(
                    rule, level=level, alternative=alternative, judge=judge
                )
            draws = self.predictive_draws
            return self.posterior(choice.prior or as_prior(DEFAULT_PRIOR)).limits(
                question.future_size,
                builder=rule,
                level=level,
                alternative=alternative,
                judge=judge,
                predictive_draws=bayesian.PREDICTIVE_DRAWS if draws is None else draws,
            )

    def posterior(self, prior: Prior) -> bayesian.Posterior:
        if prior not in self.posteriors:
            fitted = fit_with(self.history, prior, self.engine, self.sampling, self.seed)
            self.posteriors[prior] = fitted
        return self.posteriors[prior]

    @cached_property
    def _judge(self) -> list[str] | None:
        judged = self.question.judged
        return None if judged.all() else [self.history.categories[i] for i in judged.nonzero()[0]]

    @cached_property
    def _point_fit(self) -> PointFit:
        return point_fit(self.history)

    @cached_property
    def _bootstrap(self) -> resampling.Bootstrap:
        replicates = resampling.DEFAULT_REPLICATES if self.replicates is None else self.replicates
        return resampling.bootstrap(
            self.history, self.question.future_size, replicates=replicates, rng=self.seed
        )


def refuse_unused(methods: Iterable[str], **options: object) -> None:
    """Stop at an option that none of the methods would use."""
    names = list(methods)
    families = {Choice(name).family for name in names}
    for option, value in options.items():
        if value is not None and str(value) != "auto" and _OPTION_FAMILY[option] not in families:
            raise InputError(
                f"{option} (--{option.replace('_', '-')}) has no effect on {', '.join(names)}: "
                f"only the {_OPTION_FAMILY[option]}- methods use it. Leave it out."
            )


def control_limits(
    history: History,
    future_size: int | None = None,
    *,
    method: str = DEFAULT_METHOD,
    prior: Prior | str | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    engine: str = "auto",
    replicates: int | None = None,
    predictive_draws: int | None = None,
    rng: Seed = None,
) -> Limits:
    """Simultaneous prediction limits for the counts of a future control group.

    Parameters
    ----------
    history
        `Counts`, or a DataFrame, 2-D array or DataArray with one row per group.
    future_size
        Size of the future group. By default that of the current group read with
        the history, or else the size that all historical groups share.
    method
        One of `METHODS`.
    prior
        For Bayesian methods: 'half-cauchy' (the default), 'beta-icc', 'diffuse-icc',
        a `HalfCauchy` or `BetaICC`, or a label such as 'beta-icc:a=2,b=20'.
    level
        Intended probability that all counts are within their limits at once.
    alternative
        'two-sided', or 'upper' or 'lower' for that limit alone.
    judge
        The categories to set limits on; all by default.
    engine
        For Bayesian methods: 'cmdstan', 'stanli', or 'auto' for CmdStan where it works.
    replicates
        For bootstrap methods; 10,000 by default.
    predictive_draws
        For Bayesian methods: future groups drawn; 100,000 by default.
    rng
        A seed or a NumPy Generator. The result records a seed that repeats it.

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
    history = as_counts(history)
    method = one_of(method, METHODS, "method")
    question = ask(history, future_size, level, alternative, judge)
    refuse_unused(
        [method],
        prior=prior,
        engine=engine,
        replicates=replicates,
        predictive_draws=predictive_draws,
    )
    choice = Choice(method, None if prior is None else as_prior(prior))
    analysis = Analysis(
        history, question, recorded_seed(rng), engine_name(engine), replicates, predictive_draws
    )
    limits = analysis.limits(choice)
    warn(limits.warnings)
    return limits
