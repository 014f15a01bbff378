"""The one reader of users' tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, overload

import pandas as pd

from hclimits._utils.errors import InputError, Notice, warn
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.counts import Counts, History
from hclimits.core.endpoints import Endpoints, Key, format_endpoint, label_endpoints
from hclimits.core.like_terms import advise_merging, find_synonyms
from hclimits.io.formats.loading import Readable
from hclimits.io.layouts import implied_rows
from hclimits.io.layouts.assembly import Assembler, without_organ_rows
from hclimits.io.layouts.doubts import Doubts
from hclimits.io.layouts.opening import open_table
from hclimits.io.layouts.stated_sizes import refuse_findings_by_animal
from hclimits.io.layouts.wide_columns import count_columns
from hclimits.io.layouts.wide_groups import without_unlabelled_total
from hclimits.io.structure import StructureColumns, assemble_counts, litter_advice
from hclimits.io.tables import options as parse
from hclimits.io.tables.blocks import carried_down
from hclimits.io.tables.options import Conditions, Merges, Names, ReadingOptions
from hclimits.io.tables.selection import endpoints, selected
from hclimits.io.tables.table import Table, findings_columns


@overload
def read_counts(source: Readable, *, by: None = None, **options: Any) -> Counts: ...
@overload
def read_counts(
    source: Readable, *, by: str | list[str] | tuple[str, ...], **options: Any
) -> Endpoints: ...
def read_counts(  # type: ignore[misc]
    source: Readable,
    *,
    categories: Names = None,
    study: Names = None,
    where: Conditions = None,
    by: Names = None,
    size: str | None = None,
    remainder: str | None = None,
    order: str | None = None,
    category_column: str | None = None,
    count_column: str | None = None,
    animal: str | None = None,
    current_where: Conditions = None,
    current_file: Readable | None = None,
    leave_out: Conditions = None,
    pool: Names = None,
    ignore: Names = None,
    empty: str | None = None,
    not_percent: bool = False,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    current_sheet: str | int | None = None,
    encoding: str | None = None,
    transpose: bool = False,
    merge: Merges = None,
    frequency: str | None = None,
    absent: str | None = None,
    litter: str | None = None,
    laboratory: str | None = None,
    covariates: Names = None,
) -> Counts | Endpoints:
    """Read historical control counts from a file or a DataFrame.

    The reader guesses only what is safe and repairs nothing silently. Otherwise it raises
    `InputError`, naming the row, the column and the option that would settle the matter.

    Parameters
    ----------
    source
        A CSV, TSV, .xlsx or .xls file, an open file, '-' for standard input, or a DataFrame.
    categories
        The count columns, or the values of `category_column`, in the order wanted.
    study
        The column that names the groups, or several that do so together.
    where
        Rows to keep: ``{"Sex": "Female"}``, or text such as 'Sex=Female' and 'Study!=7'.
        Several values for one column are alternatives.
    by
        One history for each value of these columns. The result is then an `Endpoints`.
    size, remainder
        The column of group sizes, and a name for the animals that no count includes.
    order
        A column of years, dates or other numbers that puts the groups in time order.
    category_column, count_column
        For long tables: the column of categories, and that of counts unless each row is an animal.
    animal
        The column that identifies animals, so that none is counted twice.
    current_where, current_file
        The current group: rows marked as in `where`, or a table of its own in the same shape.
    leave_out
        Rows to drop: those that meet all of these conditions, written as in `where`.
    pool
        Columns in which rows may differ and still form one history.
    ignore
        Columns that mean nothing here.
    empty
        What an empty or '-' cell means: 'zero', or 'skip' for not examined.
    not_percent
        Confirms that rows which add up to 100 are counts.
    decimal
        '.' or ',', for numbers such as 1.000.
    date_format
        'dmy', 'mdy' or a `strptime` pattern, for dates such as 03/04/2020.
    sheet, current_sheet
        A workbook's sheet, by name or by number from 1.
    encoding
        For text that is not UTF-8, UTF-16 or Windows-1252.
    transpose
        The studies run across the top, and the categories down the side.
    merge
        Categories to add up: ``{"Moderate+": ["Moderate", "Severe"]}``, or text such as
        'Moderate+=Moderate,Severe'.
    frequency
        A column that says how often each row occurred.
    absent
        What a study without a row for a finding means: 'zero' for no affected animal, or
        'skip' for not examined.
    litter
        The column that names the litters within each study.
    laboratory
        The column that names each group's laboratory.
    covariates
        Columns of numbers, dates or categories that may move the grades, such as year or route.
        These three options choose the multilevel model.

    Returns
    -------
    Counts or Endpoints
        The second if `by` is given.

    Examples
    --------
    >>> import io
    >>> text = "Study;Examined;Slight;Minimal\\nA;50;2;7\\nB;48;4;9"
    >>> history = hcl.read_counts(io.StringIO(text), size="Examined", remainder="None")
    >>> history.categories
    ('None', 'Minimal', 'Slight')
    >>> history.values.tolist()
    [[41, 7, 2], [35, 9, 4]]
    """
    named = StructureColumns(litter, laboratory, parse.names(covariates), date_format)
    options = parse.reading_options(
        categories=categories,
        study=study,
        where=where,
        by=by,
        size=size,
        remainder=remainder,
        order=order,
        category_column=category_column,
        count_column=count_column,
        animal=animal,
        current_where=current_where,
        leave_out=leave_out,
        pool=pool,
        ignore=ignore,
        empty=empty,
        not_percent=not_percent,
        decimal=decimal,
        date_format=None if named.covariates and order is None else date_format,
        transpose=transpose,
        merge=merge,
        frequency=frequency,
        absent=absent,
    )
    if options.current_where and current_file is not None:
        raise InputError("Give the current group once: --current-where or --current-file.")
    if current_sheet is not None and current_file is None:
        raise InputError("--current-sheet has no effect without --current-file.")
    of_file = {name: value for name, value in (("sheet", sheet), ("encoding", encoding)) if value}
    record = options.given() | of_file | named.given()
    opened = open_table(source, options, sheet, encoding)
    current, current_path, only_there = None, None, []
    if current_file is not None:
        own_encoding = None if isinstance(current_file, pd.DataFrame) else encoding
        opened_current = open_table(current_file, options, current_sheet, own_encoding)
        current, current_path = _current_rows(opened_current.table, options), opened_current.path
        record |= {
            "current_file": opened_current.table.name,
            "current_sha256": opened_current.sha256,
        }
        record |= {} if current_sheet is None else {"current_sheet": current_sheet}
        # A column to ignore may be in either file.
        only_there = [name for name in options.ignore if opened_current.table.has(name)]
        only_there = [name for name in only_there if not opened.table.has(name)]
    kept = tuple(name for name in options.ignore if name not in only_there)
    options = replace(options, ignore=kept).spelled_as_in(opened.table)
    named = named.spelled_as_in(opened.table)
    options = named.adapt_options(options, opened.table)
    # The advice comes as a caution, or with any error.
    advice = None if named.litter else litter_advice(opened.table, options)
    table = opened.table.noting(advice) if advice else opened.table
    try:
        history, marked, absent_rows = chosen_rows(table, options)
        if not len(history):
            raise InputError(
                f"--current-where marks every row of {table.name}: no history is left."
            )
        options = replace(options, ignore=(*options.ignore, *only_there))
        assembler = Assembler.of(opened, history, options, record)
        assembler = replace(assembler, current_path=current_path)
        current = marked if current is None else current
        if options.by:
            return _each_endpoint(assembler, named, history, current, absent_rows)
        assembler = _note_synonyms(assembler.noting_absent(absent_rows), history)
        counts = assemble_counts(assembler, named, history, current)
    except InputError as error:
        if advice is None:
            raise
        raise InputError(f"{error}\nBut first: {advice}") from None
    warn(counts.warnings)
    return counts


def _note_synonyms(assembler: Assembler, history: Table) -> Assembler:
    """Add a caution if the studies without this finding have one of a like name in its organ."""
    whole, cautions = assembler.opened.table, list(assembler.cautions)
    if not (findings_columns(whole) and whole.has("Organ") and whole.has("Study")):
        return assembler
    organ, finding, study, none, examined = (
        whole.column(name, "") for name in ("Organ", "Finding", "Study", "None", "Examined")
    )
    organ_name, term = history.text(0, organ), history.text(0, finding)
    place = whole.header.index
    is_affected = whole.codes[:, place(none)] != whole.codes[:, place(examined)]
    is_used = whole.matches(study, set(map(key, history.values(study)[1])).__contains__)
    rows = whole.take(is_affected & is_used & whole.matches(organ, key(organ_name).__eq__))
    studies: dict[str, set[str]] = {}
    for row in range(len(rows)):
        studies.setdefault(rows.text(row, finding), set()).add(rows.text(row, study))
    for other in find_synonyms(term, studies):
        advice = advise_merging(organ_name, other, term).replace("--mapping", "tabulate --mapping")
        names = listed(sorted(studies[other]), 6)
        cautions.append(f"Studies without {term} have {other} ({names}). {advice}")
    return replace(assembler, cautions=cautions)


def chosen_rows(table: Table, options: ReadingOptions) -> tuple[Table, Table | None, Table | None]:
    """The history, the current group, and rows for the studies that the history lacks."""
    # In a table from `tabulate`, 'Total' or 'SD' is a name like any other.
    if not (is_findings := bool(findings_columns(table))):
        table = implied_rows.without_totals(table, options)
        if not options.category_column and len(table) >= 3:
            columns = count_columns(table, options, Doubts())
            table = without_unlabelled_total(table, options, columns)
        table = carried_down(table, options)
    table = implied_rows.repeated(table, options)
    refuse_findings_by_animal(table, options)
    by_animal = options.category_column and not (options.count_column or options.size)
    # In a table of findings, a study has a row for every organ that it examined.
    adding = options.absent == "zero" or (is_findings and not options.absent)
    unwanted = options.absent == "skip" or (by_animal and not adding) or not len(table)
    complete = None if unwanted else implied_rows.with_absent_rows(table, options)
    if adding and complete is not None:
        table, complete = complete, None
    history, marked = selected(
        without_organ_rows(table, options) if is_findings else table, options
    )
    if complete is None:
        return history, marked, None
    lacking = selected(complete, options)[0]
    return history, marked, lacking.take(lacking.rows < 0)


def _current_rows(table: Table, options: ReadingOptions) -> Table:
    """The rows of a current group's own file, under those conditions that apply to it."""
    where = tuple(condition for condition in options.where if table.has(condition.column))
    current_options = ReadingOptions(
        where=where, category_column=options.category_column
    ).spelled_as_in(table)
    if findings_columns(table):
        table = without_organ_rows(table, current_options)
    else:
        table = carried_down(implied_rows.without_totals(table, current_options), current_options)
    if options.frequency and table.has(options.frequency):
        frequency = table.column(options.frequency, "--frequency")
        table = implied_rows.repeated(table, replace(current_options, frequency=frequency))
    return selected(table, current_options, of_current=True)[0]


def _each_endpoint(
    assembler: Assembler,
    named: StructureColumns,
    history: Table,
    current: Table | None,
    absent: Table | None,
) -> Endpoints:
    by = assembler.options.by
    histories = endpoints(history, by)
    currents = (
        {} if current is None else endpoints(current, [current.column(c, "--by") for c in by])
    )
    lacking = {} if absent is None or not len(absent) else endpoints(absent, by)
    found: dict[Key, Counts] = {}
    errors: dict[Key, str] = {}
    for keys, (values, rows) in (histories | currents | histories).items():
        name = values[0] if len(values) == 1 else values
        try:
            if keys not in histories:
                raise rows.error(0, None, "this current group has no history.")
            if current is not None and keys not in currents:
                raise InputError(f"{current.name} has no current group for this analysis.")
            endpoint_assembler = assembler.noting_absent(
                lacking[keys][1] if keys in lacking else None
            )
            endpoint_assembler = replace(
                _note_synonyms(endpoint_assembler, rows),
                endpoint=tuple(zip(by, values, strict=True)),
            )
            found[name] = assemble_counts(
                endpoint_assembler, named, rows, currents[keys][1] if currents else None
            )
        except InputError as error:
            errors[name] = str(error)
    result = Endpoints(by, found, errors)
    warn(text for counts in found.values() for text in counts.warnings)
    warn(
        Notice(f"{format_endpoint(endpoint)} was not read. {why}", "not-read")
        for endpoint, why in label_endpoints(by, errors)
    )
    return result


def as_counts(history: History) -> Counts:
    if isinstance(history, Counts):
        return history
    if isinstance(history, str) or hasattr(history, "__fspath__"):
        raise InputError(
            f"The history must be counts. Read the file first: read_counts({history!r})."
        )
    if isinstance(history, Mapping):
        raise InputError("The history must be one table. Take the endpoints one at a time.")
    if isinstance(history, pd.DataFrame):
        # A frame can hold ages and ids as easily as a file can.
        return read_counts(history)
    dims: tuple[str, ...] = getattr(history, "dims", ())
    if len(dims) == 2:
        labelled: Any = history
        if dims[0] == "category" or dims[1] == "group":
            labelled = labelled.T
        groups, categories = (labelled.indexes.get(dim) for dim in labelled.dims)
        return Counts(labelled.values, categories, groups)
    return Counts(history)
