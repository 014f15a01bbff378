"""Simulated performance on one design, as a table and as plain values."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from hclimits._utils.display import Block, Printable, percent
from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits.core.counts import describe_history
from hclimits.core.source import Source
from hclimits.simulation.scenario import Scenario, template
from hclimits.simulation.trials import Trial


@dataclass(frozen=True, repr=False, eq=False)
class Coverage(Printable):
    """Simulated performance of the methods on one design; see `coverage`.

    Attributes
    ----------
    categories
        Their names, in the order of the scenario's probabilities.
    """

    categories: tuple[str, ...]
    warnings: tuple[Notice, ...]
    _trial: Trial
    _results: list[dict[str, Any]]
    _source: Source | None
    _versions: dict[str, str]

    @property
    def scenario(self) -> Scenario:
        """The truth that was simulated."""
        return self._trial.scenario

    @property
    def seed(self) -> int:
        """The seed that repeats the result."""
        return self._trial.draw_settings.seed

    @property
    def versions(self) -> dict[str, str]:
        """Versions of the software used."""
        return dict(self._versions)

    def to_frame(self) -> pd.DataFrame:
        """One row per method.

        `coverage` and `power` come with their Monte Carlo standard errors. `mean_width` is
        the mean distance between the limits, and `mean_count_width` that between the whole
        counts allowed. The tail errors hold one value per category. Of the `runs`, `failed`
        had no fit and `doubtful` a fit with problems.
        """
        return pd.DataFrame(deepcopy(self._results))

    def tail_errors(self) -> pd.DataFrame:
        """Probabilities of a count below and above its limits, by method and category."""
        tails = {"lower_tail_error": "lower", "upper_tail_error": "upper"}
        scored = self.to_frame().dropna(subset=list(tails))
        table = scored[["label", *tails]].rename(columns=tails).explode(["lower", "upper"])
        table["category"] = list(self._trial.spec.categories) * len(scored)
        return table.set_index(["label", "category"]).astype(float)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, as in the command line's JSON."""
        trial = self._trial
        shared = {
            "level": trial.spec.level,
            "alternative": trial.spec.alternative,
            "judge": list(trial.spec.judge),
            "categories": list(trial.spec.categories),
            "scale": trial.spec.scale,
            "design": asdict(trial.scenario) | {"shifted_probabilities": trial.shifted},
            "engine": engine if (engine := trial.draw_settings.engine) in self._versions else None,
            "seed": self.seed,
            "warnings": list(map(str, self.warnings)),
            "source": self._source and self._source.to_dict(),
            "versions": self.versions,
        }
        return {"results": [deepcopy(result | shared) for result in self._results]}

    def _shares(self, shares: Iterable[float]) -> str:
        return listed(
            f"{name} {share:.3g}" for name, share in zip(self.categories, shares, strict=True)
        )

    def _blocks(self) -> Iterator[Block]:
        trial, scenario, results = self._trial, self.scenario, self._results
        yield (
            f"Coverage of {percent(trial.spec.level)} {trial.spec.alternative} limits on "
            f"{listed(map(trial.spec.label, trial.spec.judge))} "
            f"for a group of {scenario.future_size:,}, over "
            f"{results[0]['runs']:,} simulated histories, each with "
            f"{describe_history(template(scenario))}. Truth: "
            f"{scenario.generator} with dispersion {scenario.dispersion:.3g} and proportions "
            f"{self._shares(scenario.probabilities)}."
        )
        columns = {
            "Coverage": ("coverage", ".3f"),
            "Std. error": ("standard_error", ".4f"),
            "Mean width": ("mean_width", ".1f"),
        }
        if trial.shifted:
            changed = self._shares(trial.shifted)
            yield f"Power is the chance of an outside verdict if they become {changed}."
            columns["Power"] = ("power", ".3f")
            columns["Its std. error"] = ("power_standard_error", ".4f")
        columns["Failed fits"] = ("failed", "d")
        cells = {
            title: ["-" if each[key] is None else format(each[key], form) for each in results]
            for title, (key, form) in columns.items()
        }
        yield pd.DataFrame({"Method": [each["label"] for each in results], **cells})
        yield "Per cent of future groups below / above each category's limits:"
        rows = []
        for each in (result for result in results if result["lower_tail_error"]):
            tails = zip(each["lower_tail_error"], each["upper_tail_error"], strict=True)
            shown = (f"{100 * below:.2f} / {100 * above:.2f}" for below, above in tails)
            rows.append([each["label"], *shown])
        yield pd.DataFrame(rows, columns=["Method", *trial.spec.labels])
        yield f"Seed {self.seed}. {self._source or ''}".strip()
