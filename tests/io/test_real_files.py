"""The four outside files, tried as a new user would: by following the messages."""

import re
import shlex

import numpy as np
import pytest

# What only the user can know: which rows they want.
WANTED = {"lumbar_female_diet": "--where Application=diet"}


def test_the_messages_lead_to_the_right_answer(cli, reference):
    line = f"limits {shlex.quote(str(reference.path))} --future-size {reference.size}"
    line += " --method normal-bonferroni --format json"
    ran, messages = cli(line), 0
    while ran.status == 2 and messages < 2:
        messages += 1
        line += f" {re.search('add:.(.*)', ran.err, re.DOTALL)[1]} {WANTED.get(reference.name, '')}"
        ran = cli(line)
    assert ran.status == 0, ran.err
    assert (messages == 0) == (reference.name == "tarone_rats")
    rows = next(r for r in ran.json["results"] if r["by"] in ({}, {"Gender": "Female"}))["limits"]
    assert [row["category"] for row in rows] == reference.expected["categories"]
    upper = reference.expected["limits"]["normal-bonferroni"]["upper"]
    assert [row["upper"] for row in rows] == pytest.approx(upper, abs=1e-4)


def test_the_papers_example_from_the_command_line(cli, references):
    example = references["paper_example"]
    flags = "--categories Minimal,Slight,Moderate,Severe,Massive --current-where Trial=Current"
    (result,) = cli(f"limits {shlex.quote(str(example.path))} {flags} --format json").json[
        "results"
    ]
    for side, wanted in example.expected["half-cauchy"]["limits"]["bayes-rank"].items():
        assert np.abs(np.subtract([row[side] for row in result["limits"]], wanted)).max() <= 1
    assert [row["observed"] for row in result["limits"]] == [21, 14, 11, 0, 0]
    assert result["within"] is True
