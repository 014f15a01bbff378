"""SEND studies and exports as one table of counts, with a record of how it was made."""

import codecs
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from io import IOBase
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd

from hclimits._utils.display import counted
from hclimits._utils.errors import InputError, Notice, warn
from hclimits._utils.files import FilePath, real_path, refuse_shared_names, write_whole
from hclimits._utils.options import listed, one_of, whole
from hclimits._utils.progress import progress
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits._utils.version import __version__
from hclimits.io.formats.cells import as_text
from hclimits.io.formats.loading import Loaded, Readable, load_cells
from hclimits.io.formats.writing import Choices, csv_file, workbook
from hclimits.io.tables import options as parse
from hclimits.io.tables.header import open_plain
from hclimits.io.tables.options import Condition, Conditions, Names
from hclimits.io.tables.table import Opened, findings_columns
from hclimits.laboratory.design.controls import settle_groups
from hclimits.laboratory.design.lifetimes import settle_lifetimes
from hclimits.laboratory.design.phases import settle_phases, time_kills
from hclimits.laboratory.endpoints.counting import count_records, gather_records
from hclimits.laboratory.endpoints.tumours import combine_tumours
from hclimits.laboratory.sources.column_roles import holds_weights, read_study_facts
from hclimits.laboratory.sources.export import Export, ExportOptions
from hclimits.laboratory.sources.mapping import TermMapping, build_draft, read_mapping
from hclimits.laboratory.sources.packages import find_packages, is_send, protect_sources
from hclimits.laboratory.sources.records import SPECIES, AnimalRecords
from hclimits.laboratory.sources.results import ResultReader
from hclimits.laboratory.sources.send import DOMAINS, read_send_study
from hclimits.laboratory.sources.sexes import doubt_sexes
from hclimits.laboratory.sources.stored import read_stored_studies
from hclimits.laboratory.sources.study import RecordLine, SourceFile, Study
from hclimits.laboratory.sources.weights import add_exported_weights

Purpose: TypeAlias = Literal["table", "history", "review"]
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
    litter: str | None = None

    @property
    def named_columns(self) -> dict[str, str]:
        """The export's columns that the user named, by role."""
        return {role: name for role in _ROLES if (name := getattr(self, role)) is not None}


class Tabulation(NamedTuple):
    """The table of counts, and all that stands behind it."""

    table: pd.DataFrame
    records: AnimalRecords
    record: pd.DataFrame
    similar: pd.DataFrame
    warnings: tuple[Notice, ...]
    files: tuple[SourceFile, ...]
    mappings: tuple[str, ...]
    # The studies that were not counted, each with the reason.
    left_out: tuple[tuple[str, str], ...]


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
    domain: str = "MI",
    split_modifiers: bool = False,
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
        with a row per animal, organ and finding (CSV, Excel or a DataFrame), and a table that
        `tabulate` made before.
    study, animal, organ, finding, grade, sex, group, dose, phase
        An export's columns, where their names do not show them.
    control
        The groups or doses that are controls, if they are not 0 or named so. For one SEND study
        of several, write 'STUDY: GROUP'.
    recovery_from
        The first day of the recovery phase, if `phase` is a column of days.
    where
        Rows to keep, as in `read_counts`, by a column of the export or of the table.
    empty
        What an empty result means: 'skip' for not examined, or 'zero' for unaffected.
    studies
        A table with a row per study, and its start, species, strain, route or duration.
    mapping
        A table of terms to merge or combine, and of grades and phases to set.
    sheet, encoding
        As in `read_counts`. The encoding holds for SAS transport files too.
    domain
        'MI' for microscopic findings, or 'MA' for macroscopic ones.
    split_modifiers
        Count a finding apart for each set of modifiers, such as 'focal' and 'diffuse'.
    record
        A .csv or .xlsx file for the record of who was counted, who was not, and why.
    draft_mapping
        A new .csv or .xlsx file for a first mapping table, which lists the terms that look alike.

    Returns
    -------
    pandas.DataFrame
        The table of counts.

    Examples
    --------
    >>> import io
    >>> rows = "A,1,Liver,Normal,\\nA,2,Liver,Cyst,mild\\nA,2,Liver,cyst,minimal"
    >>> table = hcl.tabulate(io.StringIO(f"Study,Animal,Organ,Finding,Grade\\n{rows}"))
    >>> table[["Finding", "Examined", "None", "Minimal", "Mild"]].values.tolist()
    [['CYST', 2, 1, 0, 1]]
    """
    arguments: dict[str, Any] = locals() | {"litter": None}
    options = CountingOptions(
        **{each.name: arguments[each.name] for each in fields(CountingOptions)}
    )
    given = list_sources(sources)
    check_outputs([*given, studies, mapping], [record], draft_mapping)
    made = count_sources(given, options)
    if record is not None:
        save_table(record, {"Record": made.record})
    if draft_mapping is not None:
        save_table(draft_mapping, {"Mapping": made.similar})
    warn(made.warnings)
    return made.table


def list_sources(sources: Any) -> list[Readable]:
    one = isinstance(sources, str | os.PathLike | pd.DataFrame | Loaded) or hasattr(sources, "read")
    return [sources] if one or not isinstance(sources, Iterable) else list(sources)


def check_outputs(
    inputs: Sequence[object], outputs: Sequence[FilePath | None], draft: FilePath | None
) -> None:
    named = [path for path in (*outputs, draft) if path is not None and path != "-"]
    for path in named:
        if Path(path).suffix.lower() not in (".csv", ".xlsx") and not Path(path).is_char_device():
            raise InputError(f"Cannot write {path}: its name must end in .csv or .xlsx.")
        protect_sources(
            path, (getattr(e, "name", e) if isinstance(e, IOBase) else e for e in inputs)
        )
    refuse_shared_names(named)
    if draft is not None and real_path(draft).exists():
        raise InputError(f"{draft} exists, and may hold a pathologist's work. Choose a new name.")


def save_table(
    path: FilePath, sheets: dict[str, pd.DataFrame], choices: Choices | None = None
) -> None:
    """All sheets to a workbook, or the first to CSV."""
    is_workbook = Path(path).suffix.lower() == ".xlsx"
    write_whole(
        path, workbook(sheets, choices) if is_workbook else csv_file(next(iter(sheets.values())))
    )


def count_sources(
    sources: Sequence[Readable | Opened], given: CountingOptions, purpose: Purpose = "table"
) -> Tabulation:
    """Read SEND studies and exports, and count their animals. A review also needs the necropsy."""
    options = _check_options(given)
    mapping = TermMapping()
    if given.mapping is not None:
        mapping = read_mapping(open_plain(given.mapping, [], None, None).table)
    read, exports = _read_sources(sources, options, given, mapping, purpose == "review")
    if given.studies is not None:
        _add_facts(read, given.studies, given.study)
    _leave_out_repeats(read)
    studies = [study for study in read if not study.is_left_out]
    for study in (study for study in studies if not study.is_stored):
        doubt_sexes(study)
        settle_phases(study, mapping.find_phase)
    for export in exports:
        export.review_phases()
    time_kills([study for study in studies if not study.is_stored], mapping.find_phase)
    for study in studies if purpose == "review" else ():
        settle_lifetimes(study)
    results = ResultReader(studies, mapping, options.empty, given.split_modifiers).read_all()
    everything = [*(export.whole for export in exports), *read]
    if results.empty:
        reasons = (study.record[-1].as_warning() for study in read)
        raise InputError(f"No study could be counted. {listed(reasons, 5)}")
    records, about_all = gather_records(studies, results, options.domain)
    records = records if purpose == "table" else combine_tumours(records)
    on_table = [c for c in options.where if not any(e.table.has(c.column) for e in exports)]
    table = _select_rows(count_records(records), on_table)
    similar = build_draft(table, [rule.combination for rule in mapping.rules])
    lines = [line for study in everything for line in study.record]
    lines += [*about_all, *_close_record(table, similar, mapping, on_table)]
    return Tabulation(
        table,
        records,
        _frame_record(lines),
        similar,
        tuple(dict.fromkeys(line.as_warning() for line in lines if line.needs_check)),
        tuple(dict.fromkeys(file for study in everything for file in study.files)),
        tuple(rule.text for rule in sorted(mapping.used)),
        (
            *((study.name, study.record[-1].detail) for study in read if study.is_left_out),
            *(each for export in exports for each in export.left_out),
        ),
    )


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


def _read_sources(
    sources: Sequence[Readable | Opened],
    options: ExportOptions,
    given: CountingOptions,
    mapping: TermMapping,
    with_necropsy: bool,
) -> tuple[list[Study], list[Export]]:
    """Every study with its groups settled, and the exports that some of them came from."""
    if not sources:
        raise InputError("There is nothing to tabulate. Name a SEND folder or an export.")
    exports: list[Export] = []
    controls, matched = parse.names(given.control), set()
    sets: list[list[Study]] = []
    weights: list[Opened] = []
    with progress("Sources", len(sources)) as advance:
        for source in sources:
            if is_send(source):
                read = _read_send(source, options.domain, given.encoding, with_necropsy)
                sets += ([study] for study in read)
            elif holds_weights((opened := open_records(source, given)).table):
                weights.append(opened)
            elif findings_columns(opened.table):
                sets.append(read_stored_studies(opened.table, mapping, options.domain))
                if opened.sha256:
                    sets[-1][0].files = [SourceFile("", opened.table.name, opened.sha256)]
            else:
                exports.append(Export(opened, options))
                sets.append(exports[-1].studies)
            advance(1)
    studies = [study for own in sets for study in own]
    for opened in weights:
        raw = [s for s in studies if with_necropsy and not (s.is_stored or s.is_left_out)]
        if not add_exported_weights(opened, raw, options):
            raise InputError(
                f"{opened.table.name} holds organ weights. Give it to review, beside the export or "
                "the SEND folders that hold the findings of the same studies."
            )
    for own in (own for own in sets if not (own[0].is_left_out or own[0].is_stored)):
        matched |= settle_groups(own, controls)
    if not exports and (options.columns or options.recovery_from is not None):
        raise InputError("Columns and --recovery-from are for exports. SEND needs none of them.")
    if options.litter and not any("litter" in export.roles for export in exports):
        columns = f" The columns are: {listed(exports[0].table.header, 40)}." if exports else ""
        raise InputError(f"No export has the column {options.litter!r} for --litter.{columns}")
    for name in (name for name in controls if name not in matched):
        groups = dict.fromkeys(a.stated_group.label for study in studies for a in study.animals)
        raise InputError(f"{flag('control', name)} matches no group. They are: {listed(groups)}.")
    return studies, exports


def open_records(source: Readable | Opened, given: CountingOptions) -> Opened:
    """Open an export, weights or a stored table. Only an export must have the columns named."""
    if isinstance(source, Opened):
        return source
    loaded = load_cells(source, given.sheet, given.encoding)
    with suppress(InputError):
        plain = open_plain(loaded, [], None, None)
        if not given.named_columns or findings_columns(plain.table) or holds_weights(plain.table):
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


def _leave_out_repeats(studies: Sequence[Study]) -> None:
    def list_rows(study: Study) -> set[object]:
        pairs = zip(study.row_animals.tolist(), study.row_results.tolist(), strict=True)
        return {(study.animals[animal].name, study.results[result]) for animal, result in pairs}

    seen: dict[str, Study] = {}
    for study in (study for study in studies if not study.is_left_out):
        if (first := seen.setdefault(key(study.name), study)) is not study:
            detail = f"It is given twice, and counted once: from {first.source}, not from "
            detail += f"{study.source}."
            if first.is_stored or study.is_stored:
                detail += " If the second is newer, put it first."
            elif list_rows(first) != list_rows(study):
                detail += " The two differ: if they are two studies, rename one."
            study.record, study.files, study.is_left_out = [], [], True
            study.warn("Study left out", detail)


def _select_rows(table: pd.DataFrame, conditions: list[Condition]) -> pd.DataFrame:
    """As in `read_counts`, several values for one column are alternatives."""
    by_column: dict[str, list[Condition]] = {}
    for each in conditions:
        column = one_of(each.column, list(table.columns), "column for --where in the table:")
        by_column.setdefault(column, []).append(each)
    kept = pd.Series(True, table.index)
    for column, own in by_column.items():
        keys = {value: key(as_text(value)) for value in table[column].unique()}
        for each in (each for each in own if each.value and key(each.value) not in keys.values()):
            raise InputError(
                f"{flag('where', str(each))} matches no row of the table. Column {column!r} holds: "
                f"{listed(filter(None, map(str, keys)))}."
            )
        allowed = {key(each.value) for each in own if not each.negated} or set(keys.values())
        allowed -= {key(each.value) for each in own if each.negated}
        kept &= table[column].map(keys).isin(allowed)
    if not kept.any():
        raise InputError(f"No row of the table has {' and '.join(map(str, conditions))}.")
    return table[kept].reset_index(drop=True) if conditions else table


def _close_record(
    table: pd.DataFrame, similar: pd.DataFrame, mapping: TermMapping, conditions: list[Condition]
) -> Iterator[RecordLine]:
    if conditions:
        kept = " and ".join(map(str, conditions))
        yield RecordLine("", "Rows left out", f"The table keeps only {kept}.")
    if idle := [rule.row for rule in mapping.rules if rule not in mapping.used]:
        detail = f"{mapping.name}: row {listed(idle)} matches no result. Check the spelling."
        yield RecordLine("", "Mapping", detail, needs_check=True)
    if mapping.undecided:
        rows = counted(mapping.undecided, "row")
        detail = f"{mapping.name}: {rows} with neither yes nor no under Accept changed nothing."
        yield RecordLine("", "Mapping", detail, needs_check=True)
    if SPECIES in table and len(species := sorted(set(table[SPECIES]) - {""})) > 1:
        detail = f"The studies are of several species ({listed(species)}). A history needs one."
        yield RecordLine("", "Species", detail, needs_check=True)
    shown = similar[["Organ", "Finding", "New organ", "New finding", "Animals"]]
    for organ, finding, new_organ, new_finding, animals in shown.to_numpy().tolist():
        if new_organ or new_finding:
            pair = f"{organ}: {finding} and {new_finding}"
            if new_organ:
                pair = f"{organ} and {new_organ}" + (f", for {finding}" if finding else "")
            yield RecordLine("", "Similar terms, kept apart", f"{pair}.", animals)
    yield RecordLine("", "Software", f"hclimits {__version__}")


def _frame_record(lines: list[RecordLine]) -> pd.DataFrame:
    """Study by study, each with its source first."""
    places = {name: n for n, name in enumerate(dict.fromkeys(e.study for e in lines if e.study))}
    ordered = sorted(lines, key=lambda e: (places.get(e.study, len(places)), e.topic != "Source"))
    rows = [
        (line.study, line.topic, line.number, line.detail, "yes" if line.needs_check else "")
        for line in dict.fromkeys(ordered)
    ]
    return pd.DataFrame(rows, columns=["Study", "Topic", "Number", "Detail", "Check"], dtype=object)
