"""A table of counts keeps its studies' weights and clinical pathology."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hclimits as hcl
from hclimits.laboratory.endpoints.reading import read_history, read_study
from hclimits.laboratory.report.files import save_table
from hclimits.laboratory.sources import measured_cells

# Study D has a dose that was measured but not examined, and study E has no findings.
FIXTURE = Path(__file__).parents[1] / "fixtures" / "findings_format_3"
RAW = [FIXTURE / name for name in ("export.csv", "weights.csv", "tests.csv")]
CURRENT = {"current_where": "Study=D"}


def list_values(study):
    return {
        (endpoint.sex, endpoint.phase, endpoint.quantity, owner): sorted(
            zip(s.animals, s.values, s.censoring, np.nan_to_num(s.baselines), strict=True)
        )
        for endpoint in study.measurements
        for owner, s in (endpoint.current | endpoint.history).items()
    }


def assert_same_values(sources, **options):
    expected = list_values(read_study(RAW, **CURRENT, **options))
    assert expected
    assert list_values(read_study(sources, **CURRENT, **options)) == expected


@pytest.fixture(scope="module")
def table():
    return hcl.tabulate(RAW)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_file_keeps_every_value(table, tmp_path, suffix):
    save_table(path := tmp_path / f"table.{suffix}", {"Counts": table})
    assert_same_values(path)
    liver = read_history(path, where="Organ=Liver").measurements
    assert {endpoint.quantity.name for endpoint in liver} == {"LIVER"}


def test_format_3_gives_the_limits_and_effects_of_the_raw_studies():
    raw, stored = (hcl.review(s, rng=1, **CURRENT) for s in (RAW, FIXTURE / "table.csv"))
    assert raw.measurements["lower"].notna().all()
    assert set(raw.measurements["group"]) == {"0", "10", "100"}
    assert_frame_equal(stored.measurements, raw.measurements)
    assert_frame_equal(stored.measurement_effects, raw.measurement_effects)
    raw, stored = (hcl.review_history(s, rng=1) for s in (RAW, FIXTURE / "table.csv"))
    assert_frame_equal(stored.measurements, raw.measurements)


def test_the_rows_of_counts_are_those_of_the_findings_alone(table):
    counts = table[table["Study"] != "E"].drop(columns="Measurements")
    assert_frame_equal(counts, hcl.tabulate(RAW[0]))
    assert table.loc[table["Study"] == "E", "Examined"].tolist() == [0]


def test_a_table_grows_by_a_study_with_its_measurements():
    frames = [pd.read_csv(path, dtype=str, keep_default_na=False) for path in RAW]
    old = hcl.tabulate([frame[frame["Study"] != "D"] for frame in frames])
    new = [frame[frame["Study"] == "D"] for frame in frames]
    assert_same_values([old, *new])
    assert_same_values(hcl.tabulate([old, *new]))


def test_a_table_of_measurements_alone_is_a_history():
    table = hcl.tabulate(RAW[2])
    assert list_values(read_history(table)) == list_values(read_history(RAW[2]))
    assert_frame_equal(hcl.tabulate(table), table)


def test_tables_of_both_domains_give_each_animal_once(table):
    gross = table.assign(Domain="MA")
    assert list_values(read_history([table, gross])) == list_values(read_history(table))


def test_a_study_that_is_given_twice_keeps_the_first_values(table):
    assert_frame_equal(hcl.tabulate([table, table]), table)
    assert_frame_equal(hcl.tabulate([*RAW, table]), table)


def test_long_texts_survive_sorting_and_a_lost_part_is_named(monkeypatch):
    monkeypatch.setattr(measured_cells, "_LONGEST_PART", 100)
    table = hcl.tabulate(RAW)
    assert_same_values(table.iloc[::-1])
    assert table["Examined"].sum() == len(pd.read_csv(RAW[0]))
    warnings = read_history(table.drop(index=1)).warnings
    assert any(text.startswith("A: Rows that held its measurements") for text in warnings)


def test_where_keeps_only_the_chosen_groups_values():
    cells = " ".join(hcl.tabulate(RAW, where="Control=yes")["Measurements"])
    assert "D0-1" in cells
    assert "D10-1" not in cells


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format 3", "format 4", "needs a newer release"),
        ('"weights"', '"w"', "damaged"),
        ("]]", "]", "damaged"),
        ("part", "", "no measurements as tabulate writes them"),
    ],
)
def test_a_damaged_or_newer_cell_is_refused(table, old, new, message):
    damaged = table.assign(Measurements=table["Measurements"].str.replace(old, new))
    with pytest.raises(hcl.InputError, match=message):
        read_history(damaged)
    assert not read_history(damaged, ignore="Measurements").measurements
