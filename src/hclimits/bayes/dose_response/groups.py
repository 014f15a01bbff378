"""An effect's draws in ArviZ's groups, with their densities and replicated counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betaln, gammaln, log_expit, logsumexp

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.seeds import stream
from hclimits.bayes.arviz_bridge import SAMPLE, label_group, label_statistics, power_scaling
from hclimits.bayes.dose_response.priors import Background, list_drops
from hclimits.bayes.dose_response.sampling import MONITORED
from hclimits.bayes.dose_response.tallies import drop_unseen_grades, tally_litters
from hclimits.bayes.engines.sampling import Draws
from hclimits.bayes.runs import Run
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior
from hclimits.stats.distribution import draw_counts

# ArviZ's plot_prior_posterior needs the name "group" for an axis of its own.
AXES = {
    **dict.fromkeys(("extra_risk", "severity_shift", "level"), ("dose",)),
    **dict.fromkeys(("background", "waning", "litter_icc"), ()),
    "step_logit": ("step",),
    "severity": ("further_step",),
    "shares": ("dose_group", "category"),
    "litter_theta": ("dose_group",),
}
_REPORTED = ("extra_risk", "severity_shift", "background", "severity", "waning", "litter_icc")


@dataclass(frozen=True, eq=False)
class EffectGroups:
    """What Stan was given, with the names of the groups and of the grades, unaffected first.

    Each source of the background comes with its prior weight. Methods take a run of that program.
    """

    counts: DoseCounts
    sources: Sequence[tuple[float, Background]]
    prior: EffectPrior
    groups: Sequence[str]
    grades: Sequence[str]
    seed: int

    @property
    def observed(self) -> Integers:
        return drop_unseen_grades(self.counts).astype(int)

    @property
    def categories(self) -> list[str]:
        """The grades' names. The model takes those above the worst one seen as a single grade."""
        *milder, last = self.grades[: self.observed.shape[1]]
        return [*milder, last if last == self.grades[-1] else f"{last} or worse"]

    def label_all(self, run: Run, prior_run: Run, future_size: int | None) -> dict[str, xr.Dataset]:
        """Return all of ArviZ's groups."""
        logs = {name: (SAMPLE, values) for name, values in self._log_prior(run).items()}
        likelihood = {"counts": ((*SAMPLE, "group"), self._log_likelihood(run))}
        return {
            "posterior": self._label_parameters(run),
            "sample_stats": self.label_sampler(run),
            "log_likelihood": self._label(likelihood, run),
            "log_prior": self._label(logs, run),
            "observed_data": self._label_observed(run),
            "posterior_predictive": self._replicate(run),
            "predictions": self._predict(run, future_size),
            "prior": self._label_parameters(prior_run),
            "prior_predictive": self._replicate(prior_run),
        }

    def label_sampler(self, run: Run) -> xr.Dataset:
        return self._label(label_statistics(run.chains), run)

    def label_monitored(self, run: Run) -> dict[str, xr.Dataset]:
        """Return the parameters whose chains are drawn, and the sampler's statistics."""
        names = [name for name in MONITORED if name in run.chains.draws]
        statistics = self.label_sampler(run)
        return {"posterior": self._label_parameters(run)[names], "sample_stats": statistics}

    def split_categories(self, run: Run) -> xr.DataTree:
        """Return the data for one plot, with a variable per category."""
        names = [f"category {place}" for place in range(len(self.categories))]
        groups = {
            "observed_data": self._label_observed(run),
            "posterior_predictive": self._replicate(run),
        }
        return xr.DataTree.from_dict(
            {
                name: group["counts"].assign_coords(category=names).to_dataset("category")
                for name, group in groups.items()
            }
        )

    def list_reported(self, run: Run) -> Draws:
        """Return the single numbers that users are shown, with the chains laid end to end."""
        posterior = self._label_parameters(run)
        reported: Draws = {}
        for name in (name for name in _REPORTED if name in posterior):
            values = posterior[name].to_numpy()
            names = [f"{name}[{label}]" for axis in AXES[name] for label in posterior[axis].values]
            columns = values.reshape(np.prod(run.chains.shape), -1).T
            reported |= dict(zip(names or [name], columns, strict=True))
        return reported

    def scale_powers(self, run: Run) -> pd.DataFrame:
        """Return the power scaling of the reported parameters."""
        log_prior = np.sum(list(self._log_prior(run).values()), axis=0).ravel()
        likelihood = self._log_likelihood(run).sum(axis=-1).ravel()
        return power_scaling(self.list_reported(run), log_prior, likelihood)

    def _label(self, variables: Mapping[str, object], run: Run) -> xr.Dataset:
        groups, grades = self.groups, self.categories
        labels = {"group": groups, "dose_group": groups, "dose": groups[1:]}
        labels |= {"category": grades, "step": grades[1:], "further_step": grades[2:]}
        return label_group(variables, labels, run.engine)

    def _label_observed(self, run: Run) -> xr.Dataset:
        return self._label({"counts": (("group", "category"), self.observed)}, run)

    def _label_parameters(self, run: Run) -> xr.Dataset:
        draws = run.chains.draws | {"shares": self._shares(run)}
        present = (name for name in AXES if name in draws)
        return self._label(
            {name: ((*SAMPLE, *AXES[name]), draws[name].copy()) for name in present}, run
        )

    def _shares(self, run: Run) -> Floats:
        """Return the true shares by chain, draw, group and grade."""
        return run.chains.draws["shares"].reshape(*run.chains.shape, *self.observed.shape)

    def _log_likelihood(self, run: Run) -> Floats:
        """Return the log-likelihood by chain, draw and group; with litters, of their counts."""
        tallies, by_size = tally_litters(self.counts)
        tallies[:, 0, 0] -= self.counts.lost or 0
        theta = run.chains.draws.get("litter_theta", np.zeros(len(tallies)))
        logs = np.zeros((*run.chains.shape, len(tallies)))
        for earlier in range(tallies.shape[-1]):
            shares = self._shares(run) + earlier * theta[..., None] + 1e-250
            logs += (tallies[..., earlier] * np.log(shares)).sum(axis=-1)
            logs -= by_size[:, earlier] * np.log1p(earlier * theta)
        log_coefficients = [
            (gammaln(units.sum(axis=1) + 1) - gammaln(units + 1).sum(axis=1)).sum()
            for units in self._list_units()
        ]
        return logs + np.array(log_coefficients)

    def _log_prior(self, run: Run) -> Draws:
        """Return each part's log density given an effect, but for a constant.

        The background's steps and correlation are on the logit scale, as the levels are.
        """
        draws, prior = run.chains.draws, self.prior
        logits, sources = draws["step_logit"], []
        for weight, background in (source for source in self.sources if source[0]):
            reach, stop = np.array(background[:2])[:, : logits.shape[-1]]
            logs = log_expit(logits) @ reach + log_expit(-logits) @ stop - betaln(reach, stop).sum()
            if "litter_theta" in draws:
                logs += _log_normal(np.log(draws["litter_theta"][..., 0]), *background.litter)
            sources.append(np.log(weight) + logs)
        favour = np.log1p(prior.common_lesions * np.sqrt(draws["background"]))
        drops = [
            np.log(weight) + _log_normal(np.diff(draws["level"]), mean, sd)
            for weight, mean, sd in list_drops(prior)
            if weight
        ]
        top = _log_normal(draws["level"][..., -1], prior.size_mean, prior.size_sd)
        parts = {
            "background": logsumexp(sources, axis=0) + favour,
            "level": top + np.logaddexp.reduce(drops, axis=0).sum(axis=-1),
        }
        if "severity" in draws:
            severity, (first, second) = draws["severity"].clip(1e-250, 1 - 1e-15), prior.severity
            logs = (first - 1) * np.log(severity) + (second - 1) * np.log1p(-severity)
            parts |= {"severity": logs.sum(axis=-1), "waning": np.log(draws["waning"])}
        return parts

    def _list_units(self) -> list[Integers]:
        """Return each group's litters, or its counts as a single row."""
        return list(map(np.array, self.counts.litters or [[row] for row in self.counts.groups]))

    def _replicate(self, run: Run) -> xr.Dataset:
        """Return this study's counts, simulated anew from each draw."""
        # Each animal is given its group's mean time at risk.
        at_risk = 1 - np.array(self.counts.lost or 0) / self.observed.sum(axis=1)
        shares = self._shares(run).clip(1e-250, 1)
        escapes = shares[..., :1] ** at_risk[:, None]
        affected = (1 - escapes) * shares[..., 1:] / shares[..., 1:].sum(axis=-1, keepdims=True)
        sizes = [units.sum(axis=1).tolist() for units in self._list_units()]
        counts = self._draw(run, np.concatenate([escapes, affected], axis=-1), sizes, "replication")
        return self._label({"counts": ((*SAMPLE, "group", "category"), counts)}, run)

    def _predict(self, run: Run, size: int | None) -> xr.Dataset:
        """Return a further group at each dose, in litters of this study's mean size."""
        size = size or round(float(np.median(self.observed.sum(axis=1))))
        litters = 1
        if self.counts.litters:
            litters = max(round(size * sum(map(len, self.counts.litters)) / self.observed.sum()), 1)
        sizes = np.diff(np.arange(litters + 1) * size // litters).tolist()
        counts = self._draw(run, self._shares(run), [sizes] * len(self.groups), "prediction")
        predicted = self._label({"future_counts": ((*SAMPLE, "group", "category"), counts)}, run)
        return predicted.assign_attrs(future_size=size)

    def _draw(self, run: Run, shares: Floats, sizes: list[list[int]], purpose: str) -> Integers:
        """Return counts in the shape of `shares`, from the sizes of each group's litters."""
        rng = stream(self.seed, purpose)
        flat = shares.reshape(-1, *shares.shape[2:]).clip(1e-250, 1)
        counts = np.zeros(flat.shape, dtype=int)
        for group, litters in enumerate(sizes):
            if not self.counts.litters:
                counts[:, group] = rng.multinomial(litters[0], flat[:, group])
                continue
            theta = run.chains.draws["litter_theta"][..., group].ravel()
            for size in litters:
                counts[:, group] += draw_counts(rng, size, flat[:, group].T, theta, len(flat)).T
        return counts.reshape(shares.shape)


def _log_normal(values: Floats, mean: float, sd: float) -> Floats:
    """Return the normal log density, without its constant."""
    return np.asarray(-(((values - mean) / sd) ** 2) / 2 - np.log(sd))
