"""Break the statistics on purpose, one place at a time: python tests/mutations.py [WORDS ...]

Each break is made in a copy of the sources, and the tests named beside it must then fail.
With words, only the breaks are made whose file, texts or tests hold one of them.
"""

import os
import re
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
SOUND = "laboratory/analysis/test_soundness.py::test_a"
DOSES = "bayes/test_dose_response.py"
CALLS = "laboratory/analysis/test_calls.py"
STUDY = "laboratory/report/test_study_numbers.py"
LIMITS = "laboratory/report/test_limit_numbers.py"
EFFECTS = "laboratory/report/test_effect_numbers.py"
REPORT = "reporting/test_report_numbers.py"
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
        "core/judgement.py",
        "(lower <= self.observed) & (self.observed <= upper)",
        "(lower < self.observed) & (self.observed < upper)",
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
        "frequentist/replicates.py",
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
        "core/judgement.py",
        '"upper": at_least, "lower": at_most',
        '"upper": at_most, "lower": at_least',
        TAILS,
    ),
    ("frequentist/normal.py", "ndtr(z), ndtr(-z)", "ndtr(-z), ndtr(z)", TAILS),
    (
        "core/judgement.py",
        "math.ceil(self.lower)",
        "math.floor(self.lower)",
        "core/test_verdict.py",
    ),
    (
        "reporting/prose.py",
        "math.floor(limits.upper",
        "math.ceil(limits.upper",
        "reporting/test_sentences.py",
    ),
    (
        "checks/drift.py",
        'time < 0, "in the later ones": time > 0',
        'time > 0, "in the later ones": time < 0',
        f"{CHECKS}_drift_tables_shares_and_correlation",
    ),
    ("checks/misfit.py", "tests = 2 * groups", "tests = groups", OUTLIERS),
    ("checks/misfit.py", "history.sizes[group] * ", "", OUTLIERS),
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
        "bayes/quick_limits.py",
        "margin.compute_tails(factor)",
        "margin.compute_tails(1)",
        f"{SOUND}_stretch_names_its_study_and_enters_every_p_value",
    ),
    (
        "laboratory/analysis/history_fits.py",
        "[endpoint.studies[i] for i in order]",
        "list(endpoint.studies)",
        f"{SOUND}_stretch_names_its_study_and_enters_every_p_value",
    ),
    (
        "bayes/quick_limits.py",
        "if not fit.diagnostics.ok:",
        "if False:",
        f"{SOUND}_brief_fit_with_problems_is_run_again_in_full",
    ),
    (
        "bayes/quick_limits.py",
        "_BORDERLINE = 1.15",
        "_BORDERLINE = 1.01",
        f"{SOUND}_verdict_is_borderline_only_near_its_level",
    ),
    (
        "stats/p_values.py",
        "rates = by_chance /",
        "rates = 0 * by_chance /",
        f"{SOUND}_lone_plain_effect_stands_out_among_20_000_comparisons",
    ),
    (
        "stats/p_values.py",
        "apart) * lesser",
        "apart) * 0",
        "laboratory/analysis/test_p_values.py",
    ),
    (
        "io/tables/merging.py",
        "(ungraded and not graded)",
        "ungraded",
        "laboratory/endpoints/test_tabulated.py",
    ),
    (
        "stats/trend.py",
        "values >= observed",
        "values > observed",
        "stats/test_trend.py",
    ),
    ("bayes/dose_response/level_sums.py", "** (len(tallies) - dose)", "** 0", DOSES),
    ("bayes/dose_response/priors.py", "(1 - prior.threshold) * drops", "drops", DOSES),
    ("dose_response.stan", "log1p(common_lesions", "log1p(0 * common_lesions", DOSES),
    ("functions/responses.stan", "  own[1] *= reach[1];", "", DOSES),
    (
        "bayes/dose_response/sharing.py",
        "stock * np.log1p",
        "0 * np.log1p",
        "laboratory/analysis/test_behaviour.py",
    ),
    ("laboratory/analysis/comparison.py", "3 * number > sizes[group]", "False", CALLS),
]
# By test of the numbers in finished documents, the breaks that it should notice.
# A file's path may leave out the folder laboratory.
SHOWN = {
    f"{STUDY}::test_the_counts_in_the_first_sentences": [
        ("report/sentences.py", "lesion.affected > 0", "lesion.affected >= 0"),
    ],
    f"{STUDY}::test_the_results_sentence_quotes_counts_and_grades": [
        (
            "report/results_sentences.py",
            "{_state_incidences(result, [controls])}",
            "{_state_incidences(result, [groups])}",
        ),
    ],
    f"{STUDY}::test_the_table_of_all_findings": [
        (
            "report/dose_tables.py",
            "doses.place(endpoint, group): number",
            "doses.place(endpoint, group): 0",
        ),
    ],
    f"{STUDY}::test_the_historys_mean_sd_and_range_count_each_study_once": [
        ("report/wording.py", "{percent:.1f}", "{percent / 100:.1f}"),
        ("report/wording.py", "(past.least, past.most)", "(past.least, past.mean)"),
        ("core/counts.py", "100 * affected / sizes", "100 * affected / sizes.max()"),
        ("core/counts.py", "ddof=1", "ddof=0"),
    ],
    f"{STUDY}::test_the_history_study_by_study": [
        ("report/history_tables.py", "/{counts.sum()}", "/{counts[0]}"),
    ],
    f"{STUDY}::test_the_counts_of_what_deserves_a_second_look": [
        ("report/second_look.py", "int(treated[worst])", "affected"),
    ],
    f"{STUDY}::test_the_pages_map_list_and_details": [
        ("report/dose_tables.py", "count / result.counts.sum()", "count / 10"),
        ("report/explorer.py", "str(len(seen[cohort]))", "str(len(seen[cohort][:1]))"),
    ],
    f"{STUDY}::test_the_pictures_bars_dots_and_labels": [
        ("plots/dose_response.py", "np.maximum(examined, 1)[:, None]", "examined.max()"),
        ("plots/dose_response.py", "(1 - history[:, 0] /", "(history[:, 1] /"),
    ],
    "io/test_percent_in_a_cell.py": [
        ("io/tables/numbers.py", "-0.5 - 1e-6 <= gap", "-1 <= gap"),
        ("io/tables/numbers.py", "gap < 1 - 1e-6", "gap <= 1"),
        ("io/tables/numbers.py", " * 10 ** len(decimals)", ""),
        ("io/layouts/incidence.py", "cell.fits(size) and ", ""),
    ],
    f"{STUDY}::test_years_keeps_the_studies_of_just_that_many_years": [
        ("cli/studies.py", "given(years=years, group", "given(group"),
        ("endpoints/choosing.py", "np.inf) - 1e-9", "np.inf) - 1 - 1e-9"),
        ("endpoints/choosing.py", "np.inf) - 1e-9", "np.inf) + 1e-9"),
        ("endpoints/choosing.py", "(starts > end) | ", ""),
    ],
    f"{STUDY}::test_the_steps_of_a_short_scale_stand_under_their_grades": [
        ("endpoints/counting.py", "3: (2, 3, 5)", "3: (1, 2, 3)"),
        ("endpoints/counting.py", "4: (1, 2, 3, 5)", "4: (1, 2, 3, 4)"),
    ],
    f"{STUDY}::test_the_trend_test_and_its_adjustment_are_those_of_an_enumeration": [
        ("analysis/usual_tests.py", "trend_p_value=q_value", "trend_p_value=effect.trend_p_value"),
        ("report/lesion_details.py", "ADJUSTED_TREND.cell", "TREND.cell"),
    ],
    f"{LIMITS}::test_the_p_value_against_the_history_is_stans": [
        (
            "bayes/quick_limits.py",
            "min(self.p_below[cells].min(), self.p_above[cells].min())",
            "self.p_above[cells].min()",
        ),
        ("bayes/quick_limits.py", "np.vstack([groups, -groups])", "np.vstack([groups, groups])"),
        ("bayes/quick_limits.py", "test.p_values[: len(margins)], test", "at_least, test"),
        ("bayes/quick_limits.py", " * draws.weights", " + 0 * draws.weights"),
    ],
    f"{EFFECTS}::test_the_draws_kept_for_the_effects_count_as_often_as_their_weights_say": [
        (
            "bayes/reweighting.py",
            "np.unique(resample(self.weights, count),",
            "np.unique(np.arange(count),",
        ),
    ],
    f"{LIMITS}::test_the_limits_are_stans_and_a_count_on_one_is_within": [
        ("core/judgement.py", "self.observed <= upper", "self.observed < upper"),
        ("core/judgement.py", "lower <= self.observed", "lower < self.observed"),
        ("report/dose_tables.py", "≤{limit.max_count}", "<{limit.max_count}"),
        ("report/frames.py", ": limit.max_count", ": limit.max_count + 1"),
    ],
    f"{LIMITS}::test_the_controls_outside_are_counted_and_set_beside_chance": [
        (
            "report/concurrent_control.py",
            "{sum(rates):.1f}",
            "{results.alpha * len(rates) * 2:.1f}",
        ),
        (
            "report/second_look.py",
            'limit.max_count if limit.side == "above" else limit.min_count',
            "limit.max_count",
        ),
    ],
    f"{LIMITS}::test_the_adjustment_of_like_tests_is_benjamini_and_hochbergs": [
        ("analysis/judging.py", "adjust_p_values(p_values, tests).tolist()", "p_values.tolist()"),
        ("stats/p_values.py", "np.arange(1, len(order) + 1)", "np.arange(2, len(order) + 2)"),
        ("stats/p_values.py", "np.minimum.accumulate(rates[::-1])[::-1]", "rates"),
        ("report/second_look.py", "result.adjusted_p_value", "result.p_value"),
        ("report/group_fields.py", "result.adjusted_p_value", "result.p_value"),
        ("report/wording.py", "math.ceil(value", "math.floor(value"),
    ],
    f"{LIMITS}::test_a_comparison_that_can_reach_no_small_p_value_costs_the_others_nothing": [
        ("stats/p_values.py", "rates = by_chance /", "rates = len(order) * p_values[order] /"),
    ],
    f"{LIMITS}::test_a_group_too_large_for_the_closed_form_has_stans_p_value_too": [
        (
            "bayes/reweighting.py",
            "picked = resample(self.weights, count)",
            "picked = np.arange(count) % len(self.weights)",
        ),
    ],
    f"{LIMITS}::test_a_group_is_outside_when_alpha_is_exactly_its_p_value": [
        ("bayes/quick_limits.py", "self.p_above > alpha", "self.p_above >= alpha"),
        ("bayes/quick_limits.py", "self.p_below <= alpha", "self.p_below < alpha"),
    ],
    f"{EFFECTS}::test_the_extra_risk_in_large_groups_is_the_plain_one": [
        (
            "bayes/dose_response/parameter_draws.py",
            "grade_counts.cumsum(axis=0))",
            "grade_counts.cumsum(axis=0)[[-1, -1]])",
        ),
        ("bayes/dose_response/size.py", "[0.5, 0.025, 0.975]", "[0.5, 0.1, 0.9]"),
        ("bayes/dose_response/size.py", "[-expit(_FINE[::-1])", "[expit(_FINE[::-1])"),
        (
            "bayes/dose_response/size.py",
            "(median, lower, upper, ",
            "(median, *sorted([lower, upper], key=abs), ",
        ),
        (
            "report/wording.py",
            "effect.extra_risk_lower, effect.extra_risk_upper",
            "effect.extra_risk_upper, effect.extra_risk_lower",
        ),
        ("report/wording.py", "100 * (share or 0)", "(share or 0)"),
    ],
    f"{EFFECTS}::test_the_probability_without_the_history_is_that_of_the_study_alone": [
        ("analysis/stage.py", "history_weight=0)", "history_weight=0.1)"),
        ("analysis/stage.py", "_without_history=without", "_without_history=probability"),
    ],
    f"{EFFECTS}::test_the_other_priors_probabilities_are_those_of_a_review_under_them": [
        ("analysis/stage.py", "_sceptical=sceptical", "_sceptical=without"),
    ],
    f"{EFFECTS}::test_the_workbook_s_bayes_factor_is_the_factor_between_the_odds": [
        (
            "analysis/stage.py",
            "log_factor = evidence.log_effect",
            "log_factor = evidence.log_favoured",
        ),
    ],
    f"{EFFECTS}::test_a_history_like_the_top_dose_speaks_against_an_effect": [
        ("analysis/stage.py", "if posterior is None or", "if True or"),
    ],
    f"{EFFECTS}::test_neither_worst_first_grades_nor_stan_change_the_probabilities": [
        ("bayes/dose_response/priors.py", "shares if worst_first else ", ""),
        (
            "analysis/stage.py",
            "(posterior, prior, endpoint.lowest > 0)",
            "(posterior, prior, False)",
        ),
    ],
    f"{EFFECTS}::test_each_probability_is_rounded_down_and_its_call_is_counted": [
        (
            "report/lesion_details.py",
            "WITHOUT_HISTORY.cell",
            "PROBABILITY.cell",
        ),
        ("report/wording.py", "math.floor(100 * value", "math.ceil(100 * value"),
        ("report/sentences.py", "{counted(sure, ", "{counted(sure + others, "),
    ],
    f"{REPORT}::test_the_data_and_their_incidences": [
        ("reporting/report_content.py", "(past.mean, past.sd)", "(past.sd, past.mean)"),
    ],
    f"{REPORT}::test_the_limits_hold_95_in_100_of_another_fits_groups_and_give_the_verdict": [
        (
            "core/limit_text.py",
            "math.ceil(lower), math.floor(upper)",
            "math.ceil(lower), math.floor(upper) - 1",
        ),
    ],
    f"{REPORT}::test_the_historys_worth_in_animals_follows_from_the_spread_of_very_large_groups": [
        ("bayes/fitted.py", "between_studies + means.var(axis=0).sum()", "between_studies"),
    ],
    f"{REPORT}::test_the_other_methods_dispersion_and_whole_counts": [
        ("frequentist/estimates.py", "as {phi:.3g}", "as {pearson[0]:.3g}"),
    ],
    f"{REPORT}::test_several_endpoints_are_counted_and_set_beside_chance": [
        ("reporting/endpoint.py", "(draws > upper)", "(draws >= upper)"),
    ],
    f"{REPORT}::test_the_odds_ratio_of_a_steady_drift_in_large_groups_is_the_true_one": [
        ("reporting/report_content.py", "(0.025, 0.5, 0.975)", "(0.25, 0.5, 0.75)"),
    ],
    "laboratory/test_necropsy.py": [
        ("analysis/measurements.py", "values.std(ddof=1)", "values.std()"),
        ("endpoints/measured.py", "if not animal.left_early", "if animal"),
        ("stats/means.py", ".prod(axis=0)", ".min(axis=0)"),
        ("report/measured_tables.py", "{mean.sd:.{places}f}", "{mean.sd / 2:.{places}f}"),
    ],
    "laboratory/test_two_years.py": [
        ("endpoints/animals.py", "[fate.lifetime**power for", "[fate.lifetime**2 for"),
        ("stats/survival.py", "sizes**2 / examined", "sizes"),
        ("analysis/stage.py", "history.shorten(endpoint.history_at_risk)", "history"),
        ("bayes/dose_response/evidence.py", "-= counts.lost or 0", "-= 0"),
        ("endpoints/tumours.py", '.drop_duplicates("animal")', ""),
        (
            "report/survival_tables.py",
            "(animal.day, animal.ending == DEATH)",
            "(animal.day, animal.died_early)",
        ),
    ],
    "laboratory/test_litters.py": [
        ("endpoints/endpoint.py", "int((shares > 0).sum())", "int((shares > 0.1).sum())"),
        (
            "bayes/dose_response/evidence.py",
            "log_null -= by_size.sum(axis=0) @",
            "log_null -= 0 * by_size @",
        ),
        ("stats/trend.py", "if counts.litters:", "if False:"),
        ("report/litter_tables.py", "float(percents.mean())", "float(np.median(percents))"),
    ],
    "laboratory/report/test_verdicts.py": [
        ("report/verdicts.py", '(NOT_RELATED, "likely")', '(NOT_RELATED, "possible")'),
    ],
    "laboratory/analysis/test_outlying_study.py": [
        ("analysis/history_checks.py", "2 * tests * float(tail)", "2 * float(tail)"),
        ("analysis/history_checks.py", "min(tests * exact[place], 1)", "min(exact[place], 1)"),
    ],
    "laboratory/test_two_years.py::test_the_log_rank_test_is_over_all_groups": [
        ("report/survival_tables.py", "run_log_rank_test(lives)", "run_log_rank_test(lives[:2])"),
        ("stats/survival.py", "chdtrc(freedom,", "chdtrc(1,"),
    ],
    "laboratory/analysis/test_lending.py": [
        ("analysis/stage.py", "lesions, organs,", "lesions, [organ[1:] for organ in organs],"),
    ],
    "laboratory/report/test_all_clear.py": [
        ("analysis/effect.py", "departure.p_value <= STRIKING", "departure.p_value <= SIGNIFICANT"),
        ("report/concurrent_control.py", "2 * unlike > len(study.history)", "unlike > 0"),
    ],
    "bayes/test_measurement.py::test_a_review_adjusts_over_all_means": [
        ("analysis/measured_limits.py", "len(p_values) * np.diff(reached", "np.diff(reached"),
    ],
    "laboratory/test_measured_effects.py": [
        ("analysis/measured_effects.py", "other.direction == effect.direction", "True"),
    ],
    "laboratory/analysis/test_named_priors.py": [
        ("core/effect_prior.py", "suited.odds * asked.odds_factor", "suited.odds"),
    ],
    "laboratory/report/test_review_sentences.py": [
        (
            "report/first_page.py",
            "results.ranked[layout.lesions :]),",
            "results.ranked[layout.lesions + 1 :]),",
        ),
    ],
    "laboratory/sources/test_clinical_pathology.py": [
        ("sources/send_assays.py", 'usable == "N"', 'usable == "Y"'),
    ],
    "laboratory/report/test_final_report.py": [
        (
            "report/final_tables.py",
            "bool(result.verdict) and group in affected",
            "bool(result.verdict)",
        ),
    ],
    "laboratory/report/test_verdict_kinds.py": [
        ("report/verdict_subjects.py", "update(_list_onward(design, firsts))", "update(firsts)"),
    ],
    "laboratory/test_history_model.py": [
        ("analysis/history_model.py", "studies[-1].name", "studies[-2].name"),
    ],
    "laboratory/test_planning.py": [
        ("analysis/planned_calls.py", "score + rank * affected", "score + min(rank, 1) * affected"),
    ],
    "bayes/test_mixture_prior.py": [
        ("bayes/mixture_prior.py", "(1 - vague) * best.weights", "best.weights"),
    ],
}
BREAKS += [(*each, test) for test, own in SHOWN.items() for each in own]


def is_noticed(file, old, new, tests):
    with tempfile.TemporaryDirectory() as copy:
        for folder in ("src", "stan"):
            shutil.copytree(ROOT / folder, Path(copy, folder))
        path = Path(copy, "stan" if file.endswith(".stan") else "src/hclimits", file)
        path = path if path.exists() else Path(copy, "src/hclimits/laboratory", file)
        text = path.read_text(encoding="utf-8")
        assert text.count(old) == 1, f"{file} no longer holds {old!r} once"
        path.write_text(text.replace(old, new), encoding="utf-8")
        line = [sys.executable, "-m", "pytest", "-n0", "-x", "-k", "not cmdstan", f"tests/{tests}"]
        # A slow test runs only if it is asked for by name.
        line += ["--slow"] if "::" in tests else []
        env = os.environ | {"PYTHONPATH": str(Path(copy, "src"))}
        done = subprocess.run(line, cwd=ROOT, env=env, capture_output=True, text=True)
    # A break that merely raises an error shows nothing about the test's comparisons.
    return done.returncode == 1 and bool(re.search(r"^E +[Aa]ssert", done.stdout, re.MULTILINE))


if __name__ == "__main__":
    words, survivors = sys.argv[1:] or [""], 0
    chosen = [each for each in BREAKS if any(word in part for word in words for part in each)]
    if not chosen:
        sys.exit(f"No break holds any of {words}.")
    for each in chosen:
        survivors += not (noticed := is_noticed(*each))
        print(
            "caught  " if noticed else "SURVIVED",
            f"{each[0]}: {each[1]!r} -> {each[2]!r}",
            flush=True,
        )
    sys.exit(survivors)
