"""The columns of a history, of a group against its limits, and of a group's measurements."""

from typing import NamedTuple

from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.endpoints.current_study import year_span
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint, TimeAtRisk
from hclimits.laboratory.report.fields import Field
from hclimits.laboratory.report.litter_tables import LITTER_HISTORY_FIELDS
from hclimits.laboratory.report.study_results import EndpointResult

HISTORY_FIELDS: tuple[Field[StudyEndpoint], ...] = (
    Field("studies", "Int64", "incidence.studies"),
    Field("animals", "Int64", "incidence.animals"),
    Field("affected", "Int64", "incidence.affected"),
    Field("mean_percent", "float", "incidence.mean"),
    Field("sd_percent", "float", "incidence.sd"),
    Field("min_percent", "float", "incidence.least"),
    Field("max_percent", "float", "incidence.most"),
    Field("years", read=lambda e: year_span(e.years).replace("\u2013", " to ") or None),
)
LITTER_COUNTS = ("litters_examined", "litters_affected", "mean_percent_per_litter")


class GroupRow(NamedTuple):
    """One group's result, with what is known of its endpoint."""

    entry: EndpointResult
    result: GroupResult

    @property
    def time(self) -> TimeAtRisk | None:
        return self.entry.endpoint.at_risk.get(self.result.group)

    @property
    def poly3_p_value(self) -> float | None:
        tests = self.entry.effect.poly3
        return tests.by_group.get(self.result.group) if tests else None


def _of_history(field: Field[StudyEndpoint]) -> Field[GroupRow]:
    return field.within(f"history_{field.name}", lambda row: row.entry.endpoint)


def _of_litters(place: int) -> Field[GroupRow]:
    return Field(
        LITTER_COUNTS[place],
        read=lambda row: row.entry.endpoint.count_litters(row.result.group)[place],
        applies=lambda row: row.entry.endpoint.litters,
    )


def _of_survival(name: str, read: str) -> Field[GroupRow]:
    return Field(name, "float", read, applies=lambda row: row.time)


# The JSON has these beside the record of the verdict.
GROUP_FIELDS: tuple[Field[GroupRow], ...] = (
    Field("group", read="result.group.name"),
    Field("control", "boolean", "result.group.is_control"),
    Field("examined", "Int64", lambda row: row.entry.count_examined(row.result.group)),
    Field("affected", "Int64", lambda row: row.entry.count_affected(row.result.group)),
    Field("within", "boolean", "result.within"),
    Field("borderline", "boolean", "result.borderline"),
    Field("new", "boolean", "result.is_new"),
    Field("p_value", "float", "result.p_value"),
    Field("adjusted_p_value", "float", "result.adjusted_p_value"),
    _of_survival("adjusted_examined", "time.adjusted.size"),
    _of_survival("adjusted_rate", "time.adjusted.rate"),
    _of_survival("size_for_limits", "result.size_for_limits"),
    _of_survival("first_day", "time.first_day"),
    _of_survival("poly3_p_value", "poly3_p_value"),
    *map(_of_litters, range(len(LITTER_COUNTS))),
    *map(_of_history, LITTER_HISTORY_FIELDS),
    Field("related", read=lambda row: list(row.entry.relatives) if row.result.is_new else []),
    Field("reason", read="result.reason"),
    Field("warnings", read=lambda row: list(map(str, row.result.cautions)), separator=" "),
)
# A frame has these, where the JSON has the limits and the history as objects.
FLAT_FIELDS: tuple[Field[GroupRow], ...] = (
    Field(
        "outside_in",
        read=lambda row: (
            [f"{limit.label} ({limit.side})" for limit in row.result.crossed]
            if row.result.is_judged
            else None
        ),
    ),
    *map(_of_history, HISTORY_FIELDS),
)
