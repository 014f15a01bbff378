"""A true state of the world, from which histories and future groups are drawn."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of, positive, set_fields, whole
from hclimits.core.count_rules import MAX_GROUP_SIZE, MAX_GROUPS, check_shape
from hclimits.core.counts import Counts
from hclimits.simulation.generators import DEFAULT_GENERATOR, GENERATORS, Shares

Shift: TypeAlias = Mapping[str, float] | Sequence[float]
_SLACK = 1e-6
# The paper prints vectors that add up to between 0.99 and 1.05.
_SUM_SLACK = 0.0501


def shift_probabilities(pi: Iterable[float], categories: Sequence[str], shift: Shift) -> Shares:
    """Add the changes, taking any balance from the other categories in proportion.

    Values for all categories that add up to 1 are the new proportions themselves.
    """
    given: Any = shift
    if hasattr(given, "items"):
        changes = {one_of(name, categories, "category to shift:"): v for name, v in given.items()}
    elif isinstance(given, Iterable) and len(values := list(given)) == len(categories):
        changes = dict(zip(categories, values, strict=True))
    else:
        raise InputError(f"The shift needs names, or one number for each of {listed(categories)}.")
    if not all(isinstance(value, Real) and np.isfinite(float(value)) for value in changes.values()):
        raise InputError(
            "Each part of the shift must be a number, such as 0.1 for ten points more."
        )
    change = np.array([changes.get(name, 0.0) for name in categories], dtype=float)
    free = np.array([name not in changes for name in categories])
    result = np.array(list(pi)) + change
    if free.any():
        result[free] *= 1 - change.sum() / result[free].sum()
    elif abs(change.sum() - 1) < _SLACK:
        result = change
    elif abs(change.sum()) > _SLACK:
        raise InputError(
            f"The shift adds up to {change.sum():g}. Give changes that add up to 0, or new "
            "proportions that add up to 1."
        )
    if result.min() < -_SLACK:
        name = categories[int(result.argmin())]
        raise InputError(f"The shift would leave {name} at {result.min():.3g}, below 0.")
    # The generators work with logarithms, so an emptied category keeps a trace.
    result = np.maximum(result, 1e-12)
    return tuple((result / result.sum()).tolist())


@dataclass(frozen=True)
class Scenario:
    """The truth behind simulated histories.

    Parameters
    ----------
    probabilities
        Mean proportions; a sum within 0.05 of 1 is scaled to 1.
    dispersion
        Variance as a multiple of the multinomial's, at the mean group size. Groups of
        other sizes share its intraclass correlation.
    groups
        Number of historical groups.
    group_size
        Their size: one for all, or one each.
    future_size
        Size of the future group; by default that of the historical groups.
    generator
        'dirichlet-multinomial', 'logistic-normal', 'random-clumped', 'latent-shift',
        'graders' or 'odd-studies'.

    Examples
    --------
    >>> round(hcl.Scenario([0.1, 0.3, 0.6], dispersion=5, groups=10, group_size=41).icc, 3)
    0.1
    """

    probabilities: Sequence[float]
    dispersion: float
    groups: int
    group_size: int | Sequence[int]
    future_size: int | None = None
    generator: str = DEFAULT_GENERATOR

    def __post_init__(self) -> None:
        shares = normalise_probabilities(self.probabilities)
        groups = whole(self.groups, "The number of groups", 2, MAX_GROUPS)
        check_shape(groups, len(shares))
        given = self.group_size if isinstance(self.group_size, Iterable) else [self.group_size]
        sizes = tuple(whole(size, "The group size", 1, MAX_GROUP_SIZE) for size in given)
        if len(sizes) not in (1, groups):
            raise InputError(f"Give one group size or {groups} of them, not {len(sizes)}.")
        equal = len(set(sizes)) == 1
        if self.future_size is None and not equal:
            raise InputError("The groups differ in size, so the future size must be given.")
        future_size = sizes[0] if self.future_size is None else self.future_size
        dispersion, mean_size = positive(self.dispersion, "The dispersion"), float(np.mean(sizes))
        if not (dispersion == 1 or 1 < dispersion < mean_size):
            raise InputError(
                f"The dispersion must be at least 1 and below the group size ({mean_size:g}), "
                f"not {dispersion:g}."
            )
        set_fields(
            self,
            probabilities=shares,
            dispersion=dispersion,
            groups=groups,
            group_size=sizes[0] if equal else sizes,
            future_size=whole(future_size, "The future size", 1, MAX_GROUP_SIZE),
            generator=one_of(self.generator, GENERATORS, "generator"),
        )

    @property
    def sizes(self) -> Integers:
        """Each historical group's size."""
        return np.full(self.groups, self.group_size)

    @property
    def icc(self) -> float:
        """The intraclass correlation."""
        excess = self.dispersion - 1
        return excess and excess / (float(self.sizes.mean()) - 1)

    @property
    def smallest_expected_count(self) -> float:
        """The rarest category's expected count in the smallest group."""
        return min(self.probabilities) * int(self.sizes.min())


def normalise_probabilities(probabilities: Iterable[float]) -> Shares:
    if isinstance(probabilities, str) or not isinstance(probabilities, Iterable):
        raise InputError("The probabilities must be a list of numbers, one per category.")
    shares = [positive(share, "Each probability") for share in probabilities]
    total = float(np.sum(shares))
    if abs(total - 1) > _SUM_SLACK:
        raise InputError(f"The probabilities add up to {total:g}, not to 1.")
    # Left alone when already normal, so that a stored scenario reads back the same.
    return tuple(shares if abs(total - 1) < 1e-12 else (share / total for share in shares))


def stream_key(scenario: Scenario) -> int:
    """Ties the random streams to the scenario itself, not to its place in a grid."""
    return int.from_bytes(hashlib.sha256(json.dumps(asdict(scenario)).encode()).digest()[:8])


def template(scenario: Scenario, categories: Sequence[str] | None = None) -> Counts:
    """A history of this shape, for checking names and describing sizes."""
    count = len(scenario.probabilities)
    if categories is not None and len(categories) != count:
        raise InputError(f"Give one probability for each of {listed(categories)}.")
    return Counts(np.pad(scenario.sizes[:, None], ((0, 0), (0, count - 1))), categories)


def draw_groups(
    scenario: Scenario,
    rng: np.random.Generator,
    sizes: Integers,
    probabilities: Shares | None = None,
) -> Integers:
    """One row of counts for each size."""
    pi = probabilities or tuple(scenario.probabilities)
    return rng.multinomial(sizes, GENERATORS[scenario.generator](rng, pi, scenario.icc, len(sizes)))
