"""Reading SEND studies, exports, weights and stored tables, each by its own reader."""

import codecs
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of, whole
from hclimits._utils.progress import progress
from hclimits._utils.text import key
from hclimits.io.formats.loading import Loaded, Readable, load_cells
from hclimits.io.tables import options as parse
from hclimits.io.tables.header import open_plain
from hclimits.io.tables.options import Conditions, Names, ReadingOptions
from hclimits.io.tables.table import Opened
from hclimits.laboratory.sources.column_roles import holds_weights, read_study_facts
from hclimits.laboratory.sources.export import Export, ExportOptions
from hclimits.laboratory.sources.mapping import TermMapping, read_mapping
from hclimits.laboratory.sources.packages import find_packages, is_send
from hclimits.laboratory.sources.send import DOMAINS, read_send_study
from hclimits.laboratory.sources.stored import is_stored_table, read_stored_table
from hclimits.laboratory.sources.study import Study
from hclimits.laboratory.sources.tally import Tally
from hclimits.laboratory.sources.weights import add_exported_weights

NamedColumns: TypeAlias = Mapping[str, str] | Iterable[str] | str | None
_ROLES = ("study", "animal", "organ", "finding", "grade", "sex", "group", "dose", "phase")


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

    @property
    def named_columns(self) -> dict[str, str]:
        """The export's columns that the user named, by role."""
        return {role: name for role in _ROLES if (name := getattr(self, role)) is not None}


def list_sources(sources: Any) -> list[Readable]:
    one = isinstance(sources, str | os.PathLike | pd.DataFrame | Loaded) or hasattr(sources, "read")
    return [sources] if one or not isinstance(sources, Iterable) else list(sources)


def _check_options(given: CountingOptions) -> ExportOptions:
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
        litter=parse.name_or_none(given.litter),
    )


class Sources(NamedTuple):
    """What the sources state. `sets` has the studies of each source that lists animals."""

    studies: list[Study]
    sets: list[list[Study]]
    exports: list[Export]
    stored: list[Tally]
    mapping: TermMapping
    options: ExportOptions


def read_sources(
    sources: Sequence[Readable | Opened],
    given: CountingOptions,
    reading: ReadingOptions,
    with_necropsy: bool,
) -> Sources:
    """Return every study of the sources. `reading` has the options for stored tables."""
    options, mapping = _check_options(given), TermMapping()
    if not sources:
        raise InputError("There is nothing to tabulate. Name a SEND folder or an export.")
    if given.mapping is not None:
        mapping = read_mapping(open_plain(given.mapping, [], None, None).table)
    found = Sources([], [], [], [], mapping, options)
    weights: list[Opened] = []
    with progress("Sources", len(sources)) as advance:
        for source in sources:
            if is_send(source, given.sheet):
                read = _read_send(source, options.domain, given.encoding, with_necropsy)
                found.sets.extend([study] for study in read)
                found.studies.extend(read)
            elif holds_weights((opened := open_records(source, given)).table):
                weights.append(opened)
            elif is_stored_table(opened.table):
                # Beside other sources, the options that name groups and controls are theirs.
                named = (None, ()) if sources[1:] else (given.group, parse.names(given.control))
                found.stored.append(read_stored_table(opened, reading, *named))
                found.studies.extend(dict.fromkeys(c.study for c in found.stored[-1].cohorts))
            else:
                found.exports.append(Export(opened, options))
                found.sets.append(found.exports[-1].studies)
                found.studies.extend(found.sets[-1])
            advance(1)
    raw = [s for s in found.studies if with_necropsy and not (s.is_stored or s.is_left_out)]
    for opened in weights:
        if not add_exported_weights(opened, raw, options):
            raise InputError(
                f"{opened.table.name} holds organ weights. Give it to review, beside the export or "
                "the SEND folders that hold the findings of the same studies."
            )
    _refuse_idle_options(found)
    if given.studies is not None:
        _add_facts(found.studies, given.studies, given.study)
    return found


def _refuse_idle_options(found: Sources) -> None:
    options, exports = found.options, found.exports
    if found.sets and not exports and (options.columns or options.recovery_from is not None):
        raise InputError("Columns and --recovery-from are for exports. SEND needs none of them.")
    if options.litter and not any("litter" in export.roles for export in exports):
        columns = f" The columns are: {listed(exports[0].table.header, 40)}." if exports else ""
        raise InputError(f"No export has the column {options.litter!r} for --litter.{columns}")


def open_records(source: Readable | Opened, given: CountingOptions) -> Opened:
    """Open an export, weights or a stored table. Only an export must have the columns named."""
    if isinstance(source, Opened):
        return source
    loaded = load_cells(source, given.sheet, given.encoding)
    with suppress(InputError):
        plain = open_plain(loaded, [], None, None)
        if not given.named_columns or is_stored_table(plain.table) or holds_weights(plain.table):
            return plain
    return open_plain(loaded, list(given.named_columns.values()), None, None)


def _read_send(source: Any, domain: str, encoding: str | None, with_necropsy: bool) -> list[Study]:
    if not (path := Path(source).expanduser()).exists():
        raise InputError(f"Cannot read {source}: there is no such file or folder.")
    if studies := [
        read_send_study(p, domain, encoding, with_necropsy) for p in find_packages(path)
    ]:
        return studies
    raise InputError(
        f"{source} holds no SEND study, with files such as dm.xpt and mi.xpt. For an export, name "
        "the file itself."
    )


def _add_facts(studies: Sequence[Study], table: Readable, column: str | None) -> None:
    facts = read_study_facts(open_plain(table, [], None, None).table, column)
    for study in studies:
        study.facts |= {k: v for k, v in facts.get(key(study.name), {}).items() if v}
        if key(study.name) not in facts and not (study.facts or study.is_left_out):
            study.warn("Source", "The table of studies has no row for it.")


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
