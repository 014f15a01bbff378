"""One test's historical controls, sampled by Stan, and ArviZ's groups of them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp, poch, stdtr

from hclimits._utils.arrays import Floats
from hclimits._utils.seeds import stream
from hclimits.bayes.arviz_bridge import SAMPLE, label_group, label_statistics
from hclimits.bayes.diagnostics import diagnose
from hclimits.bayes.engines.sampling import Draws, Program
from hclimits.bayes.measurement.prediction import MeanPrediction
from hclimits.bayes.measurement.scaled_history import ScaledHistory, scale_history
from hclimits.bayes.models.model import stan_program
from hclimits.bayes.runs import Run, sample_with_retry
from hclimits.core.mcmc import Diagnostics, Sampling
from hclimits.core.measurement_prior import MeasurementPrior
from hclimits.core.samples import EXACT, Sample

PARAMETERS = ("centre", "animal_sd", "study_sd")
_PRIOR_DRAWS = 1000
# A study's level is integrated over this many of its standard errors, in these steps.
_LEVEL_SCORES = np.sinh(np.linspace(-3.6, 3.6, 49))


def usual_sampling(studies: Mapping[str, Sample]) -> Sampling:
    """Return the sampler's settings where the user gives none."""
    # A step costs more with each animal, while many studies leave a nearly normal posterior.
    if len(studies) > 50:
        return Sampling(draws=500, warmup=150, adapt_delta=0.8)
    return Sampling(draws=1000, warmup=500)


def build_program(history: ScaledHistory, prior: MeasurementPrior) -> Program:
    """Return the Stan program with its data."""
    exact, sizes = history.censoring == EXACT, np.bincount(history.study)
    data = {
        "J": len(sizes),
        "N": int(exact.sum()),
        "study": (history.study[exact] + 1).tolist(),
        "score": history.scores[exact].tolist(),
        "M": int((~exact).sum()),
        "censored_study": (history.study[~exact] + 1).tolist(),
        "bound": history.scores[~exact].tolist(),
        "side": history.censoring[~exact].astype(float).tolist(),
        "rounding": history.rounding,
        "study_median": [
            float(np.median(scores)) for scores in np.split(history.scores, sizes.cumsum()[:-1])
        ],
        "study_worth": np.bincount(history.study, exact).tolist(),
    }
    variables = (*PARAMETERS, "log_sd", "log_ratio", "level")
    return Program("measurement", stan_program("measurement"), data | asdict(prior), variables)


@dataclass(frozen=True, eq=False)
class MeasurementFit:
    """Posterior draws as plain values; `MeasurementPosterior` shows them to users."""

    studies: Mapping[str, Sample]
    prior: MeasurementPrior
    seed: int
    run: Run

    @cached_property
    def history(self) -> ScaledHistory:
        return scale_history(list(self.studies.values()))

    @cached_property
    def draws(self) -> Draws:
        """The chains laid end to end."""
        return {
            name: np.ascontiguousarray(values).reshape(-1, *values.shape[2:])
            for name, values in self.run.chains.draws.items()
        }

    @cached_property
    def parameters(self) -> Draws:
        return {name: self.draws[name] for name in PARAMETERS}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        chains = self.run.chains
        monitored = chains._replace(draws={name: chains.draws[name] for name in PARAMETERS})
        return diagnose(monitored, self.run.sampling, self.run.retried)

    @cached_property
    def prediction(self) -> MeanPrediction:
        centre, animal_sd, study_sd = self.parameters.values()
        weights, known = np.full(len(centre), 1 / len(centre)), np.zeros(len(centre))
        return MeanPrediction(self.history, self.prior, weights, centre, known, study_sd, animal_sd)

    @cached_property
    def log_prior(self) -> Draws:
        """Each draw's log prior density, by parameter."""
        prior = self.prior
        normals = {
            "centre": (0, prior.centre_sd),
            "log_sd": (np.log(prior.sd_median), prior.sd_spread),
            "log_ratio": (np.log(prior.ratio_median), prior.ratio_spread),
        }
        return {
            name: -(((self.draws[name] - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2
            for name, (mean, sd) in normals.items()
        }

    @cached_property
    def log_likelihood(self) -> Floats:
        """By draw and study, with the study's level integrated out so that it can be left out."""
        return np.transpose([self._integrate_level(place) for place in range(len(self.studies))])

    def _integrate_level(self, place: int) -> Floats:
        history, prior = self.history, self.prior
        centre, animal_sd, study_sd = (values[:, None] for values in self.parameters.values())
        sampled = self.draws["level"][:, place]
        levels = sampled.mean() + sampled.std() * _LEVEL_SCORES
        logs = _log_student(levels - centre, study_sd, prior.study_freedom)
        animals = history.study == place
        pairs = np.column_stack([history.scores[animals], history.censoring[animals]])
        for (score, side), count in zip(*np.unique(pairs, axis=0, return_counts=True), strict=True):
            if side == EXACT:
                logs += count * _log_student(score - levels, animal_sd, prior.animal_freedom)
            else:
                beyond = stdtr(prior.animal_freedom, side * (levels - score) / animal_sd)
                logs += count * np.log(beyond.clip(min=1e-300))
        return np.asarray(logsumexp(logs + np.log(np.gradient(levels)), axis=1))

    def label(self, variables: Mapping[str, Any]) -> xr.Dataset:
        return label_group(variables, {"study": list(self.studies)}, self.run.engine)

    def label_draws(self) -> dict[str, xr.Dataset]:
        """Return ArviZ's groups for the posterior and the sampler."""
        chains = self.run.chains
        return {
            "posterior": self.label(_name_axes(chains.draws)),
            "sample_stats": self.label(label_statistics(chains)),
        }

    def label_data(self) -> dict[str, xr.Dataset]:
        """Return ArviZ's groups for the data. A study is observed through its mean score."""
        history, animals = self.history, Sample.pool(list(self.studies.values()))
        means = np.bincount(history.study, history.scores) / np.bincount(history.study)
        constant = {
            "value": ("animal", animals.values),
            "censoring": ("animal", animals.censoring),
            "examined": ("study", np.bincount(history.study)),
        }
        return {
            "observed_data": self.label({"mean_score": ("study", means)}),
            "constant_data": self.label(constant),
        }

    def label_replicates(self, source: str) -> dict[str, xr.Dataset]:
        """Return the 'prior' or 'posterior' group, and new studies of the history's sizes."""
        rng, prior = stream(self.seed, f"{source} replication"), self.prior
        draws = self.run.chains.draws if source == "posterior" else self._draw_prior()
        centre, animal_sd, study_sd = (draws[name][..., None] for name in PARAMETERS)
        history, means = self.history, []
        for place, study in enumerate(self.studies.values()):
            level = centre + study_sd * rng.standard_t(prior.study_freedom, centre.shape)
            noise = rng.standard_t(prior.animal_freedom, (*centre.shape[:2], len(study)))
            # Replicates are reported as the study's animals were: at a limit, if beyond it.
            scores = history.scores[history.study == place]
            floor = max(scores[study.censoring < EXACT], default=-np.inf)
            ceiling = min(scores[study.censoring > EXACT], default=np.inf)
            if history.scale.offset:
                floor = max(floor, history.to_score(0))
            means.append((level + animal_sd * noise).clip(floor, ceiling).mean(axis=2))
        replicates = {"mean_score": ((*SAMPLE, "study"), np.stack(means, axis=2))}
        return {
            source: self.label(_name_axes(draws)),
            f"{source}_predictive": self.label(replicates),
        }

    def label_densities(self) -> dict[str, xr.Dataset]:
        shape = self.run.chains.shape
        likelihood = {"mean_score": ((*SAMPLE, "study"), self.log_likelihood.reshape(*shape, -1))}
        priors = {name: logs.reshape(shape) for name, logs in self.log_prior.items()}
        return {
            "log_likelihood": self.label(likelihood),
            "log_prior": self.label(_name_axes(priors)),
        }

    def label_all(self) -> dict[str, xr.Dataset]:
        replicates = self.label_replicates("posterior") | self.label_replicates("prior")
        return self.label_draws() | self.label_data() | replicates | self.label_densities()

    def _draw_prior(self) -> Draws:
        prior = self.prior
        centre, sd, ratio = stream(self.seed, "prior").normal(size=(3, 1, _PRIOR_DRAWS))
        animal_sd = np.hypot(prior.sd_median * np.exp(prior.sd_spread * sd), self.history.rounding)
        study_sd = animal_sd * prior.ratio_median * np.exp(prior.ratio_spread * ratio)
        return {"centre": prior.centre_sd * centre, "animal_sd": animal_sd, "study_sd": study_sd}


def sample_measurement(
    studies: Mapping[str, Sample],
    prior: MeasurementPrior,
    engine_name: str,
    settings: Sampling,
    seed: int,
) -> MeasurementFit:
    """Return the posterior's draws."""

    def build_fit(run: Run) -> MeasurementFit:
        return MeasurementFit(studies, prior, seed, run)

    program = build_program(scale_history(list(studies.values())), prior)
    return sample_with_retry(program, engine_name, settings, stream(seed, "stan"), build_fit)


def _name_axes(draws: Draws) -> dict[str, Any]:
    return {name: ((*SAMPLE, "study")[: values.ndim], values) for name, values in draws.items()}


def _log_student(residuals: Floats, scale: Floats, freedom: float) -> Floats:
    height = poch(freedom / 2, 0.5) / np.sqrt(freedom * np.pi) / scale
    return np.asarray(
        np.log(height) - (freedom + 1) / 2 * np.log1p((residuals / scale) ** 2 / freedom)
    )
