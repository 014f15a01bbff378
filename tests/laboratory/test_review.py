import pickle
import statistics

import numpy as np
import pandas as pd
import pytest
from studies import FINDINGS, GRADES, NAMED, reviewed, rows_of, table

import hclimits as hcl
from hclimits.laboratory.analysis import history_fits as stage
from hclimits.laboratory.sources.doses import duration_in_words
from hclimits.laboratory.sources.simulated import EFFECTS


@pytest.fixture(scope="module")
def review():
    return reviewed(table())


def one_finding(name):
    return table().query("Finding == @name")


def test_only_the_effects_are_outside_and_known_findings_come_first(review):
    rows = rows_of(review)
    outside = [("Hypertrophy", "High"), ("Tubules, basophilic", "High")]
    assert list(rows.index[~rows["within"].fillna(True)]) == outside
    assert list(rows.index[rows["new"]]) == outside[1:]
    assert list(rows.index[:3]) == [("Hypertrophy", dose) for dose in ("Vehicle", "Low", "High")]
    assert review.outside == 2


def test_the_history_is_the_other_studies_controls(review):
    past = [10 * each for each in FINDINGS["Liver", "Infiltrate"][0]]
    row = rows_of(review).loc["Infiltrate", "High"].filter(like="history_")
    spread = [statistics.mean(past), statistics.stdev(past), min(past), max(past)]
    assert row.tolist() == pytest.approx([8, 80, 30, *spread, "2015 to 2022"])


def test_a_new_term_is_shown_with_its_animals_and_the_term_it_resembles(review):
    row = rows_of(review).loc["Tubules, basophilic", "High"]
    assert (row["history_animals"], row["related"]) == (80, "looks like Basophilic tubules (7/80)")


def test_too_little_history_is_listed_as_not_judged(review):
    ulcers = [each for each in review.to_dict()["results"] if each["by"]["Finding"] == "Ulcer"]
    assert [(each["within"], each["p_value"]) for each in ulcers] == [(None, None)] * 3
    assert "2 historical studies" in ulcers[0]["reason"]
    assert ulcers[0].keys() == review.to_dict()["results"][0].keys()


def test_limits_are_those_of_a_single_analysis_at_each_group_s_own_size():
    rows = one_finding("Infiltrate").copy()
    rows.loc[(rows["Study"] == "Now") & (rows["Group"] == "Low"), GRADES] = [30, 20, 0]
    history = rows.query("Study != 'Now' and Group == 'Vehicle'")[GRADES]
    fit = hcl.fit(history, model="graded", rng=2)
    for result in reviewed(rows).to_dict()["results"]:
        size = 50 if result["group"] == "Low" else 10
        alone = fit.limits(size, alternative="upper", scale="cumulative").upper.tolist()
        assert [each["upper"] for each in result["limits"]] == pytest.approx(alone, abs=1)


@pytest.mark.parametrize("alternative", ["upper", "two-sided", "lower"])
@pytest.mark.parametrize("scale", ["cumulative", "grades"])
def test_p_values_agree_with_verdicts_for_every_possible_group(alternative, scale):
    past = [[5, 1, 0]] * 12 + [[4, 2, 0]] * 5 + [[0, 1, 5]]
    now = [[6 - a - b, a, b] for a in range(7) for b in range(7 - a)]
    rows = [[f"S{n}", "Vehicle", *each] for n, each in enumerate(past)]
    rows += [["Now", f"G{n}", *each] for n, each in enumerate(now)]
    source = pd.DataFrame(rows, columns=["Study", "Group", *GRADES])
    found = reviewed(source, by=None, alternative=alternative, scale=scale, level=0.8).to_frame()
    assert len(found) == len(now)
    assert (found["within"] == (found["p_value"] > 0.2)).all()


def test_a_finding_that_falls_needs_two_sides():
    rows = one_finding("Infiltrate").copy()
    rows[GRADES] = [[1, 9, 0]] * (len(rows) - 1) + [[10, 0, 0]]
    assert reviewed(rows).outside == 0
    fallen = rows_of(reviewed(rows, alternative="two-sided")).loc["Infiltrate", "High"]
    assert fallen["outside_in"] == "Minimal or worse (below)"


def test_results_do_not_depend_on_workers_row_order_or_other_endpoints(review):
    pd.testing.assert_frame_equal(reviewed(table(), workers=2).to_frame(), review.to_frame())
    alone = rows_of(reviewed(one_finding("Hypertrophy").sample(frac=1, random_state=1)))
    assert alone["p_value"].to_dict().items() <= rows_of(review)["p_value"].to_dict().items()


def test_one_fit_serves_all_groups_and_equal_histories(monkeypatch):
    fits, fit_history = [], stage.fit_history
    monkeypatch.setattr(stage, "fit_history", lambda *a: fits.append(a) or fit_history(*a))
    rows = one_finding("Infiltrate")
    assert len(reviewed(pd.concat([rows, rows.assign(Organ="Lung")])).to_frame()) == 6
    assert len(fits) == 1


def test_an_endpoint_that_fails_is_listed_and_the_rest_go_on(monkeypatch):
    fit_history = stage.fit_history

    def failing(history, *rest):
        if history.values[:, 1].sum() == 30:
            raise hcl.EngineError("Stan gave up.")
        return fit_history(history, *rest)

    monkeypatch.setattr(stage, "fit_history", failing)
    rows = table().astype({"Mild": object})
    rows.loc[rows["Finding"].eq("Basophilic tubules").idxmax(), "Mild"] = "some"
    review = reviewed(rows)
    reasons = {by["Finding"]: why for by, why in review.errors}
    assert reasons.keys() == {"Infiltrate", "Basophilic tubules"}
    assert "'some'" in reasons["Basophilic tubules"]
    assert review.outside == 2
    assert "Stan gave up." in review.html
    assert review.to_frame()["Finding"].nunique() == len(FINDINGS)


def test_the_history_can_be_narrowed_and_its_differences_are_named(review):
    assert "Strain is Wistar in this study, but SD (1 study)" in review.warnings[0]
    rows = one_finding("Hypertrophy")
    narrowed = reviewed(rows, where="Strain=Wistar")
    assert set(narrowed.to_frame()["history_studies"]) == {7}
    assert not any("Strain" in text for text in narrowed.warnings)
    assert set(reviewed(rows, years=5).to_frame()["history_years"]) == {"2019 to 2022"}


@pytest.mark.parametrize(
    ("column", "past", "now", "differs"),
    [
        ("Route", "GAVAGE", "Oral gavage", False),
        ("Route", "DIETARY", "Oral gavage", True),
        ("Duration", "P30D", "4 weeks", False),
        ("Duration", "P13W", "3 months", False),
        ("Duration", "P4W1D", "P29D", False),
        ("Duration", "P14D", "P4W", True),
    ],
)
def test_another_name_for_a_route_or_duration_is_no_difference(column, past, now, differs):
    rows = one_finding("Hypertrophy")
    review = reviewed(rows.assign(**{column: np.where(rows["Study"] == "Now", now, past)}))
    told = [text for text in review.warnings if column in text]
    spoken = f"is {duration_in_words(now)} in this study, but {duration_in_words(past)}"
    assert [spoken in text for text in told] == [True] * differs


def test_another_species_is_an_error_whose_advice_works():
    rows = one_finding("Hypertrophy").copy()
    rows.loc[rows["Study"] == "S3", "Species"] = "Mouse"
    with pytest.raises(hcl.InputError, match="same species: add --where Species=Rat"):
        reviewed(rows)
    assert set(reviewed(rows, where="Species=Rat").to_frame()["history_studies"]) == {7}


def test_sexes_are_kept_apart_unasked():
    rows = one_finding("Hypertrophy")
    both = [rows.assign(Sex="M"), one_finding("Infiltrate").assign(Sex="F", Finding="Hypertrophy")]
    found = reviewed(pd.concat(both)).to_frame()
    assert found.groupby("Sex")["history_affected"].max().to_dict() == {"F": 30, "M": 2}


def test_a_long_table_gives_the_same_review(review):
    rows = one_finding("Hypertrophy")
    long = rows.melt(list(rows.columns[:-3]), GRADES, var_name="Grade", value_name="Count")
    expected = rows_of(review).loc["Hypertrophy", "p_value"].tolist()
    found = reviewed(long, category_column="Grade", count_column="Count").to_frame()
    assert found["p_value"].tolist() == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"group": None, "control": None}, "seems to hold dose groups"),
        ({"control": None}, "add --control Vehicle"),
        ({"control": "Sham"}, "No control group 'Sham'"),
        ({"current_where": "Study=Later"}, "matches no row"),
        ({"current_where": ["Study=Now", "Study=S1"]}, "marks 2 studies"),
        ({"current_where": None}, "Name the study"),
        ({"by": [*NAMED["by"], "Group"]}, "both --group and --by"),
        ({"where": "Strain=Fischer"}, "Fischer"),
    ],
)
def test_bad_requests_name_their_cause(options, cause):
    with pytest.raises(hcl.InputError, match=cause):
        reviewed(table(), **options)


def test_a_table_from_tabulate_needs_only_its_study(laboratory):
    counted = hcl.tabulate(laboratory).query("Organ in ['LIVER', 'KIDNEY']")
    found = reviewed(counted, current_where="Study=SIM-13", by=None, group=None, control=None)
    rows = found.to_frame()
    strong = rows[rows["adjusted_p_value"] <= 0.05]
    planted = {each for each in EFFECTS if each[0] in ("LIVER", "KIDNEY")}
    assert set(zip(strong["Organ"], strong["Finding"], strict=True)) == {e[:2] for e in planted}
    assert not strong["control"].any()
    assert np.all(rows["history_animals"] <= 12 * 10)
    assert "Ordinary" in str(found)


def test_one_endpoint_with_a_marked_current_group_needs_no_more(cli):
    (result,) = cli("review example.csv --current-where Group=Current --format json").json[
        "results"
    ]
    assert (result["groups"], result["examined"]) == (10, 46)


def changed(rows, where, **values):
    rows = rows.copy()
    rows.loc[rows.eval(where), list(values)] = list(values.values())
    return rows


def test_recovery_groups_never_join_the_main_phase():
    rows = one_finding("Hypertrophy")
    both = pd.concat([rows, rows.assign(Group=rows["Group"] + " recovery")])
    with pytest.raises(hcl.InputError, match="--where 'Group!=Vehicle recovery'"):
        reviewed(both, control=["Vehicle", "Vehicle recovery"])
    main = reviewed(both, where=[f"Group!={name} recovery" for name in ("Vehicle", "Low", "High")])
    assert main.to_frame()["history_animals"].tolist() == [80] * 3


def test_a_control_that_was_dosed_is_refused():
    rows = changed(one_finding("Hypertrophy").assign(Dose=0), "Study == 'S2'", Dose=30)
    with pytest.raises(hcl.InputError, match=r"'Vehicle' of S2 .* dose of 30"):
        reviewed(rows)
    assert reviewed(rows, ignore="Dose").outside == 1


def test_studies_that_leave_the_history_are_named():
    rows = changed(
        one_finding("Hypertrophy"), "Study == 'S5' and Group == 'Vehicle'", Group="Water"
    )
    review = reviewed(rows, years=7)
    assert "S5 (Water, High)" in " ".join(review.warnings)
    assert "years: S0, S1." in " ".join(review.to_dict()["review"]["notes"])


def test_one_sex_in_two_spellings_is_refused():
    rows = changed(one_finding("Hypertrophy").assign(Sex="M"), "Study == 'S2'", Sex="Male")
    with pytest.raises(hcl.InputError, match="M, Male"):
        reviewed(rows, by=[*NAMED["by"], "Sex"])


def test_names_that_do_not_show_the_unaffected_are_never_guessed_wrongly():
    rows = one_finding("Infiltrate").drop(columns="Mild")
    swapped = rows[[*rows.columns[:-2], "Minimal", "None"]].query("Group == 'Vehicle'")
    german = swapped.rename(columns={"Minimal": "mit Tumor", "None": "ohne Tumor"})
    assert reviewed(german).to_frame()["history_affected"].tolist() == [30]
    unknown = swapped.rename(columns={"Minimal": "Ja", "None": "Nein"})
    with pytest.raises(hcl.InputError, match="--categories"):
        reviewed(unknown)
    assert reviewed(unknown, categories=["Nein", "Ja"]).to_frame()["history_affected"].tolist() == [
        30
    ]
    with pytest.raises(hcl.InputError, match="findings, and not grades"):
        reviewed(table().rename(columns={"Minimal": "Adenoma", "Mild": "Carcinoma"}))


def test_a_column_named_by_its_unit_holds_doses():
    rows = one_finding("Hypertrophy").rename(columns={"Group": "ppm"})
    rows["ppm"] = rows["ppm"].map({"Vehicle": 0, "Low": 10, "High": 100})
    with pytest.raises(hcl.InputError, match="--group ppm --control 0"):
        reviewed(rows, group=None, control=None)


def test_another_prior_neither_reads_nor_fits_again(folder, monkeypatch):
    table().to_csv(folder / "t.csv", index=False)
    usual, expected = (reviewed(folder / "t.csv", prior=each) for each in (None, "sceptical"))
    (folder / "t.csv").unlink()
    monkeypatch.setattr("hclimits.bayes.models.graded.reweight", None)
    found = usual.with_prior("sceptical")
    assert found.to_dict() == expected.to_dict() != usual.to_dict()


def test_a_warning_has_a_kind():
    with pytest.warns(hcl.HclimitsWarning) as caught:
        review = hcl.review(table(), current_where="Study=Now", **NAMED)
    (strain,) = (each for each in review.warnings if "Strain is Wistar" in each)
    assert strain.kind == "history"
    assert [each.message.kind for each in caught] == [each.kind for each in review.warnings]
    assert pickle.loads(pickle.dumps(strain)).kind == "history"
