"""The power of planned studies, against `dose_effect` and exact sums."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, multivariate_hypergeom

import hclimits as hcl
from hclimits.cli.main import run
from hclimits.laboratory.analysis.planned_calls import Rules

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")
RARE = hcl.Counts([[10, 0]] * 8 + [[9, 1]] * 2, ["None", "Present"])
FALLING = hcl.Counts([[0, 1, 9], [1, 2, 7], [0, 0, 10]] * 2, ["Severe", "Mild", "None"])
PLAN = {"sizes": [5, 10, 10], "extra_risk": [0.1, 0.4], "rng": 1}


@pytest.mark.parametrize(
    ("history", "options"),
    [
        (RARE, {}),
        (RARE, {"prior": "tumour", "history_weight": 0.5}),
        (FALLING, {"prior_probability": 0.3}),
        (FALLING, {"prior": "generous"}),
        (None, {}),
    ],
)
@pytest.mark.parametrize("call", ["possible", "likely"])
def test_the_calls_are_those_of_dose_effect(history, options, call, monkeypatch):
    judged, judge = [], Rules.judge
    history = history or hcl.fit(RARE, prior="beta-icc", rng=1)

    def record(rules, tables):
        called = judge(rules, tables)
        judged.extend(zip(tables, *called.values(), strict=True))
        return called

    monkeypatch.setattr(Rules, "judge", record)
    hcl.power(history, [3, 10, 10], [0.2, 0.6], runs=6, call=call, rng=1, **options)
    order = -1 if history is FALLING else 1
    assert judged
    for table, with_history, without, _ in judged:
        groups = {f"G{n}": list(row[::order]) for n, row in enumerate(table.groups)}
        effect = hcl.dose_effect(history, groups, **options)
        assert with_history == (effect.call in (call, "likely"))
        rising = {name: row[::order] for name, row in groups.items()}
        assert without == (hcl.dose_effect(None, rising, **options).call in (call, "likely"))


def enumerate_trend_power(sizes, risks):
    tables = np.array(list(product(*(range(size + 1) for size in sizes))))
    totals, scores = tables.sum(axis=1), tables @ np.arange(len(sizes))
    null = multivariate_hypergeom.pmf(tables, sizes, totals)
    p_values = ((totals == totals[:, None]) & (scores >= scores[:, None])) @ null
    return binom.pmf(tables, sizes, risks).prod(axis=1) @ (p_values <= 0.05)


def test_the_trend_test_without_a_history_is_exact():
    frame = hcl.power(None, background=0.1, drift=[1, 3], runs=5, **PLAN).to_frame()
    trends = frame[frame.rule == "trend test"]
    # Three times the odds of 1 in 10 are those of 1 in 4.
    for row, risk in zip(trends.itertuples(), (0.1, 0.25), strict=True):
        risks = risk + (1 - risk) * np.array([0, 0.1, 0.4])
        assert row.power == pytest.approx(enumerate_trend_power([5, 10, 10], risks))
        assert row.false_calls == pytest.approx(enumerate_trend_power([5, 10, 10], [risk] * 3))
        assert row.power_error == 0


def test_the_simulation_agrees_with_the_exact_sum(monkeypatch):
    monkeypatch.setattr("hclimits.laboratory.planning._MOST_EXACT_ANIMALS", 0)
    row = hcl.power(None, background=0.1, **PLAN).to_frame().iloc[-1]
    exact = enumerate_trend_power([5, 10, 10], [0.1, 0.19, 0.46])
    assert row.power == pytest.approx(exact, abs=4 * row.power_error)
    assert row.power_error == pytest.approx(np.sqrt(exact * (1 - exact) / 1000), rel=0.1)


def test_borrowing_gains_power_and_drift_is_its_price():
    result = hcl.power(RARE, drift=[1, 20], prior_probability=0.2, runs=200, **PLAN)
    frame = result.to_frame().set_index(["rule", "drift"])
    assert frame.power["with history", 1] > frame.power["without history", 1]
    assert frame.false_calls["with history", 20] > frame.false_calls["with history", 1]
    assert len(result.plot().axes) == 2


def test_a_design_does_not_depend_on_the_others():
    both = hcl.power(RARE, [[3, 10, 10], [5, 10, 10]], [0.1, 0.4], runs=50, rng=1).to_frame()
    alone = hcl.power(RARE, runs=50, **PLAN).to_frame()
    pd.testing.assert_frame_equal(both[3:].reset_index(drop=True), alone)


def test_a_posterior_serves_as_the_history():
    fitted = hcl.power(hcl.fit(RARE, rng=1), runs=300, **PLAN).to_frame()
    counted = hcl.power(RARE, runs=300, **PLAN).to_frame()
    errors = np.hypot(fitted.power_error, counted.power_error)
    assert (abs(fitted.power - counted.power) < 4 * errors).all()


def test_an_event_is_counted_against_the_rest():
    merged = hcl.Counts([[9, 1], [7, 3], [10, 0]] * 2, ["None", "Present"])
    by_event = hcl.power(FALLING, event=["Mild", "Severe"], runs=30, **PLAN).to_frame()
    pd.testing.assert_frame_equal(by_event, hcl.power(merged, runs=30, **PLAN).to_frame())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sizes": [10]}, "a control and"),
        ({"sizes": [0, 10, 10]}, "at least 1"),
        ({"sizes": [5, 2, 10]}, "at least 3"),
        ({"sizes": [5, 10, 10**6]}, "at most"),
        ({"extra_risk": [0, 0.1, 0.4]}, "needs 2, not 3"),
        ({"extra_risk": [10, 40]}, "from 0 to 1"),
        ({"drift": 0}, "positive"),
        ({"runs": 10**9}, "at most"),
        ({"history": None}, "background"),
        ({"background": [0.5, 0.2]}, "add up"),
        ({"background": [0.5, 0.3, 0.2]}, "2 categories"),
    ],
)
def test_an_impossible_plan_is_refused(change, words):
    with pytest.raises(hcl.InputError, match=words):
        hcl.power(**{"history": RARE} | PLAN | change)


def test_the_command_gives_the_same_rates(tmp_path, capsys):
    file = tmp_path / "history.csv"
    file.write_text("None,Present\n" + "10,0\n" * 8 + "9,1\n" * 2)
    options = ["--sizes", "5,10,10", "--extra-risk", "0.1,0.4", "--runs", "50", "--format", "csv"]
    assert run(["power", str(file), *options]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(printed.power) == pytest.approx(hcl.power(RARE, runs=50, **PLAN).to_frame().power)


def test_a_posterior_with_a_trend_is_taken_for_a_stated_year():
    table = pd.DataFrame({"Year": range(2018, 2024), "Mild": [1, 2, 2, 4, 5, 7]})
    table["None"] = 20 - table["Mild"]
    posterior = hcl.fit(hcl.read_counts(table, covariates="Year"), engine="stanli", rng=1)
    for call in (posterior.as_prior, lambda: hcl.power(posterior, **PLAN)):
        with pytest.raises(hcl.InputError, match="future group's Year"):
            call()
    future = posterior.with_future(covariates={"Year": 2024})
    mixture = future.as_prior()
    mean = mixture.weight @ (mixture["Mild"] / (mixture["Mild"] + mixture["None"]))
    assert mean == pytest.approx(future.predict(20)["Mild"].mean() / 20, abs=0.01)
    assert len(hcl.power(future, runs=10, **PLAN).to_frame()) == 3
