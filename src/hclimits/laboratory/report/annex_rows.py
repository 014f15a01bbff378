"""One endpoint's history, limits and checks, as a row of the annex's frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits.laboratory.analysis.history_checks import Stability
from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report.fields import Field, as_frame
from hclimits.laboratory.report.group_fields import HISTORY_FIELDS
from hclimits.laboratory.report.litter_tables import LITTER_HISTORY_FIELDS
from hclimits.laboratory.report.study_results import Lesion


class AnnexRow(NamedTuple):
    """One endpoint's history. `future` is an imagined control group, which carries the limits."""

    lesion: Lesion
    name: str
    endpoint: StudyEndpoint
    future: GroupResult
    stability: Stability

    @property
    def limits(self) -> dict[str, int]:
        """The most animals of each grade or worse, the lowest grade first."""
        limits = self.future.limits[:: -1 if self.endpoint.lowest else 1]
        return {limit.label: limit.max_count for limit in limits}

    @property
    def is_repeated(self) -> bool:
        """Whether several studies had the finding."""
        return bool(np.count_nonzero(self.endpoint.affected(self.endpoint.history)) > 1)

    @property
    def max_count(self) -> int | None:
        return next(iter(self.limits.values()), None)


def _of_history(field: Field[StudyEndpoint]) -> Field[AnnexRow]:
    name = "examined" if field.name == "animals" else field.name
    return field.within(name, lambda row: row.endpoint)


_FIELDS: tuple[Field[AnnexRow], ...] = (
    *(_of_history(field) for field in HISTORY_FIELDS if field.name != "years"),
    Field("future_size", read=lambda row: int(row.future.counts.sum())),
    Field("max_count", "Int64"),
    *map(_of_history, LITTER_HISTORY_FIELDS),
    Field("drift_p_value", "float", "stability.drift_p_value"),
    Field("outlier_study", read="stability.outlier_study"),
    Field("outlier_p_value", "float", "stability.outlier_p_value"),
    Field("dispersion", "float", "stability.dispersion"),
    Field("dispersion_p_value", "float", "stability.dispersion_p_value"),
    Field("doubts", read=lambda row: list(row.stability.doubts), separator=" "),
    Field("reason", read="future.reason"),
)


def frame_rows(rows: Sequence[AnnexRow]) -> pd.DataFrame:
    further = (list(row.limits.items())[1:] for row in rows)
    limits = pd.DataFrame([{f"max {label}": most for label, most in row} for row in further])
    return pd.concat([as_frame(_FIELDS, rows), limits.astype("Int64")], axis=1)
