"""The one table from a method's name to the method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits.bayes import fitted
from hclimits.core.method import Method
from hclimits.core.priors import PAPER_PRIORS, Priors, as_priors
from hclimits.core.spec import SCALES
from hclimits.frequentist import normal, resampling

BY_NAME = {
    method.name: method
    for method in (*normal.METHODS, *resampling.BY_BUILDER.values(), *fitted.BY_BUILDER.values())
}
METHODS = tuple(BY_NAME)
DEFAULT_METHOD = "bayes-rank"
_OPTION_FAMILY = {
    "prior": "bayes",
    "model": "bayes",
    "engine": "bayes",
    "predictive_draws": "bayes",
    "replicates": "bootstrap",
}


def named_method(name: str) -> Method:
    return BY_NAME[one_of(name, BY_NAME, "method")]


def named_methods(
    given: Iterable[str] | str | None, extra: Mapping[str, Method] | None = None
) -> list[Method]:
    """None and 'all' stand for every method."""
    asked = ["all"] if given is None else [given] if isinstance(given, str) else list(given)
    if not asked:
        raise InputError("The list of methods is empty.")
    known = {**BY_NAME, **(extra or {})}
    names = [one_of(name, ["all", *known], "method") for name in asked]
    return [known[name] for name in (METHODS if "all" in names else dict.fromkeys(names))]


def under_priors(methods: Sequence[Method], priors: Priors | None) -> list[Method]:
    """The frequentist methods, then the Bayesian ones under each prior (or the paper's two)."""
    checked = as_priors(PAPER_PRIORS if priors is None else priors)
    bayesian = [method for method in methods if method.family == "bayes"]
    return [method for method in methods if method not in bayesian] + [
        replace(method, prior=prior) for prior in checked for method in bayesian
    ]


def on_scale(methods: list[Method], scale: str) -> list[Method]:
    """'All methods' are those that serve the scale. Any that were picked must serve it."""
    scale = one_of(scale, SCALES, "scale")
    if {each.name for each in methods} >= set(METHODS):
        methods = [each for each in methods if _serves(each, scale)]
    refuse_scale(methods, scale)
    return methods


def refuse_scale(methods: Sequence[Method], scale: str) -> None:
    if refused := [each.name for each in methods if not _serves(each, scale)]:
        raise InputError(
            f"{listed(refused)} cannot set limits on the cumulative scale: the frequentist methods "
            "are defined for separate categories. Use a bayes- method, or merge grades (--merge)."
        )


def _serves(method: Method, scale: str) -> bool:
    return scale == "grades" or method.family in ("bayes", "baseline")


def refuse_unused(methods: Sequence[Method], **options: object) -> None:
    """Stop at an option that none of the methods would use."""
    families, names = {each.family for each in methods}, ", ".join(each.name for each in methods)
    for option, value in options.items():
        if value is not None and str(value) != "auto" and _OPTION_FAMILY[option] not in families:
            raise InputError(
                f"{option} (--{option.replace('_', '-')}) has no effect on {names}: "
                f"only the {_OPTION_FAMILY[option]}- methods use it. Leave it out."
            )
