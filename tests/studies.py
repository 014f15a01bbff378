"""A small laboratory whose answers can be seen by eye."""

import warnings

import pandas as pd

import hclimits as hcl

GRADES = ["None", "Minimal", "Mild"]
NAMED = {"by": ["Organ", "Finding"], "group": "Group", "control": "Vehicle"}
FLAGS = "--current-where Study=Now --by Organ --by Finding --group Group --control Vehicle"
# Each historical study's minimal animals of ten; then the minimal and the mild ones, by dose.
FINDINGS = {
    ("Liver", "Hypertrophy"): ([0, 1, 0, 0, 1, 0, 0, 0], [(0, 0), (1, 0), (3, 6)]),
    ("Liver", "Infiltrate"): ([3, 4, 2, 5, 3, 4, 6, 3], [(4, 0), (3, 0), (5, 0)]),
    ("Kidney", "Basophilic tubules"): ([1, 2, 0, 1, 0, 0, 2, 1], [(0, 0), (0, 0), (0, 0)]),
    ("Kidney", "Tubules, basophilic"): ([0] * 8, [(0, 0), (0, 0), (4, 0)]),
    ("Skin", "Ulcer"): ([0, 1], [(0, 0), (0, 0), (7, 0)]),
}


def table():
    rows = []
    for names, (past, now) in FINDINGS.items():
        for number, affected in enumerate(past):
            about = [f"S{number}", 2015 + number, "Rat", "Wistar" if number else "SD"]
            rows.append([*about, "Vehicle", *names, 10 - affected, affected, 0])
            rows.append([*about, "High", *names, 0, 0, 10])
        for group, (minimal, mild) in zip(["Vehicle", "Low", "High"], now, strict=True):
            counts = [10 - minimal - mild, minimal, mild]
            rows.append(["Now", 2024, "Rat", "Wistar", group, *names, *counts])
    columns = ["Study", "Year", "Species", "Strain", "Group", "Organ", "Finding", *GRADES]
    return pd.DataFrame(rows, columns=columns)


def reviewed(source, **options):
    usual = {"current_where": "Study=Now", "rng": 1, "workers": 1} | NAMED
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hcl.HclimitsWarning)
        return hcl.review(source, **usual | options)


def rows_of(review):
    return review.to_frame().set_index(["Finding", "group"])
