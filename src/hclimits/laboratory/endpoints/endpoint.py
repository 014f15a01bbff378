"""The two kinds of endpoint, counted and measured, each with its groups and its history."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice
from hclimits._utils.text import key
from hclimits.core.counts import Incidence, incidence_of
from hclimits.core.endpoints import By
from hclimits.core.grade_names import direction
from hclimits.core.samples import Sample
from hclimits.laboratory.design.design import Dosings, choose_comparators, list_series, rank_stratum
from hclimits.laboratory.sources.study import Quantity, StudyGroup
from hclimits.laboratory.sources.weights import ABSOLUTE, MEASURES
from hclimits.stats.survival import AdjustedGroup

_SIZE_STEP = 1.1


class TimeAtRisk(NamedTuple):
    """One group's poly-3 weights, and the day of its first case, which is NaN without one.

    `lost` is the time that its unaffected animals lost by ending early, in animals.
    """

    adjusted: AdjustedGroup
    lost: float
    first_day: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Endpoint:
    """Something that was looked at in one sex and phase. `dosing` has its groups, in order."""

    dosing: Dosings
    sex: str = ""
    phase: str = ""

    @cached_property
    def dose_series(self) -> tuple[tuple[StudyGroup, ...], ...]:
        return list_series(self.dosing)

    @property
    def rank(self) -> tuple[object, ...]:
        return rank_stratum(self.phase, self.sex)

    @property
    def controls(self) -> tuple[StudyGroup, ...]:
        return tuple(group for group in self.dosing if group.is_control)

    @cached_property
    def comparators(self) -> tuple[StudyGroup, ...]:
        return choose_comparators(self.dosing)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredEndpoint(Endpoint):
    """One quantity's values, by group and by historical study, which are in time order.

    `stopped` has the groups that ended before their controls, and so are younger. `title` is a
    test's full name, where the source gives one beside its code.
    """

    quantity: Quantity
    current: dict[StudyGroup, Sample]
    history: dict[str, Sample]
    stopped: frozenset[StudyGroup] = frozenset()
    title: str = ""

    @property
    def is_weight(self) -> bool:
        return self.quantity.measure in MEASURES

    @property
    def test(self) -> str:
        """Its name within a sex and phase, such as 'LIVER weight to body' or 'GLUC (urine)'."""
        name, measure, _ = self.quantity
        if self.is_weight:
            return f"{name} weight" + f" {measure}" * (measure != ABSOLUTE)
        return f"{name} ({measure})" if measure else name

    @property
    def by(self) -> By:
        """What tells it from other measurements, as the results' columns have it."""
        phase, unit = self.phase or "main", self.quantity.unit
        return {"Sex": self.sex, "Phase": phase, "Test": self.test, "unit": unit}

    def has(self, labels: Mapping[str, str]) -> bool:
        return _has_labels(self.by, labels)


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyEndpoint(Endpoint):
    """One finding of one organ, sex and phase, in the studies and groups that examined it.

    `history` has a row per study, in time order; `years` is NaN where unknown. Counts follow
    `categories`, which keep the table's order, so the unaffected are at `lowest`. `recorded` has
    the current counts before grades were merged, unaffected first.
    """

    by: By
    categories: tuple[str, ...]
    studies: tuple[str, ...]
    years: Floats
    history: Integers
    current: dict[StudyGroup, Integers]
    rows: int = 0
    cautions: tuple[Notice, ...] = ()
    organ: str = ""
    finding: str = ""
    recorded_grades: tuple[str, ...] = ()
    recorded: dict[StudyGroup, Integers] = field(default_factory=dict)
    # The matrix that turns counts by recorded grade, in the table's order, into those analysed.
    merging: Floats | None = None
    # Empty if the source does not say.
    early_deaths: dict[StudyGroup, int] = field(default_factory=dict)
    # All of a group's animals, examined or not, where that is known.
    group_sizes: dict[StudyGroup, int] = field(default_factory=dict)
    # The animals with each modifier, by group, and under None in the history.
    modifiers: dict[StudyGroup | None, Counter[str]] = field(default_factory=dict)
    # Only in a long study. Then also the share of its time that the history's unaffected had.
    at_risk: dict[StudyGroup, TimeAtRisk] = field(default_factory=dict)
    history_at_risk: float = 1.0
    # In a long study, whether the unaffected count by the cube of their days, or in full.
    comes_with_age: bool | None = None
    # Only where litters are the unit: a row of counts for each, by group and historical study.
    litters: dict[StudyGroup | str, Integers] = field(default_factory=dict)
    is_tumour: bool = False
    # Whether it was made from a benign and a malignant tumour, which have their own endpoints.
    is_combination: bool = False

    @cached_property
    def lowest(self) -> int:
        return len(self.categories) - 1 if direction(self.categories) == "falling" else 0

    def unaffected_first(self, counts: Integers) -> Integers:
        return counts[..., ::-1] if self.lowest else counts

    def affected(self, counts: Integers) -> Integers:
        """Return the animals above the lowest grade."""
        return np.asarray(counts.sum(axis=-1) - counts[..., self.lowest])

    @cached_property
    def incidence(self) -> Incidence:
        return incidence_of(self.affected(self.history), self.history.sum(axis=1))

    def count_litters(self, owner: StudyGroup | str) -> tuple[int, int, float]:
        """Return the litters examined and affected, and their mean percent of affected foetuses."""
        shares = self.affected(self.litters[owner]) / self.litters[owner].sum(axis=1)
        return len(shares), int((shares > 0).sum()), float(100 * shares.mean())

    def count_units(self, group: StudyGroup) -> tuple[int, int]:
        """Return the litters examined and affected if they are the unit, and else the animals."""
        if group in self.litters:
            return self.count_litters(group)[:2]
        return int(self.current[group].sum()), int(self.affected(self.current[group]))

    @property
    def is_adjusted(self) -> bool:
        """Whether survival is worth showing: for any tumour, and where an animal lost time."""
        return any(self.is_tumour or at_risk.lost for at_risk in self.at_risk.values())

    def adjust_counts(self, group: StudyGroup) -> Integers:
        """Return a group's counts, with as many unaffected as its time at risk is worth.

        Their worth is in the history's unaffected, which lost time too.
        """
        counts = self.current[group]
        if group not in self.at_risk or self.litters:
            return counts
        examined, unaffected = counts.sum(), counts[self.lowest]
        worth = (unaffected - self.at_risk[group].lost) / self.history_at_risk
        size = max(examined - unaffected + worth, 1)
        # Groups of like survival share their limits, each set of which takes time.
        if 1 / _SIZE_STEP < size / examined < _SIZE_STEP:
            return counts
        size = examined * _SIZE_STEP ** round(math.log(size / examined, _SIZE_STEP))
        adjusted = counts.copy()
        adjusted[self.lowest] = max(unaffected + max(round(size), 1) - examined, 0)
        return adjusted

    @cached_property
    def has_littermates(self) -> bool:
        return any(litters.sum() > len(litters) for litters in self.litters.values())

    def has(self, labels: Mapping[str, str]) -> bool:
        """Return whether it has these values in the columns that tell endpoints apart."""
        return _has_labels(self.by, labels)

    def is_new_in(self, group: StudyGroup) -> bool:
        unseen = self.incidence.animals > 0 and not self.incidence.affected
        return bool(unseen and self.affected(self.current[group]))


def _has_labels(by: By, labels: Mapping[str, str]) -> bool:
    stated = {(key(column), key(value)) for column, value in by.items()}
    return all((key(column), key(str(value))) in stated for column, value in labels.items())
