"""Litters, laboratories and covariates, as a user meets them."""

import inspect
import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import FIXTURES, ends

import hclimits as hcl

QUICK = {"draws": 500, "rng": 1}


def groups(shifts, **columns):
    """Groups of 200 with just the affected animals that their log odds give."""
    affected = np.rint(200 * expit(np.subtract(shifts, 1))).astype(int)
    names = {"Study": [f"S{n}" for n in range(len(affected))]}
    return pd.DataFrame(names | columns | {"None": 200 - affected, "Mild": affected})


def litters(studies=8):
    """In each study 2 of 10 litters are wholly affected, and the others not at all."""
    rows = [
        (f"S{s}", n, *((0, 10) if n < 2 else (10, 0))) for s in range(studies) for n in range(10)
    ]
    return pd.DataFrame(rows, columns=["Study", "Litter", "None", "Mild"])


DRIFT = groups(np.arange(12) * 0.15, Year=range(2010, 2022))
SITES = groups(np.tile([-1, 0, 1, 2], 4), Site=[*"ABCD"] * 4)


@pytest.fixture(scope="module")
def drifting():
    return hcl.fit(hcl.read_counts(DRIFT, covariates="Year", current_where="Year=2021"), **QUICK)


@pytest.fixture(scope="module")
def by_site():
    return hcl.fit(hcl.read_counts(SITES, laboratory="Site"), **QUICK)


@pytest.fixture(scope="module")
def by_litter():
    return hcl.fit(hcl.read_counts(litters(), litter="Litter", current_where="Study=S7"), **QUICK)


@pytest.mark.parametrize("builder", ["rank", "marginal", "mean"])
def test_limits_follow_a_drift(drifting, builder):
    limits = drifting.limits(builder=builder, scale="cumulative")
    assert (limits.model, limits.check().within) == ("multilevel", True)
    assert limits.expected.item() == pytest.approx(200 * expit(0.65), abs=5)
    assert limits.lower.item() > DRIFT["Mild"].median()
    assert drifting.summary().loc["log_odds_ratio[Year +1]", "mean"] == pytest.approx(
        0.15, abs=0.02
    )


def test_a_year_far_beyond_the_history_gets_a_warning(drifting):
    assert not drifting.limits().warnings
    (warning,) = drifting.with_future(covariates={"Year": 2040}).limits().warnings
    assert "Year 2040 lies well beyond the history's 2010 to 2020" in warning


def test_a_failed_drift_check_points_to_covariates():
    assert "--covariate" in str(hcl.check_history(hcl.read_counts(DRIFT, order="Year"), rng=1))


def test_a_known_laboratory_has_its_own_limits_and_a_new_one_holds_them_all(by_site):
    own, new = (by_site.with_future(laboratory=name).limits() for name in ("D", "new"))
    assert own.expected["Mild"] == pytest.approx(200 * expit(1), abs=5)
    assert own.lower["Mild"] > 200 * expit(0)
    assert all(new.check(row) for row in SITES[["None", "Mild"]].values)


def test_all_or_nothing_litters_give_a_binomial_number_of_affected_litters(by_litter):
    limits = by_litter.limits(alternative="upper", scale="cumulative")
    most = stats.binom.ppf(0.95, 10, 0.2)
    assert limits.upper.item() == pytest.approx(10 * most, abs=10)
    row = limits.check().affected_litters.iloc[0]
    assert (row["observed"], row["within"]) == (2, True)
    assert (row["expected"], row["max_count"]) == pytest.approx((2, most), abs=1)
    # Three such litters vary far more than the ten of each historical study.
    few = by_litter.with_future(litter_sizes=[10] * 3).limits(30, alternative="upper", judge="Mild")
    assert few.upper["Mild"] >= 20


def test_both_engines_agree_on_all_three_structures_at_once(engine):
    table = litters().assign(Year=np.arange(80) // 10 + 2000)
    table["Site"] = table["Study"].map({f"S{n}": "AB"[n % 2] for n in range(8)})
    history = hcl.read_counts(table, litter="Litter", laboratory="Site", covariates="Year")
    posterior = hcl.fit(history, engine=engine, **QUICK)
    assert posterior.diagnostics.ok
    assert posterior.summary().loc["litter_icc", "mean"] > 0.9
    assert posterior.summary().loc["pi[Mild]", "50%"] == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize(
    "options", [{"method": "bootstrap-rank"}, {"model": "graded"}, {"prior": "half-cauchy"}]
)
def test_a_method_that_cannot_use_the_structure_refuses(by_site, options):
    with pytest.raises(hcl.InputError, match="cannot use laboratories"):
        hcl.control_limits(by_site.history, **options)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (SITES.assign(Site="A"), {"laboratory": "Site"}, "at least 2 different values"),
        (DRIFT.assign(Age=8), {"covariates": "Age", "ignore": "Year"}, "'8' in every historical"),
        (DRIFT.assign(Year=[None, *range(11)]), {"covariates": "Year"}, "row 1.*is empty"),
        (litters(1), {"litter": "Litter"}, "from one study"),
        (litters().query("Litter == 0"), {"litter": "Litter"}, "every study has one litter"),
    ],
)
def test_a_structure_that_cannot_be_learnt_is_named(table, options, cause):
    with pytest.raises(hcl.InputError, match=cause):
        hcl.read_counts(table, **options)


def test_a_litter_column_that_was_not_named_gets_advice():
    with pytest.raises(hcl.InputError, match="--litter Litter"):
        hcl.read_counts(litters())
    history = hcl.read_counts(litters(), categories=["None", "Mild"])
    assert "--litter Litter" in " ".join(history.warnings)


@pytest.mark.parametrize("column", ["Litter", "Dam no", "Wurf"])
def test_the_numbers_of_litters_are_never_counted_as_animals(column):
    table = litters().set_axis(["Study", column, "Normal", "Malformed"], axis=1)
    table["Normal"] += np.arange(len(table)) % 3
    with pytest.raises(hcl.InputError, match=f"Column '{column}' may not be a count"):
        hcl.read_counts(table)


def test_an_error_that_names_flags_tells_a_python_user_their_keywords():
    with pytest.raises(hcl.InputError) as raised:
        hcl.read_counts(litters())
    assert raised.value.__notes__[0].endswith("--litter is litter=, --study is study=")
    with pytest.raises(hcl.InputError) as raised:
        hcl.fit(litters())
    assert raised.value.__notes__[0].endswith(
        "--litter is read_counts(litter=), --study is read_counts(study=)"
    )


def test_a_note_names_only_keywords_that_exist():
    for keyword in list(inspect.signature(hcl.read_counts).parameters)[1:]:
        flag = "--" + keyword.replace("_", "-")
        (note,) = hcl.InputError(f"Add {flag}, or --no-deps.").__notes__
        assert note == f"In Python, {flag} is read_counts({keyword}=)"
    with pytest.raises(hcl.InputError) as raised:
        hcl.review(
            pd.DataFrame({"Study": [*"ABC"], "None": ["1.000"] * 3, "Mild": 2}),
            current_where="Study=C",
        )
    assert raised.value.__notes__ == ["In Python, --decimal is decimal="]


def test_the_plots_show_each_year_and_laboratory(drifting, by_site):
    labels = [label.get_text() for label in by_site.plot_laboratories().axes[-1].get_xticklabels()]
    assert labels[:4] == [*"ABCD"]
    low, high = drifting.plot_covariate().axes[0].get_xlim()
    assert low <= 2010 < 2021 <= high


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_prefers_the_model_that_knows_the_laboratories(by_site):
    data = by_site.to_arviz()
    assert {"term_sd", "study_shift"} <= set(data["prior"].data_vars)
    plain = hcl.Counts(by_site.history.values, by_site.history.categories, by_site.history.groups)
    others = {
        model: hcl.fit(plain, model=model, **QUICK).to_arviz()
        for model in ("graded", "dirichlet-multinomial")
    }
    assert az.compare({"multilevel": data} | others).index[0] == "multilevel"
    own, new = (by_site.with_future(laboratory=name).effective_animals for name in ("B", "new"))
    assert own > 10 * new


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rootogram", "interval", "pit", "loo-pit"])
def test_arvizs_plots_work_with_litters(by_litter, kind):
    assert len(by_litter.plot_predictive_check(kind=kind).axes) == 2


@pytest.mark.slow
def test_prior_sensitivity_tries_no_model_that_would_ignore_the_structure():
    history = hcl.read_counts(SITES, laboratory="Site")
    found = hcl.prior_sensitivity(history, future_size=200, predictive_draws=4000, rng=1)
    assert {each.model for each in found.limits} == {"multilevel"}
    assert (len(found.limits), found.other_model) == (7, ())


def test_a_saved_fit_gives_identical_limits(by_litter, folder):
    by_litter.save("fit.nc")
    assert hcl.load("fit.nc").limits().check().to_dict() == by_litter.limits().check().to_dict()


def test_a_format_3_fit_opens_whole():
    """The fixture holds the history, the draws' means and the limits as they were before saving."""
    then = json.loads((FIXTURES / "fit_format_3.json").read_text())
    loaded = hcl.load(FIXTURES / "fit_format_3.nc")
    assert loaded.history.litters.values.tolist() == then["litters"]
    assert loaded.history.covariates.to_dict("list") == then["covariates"]
    assert loaded.summary()["mean"].to_dict() == pytest.approx(then["means"])
    assert ends(loaded.limits()).tolist() == then["limits"]


@pytest.mark.slow
def test_the_report_s_command_repeats_it_with_its_structure(cli):
    DRIFT.assign(Site=[*"ABCD"] * 3).to_csv("t.csv", index=False)
    flags = "--covariate Year --laboratory Site --current-where Year=2021"
    page = cli(f"report t.csv {flags} -o -").out
    assert all(
        part in page for part in ("--laboratory Site", "concurrent control animals", "prior")
    )
    (result,) = cli(f"limits t.csv {flags} --format json").json["results"]
    assert result["future_group"]["covariates"] == {"Year": 2021}


def test_the_flags_describe_a_future_group(cli):
    litters().to_csv("t.csv", index=False)
    ran = cli("limits t.csv --litter Litter --future-litters 12,8 --format json")
    (result,) = ran.json["results"]
    assert (result["future_size"], result["future_group"]["litter_sizes"]) == (20, [12, 8])


@pytest.mark.parametrize(
    "numbers", [[43831, 44197, 44562, 45292], [20200101, 20210101, 20220101, 20240101]]
)
def test_dates_saved_as_numbers_are_dates(numbers):
    table = pd.DataFrame({"Study": [*"ABC"], "None": [9, 8, 7], "Mild": [1, 2, 3]})
    history = hcl.read_counts(table.assign(Start=numbers[:3]), covariates="Start")
    (term,) = history.with_future(covariates={"Start": numbers[3]}).structure.covariates
    days = np.array(["2020", "2021", "2022", "2024"], dtype="datetime64[s]")
    assert [*term.values, term.future] == list(days)
    assert list(history.order) == list(days[:3])
    cells = hcl.read_counts(table.assign(Cells=numbers[:3]), covariates="Cells")
    assert cells.structure.covariates[0].kind == "number"
