"""Weights and clinical pathology in the annex."""

import io
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hclimits as hcl
from hclimits.checks.findings import ALARM_LEVEL
from hclimits.core.samples import Sample
from hclimits.laboratory.analysis.measured_checks import check_measurements
from hclimits.laboratory.endpoints.current_study import HistoricalStudy
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import Quantity

STUDIES = 10


def check(values):
    """Check a laboratory whose values are by test, study and animal."""
    history = [HistoricalStudy(f"S{n}", 2010.0 + n, {}) for n in range(values.shape[1])]
    endpoints = [
        MeasuredEndpoint(
            dosing={},
            quantity=Quantity(f"T{number}", "", "U/L"),
            current={},
            history={s.name: Sample.of(row) for s, row in zip(history, test, strict=True)},
        )
        for number, test in enumerate(values)
    ]
    return check_measurements(SimpleNamespace(history=history, measurements=endpoints), None, 0.95)


def draw_stable(tests, seed):
    rng = np.random.default_rng(seed)
    studies = rng.standard_t(5, (tests, STUDIES, 1)) * rng.lognormal(0, 0.8, (tests, 1, 1))
    return np.exp(3 + 0.1 * (studies + rng.normal(size=(tests, STUDIES, 8))))


def test_stable_measurements_keep_the_level_of_both_checks_and_raise_few_doubts():
    histories = check(draw_stable(400, 1))
    fewest, most = stats.binom.interval(0.999, len(histories), ALARM_LEVEL)
    assert fewest <= sum(h.drift_p_value <= ALARM_LEVEL for h in histories) <= most
    assert sum(h.outlier_p_value <= ALARM_LEVEL for h in histories) <= most
    assert sum(h.is_doubted for h in histories) <= 2


def test_a_drift_and_a_wrong_unit_stand_out_among_many():
    values = draw_stable(60, 2)
    values[0] *= np.exp(0.3 * np.arange(STUDIES))[:, None]
    values[1, 4] *= 1000
    histories = check(values)
    assert [number for number, h in enumerate(histories) if h.drifts] == [0]
    assert histories[1].outlier_study == "S4"
    expected = stats.pearsonr(np.arange(STUDIES), np.log(values[0]).mean(axis=1)).pvalue
    assert histories[0].drift_p_value == pytest.approx(expected)


def test_a_test_that_is_always_zero_raises_no_doubt():
    assert not check(np.zeros((1, STUDIES, 5)))[0].is_doubted


def test_near_days_with_one_history_are_listed_once_after_the_main_phase():
    (history,) = check(draw_stable(1, 4))
    endpoints = [replace(history.endpoint, phase=phase) for phase in ("day 52", "day 51", "")]
    studies = [HistoricalStudy(name, np.nan, {}) for name in history.endpoint.history]
    found = check_measurements(SimpleNamespace(history=studies, measurements=endpoints), 5, 0.95)
    assert [history.endpoint.phase for history in found] == ["", "day 51"]


@pytest.fixture(scope="module")
def export():
    values = draw_stable(2, 3).round(2)
    values[0] *= 2.0 ** np.arange(STUDIES)[:, None]
    rows = [
        (f"S{s}", f"{2010 + s}-03-01", f"{s}-{a}", "MF"[a % 2], ("ALT", "AST")[t], value, "U/L")
        for (t, s, a), value in np.ndenumerate(values)
    ]
    return pd.DataFrame(rows, columns=["Study", "Start", "Animal", "Sex", "Test", "Value", "Unit"])


@pytest.fixture(scope="module")
def annex(export):
    return hcl.review_history(export, rng=1)


def test_the_description_equals_that_of_pandas(export, annex):
    found = annex.measurements.set_index(["Sex", "Test"]).sort_index()
    values = export.groupby(["Sex", "Test"])["Value"]
    expected = values.agg(["size", "mean", "std", "median", lambda v: v.quantile(0.975)])
    described = found[["examined", "mean", "sd", "median", "percentile_97_5"]]
    np.testing.assert_allclose(described, expected)
    stable = found.xs("AST", level="Test")
    assert (stable["reference_lower"] < stable["lower"]).all()
    assert (stable["upper"] < stable["reference_upper"]).all()
    assert set(found["future_size"]) == {4}


def test_every_format_holds_the_measurements_and_their_doubts(annex):
    assert "ALT, M. Drift: the mean rises" in str(annex)
    assert "Drift: the mean rises" in annex.html
    assert len(json.loads(annex.render("json"))["measurements"]) == 4
    sheets = pd.read_excel(io.BytesIO(annex.render("xlsx")), sheet_name=None)
    assert (len(sheets["Measurements"]), len(sheets["Means by study"])) == (4, 4 * STUDIES)
    assert len(pd.read_csv(io.StringIO(annex.render("csv")))) == 4
    assert annex.render("docx").startswith(b"PK")


def test_a_plot_shows_the_means_of_the_studies(export, annex):
    dots = annex.plot_measurement(Test="ast", Sex="F").lines[0]
    means = export.query("Test == 'AST' and Sex == 'F'").groupby("Start")["Value"].mean()
    np.testing.assert_allclose(dots.get_ydata(), means)
    with pytest.raises(hcl.InputError, match="The tests are: ALT"):
        annex.plot_measurement(Test="GGT")
