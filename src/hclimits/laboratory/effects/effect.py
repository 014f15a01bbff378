"""What the review concludes about treatment for one endpoint."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias

from hclimits._utils.errors import InputError
from hclimits.laboratory.dataset.current_study import StudyEndpoint, StudyGroup

Call: TypeAlias = Literal["likely", "possible", "no sign"]
Direction: TypeAlias = Literal["up", "down"]
LIKELY, POSSIBLE = 0.8, 0.2
HISTORY_WEIGHT = 0.7
MEANING = (
    "The probabilities rank findings for a pathologist's judgement. They decide neither "
    "adversity nor a NOAEL, and 'no sign' does not mean no effect."
)


def check_history_weight(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"The history's weight must be from 0 to 1, such as 0.7, not {value!r}.")
    return float(value)


def call_of(probability: float) -> Call:
    if probability > LIKELY:
        return "likely"
    return "possible" if probability > POSSIBLE else "no sign"


@dataclass(frozen=True, eq=False)
class Effect:
    """One endpoint's result. If no treated group can be compared, it has a `reason` instead.

    Attributes
    ----------
    probability
        That treatment changed this finding in at least one of the animals examined.
    from_groups
        In each affected series, the lowest dose that is probably affected; the plainest first.
    extra_risk, extra_risk_lower, extra_risk_upper
        Given an effect, the median and 95 % interval of the share of animals in which the top
        dose induces the lesion. For a fall it is minus the share in which the lesion is lessened.
    probability_lowest, probability_highest
        The range of `probability` under other reasonable priors.
    trend_p_value, adjusted_trend_p_value
        Exact and one-sided for a rise, from this study alone; then adjusted across the study.
    left_out
        Treated groups examined in so few animals that their counts are no incidence.
    cautions
        Sentences on what weakens this result, such as early deaths.
    """

    endpoint: StudyEndpoint
    probability: float | None = None
    direction: Direction | None = None
    from_groups: tuple[StudyGroup, ...] = ()
    extra_risk: float | None = None
    extra_risk_lower: float | None = None
    extra_risk_upper: float | None = None
    probability_without_history: float | None = None
    probability_lowest: float | None = None
    probability_highest: float | None = None
    trend_p_value: float | None = None
    adjusted_trend_p_value: float | None = None
    left_out: tuple[StudyGroup, ...] = ()
    cautions: tuple[str, ...] = ()
    reason: str | None = None

    @property
    def from_group(self) -> StudyGroup | None:
        return next(iter(self.from_groups), None)

    @property
    def call(self) -> Call | None:
        return None if self.probability is None else call_of(self.probability)

    @property
    def is_flagged(self) -> bool:
        return self.call in ("likely", "possible")

    @property
    def call_without_history(self) -> Call | None:
        without = self.probability_without_history
        return None if without is None else call_of(without)

    @property
    def depends_on_history(self) -> bool:
        return self.call_without_history != self.call

    @property
    def depends_on_prior(self) -> bool:
        ends = self.probability_lowest, self.probability_highest
        return any(call_of(end) != self.call for end in ends if end is not None)
