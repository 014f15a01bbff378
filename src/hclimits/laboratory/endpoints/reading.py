"""Reading every endpoint and group of one study, with the other studies' controls."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, positive
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core.source import Source
from hclimits.io.formats.loading import Loaded, Readable, load_cells
from hclimits.io.tables import options as parse
from hclimits.io.tables.options import Condition, ReadingOptions
from hclimits.io.tables.table import Opened
from hclimits.laboratory.endpoints.choosing import Window
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.from_tally import select_study
from hclimits.laboratory.endpoints.own_table import read_own_table
from hclimits.laboratory.endpoints.provenance import Provenance
from hclimits.laboratory.endpoints.tallying import count_sources
from hclimits.laboratory.sources.assay_columns import holds_measurements
from hclimits.laboratory.sources.column_roles import OWN_FLAGS, is_export, names_role
from hclimits.laboratory.sources.packages import is_send
from hclimits.laboratory.sources.reading import (
    CountingOptions,
    describe_unused,
    list_sources,
    open_records,
)
from hclimits.laboratory.sources.records import STUDY, STUDY_FACTS, TABLE_COLUMNS
from hclimits.laboratory.sources.stored import is_stored_table
from hclimits.reporting.record import digest


def read_study(sources: Readable | Iterable[Readable], **keywords: Any) -> CurrentStudy:
    """Return the current study with its historical controls. `keywords` are those of `review`."""
    return _read(sources, Window(True, keywords.pop("years", None)), keywords)


def read_history(sources: Readable | Iterable[Readable], **keywords: Any) -> CurrentStudy:
    """Return the historical controls alone. `keywords` are those of `review_history`."""
    if keywords.get("current_where"):
        raise InputError("A history has no current study. Drop one with --leave-out Study=NAME.")
    years, until = keywords.pop("years", None), parse.name_or_none(keywords.pop("until", None))
    return _read(sources, Window(False, years, until), keywords)


def _read(
    given: Readable | Iterable[Readable], window: Window, keywords: dict[str, Any]
) -> CurrentStudy:
    if window.years is not None:
        window = window._replace(years=positive(window.years, "--years"))
    options, counting, record = _sort_keywords(keywords)
    record |= {name: value for name in ("years", "until") if (value := getattr(window, name))}
    if not (sources := list_sources(given)):
        raise InputError("There is nothing to review. Name a table, a SEND folder or an export.")
    opened = [_open_source(source, options, counting) for source in sources]
    provenance = Provenance(tuple(map(_path_of, sources)))
    tables = [source for source in opened if isinstance(source, Loaded) or _is_stored(source)]
    if len(tables) == len(opened):
        _refuse_counting_options(tables[0], counting)
        provenance = replace(
            provenance, digest=digest(given) if isinstance(given, pd.DataFrame) else None
        )
    for table in (source for source in opened if isinstance(source, Loaded)):
        if opened[1:]:
            raise InputError(
                f"{table.name} is a table of counts that tabulate did not make, and so must be the "
                "only source. If it lists the studies, give it with --studies. If it has a row "
                "per animal, name its columns, as with --column weight=NAME or --finding NAME."
            )
        return replace(
            read_own_table(table, options, counting, window, record), provenance=provenance
        )
    source = Source(listed(dict.fromkeys(map(_name_of, opened))), None, (), options.ignore, 0)
    if isinstance(only := opened[0], Opened) and _is_stored(only) and not opened[1:]:
        source = replace(source, sha256=only.sha256, path=only.path)
    source = replace(source, options=tuple(record.items()))
    return _read_counted(opened, options, counting, window, source, provenance)


def _sort_keywords(
    keywords: dict[str, Any],
) -> tuple[ReadingOptions, CountingOptions, dict[str, Any]]:
    """Return the options for a table of counts, those for counting, and a record of them all."""
    for_counting = {field.name for field in fields(CountingOptions)}
    for_reading = {k: v for k, v in keywords.items() if k not in for_counting - parse.KEYWORDS}
    # `animal` may name an export's column, so it is set later, for a table of counts alone.
    options = parse.reading_options(
        **for_reading | {"animal": None} | ({} if keywords.get("order") else {"date_format": None})
    )
    counting = {k: v for k, v in keywords.items() if k in for_counting and v is not None}
    counting |= {"control": parse.names(counting.get("control")), "study": options.study}
    record = options.given()
    for name, value in counting.items():
        if name in ("mapping", "studies"):
            is_file = isinstance(value, str | os.PathLike)
            record[name] = Path(value).name if is_file else "a table in memory"
        elif name == "columns":
            record["column"] = (
                [f"{k}={v}" for k, v in value.items()]
                if isinstance(value, Mapping)
                else parse.names(value)
            )
        elif (
            name not in ("where", "ignore", "decimal", "study", "empty")
            and value is not False
            and value != ()
        ):
            record[name] = value
    return options, CountingOptions(**counting), record


def _read_counted(
    sources: Sequence[Readable | Opened],
    options: ReadingOptions,
    counting: CountingOptions,
    window: Window,
    source: Source,
    provenance: Provenance,
) -> CurrentStudy:
    """Return the study from SEND folders, exports and stored tables."""
    tables = [
        source.table for source in sources if isinstance(source, Opened) and not _is_stored(source)
    ]
    exports = [table for table in tables if not holds_measurements(table, counting.named_in(table))]

    def name_studies(conditions: tuple[Condition, ...]) -> tuple[Condition, ...]:
        """Return the conditions with an export's column of studies renamed to Study."""
        named = dict(counting.named_columns).get("study")
        return tuple(
            condition._replace(column=STUDY)
            if (
                key(condition.column) == key(named)
                if named
                else names_role(condition.column, "study")
            )
            else condition
            for condition in conditions
        )

    where = name_studies(options.where)
    # A condition on whole studies narrows the history alone, and so waits for the cohorts.
    within = (
        condition
        for condition in where
        if key(condition.column) not in map(key, (STUDY, *STUDY_FACTS))
    )
    on_rows = [
        condition for condition in within if any(table.has(condition.column) for table in exports)
    ]
    # Other sources have not met these conditions, and can if they are on the usual columns.
    usual = set(map(key, TABLE_COLUMNS)) if len(tables) < len(sources) else set()
    options = replace(
        options,
        study=None,
        where=tuple(
            condition
            for condition in where
            if condition not in on_rows or key(condition.column) in usual
        ),
        current_where=name_studies(options.current_where),
        leave_out=name_studies(options.leave_out),
    )
    # Each is read once, here, so that its checksum is that of what was used.
    aids = [
        e if e is None else load_cells(e, None, None) for e in (counting.mapping, counting.studies)
    ]
    counting = replace(counting, where=list(map(str, on_rows)), mapping=aids[0], studies=aids[1])
    counted = count_sources(
        sources, counting, options, "review" if window.has_current else "history"
    )
    mappings = tuple(rule.text for rule in sorted(counted.sources.mapping.used))
    provenance = replace(
        provenance, files=() if source.sha256 else counted.files, mappings=mappings
    )
    for aid in filter(None, aids):
        provenance = provenance.add(aid.name, aid.sha256, aid.path)
    unused = counted.sources.unused
    source = replace(
        source, ignored=(*source.ignored, *(c for _, columns in unused for c in columns))
    )
    study = select_study(counted, replace(options, date_format=None), window, source)
    return replace(study, provenance=provenance, unused=describe_unused(unused))


def _open_source(
    source: Readable, options: ReadingOptions, counting: CountingOptions
) -> Readable | Opened:
    """Return a SEND source as it is, a user's own table of counts loaded, and any other opened."""
    if is_send(source, counting.sheet):
        return source
    loaded = load_cells(source, counting.sheet, counting.encoding)
    if options.describes_layout:
        return loaded
    try:
        opened = open_records(loaded, counting)
    except InputError:
        # A pathology report's table has no plain header. The layout reader says what is wrong.
        return loaded
    named = counting.named_in(opened.table)
    is_raw = is_export(opened.table, named) or holds_measurements(opened.table, named)
    return opened if is_raw or (_is_stored(opened) and not options.frequency) else loaded


def _is_stored(source: object) -> bool:
    return isinstance(source, Opened) and is_stored_table(source.table)


def _name_of(source: Readable | Opened) -> str:
    if isinstance(source, Loaded | Opened):
        return source.name if isinstance(source, Loaded) else source.table.name
    return Path(str(source)).absolute().name


def _path_of(source: Readable) -> str | None:
    if not isinstance(source, str | os.PathLike) or source == "-":
        return None
    return os.path.abspath(Path(source).expanduser())


def _refuse_counting_options(table: Readable | Opened, counting: CountingOptions) -> None:
    given = [role for role in OWN_FLAGS[2:] if role != "group" and getattr(counting, role)]
    given += ["column"] if counting.columns else []
    options = [
        "recovery_from",
        "studies",
        "domain",
        "litter",
        *["mapping"] * isinstance(table, Loaded),
    ]
    given += [option for option in options if getattr(counting, option) is not None]
    given += ["split_modifiers"] if counting.split_modifiers else []
    # Under a mapping, a stored table is counted again like any other source.
    if given and (isinstance(table, Loaded) or counting.mapping is None):
        raise InputError(
            f"{_name_of(table)} is read as a table of counts, and {listed(map(flag, given))} can "
            "only be used on SEND studies and on exports with a row per animal. If it is such an "
            "export, name its columns with --animal, --organ and --finding."
        )
