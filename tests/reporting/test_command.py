"""The printed command repeats the result, however the inputs were given."""

import html
import json
import re

import pandas as pd
import pytest

import hclimits as hcl

ODD = 'Slight, "focal"'
ROWS = [
    [f"S{k}", sex, "new" if k == 6 else "old", 40 - k - 3 * (sex == "M"), 7 + 2 * k % 5, k % 3]
    for sex in "FM"
    for k in range(7)
]
TABLE = pd.DataFrame(ROWS, columns=["Study", "Sex", "Set", "Clear", "Faint", ODD])
NOW = TABLE[TABLE["Set"] == "new"]
OTHER = {"Clear": 10, "Faint": 20, ODD: 5}
FEMALES = {"where": {"Sex": "F"}}
OLD = {"where": {"Sex": "F", "Study": [f"S{k}" for k in range(7)]}, "ignore": "Set"}
QUICK = {"rng": 0, "prior": "half-cauchy", "predictive_draws": 4_000}
# How the file is read, the endpoint taken from it if any, and the report's own arguments.
WAYS = {
    "no current group": (OLD, None, {"future_size": 30, "prior": None}),
    "marked": (FEMALES | {"current_where": "Set=new"}, None, {}),
    "marked and replaced": (FEMALES | {"current_where": "Set=new"}, None, {"current": OTHER}),
    "marked twice and replaced": (
        FEMALES | {"current_where": ["Set=new", "Study=S6"]},
        None,
        {"current": [10, 20, 5]},
    ),
    "a file beside it": (OLD | {"current_file": "now.csv"}, None, {}),
    "a file replaced": (OLD | {"current_file": "now.csv"}, None, {"current": OTHER}),
    "a file elsewhere": (OLD | {"current_file": "sub/far.csv"}, None, {}),
    "a frame": (OLD | {"current_file": NOW}, None, {}),
    "endpoints": ({"by": "Sex", "ignore": "Set", "current_file": "sub/far.csv"}, None, {}),
    "one endpoint": ({"by": "Sex", "current_where": "Set=new"}, "M", {"current": OTHER}),
    "options": (
        OLD,
        None,
        {"judge": [ODD], "level": 0.9, "prior": hcl.BetaICC(2, 9), "current": OTHER, "rng": None},
    ),
}
USUAL = ("marked and replaced", "a file elsewhere", "options")


def printed(page):
    return html.unescape(re.search('<code id="command">hclimits report (.*?)</code>', page)[1])


@pytest.mark.parametrize(
    "way", [way if way in USUAL else pytest.param(way, marks=pytest.mark.slow) for way in WAYS]
)
def test_the_command_gives_the_same_limits_and_verdict(cli, folder, way):
    reading, endpoint, arguments = WAYS[way]
    (folder / "sub").mkdir()
    for name, table in (("-all.csv", TABLE), ("now.csv", NOW), ("sub/far.csv", NOW)):
        table.to_csv(name, index=False)
    history = hcl.read_counts("-all.csv", **reading)
    made = hcl.report(history[endpoint] if endpoint else history, **QUICK | arguments)
    ran = cli(f"limits {printed(made.html).replace('report.html', 'again.json')}")
    assert ran.status == 0, ran.err
    again = json.loads((folder / "again.json").read_text())["results"]
    judged = [part.limits if part.verdict is None else part.verdict for part in made.endpoints]
    assert [result["limits"] for result in again] == [each.to_dict()["limits"] for each in judged]
