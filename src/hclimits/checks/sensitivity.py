"""Refitting under other priors, to see whether the limits or the verdict change."""

from collections.abc import Sequence
from dataclasses import replace

from hclimits._utils.progress import progress
from hclimits.bayes.posterior import Posterior
from hclimits.checks.sensitivity_result import PriorSensitivity
from hclimits.core.cautions import worded
from hclimits.core.limits import Limits
from hclimits.core.method import Answer, Method
from hclimits.core.priors import Prior
from hclimits.methods.analysis import Analysis


def refitted(analysis: Analysis, method: Method, priors: Sequence[Prior]) -> list[Answer]:
    answers = []
    with progress("Priors", len(priors)) as advance:
        for prior in priors:
            answers.append(analysis.answer(replace(method, prior=prior)))
            advance(1)
    return answers


def sensitivity_of(analysis: Analysis, answers: Sequence[Answer]) -> PriorSensitivity:
    fits = tuple(analysis.fit(answer.method.prior) for answer in answers)
    warnings = list(worded(answers[0].cautions))
    for fit, answer in zip(fits[1:], answers[1:], strict=True):
        own = (each for each in answer.cautions if each not in answers[0].cautions)
        warnings += [f"Under {fit.model.prior.label}: {each}" for each in own]
    shown = tuple(map(Posterior, fits)), tuple(map(Limits, answers))
    return PriorSensitivity(*shown, tuple(dict.fromkeys(warnings)), fits, tuple(answers))
