"""Two-year studies: days of death, the poly-3 test, survival, and tumours taken together."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from finished import the_row
from reviews import EFFECTS, OF_THE_MODEL, Files, read_final, relate_calls, rounded_up
from scipy import stats
from send_studies import study

import hclimits as hcl

DOSES = (0, 10, 100)
ADENOMA, CARCINOMA = "ADENOMA, HEPATOCELLULAR", "CARCINOMA, HEPATOCELLULAR"
BOTH = f"{ADENOMA} OR {CARCINOMA}"


def group(name, dose, days, adenomas=(), carcinomas=(), pituitary=()):
    """Animals are known by their place in `days`. Those of day 730 reached the end."""
    for n, day in enumerate(days):
        fate = (
            "Terminal sacrifice" if day == 730 else "Accidental death" if day == 5 else "Found dead"
        )
        about = name, f"{dose}-{n}", "M", dose, fate, day
        liver = [ADENOMA] * (n in adenomas) + [CARCINOMA] * (n in carcinomas)
        yield from ((*about, "Liver", term) for term in liver or ["Normal"])
        yield *about, "Pituitary", "Adenoma" if n in pituitary else "Normal"


def frame(*groups):
    columns = ["Study", "Animal", "Sex", "Dose", "Disposition", "Day of death", "Organ", "Finding"]
    return pd.DataFrame([row for each in groups for row in each], columns=columns)


USUAL, TOXIC = [730] * 40 + [600] * 9 + [5], [730] * 14 + [650] * 2 + [300] * 34


def export():
    past = (group(f"H{n}", 0, USUAL, range(n % 3), [1] * (n == 2), range(27)) for n in range(6))
    return frame(
        *past,
        group("Now", 0, USUAL, [0], [], range(27)),
        group("Now", 10, USUAL, [0, 41], [], range(26)),
        group("Now", 100, TOXIC, [*range(7), 14], [6, 7], range(9)),
    )


@pytest.fixture(scope="module")
def files():
    return Files(export())


@pytest.fixture(params=["word", "page"])
def document(request, files):
    return getattr(files, request.param)


def poly3(animals, direction="up"):
    """The poly-3 test as a weighted regression, from each animal's Dose, Day and y."""
    animals = animals.assign(
        w=np.where(animals["y"], 1, (animals["Day"] / animals["Day"].max()) ** 3)
    )
    animals["r"] = animals["y"] - animals["w"] * animals["y"].sum() / animals["w"].sum()
    by_dose = animals.groupby("Dose")
    sizes, rates = by_dose["w"].sum(), by_dose["y"].sum() / by_dose["w"].sum()
    variance = (by_dose["r"].var() * (by_dose.size() - 1)).sum() / (by_dose.size() - 1).sum()
    errors = np.sqrt(variance * by_dose.size()) / sizes
    (slope, _), covariance = np.polyfit(rates.index, rates, 1, w=1 / errors, cov="unscaled")
    # What one more case in each group adds to the slope.
    gains = np.polyfit(rates.index, np.diag(1 / sizes), 1, w=1 / errors)[0]
    corrected = (slope if direction == "up" else -slope) - np.diff(gains).max() / 2
    return rates, stats.norm.sf(corrected / np.sqrt(covariance[0, 0]))


def adenomas():
    rows = export().query("Study == 'Now' and Organ == 'Liver'")
    rows = rows.assign(y=rows["Finding"] == ADENOMA, Day=rows["Day of death"])
    return rows.groupby("Animal")[["Dose", "Day", "y"]].max()


def test_early_deaths_neither_hide_a_rise_nor_make_a_fall(files):
    crude = hcl.review(
        export().drop(columns=["Disposition", "Day of death"]), current_where="Study=Now"
    )
    before, after = (each.effects.set_index("Finding") for each in (crude, files.review))
    assert before["direction"]["ADENOMA"] == "down"
    assert before["probability"]["ADENOMA"] > 0.2 > 0.05 > after["probability"]["ADENOMA"]
    assert after["bayes_factor"][ADENOMA] > 20 * before["bayes_factor"][ADENOMA]
    assert after["call"][ADENOMA] == "likely"
    assert before["poly3_p_value"].isna().all()


def test_without_early_deaths_the_result_is_what_it_was():
    rows = export().assign(Disposition="Terminal sacrifice")
    rows["Day of death"] = 728 + rows["Dose"] % 7
    results = (
        hcl.review(rows.drop(columns=c), current_where="Study=Now") for c in ([], "Day of death")
    )
    assert len({tuple(each.effects["probability"]) for each in results}) == 1


def test_a_long_study_without_deaths_or_tumours_says_nothing_of_survival():
    rows = frame(*(group("Now", dose, [730] * 10, range(dose // 12)) for dose in DOSES))
    review = hcl.review(rows.replace(ADENOMA, "Hypertrophy"))
    assert review.effects["call"][0] == "likely"
    assert not any(word in review.html.lower() for word in ("survival", "poly-3"))


def test_a_short_lived_history_stands_for_a_higher_rate():
    def chance(days):
        past = (group(f"H{n}", 0, days, range(4)) for n in range(8))
        now = (
            group("Now", dose, [730] * 50, range(n))
            for dose, n in zip(DOSES, (4, 11, 12), strict=True)
        )
        review = hcl.review(frame(*past, *now), current_where="Study=Now")
        return review.effects.set_index("Finding")["bayes_factor"][ADENOMA]

    assert chance([730] * 50) > 5 * chance([730] * 20 + [300] * 30)


def test_the_report_has_both_rates_the_first_day_and_the_tests(files, document):
    rates, trend = poly3(adenomas())
    pair = poly3(adenomas().query("Dose != 100"))[1]
    for part in (document.under(EFFECTS, f"LIVER: {ADENOMA}"), document.under("Tumours")):
        rows = {row.name: row.under("Males") for row in part.rows("100")[::-1]}
        assert rows["Crude rate, %"] == ["2.0", "4.0", "16.0"]
        assert rows["Adjusted rate, %"] == [f"{100 * rate:.1f}" for rate in rates]
        assert rows["First occurrence, day"] == ["730", "600", "650"]
        assert rows["Poly-3 p"][1] == rounded_up(pair)
    row = document.under("Tumours").row(f"LIVER: {ADENOMA}", "History")
    assert (row["Poly-3 trend p"], row["History"]) == (rounded_up(trend), "6/300 (0-4 %), common")
    assert (
        document.under("Tumours").row(f"LIVER: {CARCINOMA}", "History")["History"].endswith("rare")
    )
    shown = document.under(f"LIVER: {ADENOMA}").numbers(
        "the rates by dose were #, # and # % in males"
    )
    assert shown == [round(100 * rate) for rate in rates]
    assert the_row(files.sheets["Effects"], Finding=ADENOMA)["Poly-3 trend p"] == pytest.approx(
        trend
    )


def test_the_report_has_the_survival_of_each_group(document):
    def censored(days):
        return stats.CensoredData.right_censored(days, np.isin(days, (5, 730)))

    rows = {row.name: list(row.values())[1:] for row in document.under("Survival").rows("Males")}
    assert rows == {
        "Animals": ["50", "50", "50"],
        "Died or killed moribund": ["9", "9", "36"],
        "Accidental deaths and removals": ["1", "1", "0"],
        "Planned kill": ["40", "40", "14"],
        "Survival at the end, %": ["82", "82", "28"],
        "Log-rank p": [
            "-",
            "1.00",
            rounded_up(stats.logrank(censored(USUAL), censored(TOXIC)).pvalue),
        ],
    }
    assert document.numbers("in males at a dose of # (# % at the end against # %") == [100, 28, 82]


def test_the_log_rank_test_is_over_all_groups():
    days = np.array(
        [
            [730] * 16 + [650] * 2 + [500] * 2,
            [730] * 14 + [650] * 3 + [400] * 3,
            [730] * 9 + [650] * 4 + [500] * 4 + [400] * 3,
        ]
    )
    excess, covariance = np.zeros(3), np.zeros((3, 3))
    for day in (400, 500, 650):
        deaths = (days == day).sum(axis=1)
        by_chance = stats.multivariate_hypergeom((days >= day).sum(axis=1), deaths.sum())
        excess += deaths - by_chance.mean()
        covariance += by_chance.cov()
    expected = stats.chi2.sf(excess[1:] @ np.linalg.solve(covariance[1:, 1:], excess[1:]), 2)
    groups = (group("Now", dose, ends, [0]) for dose, ends in zip(DOSES, days, strict=True))
    page = Files(frame(*groups)).page
    assert page.numbers("Over all groups, the log-rank p is #") == [float(rounded_up(expected))]


def test_benign_and_malignant_count_once_together(files):
    rows = files.review.to_frame().query("Finding == @BOTH").sort_values("affected")
    assert rows[["affected", "history_affected"]].values.tolist() == [[1, 6], [2, 6], [9, 6]]
    assert BOTH not in hcl.tabulate(export())["Finding"].tolist()
    assert not any(each.kind == "synonym" for each in files.review.warnings)


def test_a_stored_history_counts_an_animal_with_both_once():
    rows = export()
    sources = [hcl.tabulate(rows.query("Study != 'Now'")), rows.query("Study == 'Now'")]
    mapping = io.StringIO("Organ,New organ\nPituitary,Hypophysis")
    for options in ({}, {"mapping": mapping}):
        both = (
            hcl.review(sources, current_where="Study=Now", **options)
            .to_frame()
            .query("Finding == @BOTH")
        )
        assert both[["history_affected", "history_animals"]].values.tolist() == [[6, 300]] * 3


def test_the_user_s_combination_is_adjusted_too_and_not_made_twice():
    mapping = pd.DataFrame({"Finding": [ADENOMA, CARCINOMA], "Combination": "Liver tumours"})
    effects = hcl.review(export(), current_where="Study=Now", mapping=mapping).effects
    assert BOTH not in effects["Finding"].tolist()
    assert effects.set_index("Finding")["poly3_p_value"]["LIVER TUMOURS"] < 0.001


@pytest.mark.parametrize(
    ("day", "message"),
    [("", "no day of death"), ("n/a", "no day of death"), (7300, "(day 7300)"), (-3, "(day -3)")],
)
def test_a_missing_or_impossible_day_names_the_animal_and_moves_no_other(day, message):
    rows = export().query("Study == 'Now'").astype(object)
    rows.loc[rows["Animal"] == "10-45", "Day of death"] = day
    review = hcl.review(rows)
    (warning,) = (each for each in review.warnings if each.kind == "survival")
    assert message in warning
    assert "10-45" in warning
    sizes = review.to_frame().query("Finding == 'ADENOMA'").set_index("group")["adjusted_examined"]
    assert [sizes["0"], sizes["10"]] == pytest.approx(
        np.array([9, 8]) * (600 / 730) ** 3 + [40, 41]
    )


def test_send_gives_days_from_ds_or_dm_and_onsets_from_tf(tmp_path):
    folder = study(
        tmp_path,
        tx="SETCD,SET,TXPARMCD,TXVAL|1,Control,TRTDOS,0|2,High,TRTDOS,10",
        dm="USUBJID,SEX,SETCD,RFSTDTC,RFENDTC|a,F,1,,|b,F,1,2020-01-01,2020-12-30|c,F,2,,|d,F,2,,|i,F,2,,",
        ds="USUBJID,DSDECOD,DSSTDY|a,TERMINAL SACRIFICE,730|b,FOUND DEAD,|c,TERMINAL SACRIFICE,730"
        "|d,MORIBUND SACRIFICE,500|i,INTERIM SACRIFICE,365",
        mi="USUBJID,MISPEC,MISTRESC|a,SKIN,NORMAL|b,SKIN,NORMAL|c,SKIN,NORMAL|d,SKIN,FIBROMA|i,SKIN,NORMAL",
        tf='USUBJID,TFSPEC,TFSTRESC,TFDETECT|d,SKIN,"FIBROMA, BENIGN",420',
        ta="",
    )
    rows = hcl.review(folder).to_frame().query("Phase == 'main'").set_index("group")
    assert rows["adjusted_examined"].to_dict() == {"Control": 1.125, "High": 2}
    assert rows["first_day"]["High"] == 420


def test_stan_gives_the_same_risk_with_survival(files):
    wide = hcl.EffectPrior(size_mean=0, size_sd=1.9, drop_mean=1.9, drop_sd=1.15)
    effect = files.review.with_prior(wide).dose_effect(Organ="liver", Finding=ADENOMA)
    draws = np.asarray(effect.to_arviz().posterior["extra_risk"]).reshape(-1, 2)
    assert np.median(draws[:, 1]) == pytest.approx(effect.doses["extra_risk"].iloc[-1], abs=0.02)
    assert np.median(draws[:, 1]) > 0.35
    with pytest.raises(hcl.InputError, match="3 endpoints have liver"):
        files.review.dose_effect(Organ="liver")


@pytest.mark.parametrize("name", ["methyl", "miceF", "ntp599", "polyk"])
def test_real_studies_against_r_s_mcpan(reference_folder, name):
    animals = pd.read_csv(reference_folder / "tumours/animals.csv.gz").query("Study == @name")
    expected = pd.read_csv(reference_folder / "tumours/expected_poly3.csv").query("Study == @name")
    rows = animals.assign(
        Organ=animals["Tumour"], Finding=np.where(animals["Present"], "Tumour", "Normal")
    )
    review = hcl.review(
        rows.drop(columns=["Tumour", "Present"]).rename(columns={"Day": "Day of death"})
    )
    for tumour, own in expected.groupby("Tumour"):
        ours = review.to_frame().query("Organ == @tumour.upper()")
        assert ours["adjusted_examined"].tolist() == pytest.approx(
            own["Adjusted"].tolist(), abs=1e-4
        )
        assert ours["adjusted_rate"].tolist() == pytest.approx(own["Rate"].tolist(), abs=1e-5)
        effect = review.effects.set_index("Organ").loc[tumour.upper()]
        cases = animals.query("Tumour == @tumour").rename(columns={"Present": "y"})
        assert effect["poly3_p_value"] == pytest.approx(poly3(cases, effect["trend_direction"])[1])


@pytest.mark.parametrize("word", ["Euthanasia", "Sacrificed", "Killed", "KIE"])
def test_the_day_shows_a_death_that_the_disposition_leaves_open(word):
    days = [730] * 30 + list(range(400, 720, 16))
    rows = frame(group("Now", 0, [730] * 50, [0]), group("Now", 100, days, [0]))
    document = Files(rows.replace("Found dead", word)).word
    assert document.numbers("in males at a dose of # (# % at the end against # %") == [100, 60, 100]


def test_in_a_short_study_too_but_a_kill_of_many_or_over_days_is_no_death():
    staggered = [29, 29, 30, 30, 31, 31, 32, 32]
    days = {0: [15] * 3 + staggered, 10: [15] * 3 + staggered, 100: [4, 20, *staggered]}
    rows = frame(*(group("Now", dose, own, [0]) for dose, own in days.items()))
    with pytest.warns(hcl.HclimitsWarning, match="count as early deaths: 100-0, 100-1[.]"):
        table = hcl.tabulate(rows.assign(Disposition="Euthanized"))
    assert table.groupby("Dose")["Early deaths"].max().to_dict() == {"0": 0, "10": 0, "100": 2}


def test_a_group_that_was_stopped_early_is_compared_on_its_last_day():
    control = group("Now", 0, [730] * 25 + [650] * 20 + [300] * 5, [0])
    rows = frame(control, group("Now", 100, [730] * 20 + [400] * 30, [0]))
    is_stopped = (rows["Dose"].astype(float) == 100) & (rows["Day of death"] == 730)
    rows.loc[is_stopped, "Day of death"] = 500
    document = Files(rows).word
    assert document.numbers("(# % on day # against # %") == [40, 500, 90]
    table = {row.name: list(row.values())[1:] for row in document.under("Survival").rows("Males")}
    assert table["Survival on day 500, %"] == ["90", "40"]
    assert table["Survival at the end, %"] == ["50", "stopped"]


def test_the_final_report_has_survival_and_tumours_and_nothing_of_the_model(files):
    text = read_final(relate_calls(files.review))
    assert "Planned kill 40 40 14" in text
    assert "LIVER: ADENOMA, HEPATOCELLULAR 1/50 2/50 8/50" in text
    assert "0-49 0 M 5 accidental death" in text
    assert re.findall(OF_THE_MODEL, text) == []
