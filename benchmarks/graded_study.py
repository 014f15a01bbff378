"""Coverage, width and power of the graded model, the paper's model and the bootstrap.

    python benchmarks/graded_study.py DESIGNS.csv FOLDER [--runs 50] [--workers N]

DESIGNS.csv is a grid as `hclimits study --grid` reads it. Each design is run under every
generator. Finished scenarios are kept in FOLDER, so the same command resumes.
"""

import argparse
import json
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hclimits._utils.files import write_whole
from hclimits._utils.progress import without_bars
from hclimits._utils.seeds import stream
from hclimits._utils.workers import run_tasks
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.models.model import find_difference_from_paper
from hclimits.core.counts import Counts
from hclimits.core.priors import PRIORS
from hclimits.core.spec import Request
from hclimits.io.stored.study_folder import read_grid
from hclimits.methods.analysis import BY_NAME
from hclimits.simulation.generators import GENERATORS
from hclimits.simulation.scenario import draw_groups, stream_key, template
from hclimits.simulation.trials import Trial
from hclimits.stats.grades import shifted_shares

FUTURES = 4_000
ODDS = (1, 2, 4)
# A design is rare if one category holds at least this share.
RARE_FROM = 0.95


def scenarios(grid):
    for number, design in enumerate(read_grid(grid)):
        # Without overdispersion all generators are the same multinomial.
        for generator in list(GENERATORS)[: 1 if design.dispersion < 1.1 else None]:
            yield number, replace(design, generator=generator)


def regions(analysis, upper):
    found = {"bootstrap": analysis.compute_region(BY_NAME["bootstrap-rank"])}
    for name in ("half-cauchy", "graded"):
        fit, draws = analysis.fit(PRIORS[name]), analysis.draw_settings.predictive_draws
        found[name] = fit.compute_region(BY_NAME["bayes-rank"], analysis.spec, draws)
        found[f"{name}, cumulative upper"] = fit.compute_region(BY_NAME["bayes-rank"], upper, draws)
    return found


def scored(runs, task):
    _, scenario = task
    shape, rng = template(scenario), stream(1, "graded study", stream_key(scenario))
    upper = Request(alternative="upper", scale="cumulative").resolve(shape)
    draw_settings = DrawSettings(1, "stanli", predictive_draws=10_000, brief=True)
    trial, sizes = (
        Trial(scenario, Request().resolve(shape), draw_settings),
        [scenario.future_size] * FUTURES,
    )
    pi = np.array(scenario.probabilities)
    futures = [
        draw_groups(scenario, rng, sizes, tuple(shifted_shares(pi, -np.log(odds)))).T
        for odds in ODDS
    ]
    histories = []
    for _ in range(runs):
        analysis, scores = trial.analysis(rng), {}
        with without_bars():
            found = regions(analysis, upper)
        for method, region in found.items():
            least, most = np.ceil(region.lower)[:, None], np.floor(region.upper)[:, None]
            seen = map(region.spec.to_scale, futures)
            held = [((least <= each) & (each <= most)).all(axis=0).mean() for each in seen]
            doubtful = bool(region.diagnostics and not region.diagnostics.ok)
            width = (most - least + 1).mean()
            scores[method] = held[0], width, 1 - held[1], 1 - held[2], doubtful
        histories.append({"counts": analysis.history.values.tolist(), "scores": scores})
    return histories


def averaged(task, histories):
    """A row per method. The choice that `auto` makes is applied here, so it needs no new fits."""
    (number, scenario), rows = task, []
    for history in histories:
        scores = history["scores"]
        chosen = (
            "graded" if find_difference_from_paper(Counts(history["counts"])) else "half-cauchy"
        )
        rows += [(method, *own) for method, own in (scores | {"auto": scores[chosen]}).items()]
    columns = ["method", "coverage", "width", "power2", "power4", "doubtful"]
    grouped = pd.DataFrame(rows, columns=columns).groupby("method", sort=False)
    table = grouped.mean().assign(error=grouped["coverage"].sem())
    table["width"] /= table.loc["bootstrap", "width"]
    is_rare = max(scenario.probabilities) >= RARE_FROM
    return table.assign(design=number, generator=scenario.generator, rare=is_rare).reset_index()


def summary(results):
    def row(part):
        by_generator = part.groupby("generator")["coverage"].mean()
        return pd.Series(
            {
                "coverage": part["coverage"].mean(),
                "error": np.sqrt((part["error"] ** 2).sum()) / len(part),
                "worst generator": by_generator.min(),
                "under 0.90": (part["coverage"] < 0.9).mean(),
                "lowest": part["coverage"].min(),
                "width": part["width"].mean(),
                "width, rare": part.loc[part["rare"], "width"].mean(),
                "power x2": part["power2"].mean(),
                "power x4": part["power4"].mean(),
                "doubtful": part["doubtful"].mean(),
            }
        )

    return results.groupby("method", sort=False).apply(row, include_groups=False).round(3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    files = {
        task: options.folder / f"{options.runs}-{stream_key(task[1]):x}.json"
        for task in scenarios(options.designs)
    }
    due = [task for task, file in files.items() if not file.exists()]
    with closing(run_tasks(partial(scored, options.runs), due, options.workers, None)) as done:
        for task, rows in done:
            write_whole(files[task], json.dumps(rows))
    kept = ((task, json.loads(file.read_text())) for task, file in files.items())
    results = pd.concat([averaged(*each) for each in kept], ignore_index=True)
    tuned = results["design"] % 2 == 0
    parts = {"All": results, "Tuned on": results[tuned], "Held out": results[~tuned]}
    for title, part in parts.items():
        print(f"\n{title}\n{summary(part).to_string()}")
    graded = results[results["method"] == "graded"]
    print(f"\n{graded.groupby('generator')['coverage'].mean().round(3).to_string()}")
    print(f"\nThe graded model's weakest\n{graded.nsmallest(8, 'coverage').round(3).to_string()}")


if __name__ == "__main__":
    main()
