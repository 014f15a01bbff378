"""Which columns tell the studies, the groups and the endpoints apart."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table, findings_columns
from hclimits.laboratory.sources.column_roles import advise_controls, check_controls, names_role
from hclimits.laboratory.sources.control_names import PAIR_FED, names_control, read_control_type
from hclimits.laboratory.sources.phase_names import names_recovery
from hclimits.laboratory.sources.records import CONTROL_TYPE, STUDY_FACTS

MATCHED = ("species", "strain", "route", "duration")


@dataclass(frozen=True)
class Roles:
    """A row is of a control group if its `marker` column holds one of `controls`."""

    studies: tuple[str, ...]
    by: tuple[str, ...]
    group: str | None
    marker: str | None
    controls: tuple[str, ...]
    control_type: str | None
    dose: str | None
    time: str | None
    matched: tuple[str, ...]
    # The column of each of STUDY_FACTS that the table has.
    facts: dict[str, str]
    organ: str | None
    finding: str | None
    sex: str | None
    phase: str | None

    def are_controls(self, table: Table) -> Mask:
        if self.marker is None:
            return np.ones(len(table), dtype=bool)
        return table.matches(self.marker, {key(name) for name in self.controls}.__contains__)

    def are_pair_fed(self, table: Table) -> Mask:
        """Return which rows are of pair-fed controls.

        Such controls are short of food, and no background for a study.
        """
        found = np.zeros(len(table), dtype=bool)
        for column in filter(None, (self.control_type, self.group)):
            found |= table.matches(column, lambda text: read_control_type(text) == PAIR_FED)
        return found

    def applied(self, options: ReadingOptions, table: Table) -> ReadingOptions:
        """Return the options under which each group of each study is read as one."""
        marks = [condition.column for condition in options.current_where]
        # A current study that no column names is told from the others by its mark.
        apart = [self.group, *(self.studies or marks)]
        if findings_columns(table):
            # The reader would refuse their mixture, which only the current study brings in.
            apart += [c for c in table.header if key(c) in ("control", "species")]
        taken = {*self.studies, *self.by, *apart}
        described = [self.marker, self.dose, self.time, *self.facts.values(), *marks]
        return replace(
            options,
            study=next(iter(self.studies), None),
            study_parts=self.studies[1:],
            by=self.by,
            pool=tuple(dict.fromkeys([*options.pool, *filter(None, apart)])),
            ignore=(*options.ignore, *(c for c in described if c and c not in taken)),
            order=None,
            date_format=None,
        )


def roles_in(
    table: Table,
    options: ReadingOptions,
    group: str | None,
    controls: tuple[str, ...],
    is_tabulated: bool,
) -> Roles:
    """Return the columns' roles. One that `is_tabulated` has the names that `tabulate` gives."""
    group = group and table.column(group, "--group")
    free = [c for c in table.header if c not in (*options.ignore, *options.pool, group)]

    def named(test: Callable[[str], object]) -> str | None:
        return next(filter(test, free), None)

    def called(*names: str) -> list[str]:
        return [column for name in names for column in free if key(column) == name]

    marker, by = group, list(options.by)
    if is_tabulated:
        by = [*called("domain", "phase", "sex", "organ", "finding"), *by]
        group = group or named(lambda column: key(column) == "group")
        marker = group
        if not controls and called("control"):
            marker, controls = called("control")[0], ("yes",)
    else:
        by = [*(column for column in free if _is_sex_or_phase(table, column)), *by]
    if group in by:
        raise InputError(f"{group!r} cannot be both --group and --by. Leave it out of --by.")
    studies = options.study_columns or tuple(filter(None, [named(vocabulary.names_study)]))
    if marker is None:
        chosen = {condition.column for condition in options.where if not condition.negated}
        # A column that only tells historical from current holds no doses.
        marks = {condition.column for condition in options.current_where}
        chosen |= {column for column in marks if len(table.values(column)[1]) == 2}
        _refuse_unnamed_groups(table, [c for c in free if c not in (*by, *chosen)], studies)
    check_controls(table, marker, controls)
    time = options.order or next(iter(called("start", "beginn")), named(vocabulary.names_time))
    facts = {fact: c for fact in STUDY_FACTS for c in table.header if key(c) == key(fact)}
    return Roles(
        studies=studies,
        by=tuple(dict.fromkeys(by)),
        group=group,
        marker=marker,
        controls=controls,
        control_type=next(iter(called(key(CONTROL_TYPE))), None),
        dose=named(names_doses) if group else None,
        time=time,
        matched=tuple(column for column in called(*MATCHED) if column not in by),
        facts=facts | ({"Start": time} if time else {}),
        organ=next(filter(vocabulary.names_organ, by), None),
        finding=next(filter(vocabulary.names_finding, by), None),
        sex=next((column for column in by if _holds(table, column, "sex")), None),
        phase=next((column for column in by if _holds(table, column, "phase")), None),
    )


def names_doses(column: str) -> bool:
    return vocabulary.names_dose(column) or vocabulary.names_dose_unit(column)


def _is_sex_or_phase(table: Table, column: str) -> bool:
    values = table.values(column)[1]
    if not 1 < len(values) < 6 or vocabulary.names_lot(column) or vocabulary.names_dose(column):
        return False
    return _holds(table, column, "phase") or vocabulary.are_sexes(filter(None, values))


def _holds(table: Table, column: str, role: str) -> bool:
    """Return whether a column's name, or else its values, show the role 'sex' or 'phase'."""
    if names_role(column, role):
        return True
    if vocabulary.names_organ(column) or vocabulary.names_finding(column):
        return False
    values = table.values(column)[1]
    return vocabulary.are_sexes(values) if role == "sex" else any(map(names_recovery, values))


def _refuse_unnamed_groups(table: Table, columns: list[str], studies: tuple[str, ...]) -> None:
    """Refuse a table that seems to have groups, if no column is named for them.

    Without --group every row is a control, so treated groups would enter the history.
    """
    for column in (c for c in columns if c not in studies):
        values = table.values(column)[1]
        controls = sum(map(names_control, values))
        is_group = names_role(column, "group") and bool(studies)
        if len(values) > 1 and (names_doses(column) or is_group or 0 < controls < len(values)):
            raise InputError(
                f"Column {column!r} of {table.name} seems to hold dose groups ({listed(values)}), "
                f"and only controls make a history. Add {flag('group', column)} "
                f"{advise_controls(values)}. If all are controls, add {flag('pool', column)}."
            )


def study_names(table: Table, roles: Roles) -> tuple[Integers, list[str]]:
    """Return each row's index into the studies' names, and those names.

    Without a column of studies, each row is one.
    """
    if not roles.studies:
        numbers, places = np.unique(abs(table.rows), return_inverse=True)
        return places, [f"row {number}" for number in numbers]
    index, firsts = combinations(table, roles.studies)
    return index, [" ".join(table.text(row, c) for c in roles.studies).strip() for row in firsts]
