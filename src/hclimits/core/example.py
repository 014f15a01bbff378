"""A small simulated history to try the package on."""

import csv
from importlib.resources import files

from hclimits.core.counts import Counts


def example_text() -> str:
    """The sample file: ten historical groups and a current one, all simulated."""
    return files("hclimits.core").joinpath("example.csv").read_text(encoding="utf-8")


def example_history() -> Counts:
    """Ten simulated control groups of 46, with their years and a simulated current group.

    They are Dirichlet-multinomial draws with dispersion 2.5 and the mean proportions of
    the paper's example: 0.224, 0.466, 0.273, 0.031 and 0.004.

    Returns
    -------
    Counts

    Examples
    --------
    >>> hcl.example_history().categories
    ('Minimal', 'Slight', 'Moderate', 'Severe', 'Massive')
    """
    header, *rows = csv.reader(example_text().splitlines())
    *counts, current = [[int(cell) for cell in row[3:]] for row in rows]
    studies, years = [row[0] for row in rows[:-1]], [int(row[1]) for row in rows[:-1]]
    return Counts(counts, header[3:], studies, order=years, current=current)
