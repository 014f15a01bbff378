"""The model that a review gives a history."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from hclimits._utils.errors import Notice
from hclimits.bayes.models.graded import GradedModel
from hclimits.bayes.models.model import Model, find_difference_from_paper, model_class
from hclimits.bayes.models.multilevel import MultilevelModel
from hclimits.core.counts import Counts
from hclimits.core.priors import Graded, Multilevel, Prior

_USUAL = "it is a review's model for counts without litters"
_OTHER = f"{_USUAL}, though control_limits would choose the Dirichlet-multinomial model"


def build_review_model(history: Counts, prior: Prior | None) -> Model[Any]:
    """Return the graded model, or the multilevel one for a structure, unless the prior has another.

    One model serves all of a review's histories, so that its endpoints can be compared.
    """
    if prior is not None and not isinstance(prior, Graded):
        return model_class(prior)(history, prior)
    if history.structure:
        reason = f"the history has {history.structure}"
        return MultilevelModel(history, as_multilevel(prior), reason)
    is_other = prior is None and not find_difference_from_paper(history)
    return GradedModel(history, as_graded(prior), _OTHER if is_other else _USUAL)


def caution_about_model(model: Model[Any]) -> Iterator[Notice]:
    if model.reason == _OTHER:
        yield Notice(
            "On its own this history would get the Dirichlet-multinomial model, whose limits can "
            "differ. A review uses that model with --history-prior half-cauchy.",
            "other-model",
        )


def as_graded(prior: Prior | None) -> Graded:
    """Return the part of a prior that the graded model has, or its usual prior."""
    if not isinstance(prior, Graded):
        return Graded()
    return Graded(**{field.name: getattr(prior, field.name) for field in fields(Graded)})


def as_multilevel(prior: Prior | None) -> Multilevel:
    """Return the prior, with the usual values for what only the multilevel model has."""
    return Multilevel(**prior.parameters) if isinstance(prior, Graded) else Multilevel()
