"""Filling the report's template."""

import hashlib
import re
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import pandas as pd

from hclimits.core.counts import Counts, described
from hclimits.core.endpoints import titled
from hclimits.core.source import row_ranges
from hclimits.reporting import prose
from hclimits.reporting.command import repeating
from hclimits.reporting.endpoint import EndpointReport

_MOST_ROWS = 300
# More columns than this do not fit across A4.
_MOST_COLUMNS = 6


def page(
    title: str,
    parts: Sequence[EndpointReport],
    errors: Sequence[tuple[dict[str, str], str]],
    options: dict[str, Any],
) -> str:
    from jinja2 import Environment, StrictUndefined

    from hclimits.reporting.pictures import pictures

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files("hclimits.reporting").joinpath("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        title=title,
        parts=parts,
        errors=errors,
        options={name: value for name, value in options.items() if value is not None},
        command=repeating(
            "report", parts[0].limits.history, not parts[0].by, options | {"output": "report.html"}
        ),
        prose=prose,
        pictures=pictures,
        titled=titled,
        described=described,
        row_ranges=row_ranges,
        data_table=_data_table,
        in_slices=_in_slices,
        pieces=_pieces,
        most_rows=_MOST_ROWS,
        checksum=lambda history: hashlib.sha256(
            history.to_frame().to_csv(lineterminator="\n").encode()
        ).hexdigest(),
    )


def _pieces(name: object, most: int) -> list[str]:
    """Where a name may wrap: after an underscore, or anywhere if it gives no other chance."""
    text = str(name)
    if all(len(word) <= most for word in text.split()):
        return [text]
    return re.findall(rf"(?s)[^_\s]{{0,{most - 1}}}[_\s]|.{{1,{most}}}", text)


def _data_table(history: Counts) -> pd.DataFrame:
    shown = range(min(len(history.groups), _MOST_ROWS))
    timed = history.order is not None
    rows = [
        [
            history.groups[k],
            *([history._time(k)] if timed else []),
            history.values[k].sum(),
            *history.values[k],
        ]
        for k in shown
    ]
    if history._current is not None:
        rows.append(["Current group", *[""] * timed, history._current.sum(), *history._current])
    return pd.DataFrame(rows, columns=["Group", *["Time"] * timed, "Size", *history.categories])


def _in_slices(frame: pd.DataFrame, most: int = _MOST_COLUMNS) -> list[pd.DataFrame]:
    """A wide table as several of like width, each led by the first column."""
    others = frame.shape[1] - 1
    step = -(-others // -(-others // most))
    return [
        frame.iloc[:, [0, *range(start, min(start + step, others + 1))]]
        for start in range(1, others + 1, step)
    ]
