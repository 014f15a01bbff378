"""Developmental studies, in which the litter is the unit."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from finished import numbers_in, read_word
from reviews import EFFECTS, OF_THE_MODEL, Files, read_final, relate_calls
from scipy import stats

import hclimits as hcl

DOSES = (0, 10, 30, 100)
COLUMNS = ["Study", "Dose", "Litter", "Foetus", "Organ", "Finding", "Grade"]


def group(study, dose, affected=(), litters=20, size=12, grade=""):
    """`affected` has the first litters' cases. Litters and foetuses are numbered anew."""
    for litter, cases in itertools.zip_longest(range(litters), affected, fillvalue=0):
        for n in range(size):
            yield (
                study,
                dose,
                litter,
                n,
                "Head",
                *(("Cleft", grade) if n < cases else ("Normal", "")),
            )


def frame(*groups):
    return pd.DataFrame([row for each in groups for row in each], columns=COLUMNS)


def study(*affected, **options):
    return [group("Now", dose, own, **options) for dose, own in zip(DOSES, affected, strict=True)]


PAST = [[1], [], [4, 1], [1, 1], [], [2]]


def history():
    return [group(f"H{n}", 0, own) for n, own in enumerate(PAST)]


def reviewed(*groups, **options):
    usual = {"current_where": "Study=Now", "litter": "Litter", "rng": 1}
    return hcl.review(frame(*groups), **usual | options)


def chance(*groups, **options):
    return reviewed(*groups, **options).effects["probability"].item()


@pytest.fixture(scope="module")
def files():
    now = study([1], [2], [1, 1, 3], [1] * 8 + [2] * 4 + [6])
    return Files(frame(*history(), *now), litter="Litter")


@pytest.mark.parametrize("past", [list, history])
@pytest.mark.parametrize("top", [[8], [12], [6, 6], [12, 12]])
def test_a_bad_litter_or_two_are_not_likely_but_as_many_cases_in_many_litters_are(past, top):
    assert chance(*past(), *study([], [], [], top)) < 0.2
    spread = [sum(top) // 20 + 1] * min(sum(top), 12)
    assert chance(*past(), *study([], [], [], spread)) > (0.8 if sum(top) >= 12 else 0.2)


def test_a_bad_litter_that_is_not_called_stays_in_sight():
    word = Files(frame(*study([], [], [], [5, 1])), litter="Litter").word
    assert word.rows("Why")[0]["Why"].startswith(
        "6 foetuses in 2 litters, and none in the controls"
    )


def test_one_litter_looks_sure_only_if_the_litters_are_dismissed():
    groups = [list(rows) for rows in study([], [], [], [12])]
    assert reviewed(*groups, litter=None).effects["call"].item() == "no sign"
    rows = frame(*groups).assign(Foetus=lambda table: range(len(table)))
    assert hcl.review(rows, ignore="Litter").effects["call"].item() == "likely"


def test_litters_of_one_give_the_ordinary_result():
    def groups():
        past = [group(f"H{n}", 0, [1] * (n % 2), 10, 1) for n in range(5)]
        return *past, *study([], [1], [1] * 2, [1] * 5, litters=10, size=1)

    by_litter, plain = reviewed(*groups()), reviewed(*groups(), litter=None)
    pd.testing.assert_frame_equal(by_litter.effects, plain.effects)
    assert by_litter.to_frame()["p_value"].tolist() == plain.to_frame()["p_value"].tolist()


def test_the_rules_of_the_model_hold_with_litters():
    rising = ([], [], [1], [1, 1, 2, 1, 1])
    grades = [chance(*study(*rising, grade=grade)) for grade in ("Minimal", "Mild", "Marked")]
    assert grades == sorted(grades)
    assert chance(*history(), *study([], [1] * 12, [1] * 12, [1] * 12)) > 0.5
    assert chance(*history(), *study(*[[2] * 12] * 4)) < 0.05
    clean = [[group(f"H{n}", 0, [1] * (n < cases)) for n in range(8)] for cases in (0, 1)]
    without, with_one = (chance(*past, *study(*rising)) for past in clean)
    assert abs(without - with_one) < 0.15


def test_foetuses_that_are_numbered_by_litter_stay_apart_when_litters_are_ignored():
    counts = hcl.review(frame(*study([1], [], [2, 1], [3, 3])), ignore="Litter").to_frame()
    assert counts[["examined", "affected"]].to_numpy().tolist() == [[240, n] for n in (1, 0, 3, 6)]


@pytest.mark.slow
def test_the_history_teaches_how_cases_cluster():
    def learnt(past):
        review = reviewed(*(group(f"H{n}", 0, past) for n in range(8)), *study([1], [], [], [1, 1]))
        return float(review.dose_effect().to_arviz().posterior["litter_icc"].median())

    assert learnt([1] * 6) < 0.03 < 0.1 < learnt([5, 1])


@pytest.mark.parametrize("top", [[8], [1, 1, 2, 4, 1, 3], [2] * 15])
def test_stan_gives_the_same_posterior(top, engine):
    review = reviewed(*study([1], [], [2, 1], top), engine=engine)
    effect = review.dose_effect(prior_probability=0.5)
    risks = effect.to_arviz().posterior["extra_risk"].values.reshape(-1, 3)
    assert (effect.diagnostics.rhat < 1.01, effect.diagnostics.divergences) == (True, 0)
    # An end may lie in the gap between falls and rises, so what it cuts off is compared.
    ends = effect.doses.iloc[-1][["extra_risk_lower", "extra_risk", "extra_risk_upper"]]
    below = (risks[:, -1:] < ends.to_numpy(float)).mean(axis=0)
    assert (abs(below - [0.025, 0.5, 0.975]) < [0.012, 0.04, 0.012]).all()
    beyond = (abs(risks) > 0.05).mean(axis=0)
    assert effect.doses["probability_affected"][1:].tolist() == pytest.approx(beyond, abs=0.04)


def test_the_bayes_factor_equals_a_plain_monte_carlo_integral():
    rng, control, top = np.random.default_rng(1), [1, 0, 0, 2, 0, 0], [3, 0, 2, 5, 1, 0]
    prior = hcl.EffectPrior(
        incidence=(1, 6),
        size_mean=0,
        size_sd=1.9,
        falls=0,
        litter_mean=-1.5,
        litter_sd=1,
        litter_rise=0.7,
    )
    share, theta = rng.beta(1, 6, 200_000), rng.lognormal(-1.5, 1, 200_000)
    risk = 1 / (1 + np.exp(-rng.normal(0, prior.size_sd, 200_000)))
    excess = np.maximum(rng.normal(size=200_000) - stats.norm.isf(0.7), 0)
    raised = share + (1 - share) * risk, theta + risk * 5 * excess**2

    def likelihood(cases, p, theta):
        return np.prod(
            [stats.betabinom.pmf(n, 8, p / theta, (1 - p) / theta) for n in cases], axis=0
        )

    base = likelihood(control, share, theta)
    expected = base @ likelihood(top, *raised) / (base @ likelihood(top, share, theta))
    review = reviewed(group("Now", 0, control, 6, 8), group("Now", 10, top, 6, 8), prior=prior)
    assert review.effects["bayes_factor"].item() == pytest.approx(expected, rel=0.1)


def test_the_interval_covers_where_treatment_raises_the_correlation():
    rng, runs, covered = np.random.default_rng(1), 60, 0
    for risk in rng.uniform(0.15, 0.5, runs):
        shares = np.array([[0.05], [0.05], [0.05], [0.05 + 0.95 * risk]])
        concentrations = 1 / np.array([[0.02], [0.02], [0.02], [0.5]]) - 1
        chances = rng.beta(shares * concentrations, (1 - shares) * concentrations, (4, 20))
        effect = reviewed(*study(*rng.binomial(12, chances))).effects.iloc[0]
        covered += effect["extra_risk_lower"] < risk < effect["extra_risk_upper"]
    assert covered >= stats.binom.ppf(0.005, runs, 0.95)


def test_the_trend_test_permutes_litters():
    # One litter can fall into four groups, and two into the top dose in 20 * 19 of 80 * 79 ways.
    for top, expected in (([12], 1 / 4), ([9, 4], 20 * 19 / (80 * 79))):
        p_value = reviewed(*study([], [], [], top)).effects["trend_p_value"].item()
        assert p_value == pytest.approx(expected, abs=3 * np.sqrt(expected / 20_000))


def test_the_limits_are_those_of_the_multilevel_model(files):
    rows = frame(*history()).assign(Cleft=lambda own: own["Finding"] == "Cleft")
    table = rows.groupby(["Study", "Litter"])["Cleft"].agg(Cleft="sum").reset_index()
    counts = hcl.read_counts(
        table.assign(Normal=12 - table["Cleft"]), study="Study", litter="Litter"
    )
    draws = hcl.fit(counts, rng=1).with_future(litter_sizes=[12] * 20).predict(240)["Cleft"]
    ours = files.review.to_frame().set_index("affected")
    assert abs(ours["max Present"].iloc[0] - np.quantile(draws, 0.95)) <= 1
    assert ours["p_value"][5] == pytest.approx((draws >= 5).mean(), rel=0.25)
    assert files.review.to_dict()["results"][0]["model"] == "multilevel"
    by_stan = reviewed(*history(), *study([1], [2], [5], [9]), engine="stanli").to_frame()
    assert abs(by_stan["max Present"][0] - ours["max Present"].iloc[0]) <= 1


@pytest.mark.parametrize("form", ["word", "page"])
def test_the_report_counts_foetuses_and_litters_beside_the_history(files, form):
    document = getattr(files, form)
    percents = [100 * sum(own) / 240 for own in PAST]
    for part in (document.under(EFFECTS), document.under("Findings by foetus and by litter")):
        rows = {row.name: list(row.values())[1:] for row in part.rows("100", "History")}
        assert rows["Foetuses affected"] == ["1/240", "2/240", "5/240", "22/240", "10/1440 (0-2 %)"]
        assert rows["Litters affected"] == ["1/20", "1/20", "3/20", "13/20", "6/120 (0-10 %)"]
        assert numbers_in(" ".join(rows["Mean % per litter"]).replace("-", " ")) == pytest.approx(
            [*(100 * n / 240 for n in (1, 2, 5, 22)), np.mean(percents), 0, max(percents)],
            abs=0.0051,
        )
    assert document.rows("Call", "Organ")[0]["100"] == "22/240 in 13/20"
    assert "permutation test of the litters' ranks" in document.paragraph("litter was the unit")


def test_the_annex_is_in_the_same_terms(files):
    annex = hcl.review_history(frame(*history()), litter="Litter", rng=1)
    row = annex.to_frame().iloc[0]
    assert row[["litters_affected", "litters_examined", "future_size"]].tolist() == [6, 120, 240]
    assert row["max_count"] == files.review.to_frame()["max Present"][0]
    assert annex.by_study["litters_affected"].tolist() == list(map(len, PAST))
    shown = read_word(annex.render("docx")).row("CLEFT", "Mean % per litter")
    figures = numbers_in(" ".join(shown.under("Litters")).replace("-", " "))
    assert figures == pytest.approx([6, 120, 0, 10, 1000 / 1440, 0, 500 / 240], abs=0.0051)


def test_a_history_without_litters_still_gets_limits_for_litters():
    past, now = frame(*history()), frame(*study([1], [], [], [1]))
    limits = [
        hcl.review([source, now], current_where="Study=Now", litter=litter).to_frame()[
            "max Present"
        ][0]
        for source, litter in ((hcl.tabulate(past), "Litter"), (past, "Litter"))
    ]
    assert abs(limits[0] - limits[1]) <= 1


def test_a_foetus_counts_only_in_the_examinations_that_it_had():
    rows = [
        (
            "Now",
            dose,
            litter,
            n,
            "MF"[n % 2],
            way,
            *(("Rib", "Wavy") if is_case else ("All", "Normal")),
        )
        for dose, litter, n in itertools.product((0, 10), range(5), range(6))
        for way in ("External", "Skeletal" if n < 2 else "Visceral")
        for is_case in [(way, litter, n) == ("Skeletal", 0, 0)]
    ]
    export = pd.DataFrame(rows, columns=[*COLUMNS[:4], "Sex", "Examination", "Organ", "Finding"])
    found = hcl.review(export, litter="Litter").to_frame()
    columns = ["Organ", "affected", "examined", "litters_affected", "litters_examined"]
    assert found[columns].values.tolist() == [["SKELETAL (RIB)", 1, 10, 1, 5]] * 2


def test_an_unnamed_column_of_litters_with_gaps_splits_no_animal():
    rows = [
        ("A", 1, "L1", "Liver", "Cyst"),
        ("A", 1, "", "Liver", "Necrosis"),
        ("A", 2, "L1", "Liver", "Normal"),
    ]
    table = pd.DataFrame(rows, columns=["Study", "Animal", "Dam", "Organ", "Finding"])
    with pytest.raises(hcl.InputError, match="dismiss the column with --ignore"):
        hcl.tabulate(table)
    assert hcl.tabulate(table, ignore="Dam")["Examined"].tolist() == [2, 2]


def test_bad_litters_are_named():
    rows = frame(*study([], [], [], [1])).astype(str)
    rows["Litter"] = rows["Dose"] + "-" + rows["Litter"]
    rows["Foetus"] = rows["Litter"] + "-" + rows["Foetus"]
    for column, value, message in (
        ("Litter", "", "Foetus 10-3-4 has no litter"),
        ("Dose", "30", "Litter 10-3 is in two groups: 10, 30"),
    ):
        with pytest.raises(hcl.InputError, match=message):
            hcl.review(
                rows.assign(**{column: rows[column].mask(rows["Foetus"] == "10-3-4", value)}),
                litter="Litter",
            )
    with pytest.raises(hcl.InputError, match="No table has the column of --column litter=Dam"):
        hcl.review(rows, litter="Dam")
    with pytest.raises(hcl.InputError, match="The current study names no litters"):
        hcl.review(
            [frame(*history()), rows.drop(columns="Litter")],
            current_where="Study=Now",
            litter="Litter",
        )


def test_the_toxic_doses_of_dehp_are_likely_effects(reference_folder):
    rows = [
        ("DEHP", litter.Dose, litter.Litter, n, "Foetus", finding, "")
        for litter in pd.read_csv(reference_folder / "dehp_litters.csv").itertuples()
        for n, finding in enumerate(np.repeat(["Normal", "Malformed", "Dead"], litter[3:]))
    ]
    effects = hcl.review(frame(rows), litter="Litter").effects
    assert effects["call"].tolist() == ["likely", "likely"]
    assert set(effects["from_group"]) <= {"500", "1000"}


def test_the_final_report_counts_litters_and_has_nothing_of_the_model(files):
    text = read_final(relate_calls(files.review))
    assert "Litters affected 1/20 1/20 3/20 13/20" in text
    assert "microscopic" not in text.lower()
    assert re.findall(OF_THE_MODEL, text) == []
