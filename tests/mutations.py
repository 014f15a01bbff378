"""Break the statistics on purpose, one place at a time: python tests/mutations.py

Each break is made in a copy of the sources, and the tests named beside it must then fail.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
DENSITY = "bayes/test_stan_density.py::test_density_is_scipys_up_to_a_constant"
ANSWERS = "frequentist/test_answers.py"
TAILS = "core/test_verdict.py::test_each_side_takes_its_own_tail"
CHECKS = "checks/test_history.py::test_the"
OUTLIERS = f"{CHECKS}_outliers_expected_count_and_number_of_tests"
SOUND = "laboratory/limits/test_soundness.py::test_a"
CALLS = "laboratory/effects/test_calls.py"
# A file, the text to replace, its replacement, and the tests that should notice.
BREAKS = [
    (
        "stats/builders.py",
        'len(draws) * (2 if alternative == "two-sided" else 1)',
        "len(draws)",
        "stats/test_builders.py::test_marginal_by_hand",
    ),
    (
        "stats/builders.py",
        "total - int(_upper",
        "total + 1 - int(_upper",
        "stats/test_builders.py::test_rank_by_hand",
    ),
    (
        "stats/builders.py",
        "(tally - 1) / 2",
        "(tally - 1) / 1",
        "stats/test_builders.py::test_average_ranks_are_scipys",
    ),
    (
        "stats/builders.py",
        "tail = alpha / 2 if",
        "tail = alpha if",
        f"{ANSWERS}::test_each_multiplier_just_reaches_its_share_of_the_replicates",
    ),
    (
        "core/spec.py",
        "(self.sides * int(self.judged.sum()))",
        "int(self.judged.sum())",
        f"{ANSWERS}::test_estimates_from_their_definitions",
    ),
    (
        "core/limits.py",
        "not lower <= count <= upper",
        "not lower < count < upper",
        "core/test_limits.py::test_a_count_on_a_limit_is_within_and_the_next_is_not",
    ),
    (
        "frequentist/estimates.py",
        "(1 + size / total)",
        "1",
        f"{ANSWERS}::test_estimates_from_their_definitions",
    ),
    (
        "frequentist/estimates.py",
        "pearson / correction",
        "pearson",
        f"{ANSWERS}::test_estimates_from_their_definitions",
    ),
    (
        "frequentist/replicates.py",
        "prediction_error(pi, phi, total",
        "prediction_error(pi, phi.mean(), total",
        f"{ANSWERS}::test_residuals_are_distributed_as_a_plain_bootstraps",
    ),
    (
        "frequentist/sampler.py",
        "self.theta / rest.sum()",
        "self.theta",
        "frequentist/test_sampler.py",
    ),
    (
        "bayes/models/dirichlet_multinomial.py",
        ".T, _theta(draws),",
        ".T, 0 * _theta(draws),",
        "bayes/test_posterior.py::test_posterior_and_prediction_match_numerical_integration",
    ),
    (
        "simulation/scoring.py",
        "futures > most[:, None]",
        "futures >= most[:, None]",
        "simulation/test_coverage.py::test_scoring_matches_exact_enumeration",
    ),
    (
        "simulation/generators.py",
        "np.sqrt(icc)\n",
        "icc\n",
        "simulation/test_coverage.py::test_generators_have_the_mean_and_dispersion_asked_for",
    ),
    (
        "core/limits.py",
        '"upper": at_least, "lower": at_most',
        '"upper": at_most, "lower": at_least',
        TAILS,
    ),
    ("frequentist/normal.py", "ndtr(z), ndtr(-z)", "ndtr(-z), ndtr(z)", TAILS),
    (
        "core/limits.py",
        "np.ceil(self._region.lower)",
        "np.floor(self._region.lower)",
        "core/test_verdict.py",
    ),
    (
        "reporting/prose.py",
        "at most {math.floor",
        "at most {math.ceil",
        "reporting/test_sentences.py",
    ),
    (
        "checks/drift.py",
        "(time < 0, time > 0)",
        "(time > 0, time < 0)",
        f"{CHECKS}_drift_tables_shares_and_correlation",
    ),
    ("checks/outliers.py", "tests = 2 * groups", "tests = groups", OUTLIERS),
    ("checks/outliers.py", "history.sizes[group] * ", "", OUTLIERS),
    (
        "core/mcmc.py",
        "MAX_RHAT = 1.01",
        "MAX_RHAT = 1.2",
        "bayes/test_arviz.py::test_the_standards_are_those_of_vehtari_and_others",
    ),
    ("half_cauchy.stan", "target += -logit_icc - log1p_exp", "target += -log1p_exp", DENSITY),
    ("half_cauchy.stan", "target += logit_icc_log_slope(icc_raw, axis);", "", DENSITY),
    (
        "beta_icc.stan",
        "dot_product(dirichlet, log(pi))",
        "dot_product(dirichlet - 1, log(pi))",
        DENSITY,
    ),
    ("beta_icc.stan", " + b * log1m_inv_logit(logit_icc)", "", DENSITY),
    ("graded.stan", "sum(log(spread)) - ", "-", "bayes/test_graded_density.py"),
    ("multilevel.stan", "placed[P + 1] - ", "-", "bayes/test_multilevel_density.py"),
    ("stats/stretch.py", " * (1 + OWN_PULL / len(sizes))", "", "stats/test_stretch.py"),
    ("stats/stretch.py", "np.where(counts > 1, above, 0)", "above", "stats/test_stretch.py"),
    (
        "bayes/fitted.py",
        "        if stretch:",
        "        if False:",
        "bayes/test_graded.py::test_an_odd_study_stretches_the_limits_and_is_named",
    ),
    (
        "laboratory/limits/predictions.py",
        "m.compute_tails(factor)",
        "m.compute_tails(1)",
        f"{SOUND}_stretch_names_its_study_and_enters_every_p_value",
    ),
    (
        "laboratory/limits/stage.py",
        "[endpoint.studies[i] for i in order]",
        "list(endpoint.studies)",
        f"{SOUND}_stretch_names_its_study_and_enters_every_p_value",
    ),
    (
        "laboratory/limits/posteriors.py",
        "if not fit.diagnostics.ok:",
        "if False:",
        f"{SOUND}_brief_fit_with_problems_is_run_again_in_full",
    ),
    (
        "laboratory/limits/results.py",
        "_BORDERLINE = 1.15",
        "_BORDERLINE = 1.01",
        f"{SOUND}_verdict_is_borderline_only_near_its_level",
    ),
    (
        "laboratory/limits/p_values.py",
        "rates = by_chance /",
        "rates = 0 * by_chance /",
        f"{SOUND}_lone_plain_effect_stands_out_among_20_000_comparisons",
    ),
    (
        "laboratory/limits/p_values.py",
        "apart) * lesser",
        "apart) * 0",
        "laboratory/limits/test_p_values.py",
    ),
    (
        "io/layouts/findings_table.py",
        "(ungraded and not graded)",
        "ungraded",
        "laboratory/dataset/test_tabulated.py",
    ),
    (
        "laboratory/effects/trend.py",
        "values >= ranks",
        "values > ranks",
        "laboratory/effects/test_trend.py",
    ),
    (
        "laboratory/effects/evidence.py",
        "log_weights + log_plain[0] +",
        "log_weights +",
        "laboratory/effects/test_model.py",
    ),
    (
        "laboratory/effects/sharing.py",
        " - rates - novelties",
        " - novelties",
        "laboratory/effects/test_model.py",
    ),
    ("laboratory/effects/design.py", "3 * number > sizes[group]", "False", CALLS),
]


def is_noticed(file, old, new, tests):
    with tempfile.TemporaryDirectory() as copy:
        for folder in ("src", "stan"):
            shutil.copytree(ROOT / folder, Path(copy, folder))
        path = Path(copy, "stan" if file.endswith(".stan") else "src/hclimits", file)
        text = path.read_text(encoding="utf-8")
        assert text.count(old) == 1, f"{file} no longer holds {old!r} once"
        path.write_text(text.replace(old, new), encoding="utf-8")
        line = [sys.executable, "-m", "pytest", "-n0", "-x", "-k", "not cmdstan", f"tests/{tests}"]
        env = os.environ | {"PYTHONPATH": str(Path(copy, "src"))}
        done = subprocess.run(line, cwd=ROOT, env=env, capture_output=True, text=True)
    return done.returncode == 1 and "FAILED" in done.stdout and "assert" in done.stdout.lower()


if __name__ == "__main__":
    survivors = 0
    for each in BREAKS:
        survivors += not (noticed := is_noticed(*each))
        print(
            "caught  " if noticed else "SURVIVED",
            f"{each[0]}: {each[1]!r} -> {each[2]!r}",
            flush=True,
        )
    sys.exit(survivors)
