"""The numbers of one endpoint's report, read from the finished file and worked out without it."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from finished import numbers_in, read_page, read_word
from scipy import stats
from scipy.special import expit

import hclimits as hcl

GRADES, CURRENT = ["None", "Minimal", "Mild"], [5, 5, 10]
HISTORY = pd.DataFrame(
    [[12, 6, 2], [8, 9, 3], [17, 6, 2], [11, 5, 4], [9, 6, 1], [14, 5, 1]], columns=GRADES
)
COUNTS = hcl.Counts(HISTORY.to_numpy(), GRADES, list("ABCDEF"), current=CURRENT)


@pytest.fixture(scope="module")
def report():
    return hcl.report(COUNTS, rng=1)


@pytest.fixture(scope="module", params=["docx", "html"])
def document(request, report, tmp_path_factory):
    report.save(file := tmp_path_factory.mktemp("report") / f"report.{request.param}")
    return (read_word if request.param == "docx" else read_page)(file.read_bytes())


@pytest.fixture(scope="module")
def fit():
    return hcl.fit(COUNTS, model="graded", draws=5000, rng=2)


def test_the_data_and_their_incidences(document):
    sizes = HISTORY.sum(axis=1)
    rows = document.under("Data used").rows("Size")
    assert [[int(row[name]) for name in ("Size", *GRADES)] for row in rows] == [
        [sum(counts), *counts] for counts in [*HISTORY.to_numpy().tolist(), CURRENT]
    ]
    assert document.numbers("The history is # historical groups of # to #") == [6, 16, 25]
    for grade in GRADES:
        row, shares = document.row(grade, "Incidence"), 100 * HISTORY[grade] / sizes
        assert row["Incidence"] == f"{HISTORY[grade].sum()}/121"
        shown = numbers_in(f"{row['Mean']} {row['SD']} {row['Range']}".replace("-", " "))
        assert shown == pytest.approx(list(shares.agg(["mean", "std", "min", "max"])), abs=0.051)


def test_the_expected_counts_and_tail_probabilities_are_those_of_another_fit(document, fit):
    draws = fit.predict(20)
    for grade, count in zip(GRADES, CURRENT, strict=True):
        row, own = document.row(grade, "Tail probability"), draws[grade]
        assert int(row["Observed"]) == count
        # Four standard errors of a mean from the report's 4,000 draws.
        assert float(row["Expected"]) == pytest.approx(own.mean(), abs=0.1)
        tail = min((own <= count).mean(), (own >= count).mean())
        assert float(row["Tail probability"]) == pytest.approx(tail, rel=0.15, abs=0.001)


def test_the_limits_hold_95_in_100_of_another_fits_groups_and_give_the_verdict(document, fit):
    draws, rows = fit.predict(20), [document.row(grade, "Allowed") for grade in GRADES]
    least, most = np.array([numbers_in(row["Allowed"]) for row in rows]).T
    assert [[float(row["Lower"]), float(row["Upper"])] for row in rows] == np.c_[
        least, most
    ].tolist()

    def held(inward):
        return ((draws >= least + inward) & (draws <= most - inward)).all(axis=1).mean()

    assert held(0) >= 0.95 > held(1)
    for row, count, low, high in zip(rows, CURRENT, least, most, strict=True):
        assert row["Verdict"] == ("ABOVE" if count > high else "BELOW" if count < low else "within")
    assert document.numbers("the # % prediction limits from the # historical") == [95, 6]
    assert document.numbers("it has # in “Mild”, where at most # would") == [10, most[2]]


def test_the_historys_worth_in_animals_follows_from_the_spread_of_very_large_groups(document, fit):
    shares = fit.predict(100_000) / 100_000
    worth = (shares.mean() * (1 - shares.mean())).sum() / shares.var().sum() - 1
    shown = document.numbers("the history's # animals are worth about # concurrent")
    assert shown == [121, pytest.approx(worth, rel=0.1)]


def test_the_icc_and_dispersion_are_the_quantiles_of_another_fit(document, fit):
    row, icc = document.row("graded", "ICC after"), np.quantile(fit.icc, [0.5, 0.05, 0.95])
    assert numbers_in(row["ICC after"]) == pytest.approx(icc, rel=0.15, abs=0.001)
    assert numbers_in(row["Dispersion after"]) == pytest.approx(1 + (121 / 6 - 1) * icc, rel=0.1)


def test_the_other_methods_dispersion_and_whole_counts(document):
    own, table = document.under("Do other methods agree?"), stats.chi2_contingency(HISTORY)
    # Afroz's estimate, by its definition.
    correction = 1 + (HISTORY.to_numpy() / table.expected_freq - 1).sum() / table.dof
    expected = pytest.approx([table.statistic / table.dof / correction], abs=0.0005)
    assert own.numbers("The dispersion is estimated as #") == expected
    pairs = [pair for pair in pairwise(own.rows("Method")) if pair[1].name == "whole counts"]
    assert len(pairs) == 2
    for limits, whole in pairs:
        for grade, count in zip(GRADES, CURRENT, strict=True):
            lower, upper = numbers_in(limits[grade])
            assert numbers_in(whole[grade]) == [np.ceil(lower), np.floor(upper)]
            assert limits[grade].startswith("!") == (not lower <= count <= upper)


def report_on(frame, folder, **options):
    hcl.report(hcl.read_counts(frame, **options), rng=1).save(folder / "report.html")
    return read_page((folder / "report.html").read_bytes())


@pytest.mark.slow
def test_several_endpoints_are_counted_and_set_beside_chance(fit, folder):
    frame = pd.concat(
        pd.DataFrame([*HISTORY.to_numpy(), now], columns=GRADES).assign(
            Study=[*"ABCDEF", "Now"], Organ=organ
        )
        for organ, now in {"Liver": CURRENT, "Kidney": [12, 6, 2]}.items()
    )
    page, draws = report_on(frame, folder, by="Organ", current_where="Study=Now"), fit.predict(20)
    ends = np.reshape([numbers_in(row["Allowed"]) for row in page.rows("Allowed")], (2, 3, 2))
    rates = np.array([((draws < e[:, 0]) | (draws > e[:, 1])).any(axis=1).mean() for e in ends])
    assert page.numbers("# of # endpoints is outside") == [1, 2]
    shown = page.numbers(
        "about # of # would fall outside by chance, and # or more would do so in #"
    )
    expected = [rates.sum(), 2, 1, 100 * (1 - (1 - rates).prod())]
    # Each rate is near 0.02 and rests on 4,000 draws or more; this is three errors of their sum.
    assert shown == pytest.approx(expected, rel=0.25)


@pytest.mark.slow
def test_the_odds_ratio_of_a_steady_drift_in_large_groups_is_the_true_one(folder):
    years = np.arange(12)
    affected = np.rint(2000 * expit(np.log(1.2) * years - 1)).astype(int)
    frame = pd.DataFrame({"Year": 2010 + years, "None": 2000 - affected, "Minimal": affected})
    frame["Study"] = [*"ABCDEFGHIJK", "Now"]
    page = report_on(frame, folder, covariates=["Year"], current_where="Study=Now")
    (row,) = page.rows("Odds ratio")
    lower, upper = numbers_in(row["95 % interval"])
    assert lower < 1.2 < upper
    # The standard error of a logistic regression's slope.
    weights = (affected * (1 - affected / 2000))[:-1]
    error = (weights.sum() * np.cov(years[:-1], aweights=weights, ddof=0)) ** -0.5
    assert np.log(float(row["Odds ratio"])) == pytest.approx(np.log(1.2), abs=error)
    # Variation between studies can only add to it.
    assert 1 < np.log(upper / lower) / (2 * 1.96 * error) < 2
