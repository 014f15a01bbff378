"""The prior of the model of one test's historical controls."""

from dataclasses import dataclass
from numbers import Real

from hclimits._utils.errors import InputError

_RANGES = {
    "sd_median": (0.001, 10),
    "sd_spread": (0.01, 3),
    "ratio_median": (0.01, 100),
    "ratio_spread": (0.01, 3),
    "study_freedom": (3, 1000),
    "animal_freedom": (5, 1000),
    "centre_sd": (0.1, 100),
}


@dataclass(frozen=True, kw_only=True)
class MeasurementPrior:
    """The prior of `fit_measurement`. Deviations are those of the values' logarithms.

    For a test with negative values, they are in units of the values' standard deviation.

    Parameters
    ----------
    sd_median, sd_spread
        The median and the log deviation of the log-normal deviation between animals.
    ratio_median, ratio_spread
        The same for the deviation between studies, as a multiple of the animals'.
    study_freedom, animal_freedom
        Student's degrees of freedom for studies and for animals. Fewer give heavier tails.
    centre_sd
        The deviation of the laboratory's level about the median of all values.

    Examples
    --------
    >>> hcl.MeasurementPrior(ratio_median=2).ratio_median
    2.0
    """

    sd_median: float = 0.15
    sd_spread: float = 1.5
    ratio_median: float = 0.9
    ratio_spread: float = 0.7
    study_freedom: float = 5
    animal_freedom: float = 6
    centre_sd: float = 10

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if not (isinstance(value, Real) and least <= float(value) <= most):
                raise InputError(f"{name} must be a number from {least} to {most}, not {value!r}.")
            object.__setattr__(self, name, float(value))
