"""Opening what a review is given: a table of counts, or SEND studies and exports to be counted."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.io.formats.cells import frame_cells
from hclimits.io.formats.loading import Loaded, Readable, load_cells
from hclimits.io.layouts.opening import open_table
from hclimits.io.tables import numbers
from hclimits.io.tables import options as parse
from hclimits.io.tables.header import frame_table, open_plain
from hclimits.io.tables.options import Condition, ReadingOptions
from hclimits.io.tables.selection import selected
from hclimits.io.tables.table import Opened, Table, findings_columns
from hclimits.laboratory.endpoints.building import CountedRows
from hclimits.laboratory.endpoints.current_study import Provenance
from hclimits.laboratory.endpoints.tumours import add_up_combinations
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.column_roles import holds_weights, is_export, names_role
from hclimits.laboratory.sources.litters import name_columns
from hclimits.laboratory.sources.packages import is_send
from hclimits.laboratory.sources.phase_names import MAIN
from hclimits.laboratory.sources.records import STUDY, STUDY_FACTS
from hclimits.laboratory.sources.stored import read_stored_table
from hclimits.laboratory.sources.study import SourceFile
from hclimits.laboratory.tabulating import (
    CountingOptions,
    Purpose,
    Tabulation,
    count_sources,
    list_sources,
    open_records,
)
from hclimits.reporting.record import digest

NO_FINDING = "No finding"
_GRADES = [names.UNAFFECTED, *names.GRADES]
# What a table without one of these columns holds.
_UNSTATED = {names.DOMAIN: "MI", names.CONTROL: "yes", names.PHASE: MAIN, names.GROUP: "Control"}


@dataclass(frozen=True)
class OpenedSources:
    """One table of counts, with the options that are left to apply to it.

    If it has the columns of `tabulate`, `declared` holds its counts by the row's number. `group`
    and `controls` are those that the user names in a table that was not counted here.
    """

    opened: Opened
    options: ReadingOptions
    provenance: Provenance
    declared: Floats | None = None
    tabulation: Tabulation | None = None
    group: str | None = None
    controls: tuple[str, ...] = ()


def open_sources(
    given: Readable | Iterable[Readable],
    options: ReadingOptions,
    counting: CountingOptions,
    purpose: Purpose,
) -> OpenedSources:
    """SEND studies and exports are counted as by `tabulate`, and join any tables from it."""
    sources = list_sources(given)
    if not sources:
        raise InputError("There is nothing to review. Name a table, a SEND folder or an export.")
    provenance = Provenance(tuple(map(_path_of, sources)))
    is_plain = not (options.describes_layout or options.frequency)
    found = [
        source if is_plain and is_tabulated(source) else _open_source(source, options, counting)
        for source in sources
    ]
    if counting.mapping is not None:
        found = list(map(_reopen_stored, found))
    tables = [each for each in found if isinstance(each, Loaded | pd.DataFrame)]
    animals = [each for each in found if not isinstance(each, Loaded | pd.DataFrame)]
    if not animals:
        _refuse_counting_options(_name_of(tables[0]), counting)
    made = None
    if isinstance(only := found[0], Loaded) and len(found) == 1:
        opened, declared = open_table(only, options, None, None), None
        if is_plain and findings_columns(opened.table):
            declared = parse_counts(opened.table, options.decimal)
    else:
        frames = [_frame_of(each, options) for each in tables]
        loaded = (each for each in tables if isinstance(each, Loaded))
        files = tuple(SourceFile("", each.name, each.sha256) for each in loaded if each.sha256)
        provenance = replace(provenance, files=files)
        if animals:
            made, options, provenance = _count_animals(
                animals, options, counting, provenance, purpose
            )
            frames.append(made.table)
        name = listed(dict.fromkeys(map(_name_of, found)))
        frame = join_tables(frames) if frames[1:] else frames[0]
        frame = add_up_combinations(frame, made.records.combinations) if made else frame
        # Rows are chosen by their labels alone, and then find their counts by their number.
        opened = Opened(frame_table(frame_cells(frame.assign(**dict.fromkeys(_GRADES, ""))), name))
        declared = np.vstack([np.zeros(len(_GRADES)), frame[_GRADES].to_numpy(float)])
    if declared is not None:
        opened = opened._replace(table=name_empty_findings(opened.table))
    if made:
        return OpenedSources(opened, options, provenance, declared, made)
    options = replace(options, animal=parse.name_or_none(counting.animal))
    provenance = replace(
        provenance, digest=digest(given) if isinstance(given, pd.DataFrame) else None
    )
    named = parse.name_or_none(counting.group), parse.names(counting.control)
    return OpenedSources(opened, options, provenance, declared, None, *named)


def _reopen_stored(source: Readable | Opened) -> Readable | Opened:
    """A mapping applies to a table from `tabulate` as it is counted again."""
    with suppress(InputError):
        if isinstance(source, Loaded | pd.DataFrame):
            opened = open_plain(source, [], None, None)
            return opened if findings_columns(opened.table) else source
    return source


def _frame_of(source: Loaded | pd.DataFrame, options: ReadingOptions) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    table = open_table(source, options, None, None).table
    if not findings_columns(table):
        raise InputError(
            f"{table.name} is a table of counts that tabulate did not make, and so must be the "
            "only source. If it lists the studies, give it with --studies."
        )
    return read_stored_table(table, options.decimal)


def _name_of(source: Readable | Opened) -> str:
    if isinstance(source, Loaded | Opened):
        return source.name if isinstance(source, Loaded) else source.table.name
    return (
        "the DataFrame" if isinstance(source, pd.DataFrame) else Path(str(source)).absolute().name
    )


def _open_source(
    source: Readable, options: ReadingOptions, counting: CountingOptions
) -> Readable | Opened | Loaded:
    """A SEND source as it is, an export opened, and a table of counts loaded."""
    if is_send(source):
        return source
    loaded = load_cells(source, counting.sheet, counting.encoding)
    if options.describes_layout:
        return loaded
    try:
        export = open_records(loaded, counting)
    except InputError:
        # A pathology report's table has no plain header. The layout reader says what is wrong.
        return loaded
    named = name_columns(export.table, counting.named_columns, counting.litter)
    is_raw = is_export(export.table, named) or holds_weights(export.table)
    return export if is_raw else loaded


def _refuse_counting_options(name: str, counting: CountingOptions) -> None:
    given = [role for role in counting.named_columns if role not in ("study", "animal", "group")]
    for option in ("recovery_from", "studies", "mapping", "domain", "litter"):
        given += [] if getattr(counting, option) is None else [option]
    given += ["split_modifiers"] if counting.split_modifiers else []
    if given:
        raise InputError(
            f"{name} is read as a table of counts, and {listed(map(flag, given))} can only be used "
            "on SEND studies and on exports with a row per animal. If it is such an export, name "
            "its columns with --animal, --organ and --finding."
        )


def _count_animals(
    sources: Sequence[Readable | Opened],
    options: ReadingOptions,
    counting: CountingOptions,
    provenance: Provenance,
    purpose: Purpose,
) -> tuple[Tabulation, ReadingOptions, Provenance]:
    """The counts, the options that are left for their table, and what was read."""
    tables = (each.table for each in sources if isinstance(each, Opened))
    exports = [table for table in tables if not (findings_columns(table) or holds_weights(table))]

    def is_study(column: str) -> bool:
        return key(column) == key(counting.study) if counting.study else names_role(column, "study")

    def name_studies(conditions: tuple[Condition, ...]) -> tuple[Condition, ...]:
        """The table of counts says Study, whatever an export calls that column."""
        return tuple(c._replace(column=STUDY) if is_study(c.column) else c for c in conditions)

    where = name_studies(options.where)
    # A condition on whole studies narrows the history alone, and so waits for their table.
    within = (each for each in where if key(each.column) not in map(key, (STUDY, *STUDY_FACTS)))
    on_animals = [each for each in within if any(table.has(each.column) for table in exports)]
    # Each is read once, here, so that its checksum is that of what was used.
    mapping, studies = (
        None if each is None else load_cells(each, None, None)
        for each in (counting.mapping, counting.studies)
    )
    loaded = replace(counting, where=list(map(str, on_animals)), mapping=mapping, studies=studies)
    made = count_sources(sources, loaded, purpose)
    provenance = replace(provenance, files=(*provenance.files, *made.files), mappings=made.mappings)
    for each in filter(None, (mapping, studies)):
        provenance = provenance.add(each.name, each.sha256, each.path)
    left = replace(
        options,
        study=None,
        empty=None,
        where=tuple(each for each in where if each not in on_animals),
        current_where=name_studies(options.current_where),
        leave_out=name_studies(options.leave_out),
    )
    return made, left, provenance


def _path_of(source: Readable) -> str | None:
    if not isinstance(source, str | os.PathLike) or source == "-":
        return None
    return os.path.abspath(Path(source).expanduser())


def is_tabulated(source: object) -> bool:
    """Whether it is a DataFrame with the declared columns, and sound counts in them."""
    if not isinstance(source, pd.DataFrame) or not source.columns.is_unique:
        return False
    if list(source.columns[-len(names.COUNT_COLUMNS) :]) != list(names.COUNT_COLUMNS):
        return False
    counts = source[_GRADES].to_numpy()
    is_whole = counts.dtype.kind in "iu" and names.FINDING in source
    return bool(is_whole and ((counts >= 0) & (counts <= MAX_GROUP_SIZE)).all())


def parse_counts(table: Table, decimal: str | None) -> Floats:
    """A file's counts by the row's number; NaN where a cell holds none."""
    columns = findings_columns(table)
    counts = np.zeros((table.rows.max(initial=0) + 1, len(columns)))
    for place, column in enumerate(columns):
        counts[table.rows, place] = numbers.numbers(table, column, decimal, strict=False)
    return counts


def join_tables(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Several tables as one, whichever release made each and whichever columns it has."""
    keys = [
        frame.reindex(columns=[names.STUDY, names.DOMAIN]).drop_duplicates() for frame in frames
    ]
    studies = pd.concat(keys).astype(object).fillna({names.DOMAIN: "MI"}).astype(str)
    if len(twice := studies.loc[studies.map(key).duplicated(), names.STUDY]):
        raise InputError(f"Study {listed(twice)} is in two of the sources. Give each study once.")
    joined = pd.concat([frame.astype(object) for frame in frames], ignore_index=True)
    joined = joined.fillna({name: value for name, value in _UNSTATED.items() if name in joined})
    joined = joined.reindex(columns=[*dict.fromkeys([*joined, *_GRADES])], fill_value=0)
    labels = [column for column in joined if column not in names.COUNT_COLUMNS]
    counts = joined[list(names.COUNT_COLUMNS)].infer_objects().fillna(0)
    return pd.concat([joined[labels], counts.astype(dict.fromkeys(_GRADES, int))], axis=1)


def name_empty_findings(table: Table) -> Table:
    """A study without any finding is still reviewed, with its organs as the endpoints."""
    place = table.header.index(table.column(names.FINDING, "a table of findings"))
    if table.codes[:, place].any():
        return table
    codes, texts = table.codes.copy(), [*table.cells.texts, NO_FINDING]
    codes[:, place] = len(texts) - 1
    return replace(table, codes=codes, cells=replace(table.cells, texts=texts))


def find_bare_organs(
    table: Table, declared: Floats, options: ReadingOptions, finding: str
) -> CountedRows:
    """Return the current study's rows for organs in which no study had a finding."""
    bare = table.take(table.matches(finding, "".__eq__))
    conditions = ReadingOptions(where=(*options.where, *options.current_where))
    try:
        bare = selected(bare, conditions, of_current=True)[0]
    except InputError:
        # The history alone may meet a condition, and no row may be left at all.
        bare = bare.take(np.zeros(0, dtype=int))
    return CountedRows(bare, np.arange(len(bare)), np.nan_to_num(declared[bare.rows]).astype(int))
