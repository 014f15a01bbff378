"""SEND studies and exports as one table of counts, with a record of how it was made."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hclimits._utils.display import counted
from hclimits._utils.errors import InputError, warn
from hclimits._utils.files import FilePath, refuse_overwriting, write_whole
from hclimits._utils.options import listed, one_of, whole
from hclimits._utils.progress import progress
from hclimits._utils.version import __version__
from hclimits.io.formats.cells import frame_cells
from hclimits.io.formats.writing import csv_file, workbook
from hclimits.io.layouts import reading_options as parse
from hclimits.io.layouts.header import frame_table
from hclimits.io.layouts.opening import Opened, Readable, open_plain
from hclimits.io.layouts.reading_options import Condition, Conditions, Names, ReadingOptions
from hclimits.io.layouts.selection import selected
from hclimits.io.layouts.table import Table, key
from hclimits.laboratory.findings.counting import Tally
from hclimits.laboratory.findings.export import ExportOptions, export_studies
from hclimits.laboratory.findings.export_columns import is_export, study_facts
from hclimits.laboratory.findings.mapping import TermMapping, read_mapping, similar_terms
from hclimits.laboratory.findings.send import send_study
from hclimits.laboratory.findings.study import Entry, SourceFile, Study
from hclimits.laboratory.findings.transport import Package, is_send, packages

__all__ = ["CountingOptions", "Tabulation", "count_sources", "is_send", "lists_animals", "tabulate"]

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

    @property
    def named_columns(self) -> dict[str, str]:
        """The export's columns that the user named, by role."""
        return {role: name for role in _ROLES if (name := getattr(self, role)) is not None}


class Tabulation(NamedTuple):
    """The table of counts, and all that stands behind it. `columns` declares the frames."""

    table: pd.DataFrame
    findings: pd.DataFrame
    animals: pd.DataFrame
    record: pd.DataFrame
    similar: pd.DataFrame
    warnings: tuple[str, ...]
    files: tuple[SourceFile, ...]
    mappings: tuple[str, ...]


def tabulate(
    sources: Readable | Iterable[Readable],
    *,
    study: str | None = None,
    animal: str | None = None,
    organ: str | None = None,
    finding: str | None = None,
    grade: str | None = None,
    sex: str | None = None,
    group: str | None = None,
    dose: str | None = None,
    control: Names = None,
    phase: str | None = None,
    recovery_from: int | None = None,
    where: Conditions = None,
    empty: str | None = None,
    studies: Readable | None = None,
    mapping: Readable | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    record: FilePath | None = None,
    draft_mapping: FilePath | None = None,
) -> pd.DataFrame:
    """Count animals' findings: a row per study, group, phase, sex, organ and finding.

    `Examined` counts the animals with a result for the organ, and an animal counts once per
    finding, at its highest grade. The table goes straight into `review` and `read_counts`.

    Parameters
    ----------
    sources
        One or several of: a SEND study's folder or zip, a folder that holds many, and an export
        with a row per animal, organ and finding (CSV, Excel or a DataFrame).
    study, animal, organ, finding, grade, sex, group, dose, phase
        An export's columns, where their names do not show them.
    control
        The groups or doses of an export that are controls, if they are not 0 or named so.
    recovery_from
        The first day of the recovery phase, if `phase` is a column of days.
    where
        Rows to keep, as in `read_counts`, by a column of the export or of the table.
    empty
        What an empty result means: 'skip' for not examined, or 'zero' for unaffected.
    studies
        A table with a row per study, and its start, species, strain, route or duration.
    mapping
        A table of terms to merge and grades to set.
    sheet, encoding
        As in `read_counts`, for the exports.
    record
        A .csv or .xlsx file for the record of who was counted, who was not, and why.
    draft_mapping
        A new .csv or .xlsx file for a first mapping table, which lists the terms that look alike.

    Examples
    --------
    >>> import io
    >>> rows = "A,1,Liver,Normal,\\nA,2,Liver,Cyst,mild\\nA,2,Liver,cyst,minimal"
    >>> table = hcl.tabulate(io.StringIO(f"Study,Animal,Organ,Finding,Grade\\n{rows}"))
    >>> table[["Finding", "Examined", "None", "Minimal", "Mild"]].values.tolist()
    [['CYST', 2, 1, 0, 1]]
    """
    options = CountingOptions(
        study=study,
        animal=animal,
        organ=organ,
        finding=finding,
        grade=grade,
        sex=sex,
        group=group,
        dose=dose,
        control=control,
        phase=phase,
        recovery_from=recovery_from,
        where=where,
        empty=empty,
        studies=studies,
        mapping=mapping,
        sheet=sheet,
        encoding=encoding,
    )
    given = _listed(sources)
    check_outputs([*given, studies, mapping], [record], draft_mapping)
    made = count_sources(given, options)
    for path, name, frame in (
        (record, "Record", made.record),
        (draft_mapping, "Mapping", made.similar),
    ):
        if path is not None:
            save_table(path, {name: frame})
    warn(made.warnings)
    return made.table


def _listed(sources: Any) -> list[Readable]:
    one = isinstance(sources, str | os.PathLike | pd.DataFrame) or hasattr(sources, "read")
    return [sources] if one or not isinstance(sources, Iterable) else list(sources)


def check_outputs(
    inputs: Sequence[object], outputs: Sequence[FilePath | None], draft: FilePath | None
) -> None:
    named = [path for path in (*outputs, draft) if path is not None and path != "-"]
    for path in named:
        if Path(path).suffix.lower() not in (".csv", ".xlsx") and not Path(path).is_char_device():
            raise InputError(f"Cannot write {path}: its name must end in .csv or .xlsx.")
        for source in inputs:
            if isinstance(source, str | os.PathLike):
                refuse_overwriting(path, Path(source).expanduser())
    if len({os.path.abspath(path) for path in named}) < len(named):
        raise InputError("The table, the record and the draft mapping each need their own name.")
    if draft is not None and Path(draft).exists():
        raise InputError(f"{draft} exists, and may hold a pathologist's work. Choose a new name.")


def save_table(path: FilePath, sheets: dict[str, pd.DataFrame]) -> None:
    """All sheets to a workbook, or the first to CSV."""
    is_workbook = Path(path).suffix.lower() == ".xlsx"
    write_whole(path, workbook(sheets) if is_workbook else csv_file(next(iter(sheets.values()))))


def lists_animals(table: Table, options: CountingOptions) -> bool:
    """Whether a table is an export with a row per animal and finding, and not one of counts."""
    return is_export(table, options.named_columns)


def count_sources(sources: Sequence[Readable | Opened], given: CountingOptions) -> Tabulation:
    """Read SEND studies and exports, and count their animals."""
    first_day, empty = given.recovery_from, given.empty
    options = ExportOptions(
        columns=given.named_columns,
        where=parse.conditions(given.where, "where"),
        control=parse.names(given.control),
        recovery_from=None if first_day is None else whole(first_day, "--recovery-from", 0),
        empty=empty and one_of(empty, ("zero", "skip"), "meaning of an empty result"),
    )
    mapping, facts = TermMapping(), {}
    if given.mapping is not None:
        mapping = read_mapping(open_plain(given.mapping, [], None, None).table)
    if given.studies is not None:
        facts = study_facts(open_plain(given.studies, [], None, None).table, given.study)
    found = list(_found(sources, options, given.sheet, given.encoding))
    files = [
        SourceFile("", e.table.name, e.sha256) for e in found if isinstance(e, Opened) and e.sha256
    ]
    exports = [each.table for each in found if isinstance(each, Opened)]
    if not exports and (options.columns or options.control or first_day is not None or empty):
        raise InputError("Columns, --control and --empty are for exports. SEND needs none of them.")
    tally, seen = Tally(mapping), dict[str, tuple[str, str]]()
    with progress("Studies", len(found)) as advance:
        for each in found:
            for study, checksum in _studies(each, options):
                if isinstance(each, Package):
                    files.append(SourceFile(study.name, each.label, checksum))
                study.facts |= {k: v for k, v in facts.get(key(study.name), {}).items() if v}
                if facts and key(study.name) not in facts and not study.facts:
                    study.warn("Source", "The table of studies has no row for it.")
                tally.add(study if study.is_left_out else _once(study, checksum, seen))
            advance(1)
    if not seen:
        reasons = (f"{entry.study}: {entry.detail}" for entry in tally.entries if entry.attention)
        raise InputError(f"No study could be counted. {listed(reasons, 5)}")
    later = [c for c in options.where if not any(export.has(c.column) for export in exports)]
    table = _chosen(tally.table(), later)
    similar = similar_terms(table)
    entries = [*tally.entries, *_closing_entries(table, similar, tally, later)]
    warnings = (f"{e.study}: " * bool(e.study) + e.detail for e in entries if e.attention)
    mappings = tuple(rule.text for rule in sorted(tally.used_rules))
    return Tabulation(
        table,
        *tally.animal_frames(),
        _record(entries),
        similar,
        tuple(dict.fromkeys(warnings)),
        tuple(files),
        mappings,
    )


def _found(
    sources: Sequence[Readable | Opened],
    options: ExportOptions,
    sheet: str | int | None,
    encoding: str | None,
) -> Iterator[Package | Opened]:
    if not sources:
        raise InputError("There is nothing to tabulate. Name a SEND folder or an export.")
    for source in sources:
        if isinstance(source, Opened):
            yield source
            continue
        path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        if path is not None and source != "-" and not path.exists():
            raise InputError(f"Cannot read {source}: there is no such file or folder.")
        if path is None or not is_send(path):
            yield open_plain(source, list(options.columns.values()), sheet, encoding)
        elif studies := list(packages(path)):
            yield from studies
        else:
            raise InputError(
                f"{source} holds no SEND study, with files such as dm.xpt and mi.xpt. For an "
                "export, name the file itself."
            )


def _studies(source: Package | Opened, options: ExportOptions) -> Iterator[tuple[Study, str]]:
    if isinstance(source, Package):
        yield send_study(source)
    else:
        yield from (
            (each, str(hash(frozenset(each.results)))) for each in export_studies(source, options)
        )


def _once(study: Study, checksum: str, seen: dict[str, tuple[str, str]]) -> Study:
    if key(study.name) not in seen:
        seen[key(study.name)] = study.source, checksum
        return study
    source, first = seen[key(study.name)]
    copy = Study(study.name, study.source)
    differs = "" if checksum == first else " The two differ: if they are two studies, rename one."
    which = f"from {source}, not from {study.source}"
    copy.warn("Study left out", f"It is given twice, and counted once: {which}.{differs}")
    copy.is_left_out = True
    return copy


def _chosen(table: pd.DataFrame, conditions: list[Condition]) -> pd.DataFrame:
    if not conditions:
        return table
    cells = frame_table(frame_cells(table), "the table of counts")
    options = ReadingOptions(where=tuple(conditions)).spelled_as_in(cells)
    # An empty finding or dose is a value like any other here.
    blanks = tuple(
        Condition(c.column, "", negated=True) for c in options.where if c.value and not c.negated
    )
    rows = selected(cells, ReadingOptions(where=options.where + blanks))[0].rows
    return table.iloc[rows - 1].reset_index(drop=True)


def _closing_entries(
    table: pd.DataFrame, similar: pd.DataFrame, tally: Tally, conditions: list[Condition]
) -> Iterator[Entry]:
    mapping = tally.mapping
    if conditions:
        yield Entry(
            "", "Rows left out", f"The table keeps only {' and '.join(map(str, conditions))}."
        )
    if idle := [rule.row for rule in mapping.rules if rule not in tally.used_rules]:
        detail = f"{mapping.name}: row {listed(idle)} matches no result. Check the spelling."
        yield Entry("", "Mapping", detail, attention=True)
    if mapping.undecided:
        rows = counted(mapping.undecided, "row")
        detail = f"{mapping.name}: {rows} with neither yes nor no under Accept changed nothing."
        yield Entry("", "Mapping", detail, attention=True)
    if "Species" in table and len(species := sorted(set(table["Species"]) - {""})) > 1:
        detail = f"The studies are of several species ({listed(species)}). A history needs one."
        yield Entry("", "Conflict", detail, attention=True)
    for _, _, organ, finding, new_organ, new_finding, animals, *_ in similar.itertuples(
        index=False
    ):
        pair = f"{organ}: {finding} and {new_finding}" if finding else f"{organ} and {new_organ}"
        yield Entry("", "Similar terms, kept apart", f"{pair}.", animals)
    yield Entry("", "Software", f"hclimits {__version__}")


def _record(entries: list[Entry]) -> pd.DataFrame:
    first = {
        name: place for place, name in enumerate(dict.fromkeys(e.study for e in entries if e.study))
    }
    rows = [
        (e.study, e.topic, e.number, e.detail, "yes" * e.attention)
        for e in sorted(
            entries, key=lambda e: (first.get(e.study, len(first)), e.topic != "Source")
        )
    ]
    return pd.DataFrame(rows, columns=["Study", "Topic", "Number", "Detail", "Check"], dtype=object)
