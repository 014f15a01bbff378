"""Reading SEND studies, exports, weights and stored tables, each by its own reader."""

import codecs
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of, whole
from hclimits._utils.progress import progress
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.io.formats.loading import Loaded, Readable, load_cells
from hclimits.io.tables import options as parse
from hclimits.io.tables.header import open_plain
from hclimits.io.tables.options import Conditions, Names, ReadingOptions
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Opened, Table, findings_columns
from hclimits.laboratory.sources.assay_columns import holds_assays
from hclimits.laboratory.sources.column_roles import (
    OWN_FLAGS,
    advise_column,
    holds_weights,
    name_role,
    read_fact,
)
from hclimits.laboratory.sources.export import Export
from hclimits.laboratory.sources.exported_assays import add_exported_assays
from hclimits.laboratory.sources.exported_measurements import MeasuredStudies
from hclimits.laboratory.sources.exported_weights import add_exported_weights
from hclimits.laboratory.sources.mapping import TermMapping, read_mapping
from hclimits.laboratory.sources.packages import find_packages, is_send
from hclimits.laboratory.sources.records import TABLE_COLUMNS
from hclimits.laboratory.sources.role_table import ExportOptions
from hclimits.laboratory.sources.send import DOMAINS, read_send_study
from hclimits.laboratory.sources.stored import is_stored_table, read_stored_table
from hclimits.laboratory.sources.study import Study
from hclimits.laboratory.sources.study_facts import add_study_facts
from hclimits.laboratory.sources.tally import Tally

NamedColumns: TypeAlias = Mapping[str, str] | Iterable[str] | str | None


@dataclass(frozen=True, kw_only=True)
class CountingOptions:
    """The keywords of `tabulate` that say how to count."""

    study: str | None = None
    animal: str | None = None
    organ: str | None = None
    finding: str | None = None
    grade: str | None = None
    sex: str | None = None
    group: str | None = None
    dose: str | None = None
    columns: NamedColumns = None
    ignore: Names = None
    date_format: str | None = None
    decimal: str | None = None
    keep_weights: bool = False
    control: Names = None
    phase: str | None = None
    recovery_from: int | None = None
    where: Conditions = None
    empty: str | None = None
    studies: Readable | None = None
    mapping: Readable | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    domain: str | None = None
    split_modifiers: bool = False
    litter: str | None = None

    @cached_property
    def named_columns(self) -> tuple[tuple[str, str], ...]:
        """Pairs of a role and the column that the user named for it."""
        given = self.columns
        texts = (
            [f"{k}={v}" for k, v in given.items()]
            if isinstance(given, Mapping)
            else parse.names(given)
        )
        pairs = [(role, getattr(self, role)) for role in (*OWN_FLAGS, "litter")]
        for role, equals, name in (text.partition("=") for text in texts):
            if not equals:
                raise InputError(
                    f"--column takes ROLE=NAME, as in day='Days on test', not {role!r}."
                )
            pairs.append((name_role(role), name.strip()))
        return tuple(
            (role, str(parse.name_or_none(name))) for role, name in pairs if name is not None
        )

    def named_in(self, table: Table) -> dict[str, str]:
        return ExportOptions(self.named_columns).named_in(table)


def list_sources(sources: Any) -> list[Readable]:
    one = isinstance(sources, str | os.PathLike | pd.DataFrame | Loaded) or hasattr(sources, "read")
    return [sources] if one or not isinstance(sources, Iterable) else list(sources)


def _check_options(given: CountingOptions, mapping: TermMapping) -> ExportOptions:
    first_day, empty = given.recovery_from, given.empty
    try:
        codecs.lookup(given.encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {given.encoding!r}. Examples: utf-8, cp932.") from None
    return ExportOptions(
        columns=given.named_columns,
        where=parse.conditions(given.where, "where"),
        recovery_from=None if first_day is None else whole(first_day, "--recovery-from", 0),
        empty=empty and one_of(empty, ("zero", "skip"), "meaning of an empty result"),
        domain=one_of(given.domain or "MI", DOMAINS, "domain"),
        ignore=parse.names(given.ignore),
        decimal=parse.reading_options(decimal=given.decimal).decimal,
        date_format=given.date_format,
        mapping=mapping,
    )


class Sources(NamedTuple):
    """What the sources state. `sets` has the studies of each source that lists animals."""

    studies: list[Study]
    sets: list[list[Study]]
    exports: list[Export]
    stored: list[Tally]
    mapping: TermMapping
    options: ExportOptions
    # Each table's name, with its columns that played no part.
    unused: list[tuple[str, list[str]]]


def read_sources(
    sources: Sequence[Readable | Opened],
    given: CountingOptions,
    reading: ReadingOptions,
    takes_several: bool = True,
) -> Sources:
    """Return every study of the sources. `reading` has the options for stored tables.

    Unless it `takes_several` studies, measurements bring no study beside those with findings.
    """
    mapping = TermMapping()
    if not sources:
        raise InputError("There is nothing to tabulate. Name a SEND folder or an export.")
    if given.mapping is not None:
        mapping = read_mapping(open_plain(given.mapping, [], None, None).table)
    options = _check_options(given, mapping)
    found = Sources([], [], [], [], mapping, options, [])
    tables: list[Table] = []
    weights: list[Opened] = []
    assays: list[Opened] = []
    with progress("Sources", len(sources)) as advance:
        for source in sources:
            if is_send(source, given.sheet):
                read = _read_send(source, options, given.encoding)
                found.sets.extend([study] for study in read)
                found.studies.extend(read)
                advance(1)
                continue
            tables.append((opened := open_records(source, given)).table)
            if holds_weights(opened.table, given.named_in(opened.table)):
                weights.append(opened)
            elif holds_assays(opened.table, given.named_in(opened.table)):
                assays.append(opened)
            elif is_stored_table(opened.table):
                # Beside other sources, the options that name groups and controls are theirs.
                named = (None, ()) if sources[1:] else (given.group, parse.names(given.control))
                opened = _read_starts(opened, options.date_format)
                found.stored.append(
                    read_stored_table(opened, replace(reading, ignore=options.ignore), *named)
                )
                known = set(
                    map(
                        key,
                        (
                            *TABLE_COLUMNS,
                            *findings_columns(opened.table),
                            *reading.columns(),
                            *options.ignore,
                            *filter(None, named[:1]),
                        ),
                    )
                )
                found.unused.append(
                    (opened.table.name, [c for c in opened.table.header if key(c) not in known])
                )
                found.studies.extend(dict.fromkeys(c.study for c in found.stored[-1].cohorts))
            else:
                found.exports.append(Export(opened, options))
                found.sets.append(found.exports[-1].studies)
                found.studies.extend(found.sets[-1])
            advance(1)
    raw = [s for s in found.studies if not (s.is_stored or s.is_left_out)]
    used = [export.read for export in found.exports]
    closed = {key(study.name) for study in found.studies} - {key(study.name) for study in raw}
    measured = MeasuredStudies(raw, closed, takes_several or not found.studies)
    used += [add_exported_weights(opened, measured, options) for opened in weights]
    used += [add_exported_assays(opened, measured, options) for opened in assays]
    found.sets.extend(measured.brought)
    found.studies.extend(study for studies in measured.brought for study in studies)
    for study in measured.studies[:1]:
        study.record += measured.doubts
    if given.studies is not None:
        tables.append(open_plain(given.studies, [], None, None).table)
        used.append(add_study_facts(found.studies, tables[-1], options))
    found.unused.extend((opened.table.name, opened.unused) for opened in used)
    _refuse_idle_options(found, tables)
    return found


def _read_starts(opened: Opened, date_format: str | None) -> Opened:
    """Excel may have saved a stored table's dates in its own way."""
    if not (table := opened.table).has("Start"):
        return opened
    column = table.column("Start", "")
    index, firsts = combinations(table, [column])
    starts = read_fact(table.take(firsts), "Start", column, date_format)
    return opened._replace(table=table.with_texts(column, index, starts))


def _refuse_idle_options(found: Sources, tables: Sequence[Table]) -> None:
    """An option that names a column which no table has would change nothing, in silence."""
    options = found.options
    has_exports = any(not (study.is_send or study.is_stored) for study in found.studies)
    if (not has_exports and options.recovery_from is not None) or (options.columns and not tables):
        raise InputError("Columns and --recovery-from are for exports. SEND needs none of them.")
    named = [(advise_column(role, name), name) for role, name in options.columns]
    named += [(flag("ignore", name), name) for name in options.ignore if tables]
    for option, name in named:
        if not any(table.has(name) for table in tables):
            columns = listed(dict.fromkeys(c for table in tables for c in table.header), 40)
            raise InputError(f"No table has the column of {option}. The columns are: {columns}.")


def describe_unused(unused: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Return the line that names every column which played no part, if there is any."""
    tables = [
        f"{listed(map(repr, columns), len(columns))} in {name}"
        for name, columns in unused
        if columns
    ]
    advice = "--column ROLE=NAME gives one a role, and --ignore dismisses it."
    return f"Columns not used: {'; '.join(tables)}. {advice}" if tables else ""


def open_records(source: Readable | Opened, given: CountingOptions) -> Opened:
    """Open an export, weights or a stored table. Named columns help to find its header."""
    if isinstance(source, Opened):
        return source
    loaded = load_cells(source, given.sheet, given.encoding)
    texts = set(map(key, loaded.cells.texts)) if given.named_columns else set()
    return open_plain(
        loaded, [name for _, name in given.named_columns if key(name) in texts], None, None
    )


def _read_send(source: Any, options: ExportOptions, encoding: str | None) -> list[Study]:
    if not (path := Path(source).expanduser()).exists():
        raise InputError(f"Cannot read {source}: there is no such file or folder.")
    if studies := [
        read_send_study(p, options.domain, encoding, options.mapping) for p in find_packages(path)
    ]:
        return studies
    raise InputError(
        f"{source} holds no SEND study, with files such as dm.xpt and mi.xpt. For an export, name "
        "the file itself."
    )


def leave_out_repeats(studies: Sequence[Study], refuses_stored: bool) -> None:
    """Keep the first of each study. A review cannot tell which of a stored pair is meant."""

    def list_rows(study: Study) -> set[object]:
        pairs = zip(study.row_animals.tolist(), study.row_results.tolist(), strict=True)
        return {(study.animals[animal].name, study.results[result]) for animal, result in pairs}

    seen: dict[tuple[str, str], Study] = {}
    for study in (study for study in studies if not study.is_left_out):
        if (first := seen.setdefault((key(study.name), study.domain), study)) is not study:
            if refuses_stored and (first.is_stored or study.is_stored):
                raise InputError(
                    f"Study {study.name} is in two of the sources. Give each study once."
                )
            detail = f"It is given twice, and counted once: from {first.source}, not from "
            detail += f"{study.source}."
            if first.is_stored or study.is_stored:
                detail += " If the second is newer, put it first."
            elif list_rows(first) != list_rows(study):
                detail += " The two differ: if they are two studies, rename one."
            study.record, study.files, study.is_left_out = [], [], True
            study.warn("Study left out", detail)
