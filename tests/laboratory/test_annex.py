"""The annex of historical controls, a table that grows, and one vocabulary."""

import json

import numpy as np
import pandas as pd
import pytest
from finished import numbers_in, read_page, read_word, read_workbook, the_row
from scipy import stats

import hclimits as hcl
from hclimits.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")
AFFECTED = {
    "Cyst": [1, 0, 2, 1, 0, 1, 2, 0],
    "Scar": [0, 0, 1, 0, 0, 9, 0, 1],
    "Edema": [0, 0, 1, 2, 4, 5, 7, 8],
}


def export(affected=AFFECTED, first=0, **facts):
    """Studies of ten control animals, a year apart, and a treated one with every finding."""
    rows = []
    for place, counts in enumerate(zip(*affected.values(), strict=True)):
        study = f"S{first + place}", 2011 + first + place
        for animal in range(11):
            own = [
                name for name, n in zip(affected, counts, strict=True) if animal < n or animal > 9
            ]
            grade = "mild" if animal == 0 else "minimal"
            results = [(name, grade) for name in own] or [("Normal", "")]
            rows += [(*study, animal, 5 * (animal > 9), "Liver", *each) for each in results]
    names = ["Study", "Start", "Animal", "Dose", "Organ", "Finding", "Grade"]
    return pd.DataFrame(rows, columns=names).assign(**facts)


@pytest.fixture(scope="module")
def annex():
    return hcl.review_history(export(), future_size=20, rng=1)


@pytest.mark.parametrize("read", [read_word, read_page])
def test_the_documents_hold_each_finding_s_figures_and_studies(annex, read):
    document = read(annex.render("docx" if read is read_word else "html"))
    limits = annex.to_frame().set_index("Finding")
    for name, counts in AFFECTED.items():
        row = document.row("LIVER: " * (read is read_page) + name.upper(), "Mean")
        percents = 10 * np.array(counts)
        affected = f"{sum(counts)}/80" + "*" * bool(limits["doubts"][name.upper()])
        assert (row["Studies"], row["Affected"], row["Size"]) == ("8", affected, "20")
        figures = numbers_in(
            " ".join(row[each] for each in ("Mean", "SD", "Range")).replace("-", " ")
        )
        expected = [percents.mean(), percents.std(ddof=1), percents.min(), percents.max()]
        assert figures == pytest.approx(expected, abs=0.051)
        assert int(row["Any grade"]) == limits["max_count"][name.upper()]
        assert numbers_in(row["By grade"])[0] == limits["max Mild or worse"][name.upper()]
    by_study = document.under("Study by study")
    assert by_study.paragraph("6 = S5 (2016)")
    examined, _, _, scar = (row["6"] for row in by_study.rows("6"))
    assert (scar, examined) == ("9", "10")


def test_the_workbook_and_the_json_hold_numbers(annex):
    sheets, record = read_workbook(annex.render("xlsx")), json.loads(annex.render("json"))
    assert the_row(sheets["Findings"], Finding="CYST")["mean_percent"] == 8.75
    row = the_row(sheets["By study"], Finding="SCAR", study="S5")
    assert [row[name] for name in ("year", "affected", "examined", "n Mild")] == [2016, 9, 10, 1]
    assert the_row(record["findings"], Finding="CYST")["affected"] == 7


def test_the_limits_are_those_of_a_review(annex):
    now = export({name: [0] for name in AFFECTED}, 20).query("Dose == 0")
    now = pd.concat([now, now.assign(Animal=now["Animal"] + 20)])
    review = hcl.review(pd.concat([export(), now]), current_where="Study=S20", rng=1).to_frame()
    expected = review.set_index("Finding")["max Minimal or worse"]
    found = annex.to_frame().set_index("Finding")["max_count"]
    assert (found - expected).abs().max() <= 1


def test_the_checks_find_the_drift_and_the_outlier_and_name_them_first(annex):
    found = annex.to_frame().set_index("Finding")
    assert found["doubts"].str[:5].to_dict() == {"CYST": "", "EDEMA": "Drift", "SCAR": "Outli"}
    assert "S5 has 9/10, and the others 2/70" in found["doubts"]["SCAR"]
    table = [AFFECTED["Cyst"], np.subtract(10, AFFECTED["Cyst"])]
    assert found["dispersion"]["CYST"] == pytest.approx(stats.chi2_contingency(table).statistic / 7)
    assert "3 incidences checked, 2 raised a doubt" in " ".join(str(annex).split())
    assert len(annex.plot(Finding="scar").lines[0].get_xdata()) == 8


def test_stable_histories_raise_few_doubts():
    rng = np.random.default_rng(1)
    stable = {f"Finding {n}": rng.binomial(10, 0.15, 8).tolist() for n in range(60)}
    # Three checks at about 3 % each allow five in sixty, and chance a few more.
    assert (hcl.review_history(export(stable), rng=1).to_frame()["doubts"] != "").sum() <= 8


def test_every_study_is_listed_as_used_or_left_out_with_its_reason():
    cyst = {"Cyst": [1, 0]}
    parts = [export(cyst, 2 * n, Strain=strain, Site="A") for n, strain in enumerate("XXYXX")]
    parts.append(export(cyst, 10, Strain="X", Site="B"))
    source = pd.concat(parts).query("Study != 'S7' or Dose > 0")
    source["Route"] = np.where(source["Study"] == "S3", "diet", "gavage")
    found = hcl.review_history(source, where=["Strain=X", "Site=A"], years=7, until=2019)
    reasons = found.studies.set_index("Study")["reason"]
    assert reasons[reasons == ""].index.tolist() == ["S2", "S3", "S6", "S8"]
    late = "It is not within 7 years before the end of 2019."
    assert reasons[["S0", "S1", "S9"]].tolist() == [late] * 3
    assert reasons[["S4", "S10"]].tolist() == ["Its Strain is Y.", "Its Site is B."]
    assert "S7" in reasons
    assert "They differ in route: GAVAGE (3), DIET (1)." in " ".join(str(found).split())


def test_a_reason_names_only_the_condition_that_the_study_fails():
    cyst = {"Cyst": [1, 0]}
    lungs = export(cyst, 4, Strain="X").replace("Liver", "Lung")
    source = pd.concat([export(cyst, Strain="X"), export(cyst, 2, Strain="Y"), lungs])
    where = ["Strain=X", "Organ=Liver"]
    for each in (source, hcl.tabulate(source)):
        reasons = hcl.review_history(each, where=where).studies.set_index("Study")["reason"]
        assert reasons[["S2", "S4"]].str.lower().tolist() == [
            "its strain is y.",
            "its organ is lung.",
        ]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("Early deaths", "two", "'two' is not a number"), ("Group size", "1.5", "not a whole number")],
)
def test_a_damaged_stored_table_is_refused_with_the_cell(column, value, message):
    table = hcl.tabulate(export()).assign(**{column: value})
    with pytest.raises(hcl.InputError, match=f"{column}.*{message}"):
        hcl.tabulate([table, export(first=50)])


def test_a_stored_study_that_examined_no_animal_is_named():
    table = hcl.tabulate(export())
    table.loc[table["Study"] == "S1", "Examined":"Ungraded"] = 0
    with pytest.raises(hcl.InputError, match="study S1: it has no animal examined"):
        hcl.tabulate([table, export(first=50)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 2001}, "not started by the end of 2001"),
        ({"years": 2, "until": "2030-01"}, "not within 2 years before the end of 2030-01"),
        ({"where": "Strain=Z"}, "--where Strain=Z matches no row"),
        ({"until": "spring"}, "--until takes a year or a date"),
        ({"current_where": "Study=S1"}, "no current study"),
    ],
)
def test_an_empty_selection_says_which_filter_emptied_it(options, message):
    with pytest.raises(hcl.InputError, match=message):
        hcl.review_history(export(Strain="X"), **options)


def test_the_command_writes_the_annex_and_repeats_it(folder, capsys):
    export().to_csv("e.csv", index=False)
    assert run(["history", "e.csv", "--years", "4", "-o", "h.json"]) == 0
    record = json.loads((folder / "h.json").read_text())
    assert [each["used"] for each in record["studies"]] == [True] * 5 + [False] * 3
    assert "hclimits history e.csv --years 4" in record["record"]["Command"]


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_stored_table_grows_to_what_counting_everything_gives(folder, ending):
    old, new = export({"Cyst": [1, 0]}, Species="rat"), export({"Scar": [3]}, 2, Route="diet")
    old = pd.concat([old, old.assign(Organ="Lung", Finding="Normal", Grade="")])
    new = pd.concat([new, new.assign(Organ="Lung", Region="Pleura", Modifier="focal")])
    old.to_csv("old-raw.csv", index=False)
    assert run(["tabulate", "old-raw.csv", "-o", f"old.{ending}"]) == 0
    grown = hcl.tabulate([f"old.{ending}", new])
    pd.testing.assert_frame_equal(grown, hcl.tabulate([old, new]))
    assert grown.query("Study == 'S0' and Finding == 'SCAR' and Dose == '0'")["None"].tolist() == [
        10,
        10,
    ]
    with pytest.warns(hcl.HclimitsWarning, match="S0: It is given twice, and counted once"):
        pd.testing.assert_frame_equal(hcl.tabulate([f"old.{ending}", old]), hcl.tabulate(old))


def test_real_studies_grow_one_by_one(reference_folder):
    sources = [reference_folder / "send" / name for name in ("pds", "instem", "cber2")]
    sources.append(reference_folder / "scoresend" / "rat87497")
    table = hcl.tabulate(sources[0])
    for source in sources[1:]:
        table = hcl.tabulate([table, source])
    pd.testing.assert_frame_equal(table, hcl.tabulate(sources))


def test_bayer_s_figures_equal_a_plain_count(reference_folder):
    rows = pd.read_csv(reference_folder / "bayer" / "mi.csv").dropna(subset="MIORRES")
    rows = rows[rows["MISPEC"].isin(["LIVER", "KIDNEY"])]
    rows = rows.assign(MIORRES=rows["MIORRES"].str.upper())
    found = (
        hcl.review_history(rows, empty="skip", rng=1)
        .to_frame()
        .set_index(["Sex", "Organ", "Finding"])
    )
    examined = rows.groupby(["SEX", "MISPEC", "SPREFID"])["USUBJID"].nunique()
    lesions = rows[rows["MIORRES"].isin(found.index.get_level_values("Finding"))]
    affected = lesions.groupby(["SEX", "MISPEC", "MIORRES", "SPREFID"])["USUBJID"].nunique()
    assert len(affected.groupby(level=[0, 1, 2])) == (found["affected"] > 0).sum() > 30
    for names, own in affected.groupby(level=[0, 1, 2]):
        sizes = examined[names[:2]]
        percents = 100 * own[names].reindex(sizes.index, fill_value=0) / sizes
        expected = len(sizes), sizes.sum(), own.sum(), *percents.agg(["mean", "std", "min", "max"])
        assert found.loc[names].iloc[:7].tolist() == pytest.approx(expected)


SPLIT = {"Basophilia": [4, 0, 4, 0, 0], "Basophilia, tubule": [0, 4, 0, 4, 4]}
MERGING = pd.DataFrame({"Finding": ["Basophilia, tubule"], "New finding": "Basophilia"})


def test_a_mapping_applies_to_a_stored_table():
    source = export(SPLIT).query("Dose == 0")
    table = hcl.tabulate(source)
    pd.testing.assert_frame_equal(*(hcl.tabulate(s, mapping=MERGING) for s in (table, source)))
    now = export({"Basophilia": [1]}, 9)
    review = hcl.review([table, now], mapping=MERGING, current_where="Study=S9")
    assert review.to_frame()["history_affected"].tolist() == [20, 20]
    assert not any("matches no result" in each for each in review.warnings)


def test_merging_two_findings_of_one_stored_group_says_that_it_may_count_twice():
    table = hcl.tabulate(export({"Basophilia": [2], "Basophilia, tubule": [3]}).query("Dose == 0"))
    with pytest.warns(hcl.HclimitsWarning, match="those count twice"):
        assert hcl.tabulate(table, mapping=MERGING)["None"].tolist() == [5]


def test_a_history_under_a_like_name_is_pointed_out_and_not_merged():
    table = hcl.tabulate(export(SPLIT).query("Dose == 0"))
    row = "Finding 'BASOPHILIA, TUBULE', New finding 'BASOPHILIA'"
    with pytest.warns(hcl.HclimitsWarning, match=f"S1, S3, S4.*{row}"):
        assert hcl.read_counts(table, where="Finding=BASOPHILIA").values[:, 1:].sum() == 8
    assert [each.kind for each in hcl.review_history(table).warnings] == ["synonym"]
    past = export({"Basophilia": [4, 3, 2]}).query("Dose == 0")
    now = export({"Basophilia, tubule": [2]}, 9)
    review = hcl.review(pd.concat([past, now]), current_where="Study=S9")
    assert [row in each for each in review.warnings if each.kind == "synonym"] == [True]


def test_two_studies_get_no_word_of_checks_passed():
    annex = hcl.review_history(export().query("Study in ('S1', 'S2')"))
    summary = " ".join(str(annex).split())
    assert "None could be checked for stability. There are no limits, which need 3" in summary


def test_a_row_of_totals_under_a_stored_table_is_no_study():
    table = hcl.tabulate(export())
    total = table.loc[:, "Examined":"Ungraded"].sum().to_frame().T.assign(Study="Total")
    with pytest.raises(hcl.InputError, match="'Organ': the cell is empty"):
        hcl.tabulate([pd.concat([table, total]), export(first=50)])


def test_an_annex_counts_its_years_from_the_study_that_it_leaves_out_as_the_review_does():
    counts = {"Study": [*"ABCDE"], "Year": [2010, 2012, 2014, 2015, 2018], "None": 9, "Mild": 1}
    annex = hcl.review_history(pd.DataFrame(counts), leave_out="Study=E", years=5)
    review = hcl.review(pd.DataFrame(counts), current_where="Study=E", years=5)
    assert annex.studies.query("used")["Study"].tolist() == ["C", "D"]
    assert review.to_frame()["history_studies"].item() == 2
