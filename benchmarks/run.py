"""Every speed ratio that the docs quote: python benchmarks/run.py [SECTION ...]"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import history, seconds, show_cost, show_ratio
from plain_bootstrap import plain_rank_limits

import hclimits as hcl
from hclimits.bayes.fitted import PREDICTIVE_DRAWS
from hclimits.core.example import example_text
from hclimits.laboratory.sources.simulated import write_laboratory
from hclimits.methods.analysis import named_methods, under_priors
from hclimits.simulating import DEFAULT_PLAN

EXAMPLE = history(10, 5, 46)


def bayes() -> None:
    import stanli

    textbook = stanli.stan_to_mir(Path(__file__).with_name("textbook.stan").read_text())

    def baseline(counts: np.ndarray) -> None:
        data = {"K": len(counts), "C": counts.shape[1], "counts": counts}
        stanli.Model(mir=textbook, data=data).sample(samples=2500, refresh=0)

    def ours(counts: np.ndarray) -> partial[hcl.Posterior]:
        return partial(hcl.fit, counts, prior="half-cauchy", engine="stanli", rng=1)

    show_ratio(
        "textbook / fit, K=10 C=5 n=46", *seconds(partial(baseline, EXAMPLE), ours(EXAMPLE)), ">= 1"
    )
    large = history(100, 10, 50)
    times = *seconds(partial(baseline, large), repeats=1), *seconds(ours(large))
    show_ratio("textbook / fit, K=100 C=10 n=50", *times, ">= 15")
    sizes = {
        "K=10 n=50": (10, 10, 50),
        "K=1,000 n=50": (1000, 10, 50),
        "K=10 n=20,000": (10, 10, 20_000),
    }
    usual, many, big = seconds(*(ours(history(*size)) for size in sizes.values()), repeats=3)
    show_ratio("fit, C=10: K=1,000 / K=10", many, usual, "<= 2")
    show_ratio("fit, C=10: n=20,000 / n=50", big, usual, "<= 5")
    for name, size in sizes.items():
        show_cost(
            f"bayes-rank, C=10 {name}",
            partial(hcl.control_limits, history(*size), engine="stanli", rng=1),
        )


def graded() -> None:
    for groups, goal in ((10, 2), (100, 5)):
        fit = partial(hcl.fit, history(groups, 5, 46), engine="stanli", rng=1)
        times = seconds(partial(fit, model="graded"), partial(fit, prior="half-cauchy"))
        show_ratio(f"graded / half-Cauchy fit, K={groups} C=5 n=46", *times, f"<= {goal}")


def bootstrap() -> None:
    def ours(counts: np.ndarray, size: int = 50, replicates: int = 10_000) -> partial[hcl.Limits]:
        return partial(
            hcl.control_limits, counts, size, method="bootstrap-rank", replicates=replicates, rng=1
        )

    for name, counts, size, goal in (
        ("K=10 C=5 n=46", EXAMPLE, 46, 5),
        ("K=100 C=10 n=50", history(100, 10, 50), 50, 8),
        ("K=10 C=5 n=20,000", history(10, 5, 20_000), 20_000, 1),
        ("K=30 C=5 n=35, 36, ... 64", history(30, 5, np.arange(35, 65)), 50, 1),
        ("K=10 C=5 n=200, 250, ... 650", history(10, 5, np.arange(200, 700, 50)), 300, 1),
    ):
        plain = partial(plain_rank_limits, counts, size, 10_000)
        repeats = 15 if counts.size < 100 else 3
        show_ratio(
            f"plain NumPy / bootstrap-rank, {name}",
            *seconds(plain, ours(counts, size), repeats=repeats),
            f">= {goal}",
        )
    usual = history(20, 10, 50)
    for name, larger in (
        ("K", ours(history(200, 10, 50))),
        ("C", ours(history(20, 100, 50))),
        ("replicates", ours(usual, 50, 100_000)),
    ):
        show_ratio(
            f"bootstrap-rank, ten times the {name} / K=20 C=10 n=50",
            *seconds(larger, ours(usual)),
            "about 10",
        )
    show_cost("bootstrap-rank, K=100 C=10, 10,000 replicates", ours(history(100, 10, 50)))
    show_cost(
        "bootstrap-rank, K=1,000 C=10, 100,000 replicates", ours(history(1000, 10, 50), 50, 100_000)
    )
    mvn, bonferroni = (
        partial(hcl.control_limits, usual, method=f"normal-{rule}")
        for rule in ("mvn", "bonferroni")
    )
    show_ratio("normal-mvn / normal-bonferroni, C=10", *seconds(mvn, bonferroni), "under 0.05 s")


def reader() -> None:
    rng, grades = np.random.default_rng(1), ["None", "Minimal", "Slight", "Moderate", "Severe"]
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            file, animals = Path(folder, f"{rows}.csv"), np.arange(rows)
            columns = {"Study": animals // 50, "Animal": animals, "Grade": rng.choice(grades, rows)}
            pd.DataFrame(columns).to_csv(file, index=False)
            ours = partial(hcl.read_counts, file, category_column="Grade")
            show_ratio(
                f"read_counts / pandas.read_csv, {rows:,} animals",
                *seconds(ours, partial(pd.read_csv, file), repeats=2),
            )
            show_cost(f"read_counts, {rows:,} animals", ours)


def tabulate() -> None:
    import pyreadstat

    def read_alone(folder: Path) -> None:
        for file in folder.glob("*/*.xpt"):
            pyreadstat.read_xport(str(file), encoding="cp1252")

    for studies in (20, 200):
        with tempfile.TemporaryDirectory() as folder:
            write_laboratory(Path(folder), studies)
            ours = partial(hcl.tabulate, folder)
            times = seconds(ours, partial(read_alone, Path(folder)), repeats=3)
            show_ratio(f"tabulate / pyreadstat, {studies} studies", *times, "<= 3")
            show_cost(f"tabulate, {studies} studies", ours)


def commands() -> None:
    def python(*arguments: str) -> partial[object]:
        return partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )

    show_ratio(
        "hclimits --help / import numpy",
        *seconds(python("-m", "hclimits", "--help"), python("-c", "import numpy")),
        "<= 3",
    )
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "example.csv")).write_text(example_text())
        limits = python(
            "-m",
            "hclimits",
            "limits",
            str(file),
            "--current-where=Group=Current",
            "--engine=stanli",
        )
        # SciPy loads nothing until one of its parts is named.
        for libraries in ("pandas, scipy.special", "pandas, scipy"):
            times = seconds(limits, python("-c", f"import {libraries}"))
            show_ratio(f"hclimits limits / import {libraries}", *times, "at most 1 s more")
    asked = {"engine": "stanli", "rng": 1}
    report = partial(hcl.report, EXAMPLE, current=[10, 22, 13, 1, 0], **asked)
    calls = partial(hcl.control_limits, EXAMPLE, **asked), partial(hcl.fit, EXAMPLE, **asked)
    whole, limits_alone, fit_alone = seconds(report, *calls, repeats=4)
    show_ratio("report / one fit with its limits, after imports", whole, limits_alone, "<= 15")
    show_ratio("report / one fit alone, after imports", whole, fit_alone)
    show_cost("report, K=10 C=5", report)
    show_cost("report, K=100 C=5", partial(hcl.report, history(100, 5, 46), **asked))


def simulation() -> None:
    methods, took, covered = under_priors(named_methods(None), None), np.zeros(2), []
    for scenario in hcl.paper_grid(120):
        brief = DEFAULT_PLAN.trial(scenario)
        full = replace(brief.draw_settings, brief=False, predictive_draws=PREDICTIVE_DRAWS)
        scores = []
        for index, trial in enumerate((brief, replace(brief, draw_settings=full))):
            start = time.process_time()
            scores.append(
                {choice: score.coverage for choice, score in trial.run(0, methods).items()}
            )
            took[index] += time.process_time() - start
        covered.append({c.label: scores[0][c] - scores[1][c] for c in methods if c.prior})
    show_ratio(
        "one history, 14 methods: simulation / defaults, CPU time", *took / len(covered), "<= 0.25"
    )
    print("Coverage with short chains less that with the defaults, on the same histories:")
    print(pd.DataFrame(covered).agg(["mean", "sem"]).T.round(4))


def workers() -> None:
    def study(count: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            hcl.run_study(folder, hcl.paper_grid(60), runs=8, workers=count)

    show_ratio(
        "study, one worker / two",
        *seconds(partial(study, 1), partial(study, 2), repeats=1),
        ">= 1.7",
    )


SECTIONS = {
    section.__name__: section
    for section in (bayes, graded, bootstrap, reader, tabulate, commands, simulation, workers)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n{section}")
        SECTIONS[section]()
