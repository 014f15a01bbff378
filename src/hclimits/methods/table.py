"""The one table from a method's name to the method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.bayes import fitted
from hclimits.bayes.models.priors import PAPER_PRIORS, Priors, as_priors
from hclimits.core.method import Method
from hclimits.frequentist import normal, resampling

BY_NAME = {
    method.name: method
    for method in (*normal.METHODS, *resampling.BY_BUILDER.values(), *fitted.BY_BUILDER.values())
}
METHODS = tuple(BY_NAME)
DEFAULT_METHOD = "bayes-rank"
_OPTION_FAMILY = {
    "prior": "bayes",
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
    listed = ["all"] if given is None else [given] if isinstance(given, str) else list(given)
    if not listed:
        raise InputError("The list of methods is empty.")
    known = {**BY_NAME, **(extra or {})}
    names = [one_of(name, ["all", *known], "method") for name in listed]
    return [known[name] for name in (METHODS if "all" in names else dict.fromkeys(names))]


def under_priors(methods: Sequence[Method], priors: Priors | None) -> list[Method]:
    """The frequentist methods, then the Bayesian ones under each prior (or the paper's two)."""
    checked = as_priors(PAPER_PRIORS if priors is None else priors)
    bayesian = [method for method in methods if method.family == "bayes"]
    return [method for method in methods if method not in bayesian] + [
        replace(method, prior=prior) for prior in checked for method in bayesian
    ]


def refuse_unused(methods: Sequence[Method], **options: object) -> None:
    """Stop at an option that none of the methods would use."""
    families, names = {each.family for each in methods}, ", ".join(each.name for each in methods)
    for option, value in options.items():
        if value is not None and str(value) != "auto" and _OPTION_FAMILY[option] not in families:
            raise InputError(
                f"{option} (--{option.replace('_', '-')}) has no effect on {names}: "
                f"only the {_OPTION_FAMILY[option]}- methods use it. Leave it out."
            )
