"""What the review concludes about treatment for one endpoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.core.effect_prior import EffectPrior
from hclimits.laboratory.analysis.comparison import GroupChoice, Poly3
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.verdicts import StatedVerdict

if TYPE_CHECKING:
    from hclimits.plots.dose_response import DoseResponse

Call: TypeAlias = Literal["likely", "possible", "no sign"]
Direction: TypeAlias = Literal["up", "down"]
LIKELY, POSSIBLE = 0.8, 0.2
# A trend test at or below the first is worth a word, and at or below the second a place on page 1.
SIGNIFICANT, STRIKING = 0.05, 0.01
_RARE, _FEWEST_CASES = 0.01, 5
MEANING = (
    "The probabilities rank findings for a pathologist's judgement. They decide neither "
    "adversity nor a NOAEL, and 'no sign' does not mean no effect."
)


def call_of(probability: float, bayes_factor: float | None = None) -> Call:
    """Return the call. Counts that speak against an effect get none, whatever the prior odds."""
    if bayes_factor is not None and bayes_factor < 1:
        return "no sign"
    if probability > LIKELY:
        return "likely"
    return "possible" if probability > POSSIBLE else "no sign"


class Departure(NamedTuple):
    """A difference that a usual test finds: over the doses, or in one `group`.

    `method` is 'exact', 'poly-3' or 'by litter' against the control, or else 'limits'.
    """

    method: str
    direction: Direction
    p_value: float
    group: StudyGroup | None = None


@dataclass(frozen=True, eq=False)
class Effect:
    """One endpoint's result. If no treated group can be compared, it has a `reason` instead.

    Attributes
    ----------
    probability
        That treatment changed this finding.
    bayes_factor, prior_probability
        What its own counts say, and the probability that this factor is applied to.
    from_groups
        In each affected series, the lowest dose that is probably affected; the plainest first.
    extra_risk, extra_risk_lower, extra_risk_upper
        Given an effect, the median and 95 % interval of the share of animals in which the top
        dose induces the lesion. For a fall it is minus the share in which the lesion is lessened.
    probability_sceptical, probability_generous
        `probability` under those two variants of the prior.
    trend_p_value, adjusted_trend_p_value
        Exact and one-sided for a rise, from this study alone; then adjusted across the study.
    left_out
        Treated groups examined in so few animals that their counts are no incidence.
    cautions
        Sentences on what weakens this result, such as early deaths.
    compared, states
        The groups that the model was given, and its posterior for them.
    poly3
        In a long study, the tests that allow for survival.
    departure
        The plainest difference by the usual tests, in either direction.
    prior
        The one that was used for this endpoint.
    posterior_history_weight
        The probability, given the counts, that its background is like the history's.
    severity_shift, severity_shift_lower, severity_shift_upper
        Given an effect, by how many grades the affected animals of the top dose are worse.
    verdict, is_meant
        The pathologist's. One that names no sex or phase is meant for those that show the effect.
    """

    endpoint: StudyEndpoint
    probability: float | None = None
    bayes_factor: float | None = None
    prior_probability: float | None = None
    direction: Direction | None = None
    from_groups: tuple[StudyGroup, ...] = ()
    extra_risk: float | None = None
    extra_risk_lower: float | None = None
    extra_risk_upper: float | None = None
    probability_without_history: float | None = None
    bayes_factor_without_history: float | None = None
    probability_sceptical: float | None = None
    probability_generous: float | None = None
    trend_p_value: float | None = None
    adjusted_trend_p_value: float | None = None
    left_out: tuple[StudyGroup, ...] = ()
    cautions: tuple[str, ...] = ()
    reason: str | None = None
    compared: GroupChoice | None = None
    states: Floats | None = None
    poly3: Poly3 | None = None
    departure: Departure | None = None
    prior: EffectPrior | None = None
    posterior_history_weight: float | None = None
    severity_shift: float | None = None
    severity_shift_lower: float | None = None
    severity_shift_upper: float | None = None
    verdict: StatedVerdict | None = None
    is_meant: bool = False

    @property
    def from_group(self) -> StudyGroup | None:
        return next(iter(self.from_groups), None)

    @property
    def call(self) -> Call | None:
        return None if self.probability is None else call_of(self.probability, self.bayes_factor)

    @property
    def is_flagged(self) -> bool:
        return self.call in ("likely", "possible")

    @property
    def is_reported(self) -> bool:
        """Whether the model or the pathologist takes it for an effect."""
        return self.is_flagged or bool(
            self.is_meant and self.verdict and self.verdict.claims_effect
        )

    @property
    def call_without_history(self) -> Call | None:
        without = self.probability_without_history
        return None if without is None else call_of(without, self.bayes_factor_without_history)

    @property
    def depends_on_history(self) -> bool:
        return self.call_without_history != self.call

    @property
    def depends_on_prior(self) -> bool:
        others = self.probability_sceptical, self.probability_generous
        calls = (call_of(other, self.bayes_factor) for other in others if other is not None)
        return any(call != self.call for call in calls)

    @property
    def poly3_p_value(self) -> float | None:
        return self.poly3.trend if self.poly3 else None

    @property
    def test_p_value(self) -> float | None:
        """The trend test that the model is held against. Poly-3 is too bold for a few cases."""
        cases = sum(each.adjusted.affected for each in self.endpoint.at_risk.values())
        is_better = self.endpoint.is_adjusted and cases >= _FEWEST_CASES
        return self.poly3_p_value if is_better else self.trend_p_value

    @property
    def rarity(self) -> str | None:
        """For a tumour with a history, 'rare' or 'common'."""
        past = self.endpoint.incidence
        if not (self.endpoint.is_tumour and past.studies):
            return None
        return "rare" if past.affected <= _RARE * past.animals else "common"

    def is_only_a_trend(self, level: float = SIGNIFICANT) -> bool:
        """Whether the trend test finds a rise that the model does not call."""
        is_called = self.is_flagged and self.direction == "up"
        return self.test_p_value is not None and self.test_p_value <= level and not is_called

    @property
    def disagreement(self) -> str | None:
        """A sentence that says why the model and the trend test disagree, if they do."""
        if self.is_only_a_trend():
            return (
                "The trend test finds a rise that the model does not call. The test takes this "
                "finding alone, and the model as one of many, most of them unrelated to treatment."
            )
        if self.is_flagged and self.direction == "up" and (self.test_p_value or 0) > SIGNIFICANT:
            return (
                "The trend test alone does not show this rise. The model also weighs how rare the "
                "lesion is, its grades, and the rest of the study."
            )
        return None


def rank_effects(effects: Sequence[Effect]) -> list[Effect]:
    """The most probable first, and those that could not be compared last."""
    return sorted(effects, key=lambda each: 1 if each.probability is None else -each.probability)


def dose_response_of(effect: Effect) -> "DoseResponse":
    """It has no title, and names each group by its dose where those differ."""
    # Matplotlib is slow to import, and a review that is not drawn does without it.
    from hclimits.plots.dose_response import DoseResponse

    endpoint = effect.endpoint
    groups = list(endpoint.current)
    doses = [endpoint.dosing[group].text for group in groups]
    are_distinct = all(doses) and len(set(doses)) == len(doses)
    start = endpoint.comparators[-1:]
    return DoseResponse(
        title="",
        groups=doses if are_distinct else [group.name for group in groups],
        counts=endpoint.unaffected_first(np.array(list(endpoint.current.values()))),
        grades=endpoint.categories[::-1] if endpoint.lowest else endpoint.categories,
        history=endpoint.unaffected_first(endpoint.history),
        series=[
            [groups.index(g) for g in (*start, *own)] for own in endpoint.dose_series if own[1:]
        ],
        left_out=[groups.index(group) for group in effect.left_out],
    )


def _name_priors(effects: Sequence[Effect]) -> str:
    labels = {each.endpoint.is_tumour: each.prior.label for each in effects if each.prior}
    if len(set(labels.values())) > 1:
        return f"The prior was '{labels[True]}' for tumours, and '{labels[False]}' otherwise. "
    return "".join(f"The prior was '{label}'. " for label in set(labels.values()))


def describe_methods(effects: Sequence[Effect], has_history: bool, has_litters: bool) -> str:
    weights = sorted({each.prior.history_weight for each in effects if each.prior})
    test = "An exact one-sided permutation test of grade against the dose's rank"
    background = "a vague prior"
    if has_history and any(weights):
        background = (
            f"a mixture of the historical controls' prediction for a new study (weight "
            f"{', or for tumours '.join(f'{weight:.3g}' for weight in weights)}) and a vague "
            "prior, after Schmidli and others (2014)"
        )
    return (
        "The probability that treatment changed each finding came from a Bayesian model of the "
        "grades in the concurrent control and the dose groups. Their shared background had "
        f"{background}. Findings of one organ, and one lesion in both sexes, informed each other "
        "where they changed in the same direction, with tumours kept apart. Phases were analysed "
        "apart, but an effect before recovery raised the odds of one after it. "
        f"{_name_priors(effects)}The sceptical and the "
        "generous prior had a tenth and ten times its odds of an effect in a typical organ. "
        f"A probability above {LIKELY:g} was called likely, and one "
        f"above {POSSIBLE:g} possible, unless the Bayes factor was below 1. "
        "Groups examined only in part were left out. "
        f"{'The trend test' if has_litters else test} used this study alone, and "
        "was adjusted for the false discovery rate across the study (Heyse, 2011)."
    )
