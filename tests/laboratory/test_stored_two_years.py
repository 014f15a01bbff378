"""A table from `tabulate` gives what its source gives, for tumours and in long studies."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from send_studies import study

import hclimits as hcl
from hclimits.laboratory.sources.records import (
    CASES,
    FATES,
    IS_TUMOUR,
    NOT_EXAMINED,
    ROSTER_COLUMNS,
)

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")

FIXTURE = Path(__file__).parents[1] / "fixtures" / "findings_format_2"
BOTH = "ADENOMA OR CARCINOMA"
NOW = {"current_where": "Study=Now"}


@pytest.fixture(scope="module")
def export():
    """Three long studies, with unexamined organs, a missing day and a tumour by category alone."""
    return pd.read_csv(FIXTURE / "export.csv")


@pytest.fixture(scope="module")
def table(export):
    return hcl.tabulate(export)


@pytest.fixture(scope="module")
def expected(export):
    return hcl.review(export, **NOW)


def assert_same(review, expected):
    pd.testing.assert_frame_equal(review.effects, expected.effects)
    pd.testing.assert_frame_equal(review.to_frame(), expected.to_frame())


def remarks(review):
    return [
        re.findall(f"{lead}[.]</.*?</li>", review.html) for lead in (">Survival", ">Early deaths")
    ]


@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx", "fixture"])
def test_a_table_gives_the_result_of_its_source(table, expected, kind, tmp_path, cli):
    source = {"frame": table, "fixture": FIXTURE / "table.csv"}.get(kind, tmp_path / f"t.{kind}")
    if kind in ("csv", "xlsx"):
        assert cli(f"tabulate '{FIXTURE / 'export.csv'}' -o '{source}'").status == 0
    review = hcl.review(source, **NOW)
    assert_same(review, expected)
    assert all(remarks(expected))
    assert remarks(review) == remarks(expected)
    assert review.effects.set_index("Finding")["poly3_p_value"].notna()[BOTH]


@pytest.mark.parametrize("stored", [["Now"], ["H1"], ["H1", "H2"]])
def test_a_table_beside_records_gives_what_all_records_give(export, table, expected, stored):
    is_stored = export["Study"].isin(stored)
    sources = [hcl.tabulate(export[is_stored]), export[~is_stored]]
    assert_same(hcl.review(sources, **NOW), expected)
    grown = hcl.tabulate(sources).sort_values("Study", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(grown, table)


@pytest.mark.parametrize(
    "mapping",
    [
        {"Organ": ["Liver"], "New organ": "Hepar"},
        {"Finding": ["Adenoma"], "New finding": "Carcinoma"},
        {"Finding": ["Adenoma", "Carcinoma"], "Combination": "Growths"},
    ],
)
def test_a_mapping_counts_each_animal_of_a_table_once(export, table, mapping):
    options = {"mapping": pd.DataFrame(mapping), **NOW}
    assert_same(hcl.review(table, **options), hcl.review(export, **options))


def test_a_short_study_keeps_only_its_tumours(export):
    rows = export.drop(columns=["Disposition", "Day of death"])
    table = hcl.tabulate(rows)
    assert set(ROSTER_COLUMNS) & set(table) == {IS_TUMOUR, CASES}
    assert_same(hcl.review(table, **NOW), hcl.review(rows, **NOW))
    assert not set(ROSTER_COLUMNS) & set(hcl.tabulate(rows.query("Organ == 'Kidney'")))


def test_the_day_of_detection_is_kept_for_a_combination_too(tmp_path):
    folder = study(
        tmp_path,
        tx="SETCD,SET,TXPARMCD,TXVAL|1,Control,TRTDOS,0|2,High,TRTDOS,10",
        dm="USUBJID,SEX,SETCD|a,F,1|c,F,2|d,F,2",
        ds="USUBJID,DSDECOD,DSSTDY|a,TERMINAL SACRIFICE,730|c,TERMINAL SACRIFICE,730"
        "|d,FOUND DEAD,500",
        mi="USUBJID,MISPEC,MISTRESC|a,SKIN,NORMAL|c,SKIN,FIBROSARCOMA|d,SKIN,FIBROMA",
        tf="USUBJID,TFSPEC,TFSTRESC,TFDETECT|d,SKIN,FIBROMA,420|c,SKIN,FIBROSARCOMA,",
        ta="",
    )
    rows = hcl.review(hcl.tabulate(folder)).to_frame().query("group == 'High'")
    days = {"FIBROMA": 420, "FIBROMA OR FIBROSARCOMA": 420, "FIBROSARCOMA": 730}
    assert rows.set_index("Finding")["first_day"].to_dict() == days


@pytest.mark.parametrize(
    ("column", "text"),
    [
        (CASES, ""),
        (CASES, "2-Jan"),
        (CASES, "no. 1-19"),
        (NOT_EXAMINED, "no. 1-9"),
        (FATES, ""),
        (FATES, "no. 1-20 died, day 400"),
        (FATES, "no. 1-20 final kill, day 730; last day 730"),
        (IS_TUMOUR, "perhaps"),
    ],
)
def test_a_damaged_cell_is_named(table, column, text):
    damaged = table.copy()
    damaged.loc[table.query("Finding == 'ADENOMA' and Ungraded > 0").index[-1], column] = text
    with pytest.raises(hcl.InputError, match=f"{column}.*Restore the cell"):
        hcl.review(damaged, **NOW)


def test_page_1_says_that_an_earlier_table_has_no_days(export, table, expected):
    def strip(rows):
        return rows.drop(columns=list(ROSTER_COLUMNS), errors="ignore")

    history, now = strip(table.query("Study != 'Now'")), export.query("Study == 'Now'")
    for sources in (strip(table), [history, now]):
        page = hcl.review(sources, **NOW).html
        assert re.search("No days of death.*Survival could not be allowed for in H1", page)
    assert "could not be allowed" not in expected.html
    assert (
        "could not be allowed" not in hcl.review(strip(table).assign(Duration="P13W"), **NOW).html
    )


def test_the_further_columns_change_nothing_for_read_counts(table):
    options = {"where": ["Control=yes", "Organ=LIVER"], "by": "Finding"}
    plain = table.drop(columns=list(ROSTER_COLUMNS), errors="ignore")
    ours, theirs = (hcl.read_counts(rows, **options) for rows in (table, plain))
    assert list(ours) == list(theirs)
    for name in theirs:
        assert np.array_equal(ours[name].values, theirs[name].values)
        assert ours[name].source.warnings == theirs[name].source.warnings


def test_a_table_of_foetuses_is_not_reviewed_without_its_litters():
    rows = [
        ("E1", dose, f"{dose}-{litter}", n, "Rib", "Short" if n < litter else "Normal")
        for dose in (0, 10)
        for litter in range(3)
        for n in range(4)
    ]
    table = hcl.tabulate(
        pd.DataFrame(rows, columns=["Study", "Dose", "Litter", "Animal", "Organ", "Finding"])
    )
    with pytest.raises(hcl.InputError, match="does not keep the litters"):
        hcl.review(hcl.tabulate(table))
    assert hcl.review(table.drop(columns="Unit counted")).effects["probability"].notna().all()
    assert hcl.review_history(table).to_frame()["examined"].tolist() == [12]


@pytest.mark.parametrize("name", ["methyl", "miceF", "ntp599", "polyk"])
def test_tables_of_real_studies_against_r_s_mcpan(reference_folder, name):
    animals = pd.read_csv(reference_folder / "tumours/animals.csv.gz").query("Study == @name")
    expected = pd.read_csv(reference_folder / "tumours/expected_poly3.csv").query("Study == @name")
    rows = animals.assign(
        Organ=animals["Tumour"], Finding=np.where(animals["Present"], "Tumour", "Normal")
    )
    rows = rows.drop(columns=["Tumour", "Present"]).rename(columns={"Day": "Day of death"})
    review = hcl.review(hcl.tabulate(rows))
    assert_same(review, hcl.review(rows))
    for tumour, own in expected.groupby("Tumour"):
        ours = review.to_frame().set_index("Organ").loc[tumour.upper()]
        assert ours["adjusted_rate"].tolist() == pytest.approx(own["Rate"].tolist(), abs=1e-5)
