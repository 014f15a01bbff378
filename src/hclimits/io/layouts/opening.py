"""From a path, a stream or a DataFrame to a table."""

from dataclasses import replace

from hclimits._utils.text import key
from hclimits.io.formats.loading import Readable, load_cells
from hclimits.io.layouts.incidence import Across, incidence_table, may_be_incidence, transposed
from hclimits.io.layouts.stated_sizes import is_annotated
from hclimits.io.tables.header import find_block, find_table, frame_table
from hclimits.io.tables.numbers import HEADER_NOTE
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Opened, Table


def open_table(
    source: Readable, options: ReadingOptions, sheet: str | int | None, encoding: str | None
) -> Opened:
    cells, name, sha256, path = load_cells(source, sheet, encoding)
    plain = options.category_column or options.size or options.categories
    if options.transpose or (not plain and may_be_incidence(cells)):
        block = Across.of(find_block(cells, name))
        table = None if options.size else incidence_table(block)
        if table is not None or options.transpose:
            table = transposed(block) if table is None else table
            return Opened(without_header_notes(table), sha256, path)
    if sha256 is None:
        return Opened(without_header_notes(frame_table(cells, name)))
    return Opened(without_header_notes(find_table(cells, name, _wanted(options))), sha256, path)


def _wanted(options: ReadingOptions) -> list[str]:
    """Names that the header must hold."""
    counted = [] if options.category_column else options.categories
    named = [*counted, options.category_column, options.count_column, options.size]
    return [name for name in named if name and not options.is_remainder(name)]


def without_header_notes(table: Table) -> Table:
    """'Slight, n (%)' over cells such as '9 (18 %)' is the grade 'Slight'."""
    names = [
        (HEADER_NOTE.sub("", name) or name) if "%" in name and is_annotated(table, [name]) else name
        for name in table.header
    ]
    if tuple(names) == table.header or len(set(names)) < len(names):
        return table
    aliases = tuple(zip(map(key, table.header), names, strict=True))
    return replace(table, header=tuple(names), aliases=(*table.aliases, *aliases))
