"""The usual tests and the allowance for survival, on random studies."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hclimits as hcl
from hclimits.laboratory.analysis import stage

DOSES = (0, 10, 30, 100)


@pytest.fixture
def effects(monkeypatch):
    """The effects of the reviews that a test makes, as objects."""
    found, add = [], stage.add_usual_tests

    def keep(given):
        found.extend(tested := add(given))
        return tested

    monkeypatch.setattr(stage, "add_usual_tests", keep)
    return found


def short_study(cases, size):
    """`cases` has a row for each organ, and a column for each dose."""
    rows = [
        ("Now", f"{dose}-{n}", dose, f"Organ {organ}", "Fibrosis" if n < count else "Normal")
        for organ, counts in enumerate(cases)
        for dose, count in zip(DOSES, counts, strict=True)
        for n in range(size)
    ]
    return pd.DataFrame(rows, columns=["Study", "Animal", "Dose", "Organ", "Finding"])


def long_group(rng, study, dose, scale, chance, finding, power):
    days = np.minimum(np.ceil(scale * rng.weibull(4, 50)), 730)
    has = rng.random(50) > (1 - chance) ** ((days / 730) ** power)
    return pd.DataFrame(
        {
            "Study": study,
            "Animal": [f"{dose}-{n}" for n in range(50)],
            "Dose": dose,
            "Disposition": np.where(days < 730, "Found dead", "Terminal sacrifice"),
            "Day of death": days.astype(int),
            "Organ": "Liver",
            "Finding": np.where(has, finding, "Normal"),
        }
    )


def long_study(seed, finding, power, chances=(0.4,) * 4, top=520, past=870):
    rng = np.random.default_rng(seed)
    groups = [(f"H{n}", 0, past, chances[0]) for n in range(8)]
    groups += zip(["Now"] * 4, DOSES, (870, 870, 800, top), chances, strict=True)
    return pd.concat(long_group(rng, *group, finding, power) for group in groups)


def review(rows, **options):
    return hcl.review(rows, current_where="Study=Now", **options)


def exact_trend(counts, size):
    """Return the chances of as great and of as small a sum of the doses' ranks."""
    tables = np.indices([size + 1] * 4).reshape(4, -1).T
    tables = tables[tables.sum(axis=1) == sum(counts)]
    chances = stats.multivariate_hypergeom([size] * 4, sum(counts)).pmf(tables)
    excess = (tables - counts) @ np.arange(4)
    return {"up": chances[excess >= 0].sum(), "down": chances[excess <= 0].sum()}


def test_the_trend_has_its_direction_and_the_departure_is_the_plainest_test(effects):
    rng = np.random.default_rng(1)
    cases = rng.binomial(10, rng.beta(1, 2, (30, 4)))
    review(short_study(cases, 10))
    assert {effect.trend_direction for effect in effects} == {"up", "down"}
    for effect in effects:
        counts = cases[int(effect.endpoint.organ.split()[1])]
        trend = exact_trend(counts, 10)
        shown = "down" if counts @ [-3, -1, 1, 3] < 0 else "up"
        assert effect.trend_direction == (effect.direction if effect.probability > 0.2 else shown)
        assert effect.trend_p_value == pytest.approx(trend[effect.trend_direction])
        tests = {(None, side): p_value for side, p_value in trend.items()}
        for dose, count in zip(DOSES[1:], counts[1:], strict=True):
            table = [[count, 10 - count], [counts[0], 10 - counts[0]]]
            for side, name in (("up", "greater"), ("down", "less")):
                tests[str(dose), side] = stats.fisher_exact(table, name).pvalue
        if (least := min(tests.values())) > 0.05:
            assert effect.departure is None
            continue
        method, side, p_value, group = effect.departure
        assert (method, p_value) == ("exact", pytest.approx(least))
        assert tests[group and group.name, side] == pytest.approx(least)


def test_the_adjustment_pays_for_the_choice_of_direction():
    counts = np.sort(np.random.default_rng(2).binomial(10, [0.1, 0.3, 0.5, 0.7]))[::-1]
    effect = review(short_study([counts], 10)).effects.iloc[0]
    # Equal groups make the two tails equal.
    assert effect["adjusted_trend_p_value"] == pytest.approx(2 * exact_trend(counts, 10)["down"])


def test_the_real_methyl_study_departs(reference_folder, effects):
    animals = pd.read_csv(reference_folder / "tumours/animals.csv.gz").query("Study == 'methyl'")
    rows = animals.assign(Organ="Skin", Finding=np.where(animals["Present"], "Fibroma", "Normal"))
    hcl.review(rows.drop(columns=["Tumour", "Present"]).rename(columns={"Day": "Day of death"}))
    method, direction, p_value, _ = effects[0].departure
    assert (method, direction, p_value <= 0.01) == ("poly-3", "up", True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("power", [0, 3])
def test_early_deaths_tell_whether_a_lesion_comes_with_age(seed, power):
    found = review(long_study(seed, "Cyst", power))
    assert found.effects["comes_with_age"].item() == bool(power)
    assert (found.to_frame()["adjusted_examined"] == 50).all() == (not power)


@pytest.mark.parametrize(
    ("finding", "power", "stated", "expected"),
    [("Adenoma", 0, None, True), ("Adenoma", 3, "no", False), ("Cyst", 0, "Yes", True)],
)
def test_a_tumour_has_the_cube_and_the_mapping_overrules(finding, power, stated, expected):
    mapping = stated and pd.DataFrame({"Finding": [finding], "Comes with age": stated})
    found = review(long_study(0, finding, power), mapping=mapping)
    assert found.effects["comes_with_age"].item() == expected
    assert not any("matches no result" in warning for warning in found.warnings)


def test_the_mapping_takes_only_yes_or_no_for_age():
    mapping = pd.DataFrame({"Finding": ["Cyst"], "Comes with age": "old"})
    with pytest.raises(hcl.InputError, match="yes or no under 'Comes with age'"):
        review(long_study(0, "Cyst", 3), mapping=mapping)


@pytest.mark.parametrize("seed", range(4))
def test_limits_are_for_the_adjusted_size(seed):
    rows = long_study(seed, "Adenoma", 3, (0.1, 0.1, 0.1, 0.7), top=430)
    top = review(rows).to_frame().set_index("group").loc["100"]
    spared = rows.query("Finding == 'Normal'")
    weights = (spared["Day of death"] / 730) ** 3
    worth = weights[spared["Dose"] == 100].sum() / weights[spared["Study"] != "Now"].mean()
    assert top["size_for_limits"] == pytest.approx(top["affected"] + worth, rel=0.05, abs=1.5)
    assert top["adjusted_rate"] > 0.4
    assert not top["within"]


def test_the_annex_of_a_stored_long_history_is_for_the_size_asked():
    table = hcl.tabulate(long_study(0, "Adenoma", 3).query("Dose == 0"))
    assert hcl.review_history(table, future_size=40).to_frame()["future_size"].tolist() == [40]


def test_a_short_lived_history_does_not_put_ordinary_groups_outside():
    studies = (long_study(seed, "Adenoma", 3, top=870, past=520) for seed in range(6))
    within = np.concatenate([review(rows).to_frame()["within"] for rows in studies])
    assert (~within.astype(bool)).sum() <= stats.binom.ppf(0.99, len(within), 0.05)
