"""SEND studies and exports as one table of counts, with a record of how it was made."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.errors import InputError, Notice, warn
from hclimits._utils.files import FilePath
from hclimits._utils.options import listed
from hclimits._utils.version import __version__
from hclimits.io.formats.loading import Readable
from hclimits.io.stored.outputs import Output
from hclimits.io.tables.options import Condition, Conditions, Names, ReadingOptions
from hclimits.io.tables.selection import meeting, refuse_unmatched
from hclimits.laboratory.design.design import resolve_design
from hclimits.laboratory.endpoints.from_tally import keep_organs
from hclimits.laboratory.endpoints.labels import as_table, label_cohorts, label_lesions
from hclimits.laboratory.endpoints.tallying import count_sources
from hclimits.laboratory.report.files import check_outputs, save_table
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.mapping import build_draft
from hclimits.laboratory.sources.measured_cells import ELSEWHERE, format_measurements
from hclimits.laboratory.sources.reading import CountingOptions, NamedColumns, list_sources
from hclimits.laboratory.sources.roster_cells import format_rosters
from hclimits.laboratory.sources.study import Cohort, RecordLine, Study, list_warnings
from hclimits.laboratory.sources.tally import Tally
from hclimits.laboratory.sources.terms import format_modifiers


class Tabulation(NamedTuple):
    """The table of counts, its record, and a first mapping of the terms that look alike."""

    table: pd.DataFrame
    record: pd.DataFrame
    similar: pd.DataFrame
    warnings: tuple[Notice, ...]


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
    columns: NamedColumns = None,
    ignore: Names = None,
    control: Names = None,
    phase: str | None = None,
    recovery_from: int | None = None,
    where: Conditions = None,
    empty: str | None = None,
    studies: Readable | None = None,
    mapping: Readable | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
    domain: str = "MI",
    split_modifiers: bool = False,
    keep_weights: bool = False,
    record: FilePath | None = None,
    draft_mapping: FilePath | None = None,
    force: bool = False,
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
    columns, ignore
        The column for any role, as in `{"day": "Days on test"}`; and columns that mean nothing.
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
    sheet, encoding, date_format
        As in `read_counts`. The encoding holds for SAS transport files too.
    domain
        'MI' for microscopic findings, or 'MA' for macroscopic ones.
    split_modifiers
        Count a finding apart for each set of modifiers, such as 'focal' and 'diffuse'.
    keep_weights
        Keep the weights that seem impossible.
    record
        A .csv or .xlsx file for the record of who was counted, who was not, and why.
    draft_mapping
        A new .csv or .xlsx file for a first mapping table, which lists the terms that look alike.
    force
        Let these two replace files that may hold somebody's work.

    Returns
    -------
    pandas.DataFrame
        The table of counts. Its column `Measurements` keeps any weights and clinical pathology.

    Examples
    --------
    >>> import io
    >>> rows = "A,1,Liver,Normal,\\nA,2,Liver,Cyst,mild\\nA,2,Liver,cyst,minimal"
    >>> table = hcl.tabulate(io.StringIO(f"Study,Animal,Organ,Finding,Grade\\n{rows}"))
    >>> table[["Finding", "Examined", "None", "Minimal", "Mild"]].values.tolist()
    [['CYST', 2, 1, 0, 1]]
    """
    arguments: dict[str, Any] = locals() | {"litter": None, "decimal": None}
    options = CountingOptions(
        **{option.name: arguments[option.name] for option in fields(CountingOptions)}
    )
    given = list_sources(sources)
    outputs = {Output.RECORD: record, Output.MAPPING: draft_mapping}
    check_outputs([*given, studies, mapping], outputs, force)
    made = tabulate_sources(given, options)
    if record is not None:
        save_table(record, {"Record": made.record})
    if draft_mapping is not None:
        save_table(draft_mapping, {"Mapping": made.similar})
    warn(made.warnings)
    return made.table


def tabulate_sources(sources: Sequence[Readable], options: CountingOptions) -> Tabulation:
    found = count_sources(sources, options, ReadingOptions(), "table")
    domain, exports = found.sources.options.domain, found.sources.exports
    for study in (study for study in found.sources.studies if study.domain != domain):
        raise InputError(
            f"{study.source} holds findings of {study.domain}. Set --domain to suit it."
        )
    where = found.sources.options.where
    on_table = tuple(c for c in where if not any(export.table.has(c.column) for export in exports))
    table = _frame_table(found.tally, found.sources.studies, on_table)
    similar = build_draft(table, [rule.combination for rule in found.sources.mapping.rules])
    lines = [*found.lines, *_close_record(table, similar, on_table)]
    return Tabulation(table, _frame_record(lines), similar, list_warnings(lines))


def _frame_table(
    tally: Tally, studies: Sequence[Study], where: tuple[Condition, ...]
) -> pd.DataFrame:
    """Return the chosen rows: study by study, with the groups in their design's order."""
    ranks: dict[Cohort, int] = {}
    for study in (study for study in studies if not study.is_left_out):
        groups = resolve_design(study.cohorts).groups
        for cohort in sorted(study.cohorts, key=lambda c: (groups.index(c.group), c.phase, c.sex)):
            ranks[cohort] = len(ranks)
    cohorts, labels = tally.cohorts, label_cohorts(tally.cohorts)
    table = _frame_counts(tally, labels)
    counted = {cohorts[place].study for place in table.index.unique()}
    measured = [n for n, cohort in enumerate(cohorts) if cohort in ranks and cohort.is_measured]
    table = _add_blank_rows(table, labels, [n for n in measured if cohorts[n].study not in counted])
    if where:
        table, where = _select_rows(table, where)
        is_met = meeting(as_table(labels, "the table"), [c for c in where if c.column in labels])
        measured = [place for place in measured if is_met[place]]
        keep_organs(cohorts, where)
    if measured:
        table = _add_measurements(table, labels, cohorts, measured)
    rank_of = np.array([ranks.get(cohort, 0) for cohort in cohorts])
    return table.take(np.argsort(rank_of[table.index], kind="stable")).reset_index(drop=True)


def _frame_counts(tally: Tally, labels: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of counts, with their cohorts' places as the index."""
    lesions = label_lesions(tally.lesions).drop(columns=names.DOMAIN).take(tally.lesion_of)
    lesions[names.MODIFIERS] = [format_modifiers(row) if row else "" for row in tally.modifiers]
    unused = [c for c in (names.REGION, names.MODIFIERS) if not any(lesions[c].tolist())]
    counts = pd.DataFrame(tally.counts, columns=list(tally.grades), dtype=np.int64)
    counts.insert(0, names.EXAMINED, counts.sum(axis=1))
    parts = labels.take(tally.cohort_of), lesions.drop(columns=unused), counts
    table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    return table.assign(**format_rosters(tally) if len(table) else {}).set_axis(tally.cohort_of)


def _add_blank_rows(table: pd.DataFrame, labels: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    """Return the table with a row for each of these cohorts, which has no organ and counts none."""
    others = (column for column in table.columns if column not in labels)
    blanks = {column: 0 if table[column].dtype == np.int64 else "" for column in others}
    return pd.concat([table, labels.take(places).assign(**blanks)]) if places else table


def _add_measurements(
    table: pd.DataFrame, labels: pd.DataFrame, cohorts: Sequence[Cohort], measured: list[int]
) -> pd.DataFrame:
    """Return the table with the measurements of these cohorts in a last column."""
    sizes, hosts = Counter(table.index), defaultdict(list)
    guests: dict[int, list[Cohort]] = defaultdict(list)
    for place in sizes:
        hosts[cohorts[place].study].append(place)
    for guest in (cohorts[place] for place in measured if place not in sizes):
        if guest.is_measured and hosts[guest.study]:
            guests[_choose_host(guest, hosts[guest.study], cohorts)].append(guest)
    cells = {place: format_measurements(cohorts[place], guests[place]) for place in sizes}
    lacking = [place for place, parts in cells.items() for _ in parts[sizes[place] :]]
    table = _add_blank_rows(table, labels, lacking)
    texts = {p: chain(parts, repeat(ELSEWHERE if parts else "")) for p, parts in cells.items()}
    column = [next(texts[place]) for place in table.index]
    return table.assign(**{names.MEASUREMENTS: column}) if any(column) else table


def _choose_host(guest: Cohort, places: Sequence[int], cohorts: Sequence[Cohort]) -> int:
    """Return the cohort most like the guest, so that a filter on the rows treats both alike."""

    def likeness(place: int) -> tuple[bool, bool, bool]:
        host = cohorts[place]
        is_peer = host.group.is_control == guest.group.is_control
        return host.sex == guest.sex, is_peer, host.phase == guest.phase

    return max(places, key=likeness)


def _select_rows(
    table: pd.DataFrame, where: tuple[Condition, ...]
) -> tuple[pd.DataFrame, tuple[Condition, ...]]:
    """Return the rows that meet the conditions, and these as the table spells them."""
    rows = as_table(table, "the table")
    where = ReadingOptions(where=where).spelled_as_in(rows).where
    refuse_unmatched(rows, where, "where")
    if not (kept := meeting(rows, where)).any():
        raise InputError(f"No row of the table has {' and '.join(map(str, where))}.")
    return table[kept], where


def _close_record(
    table: pd.DataFrame, similar: pd.DataFrame, conditions: Sequence[Condition]
) -> Iterator[RecordLine]:
    if conditions:
        kept = " and ".join(map(str, conditions))
        yield RecordLine("", "Rows left out", f"The table keeps only {kept}.")
    if names.SPECIES in table and len(species := sorted(set(table[names.SPECIES]) - {""})) > 1:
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
