"""Tables as CSV or as a workbook, in which users' text stays text."""

from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def safe_csv(frame: pd.DataFrame) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""

    def as_text(cell: Any) -> Any:
        return (
            f"'{cell}"
            if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
            else cell
        )

    cells = [[as_text(cell) for cell in row] for row in frame.to_numpy(object)]
    safe = pd.DataFrame(cells, columns=[as_text(name) for name in frame.columns], dtype=object)
    return safe.to_csv(index=False, lineterminator="\n")
