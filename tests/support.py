"""Helpers that several test files share."""

import json
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import settings

import hclimits as hcl
from hclimits.cli.main import run

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "hclimits"]
EXAMPLE = "example.csv --current-where Group=Current"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


# The simulated example of Budig, Schaarschmidt and Menssen (arXiv:2603.20349).
PAPER_EXAMPLE = hcl.Counts(
    np.transpose(
        [
            [12, 14, 8, 4, 9, 6, 5, 14, 14, 11],
            [23, 22, 28, 33, 16, 25, 29, 21, 24, 25],
            [6, 10, 10, 9, 20, 15, 12, 10, 6, 10],
            [3, 0, 0, 0, 1, 0, 0, 1, 2, 0],
            [2, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        ]
    ),
    ["Minimal", "Slight", "Moderate", "Severe", "Massive"],
    current=[21, 14, 11, 0, 0],
)


class Reference:
    """An outside data set, read without the package's reader, and its right answers."""

    FILES = {  # noqa: RUF012
        "paper_example": ("paper_example.csv", "Trial == 'Historical'"),
        "lumbar_female_diet": (
            "lumbar_radiculoneuropathy.csv",
            "Gender == 'Female' and Application == 'diet'",
        ),
        "ntp_dart_four_categories": ("ntp_dart.csv", None),
        "tarone_rats": ("tarone_rats.csv", None),
    }

    def __init__(self, name, path, history, expected):
        self.name, self.path, self.history, self.expected = name, path, history, expected
        self.size = expected["future_size"]

    @classmethod
    def read(cls, folder, name, expected):
        file, rows = cls.FILES[name]
        table = pd.read_csv(folder / file, sep=None, engine="python")
        table = table.query(rows) if rows else table
        if "NoAnimals" in table:
            table = table.assign(**{"None": table["NoAnimals"] - table["Total"]})
        counts = table[expected["categories"]].to_numpy()
        return cls(name, folder / file, hcl.Counts(counts, expected["categories"]), expected)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run_in_process(line, capsys):
    capsys.readouterr()
    status = run(shlex.split(line))
    return Ran(status, *capsys.readouterr())


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def simulated(seed, pi, concentration, sizes):
    """Dirichlet-multinomial counts from NumPy's own generators."""
    rng = np.random.default_rng(seed)
    return rng.multinomial(sizes, rng.dirichlet(concentration * np.array(pi), len(sizes)))


def ends(limits):
    return np.array([limits.lower, limits.upper])


def hear_ctrl_c():
    """For a child process: a test run in the background passes on an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
