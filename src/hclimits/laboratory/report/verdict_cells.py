"""The column of verdicts in the tables of measurements, gross findings and deaths."""

from collections.abc import Collection, Iterable, Mapping

from hclimits.documents.document import Cell, Column, CrossTable

NO_VERDICT = "no verdict yet"


def add_verdicts(table: CrossTable, cells: Iterable[Cell]) -> CrossTable:
    """Return the table with a last column, which has a cell for each row."""
    pairs = zip(table.rows, cells, strict=True)
    rows = [row._replace(cells=[*row.cells, cell]) for row, cell in pairs]
    return table._replace(columns=[*table.columns, Column(("Verdict",), "left")], rows=rows)


def show_by_sex(labels: Mapping[str, Collection[str]], sexes: Collection[str]) -> Cell:
    """Return a row's verdicts. `labels` has the sexes of each, which are named unless all are."""
    texts = (
        label if len(judged) >= len(sexes) else f"{label} ({', '.join(judged)})"
        for label, judged in labels.items()
    )
    return Cell("; ".join(texts), flagged=NO_VERDICT in labels)
