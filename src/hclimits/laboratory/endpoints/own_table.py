"""The endpoints of a user's own table of counts, whose layout has to be read."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError, Notice, as_notices
from hclimits._utils.text import key
from hclimits.core.caution_rules import caution_about_absent_rows
from hclimits.core.endpoints import By
from hclimits.io.formats.loading import Loaded
from hclimits.io.layouts.assembly import Assembler
from hclimits.io.layouts.opening import open_table
from hclimits.io.layouts.stated_sizes import about_unaffected
from hclimits.io.reader import chosen_rows
from hclimits.io.tables import options as parse
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations, endpoints
from hclimits.io.tables.table import Table, findings_columns
from hclimits.laboratory.design.design import resolve_design
from hclimits.laboratory.endpoints import comparability
from hclimits.laboratory.endpoints.building import (
    MAX_ENDPOINTS,
    CountedRows,
    EndpointGrades,
    StudyCounts,
    build_study,
)
from hclimits.laboratory.endpoints.choosing import Choice, Window, choose_studies
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.roles import Roles, names_doses, roles_in, study_names
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.column_roles import spell
from hclimits.laboratory.sources.reading import CountingOptions, describe_unused
from hclimits.laboratory.sources.stored import read_group
from hclimits.laboratory.sources.study import Cohort, Study


def read_own_table(
    source: Loaded,
    given: ReadingOptions,
    counting: CountingOptions,
    window: Window,
    record: dict[str, Any],
) -> CurrentStudy:
    """Return the study that the options mark. `record` has the options as they were given."""
    opened = open_table(source, given, None, None)
    table = opened.table
    given = replace(given, animal=parse.name_or_none(counting.animal)).spelled_as_in(table)
    named = parse.name_or_none(counting.group), parse.names(counting.control)
    roles = roles_in(table, given, *named, is_tabulated=bool(findings_columns(table)))
    if counting.date_format:
        given = replace(given, order=roles.time, date_format=counting.date_format)
    choice = choose_studies(table, given, roles, window, chosen_rows)
    choice.warnings.extend(comparability.doubt_stray_sexes(choice.both, roles))
    assembler = Assembler.of(opened, choice.both, roles.applied(given, table), record)
    counted, unread = _EndpointReader(assembler, roles, choice, bool(given.pool)).read_all()
    design = resolve_design(
        counted.cohorts, counted.list_compared(), names_doses(roles.group or "")
    )
    described = assembler.source(choice.history, "given", [])
    used = {roles.marker, roles.dose, *roles.facts.values(), *given.columns()}
    unused = [column for column in described.ignored if column not in used]
    described = replace(described, ignored=(*given.ignore, *unused))
    study = build_study(counted, design, choice, roles, described)
    if not given.categories:
        comparability.refuse_unclear_grades(study.endpoints)
    warnings = *study.warnings, *as_notices("reading", assembler.cautions)
    return replace(
        study,
        unread=tuple(unread),
        warnings=warnings,
        unused=describe_unused([(table.name, unused)]),
    )


class _EndpointReader:
    def __init__(self, assembler: Assembler, roles: Roles, choice: Choice, pooling: bool) -> None:
        self.assembler, self.roles, self.choice, self.pooling = assembler, roles, choice, pooling
        # By the number of a row in the file.
        self.is_current = np.zeros(abs(choice.both.rows).max() + 1, dtype=bool)
        self.is_current[abs(choice.current.rows)] = True
        self.lacking = endpoints(choice.absent, roles.by, MAX_ENDPOINTS) if choice.absent else {}

    def read_all(self) -> tuple[StudyCounts, list[tuple[By, str]]]:
        """Return the counts, and each endpoint that could not be read with the reason."""
        table, by, found, unread, unexamined = self.choice.both, self.roles.by, [], [], 0
        for values, rows in endpoints(table, by, MAX_ENDPOINTS).values():
            if self.choice.name and not self.is_current[abs(rows.rows)].any():
                unexamined += 1
                continue
            labels = dict(zip(by, values, strict=True))
            try:
                found.append(self._read_one(labels, rows))
            except InputError as error:
                unread.append((labels, str(error)))
        if not found:
            raise InputError(unread[0][1])
        grades, tables, counts = zip(*found, strict=True)
        sizes = np.array(list(map(len, tables)))
        padded = np.zeros(
            (sizes.sum(), max(table_counts.shape[1] for table_counts in counts)), dtype=np.int32
        )
        for end, block in zip(sizes.cumsum(), counts, strict=True):
            padded[end - len(block) : end, : block.shape[1]] = block
        codes = np.vstack([part.codes for part in tables])
        table = replace(table, codes=codes, rows=np.concatenate([part.rows for part in tables]))
        endpoint_of, now = np.arange(len(found)).repeat(sizes), self.is_current[abs(table.rows)]
        study_of = self.choice.place_studies(table.take(~now), self.roles)
        cohort_of, cohorts = self._read_cohorts(table.take(now))
        past = CountedRows(endpoint_of[~now], study_of, padded[~now])
        current = CountedRows(endpoint_of[now], cohort_of, padded[now])
        return StudyCounts(grades, past, current, cohorts, unexamined), unread

    def _read_one(self, by: By, rows: Table) -> tuple[EndpointGrades, Table, Floats]:
        groups = self.assembler.groups(rows)[0]
        examined = groups.counts.any(axis=1)
        table, counts = groups.table.take(groups.firsts[examined]), groups.counts[examined]
        now, has_current = self.is_current[abs(table.rows)], bool(self.choice.name)
        if not (now.any() if has_current else len(now)):
            raise InputError(
                f"No animal {'of the current study ' * has_current}was examined for it."
            )
        analysed, merging, said = self.assembler.merging(groups, counts[~now], counts[now])
        if has_current and not self.pooling:
            self._refuse_second_rows(table.take(now))
        texts = *groups.cautions, *about_unaffected(groups, self.assembler.options)
        cautions = (
            *as_notices("reading", texts),
            *said,
            *self._note_absent(by),
        )
        history_rows = int((~self.is_current[groups.table.rows[groups.table.rows > 0]]).sum())
        scales = tuple(groups.categories), tuple(analysed)
        return EndpointGrades(by, *scales, merging, cautions, history_rows), table, counts

    def _refuse_second_rows(self, current: Table) -> None:
        groups = spell(current, self.roles.group)
        for row in np.flatnonzero(pd.Index(groups).duplicated()).tolist():
            raise current.error(
                row,
                None,
                f"this is a second row for group {groups[row] or 'Control'!r}. Name the column "
                "that tells them apart with --by, with --group if they are dose groups, or with "
                "--pool to add them up.",
            )

    def _note_absent(self, by: By) -> Iterator[Notice]:
        """Yield a caution if some historical studies have no row for this endpoint."""
        if rows := self.lacking.get(tuple(map(key, by.values()))):
            known = {key(study.name) for study in self.choice.studies}
            if missing := [n for n in study_names(rows[1], self.roles)[1] if key(n) in known]:
                yield caution_about_absent_rows(missing)

    def _read_cohorts(self, current: Table) -> tuple[Integers, list[Cohort]]:
        """Return each row's place among the current study's cohorts, and those."""
        roles = self.roles
        if roles.group:
            current.require_filled(roles.group, "Every row of the current study needs its group.")
        columns = {
            n: current.column(n, "") if current.has(n) else None for n in names.GROUP_COLUMNS
        }
        columns |= {names.GROUP: roles.group, names.DOSE: roles.dose, names.CONTROL: roles.marker}
        columns |= {names.PHASE: roles.phase, names.SEX: roles.sex}
        cohort_of, firsts = combinations(current, filter(None, columns.values()))
        texts = {name: spell(current, column)[firsts] for name, column in columns.items()}
        study, cohorts = Study(self.choice.name, current.name), []
        for place, is_control in enumerate(roles.are_controls(current)[firsts].tolist()):
            row = {name: values[place] for name, values in texts.items()}
            cohorts.append(
                Cohort(study, row[names.PHASE], row[names.SEX], read_group(row, is_control))
            )
        return cohort_of, cohorts
