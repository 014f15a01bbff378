"""What the review concludes about treatment for one endpoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from hclimits.bayes.dose_response.evidence import Evidence
from hclimits.core.effect_prior import EffectPrior
from hclimits.laboratory.analysis.comparison import GroupChoice, Poly3
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.verdicts import StatedVerdict

if TYPE_CHECKING:
    from hclimits.plots.dose_response import DoseResponse

Call: TypeAlias = Literal["likely", "possible", "unclear", "no sign"]
Direction: TypeAlias = Literal["up", "down"]
LIKELY, POSSIBLE = 0.8, 0.2
# A usual test at or below the second makes a finding unclear that the model does not call.
SIGNIFICANT, STRIKING = 0.05, 0.01
_RARE = 0.01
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

    def describe(self) -> str:
        """Return a phrase such as 'the poly-3 trend test finds a rise'."""
        change = "a rise" if self.direction == "up" else "a fall"
        where = f"group {self.group.name}" if self.group else ""
        if self.method == "limits":
            side = "above" if self.direction == "up" else "below"
            return f"{where} lies {side} its limits, and the control within"
        kind = "test" if self.group else "trend test"
        test = f"{kind} by litter" if self.method == "by litter" else f"{self.method} {kind}"
        return f"the {test} finds {change}" + f" in {where}" * bool(where)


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
        In each affected series, the lowest dose that is probably affected; the strongest first.
    extra_risk, extra_risk_lower, extra_risk_upper
        Given an effect, the median and 95 % interval of the share of animals in which a dose
        induces the lesion. For a fall it is minus the share in which the lesion is lessened.
    extra_risk_group
        That dose: the top one, unless a lower one has a clearly larger effect.
    probability_sceptical, probability_generous
        `probability` under those two variants of the prior.
    trend_direction
        That of the trend and poly-3 tests: the effect's if it is called, and else the counts'.
    trend_p_value, adjusted_trend_p_value
        One-sided, from this study alone; then adjusted across the study.
    left_out
        Treated groups examined in so few animals that their counts are no incidence.
    cautions
        Sentences on what weakens this result, such as early deaths.
    compared, evidence
        The groups that the model was given, and its posterior for them.
    poly3
        In a long study, the tests that allow for survival.
    departure
        The strongest difference by the usual tests, in either direction, if it reaches 0.05.
    prior
        The one that was used for this endpoint.
    posterior_history_weight
        The probability, given the counts, that its background is like the history's.
    severity_shift, severity_shift_lower, severity_shift_upper
        Given an effect, by how many grades the affected animals of that dose are worse.
    verdict, verdict_applies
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
    extra_risk_group: StudyGroup | None = None
    probability_without_history: float | None = None
    bayes_factor_without_history: float | None = None
    probability_sceptical: float | None = None
    probability_generous: float | None = None
    trend_direction: Direction | None = None
    trend_p_value: float | None = None
    adjusted_trend_p_value: float | None = None
    left_out: tuple[StudyGroup, ...] = ()
    cautions: tuple[str, ...] = ()
    reason: str | None = None
    compared: GroupChoice | None = None
    evidence: Evidence | None = None
    poly3: Poly3 | None = None
    departure: Departure | None = None
    prior: EffectPrior | None = None
    posterior_history_weight: float | None = None
    severity_shift: float | None = None
    severity_shift_lower: float | None = None
    severity_shift_upper: float | None = None
    verdict: StatedVerdict | None = None
    verdict_applies: bool = False

    @property
    def from_group(self) -> StudyGroup | None:
        return next(iter(self.from_groups), None)

    @property
    def call(self) -> Call | None:
        """The model's call, or 'unclear' where it sees no sign and a usual test does."""
        departure = self.departure
        is_found = departure and (departure.method == "limits" or departure.p_value <= STRIKING)
        return "unclear" if self.model_call == "no sign" and is_found else self.model_call

    @property
    def model_call(self) -> Call | None:
        return None if self.probability is None else call_of(self.probability, self.bayes_factor)

    @property
    def is_flagged(self) -> bool:
        return self.model_call in ("likely", "possible")

    @property
    def is_called(self) -> bool:
        """Whether it needs the pathologist's verdict."""
        return self.is_flagged or self.call == "unclear"

    @property
    def is_fall(self) -> bool:
        """Whether it is called, and for fewer or milder lesions."""
        by_test = self.departure.direction if self.call == "unclear" and self.departure else None
        return self.is_called and (by_test or self.direction) == "down"

    @property
    def is_reported(self) -> bool:
        """Whether it is called, or the pathologist takes it for an effect."""
        return self.is_called or bool(
            self.verdict_applies and self.verdict and self.verdict.claims_effect
        )

    @property
    def call_without_history(self) -> Call | None:
        without = self.probability_without_history
        return None if without is None else call_of(without, self.bayes_factor_without_history)

    @property
    def depends_on_history(self) -> bool:
        return self.call_without_history != self.model_call

    @property
    def depends_on_prior(self) -> bool:
        others = self.probability_sceptical, self.probability_generous
        calls = (call_of(other, self.bayes_factor) for other in others if other is not None)
        return any(call != self.model_call for call in calls)

    @property
    def poly3_p_value(self) -> float | None:
        return self.poly3.trend if self.poly3 else None

    @property
    def rarity(self) -> str | None:
        """For a tumour with a history, 'rare' or 'common'."""
        past = self.endpoint.incidence
        if not (self.endpoint.is_tumour and past.studies):
            return None
        return "rare" if past.affected <= _RARE * past.animals else "common"

    @property
    def disagreement(self) -> str | None:
        """A sentence that says why the model and the usual tests disagree, if they do."""
        if self.call == "unclear" and self.departure:
            return (
                f"The model sees no sign, but {self.departure.describe()}. A test takes this "
                "finding alone, and the model as one of many, most of them unrelated to treatment."
            )
        p_value = self.poly3_p_value if self.endpoint.is_adjusted else self.trend_p_value
        if self.is_flagged and (p_value or 0) > SIGNIFICANT:
            change = "rise" if self.direction == "up" else "fall"
            return (
                f"The trend test alone does not show this {change}. The model also weighs how rare "
                "the lesion is, its grades, and the rest of the study."
            )
        return None


def rank_effects(effects: Sequence[Effect]) -> list[Effect]:
    """Return the effects, the most probable first and those that could not be compared last."""
    return sorted(
        effects, key=lambda effect: 1 if effect.probability is None else -effect.probability
    )


def dose_response_of(effect: Effect) -> "DoseResponse":
    """Return a plot's data, without a title. Groups are named by their doses where those differ."""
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
            [groups.index(g) for g in (*start, *series)]
            for series in endpoint.dose_series
            if series[1:]
        ],
        left_out=[groups.index(group) for group in effect.left_out],
    )


def _name_priors(effects: Sequence[Effect]) -> str:
    labels = {effect.endpoint.is_tumour: effect.prior.label for effect in effects if effect.prior}
    if len(set(labels.values())) > 1:
        return f"The prior was '{labels[True]}' for tumours, and '{labels[False]}' otherwise. "
    return "".join(f"The prior was '{label}'. " for label in set(labels.values()))


def describe_methods(effects: Sequence[Effect], has_history: bool, has_litters: bool) -> str:
    """Return the report's paragraph on how the effects were estimated."""
    weights = sorted({effect.prior.history_weight for effect in effects if effect.prior})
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
        "Any other finding was called unclear if a test of trend, "
        f"or of one dose, had p ≤ {STRIKING:g}, or a treated group alone lay far outside its "
        "limits. Groups examined only in part were left out. "
        f"{'The trend test' if has_litters else test} used this study alone, and "
        "was adjusted for the false discovery rate across the study (Heyse, 2011)."
    )
