"""Limits on the number of litters with at least one affected animal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits._utils.display import number, percent
from hclimits.core.counts import Counts
from hclimits.core.grade_names import direction, is_unaffected
from hclimits.core.spec import LimitSpec


def finding_sets(history: Counts, spec: LimitSpec) -> tuple[tuple[str, ...], Mask]:
    """The ways in which a litter counts as affected: a label, and a row that marks categories."""
    members = spec.to_scale(np.eye(len(history.categories), dtype=int)) > 0
    findings = np.arange(len(history.categories)) != _unaffected(history)
    kept = spec.judged
    if spec.scale == "grades":
        kept = kept & findings
    labels = tuple(np.array(spec.labels)[kept].tolist())
    if not labels or (spec.scale == "grades" and len(labels) == findings.sum() > 1):
        return ("Any finding", *labels), np.vstack([findings, members[kept]])
    return labels, members[kept]


def _unaffected(history: Counts) -> int:
    named = [place for place, name in enumerate(history.categories) if is_unaffected(name)]
    ends = {"rising": 0, "falling": len(history.categories) - 1}
    commonest = int(history.values.sum(axis=0).argmax())
    return named[0] if named else ends.get(direction(history.categories), commonest)


@dataclass(frozen=True, eq=False)
class AffectedLitters:
    """`spec` has the findings as its categories, and the number of litters as its size."""

    spec: LimitSpec
    sets: Mask
    expected: Floats
    lower: Floats
    upper: Floats
    observed: Integers | None = None

    def judging(self, litters: Integers) -> AffectedLitters:
        return replace(self, observed=(self.sets @ litters.T > 0).sum(axis=1))

    @property
    def sides(self) -> list[str | None]:
        """By finding, 'above', 'below' or None; empty if no litters were judged."""
        if self.observed is None:
            return []
        rows = zip(self.observed, self.lower, self.upper, strict=True)
        return ["below" if n < least else "above" if n > most else None for n, least, most in rows]

    @property
    def heading(self) -> str:
        return (
            f"{percent(self.spec.level)} limits on the number of affected litters, of "
            f"{self.spec.future_size:,}"
        )

    def describe_departures(self) -> str:
        """A sentence if the litters judged are outside, and otherwise nothing."""
        counts = () if self.observed is None else self.observed
        rows = zip(self.spec.categories, counts, self.sides, self.lower, self.upper, strict=False)
        reasons = [
            f"{name} is {side} its limit ({count} against "
            f"{number(most if side == 'above' else least)})"
            for name, count, side, least, most in rows
            if side
        ]
        return f"In affected litters, {'; '.join(reasons)}." if reasons else ""

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(
            {
                "litters": self.spec.future_size,
                "expected": self.expected,
                "lower": self.lower,
                "upper": self.upper,
                "min_count": np.ceil(self.lower).astype(int),
                "max_count": np.floor(self.upper).astype(int),
            },
            pd.Index(self.spec.categories, name="finding"),
        )
        if self.observed is None:
            return frame
        return frame.assign(observed=self.observed, within=[side is None for side in self.sides])
