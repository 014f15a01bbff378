"""One endpoint's effect of treatment, as a notebook shows it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import InputError, Notice, as_notices, warn
from hclimits._utils.files import FilePath
from hclimits._utils.options import fraction, one_of, whole
from hclimits.bayes.dose_response.priors import history_background
from hclimits.bayes.dose_response.sampling import (
    SAMPLING,
    EffectDraws,
    build_program,
    sample_effect,
    sample_effect_prior,
)
from hclimits.bayes.dose_response.size import (
    find_chance_affected,
    find_incidence_quantiles,
    find_risk_quantiles,
    find_shift_quantiles,
)
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.bayes.runs import Run, summarise_draws
from hclimits.core.effect_prior import (
    MOST_RARITY,
    EffectPrior,
    as_effect_prior,
    choose_effect_prior,
)
from hclimits.core.mcmc import Diagnostics, Sampling
from hclimits.core.source import Source
from hclimits.io.stored.outputs import Output
from hclimits.laboratory.analysis.effect import MEANING, Effect, dose_response_of
from hclimits.laboratory.analysis.stage import (
    apply_prior,
    count_group_size,
    estimate_effects,
    list_backgrounds,
)
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report.effect_fields import EFFECT_FIELDS
from hclimits.laboratory.report.fields import as_frame, as_record
from hclimits.laboratory.report.wording import (
    format_extra_risk,
    format_p_value,
    format_probability,
    format_severity_shift,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hclimits.bayes.dose_response.groups import EffectGroups

# The counts conflict with the history if they divide its odds by this.
_CONFLICT = 20
_MOST_ANIMALS = 10_000


class EndpointModel(NamedTuple):
    """An endpoint with its history fitted, which any prior can be applied to."""

    endpoint: StudyEndpoint
    history: WeightedDraws | None
    prior_probability: float | None
    settings: DrawSettings
    sampling: Sampling = SAMPLING
    # The history's file, which saving must not replace.
    source: Source | None = None

    def estimate(self, prior: EffectPrior, odds_factor: float = 1) -> Effect:
        draws = {self.endpoint: self.history} if self.history else {}
        if (given := self.prior_probability) is not None:
            given = fraction(given, "The prior probability")
            given = odds_factor * given / (odds_factor * given + 1 - given)
        return estimate_effects([self.endpoint], None, draws, prior, given)[0]

    def choose(self, asked: EffectPrior, history_weight: float | None = None) -> EffectPrior:
        is_tumour, is_prespecified = self.endpoint.is_tumour, self.prior_probability is not None
        return choose_effect_prior(
            asked, history_weight, is_tumour=is_tumour, is_prespecified=is_prespecified
        )

    def apply(self, prior: EffectPrior, effect: Effect) -> EffectPrior:
        assert effect.compared
        assert effect.compared.counts
        size = count_group_size(effect.compared.counts)
        return apply_prior(prior, size, self.prior_probability is not None)

    def conclude(
        self, asked: EffectPrior, history_weight: float | None, doubts: Iterable[str] = ()
    ) -> DoseEffect:
        prior = self.choose(asked, history_weight)
        effect = self.estimate(prior)
        if self.prior_probability is not None and prior.odds_factor != 1:
            text = "The prior's odds change nothing, since prior_probability takes their place."
            doubts = *doubts, *as_notices("prior", [text])
        doubts = *doubts, *as_notices("history-conflict", self._find_conflict(prior, effect))
        warn(warnings := (*doubts, *as_notices("comparison", effect.cautions)))
        return DoseEffect(effect.probability or 0, str(effect.call), warnings, prior, effect, self)

    def describe(self, prior: EffectPrior, effect: Effect) -> EffectGroups:
        """Return what Stan is given for this effect, with the names of its groups and grades."""
        from hclimits.bayes.dose_response.groups import EffectGroups

        endpoint, compared = self.endpoint, effect.compared
        assert compared
        assert compared.counts
        history, vague = list_backgrounds(endpoint, compared.counts, self.history, prior)
        weight = 0 if history is vague else prior.history_weight
        controls = (group.name for group in endpoint.comparators if group not in compared.left_out)
        return EffectGroups(
            counts=compared.counts,
            sources=[(weight, history), (1 - weight, vague)],
            prior=self.apply(prior, effect),
            groups=[" + ".join(controls), *(group.name for group in compared.treated)],
            grades=endpoint.categories[::-1] if endpoint.lowest else endpoint.categories,
            seed=self.settings.seed,
        )

    def predict_background(self, prior: EffectPrior) -> list[float]:
        """Return the history's 95 % interval for this study's true incidence, if there is one."""
        if self.history is None:
            return []
        background = history_background(self.history, prior, self.endpoint.lowest > 0)
        reach, stop, _ = background.shorten(self.endpoint.history_at_risk)
        return list(betaincinv(reach[0], stop[0], [0.025, 0.975]))

    def _find_conflict(self, prior: EffectPrior, effect: Effect) -> Iterator[str]:
        """Yield a sentence if the counts speak strongly against the history's background."""
        before, after = prior.history_weight, effect.posterior_history_weight
        if after is None:
            return
        outcome = f"Its weight fell from {before:g} to {format_probability(after)}."
        if before == 1:
            # No counts move a weight of 1, so they are tried on an even one.
            before, outcome = 0.5, "With history_weight=1 it is trusted all the same."
            after = self.estimate(replace(prior, history_weight=before)).posterior_history_weight
        assert after is not None
        if _CONFLICT * after * (1 - before) < before * (1 - after):
            yield (
                f"This study's background conflicts with the history. {outcome} Check that both "
                "use the same terms and grades, in the same kind of animal."
            )


@dataclass(frozen=True, repr=False, eq=False)
class DoseEffect(Printable):
    """One endpoint's effect of treatment; see `dose_effect`.

    Attributes
    ----------
    probability, call
        That treatment changed the finding, and 'likely', 'possible', 'unclear' or 'no sign'.
    warnings
        What weakens the result.
    prior
        The prior that was used.
    """

    probability: float
    call: str
    warnings: tuple[str, ...]
    prior: EffectPrior
    _effect: Effect
    _model: EndpointModel
    # Stan's runs of the 'posterior' and the 'prior', each made when first needed, or loaded.
    _runs: dict[str, EffectDraws] = field(default_factory=dict)

    @property
    def bayes_factor(self) -> float:
        """How many times as probable the counts are with an effect as without one."""
        return self._effect.bayes_factor or 0.0

    @property
    def prior_probability(self) -> float:
        """The one that was given, or else that of such a lesion in a review."""
        return self._model.prior_probability or self._effect.prior_probability or 0.0

    @property
    def doses(self) -> pd.DataFrame:
        """A row per group, the control first, with what holds if there is an effect.

        `extra_risk` is the median share of animals that respond, between the ends of its 95 %
        interval; it is negative in a fall. `probability_affected` is the probability that it
        exceeds the prior's `least_risk`, or that the grades alone are worse by as much.
        `severity_shift` is by how many grades the affected animals are worse, and is missing for
        an ungraded finding. A group that was left out of the evidence has none of these.
        """
        effect, endpoint = self._effect, self._effect.endpoint
        assert effect.compared
        evidence = effect.evidence
        assert evidence
        beyond = find_chance_affected(evidence, self.prior.least_risk).sum(axis=1).clip(0, 1)
        no_shift = None if effect.severity_shift is None else 0.0
        unchanged: list[float | None] = [0.0, 0.0, 0.0, 0.0, no_shift, no_shift, no_shift]
        sizes = dict.fromkeys(endpoint.controls, unchanged)
        for dose, group in enumerate(effect.compared.treated):
            risks = find_risk_quantiles(evidence.states[dose])
            sizes[group] = [*risks, beyond[dose], *find_shift_quantiles(evidence, dose)]
        rows = [
            [group.name, counts.sum(), endpoint.affected(counts), *sizes.get(group, [np.nan] * 7)]
            for group, counts in endpoint.current.items()
        ]
        estimates = ["extra_risk", "extra_risk_lower", "extra_risk_upper", "probability_affected"]
        estimates += ["severity_shift", "severity_shift_lower", "severity_shift_upper"]
        frame = pd.DataFrame(rows, columns=["group", "examined", "affected", *estimates])
        frame = frame.astype(dict.fromkeys(estimates, float))
        return frame.astype({"examined": int, "affected": int})

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes and divergences of the draws that `to_arviz` returns."""
        return self._sample("posterior").diagnostics

    @property
    def power_scaling(self) -> pd.DataFrame:
        """How far each parameter moves as the prior or the likelihood is raised to a power."""
        return self._groups.scale_powers(self._checked_run("posterior"))

    def summary(self) -> pd.DataFrame:
        """Return the mean, deviation and quantiles of Stan's draws, given an effect."""
        return summarise_draws(self._groups.list_reported(self._checked_run("posterior")))

    def to_arviz(self, future_size: int | None = None) -> Any:
        """Return Stan's draws given an effect in ArviZ's container, with a `Posterior`'s groups.

        The posterior has `extra_risk` and its logit `level` by dose, the `background` incidence,
        and each group's `shares`. With grades it has `severity_shift`, `severity` and `waning`.
        The log-likelihood has a value per group. The predictions are of a further group at each
        dose, of `future_size` or the median size. Stan runs on the first call, and a warning
        names any problem that it had.
        """
        from hclimits.bayes.arviz_bridge import build_container

        size = (
            None if future_size is None else whole(future_size, "The future size", 1, _MOST_ANIMALS)
        )
        runs = self._checked_run("posterior"), self._checked_run("prior")
        return build_container(self._groups.label_all(*runs, size))

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Write a netCDF file that `load` and ArviZ both open. Stan runs, if it has not yet.

        Without `force`, it replaces only an earlier saved effect.
        """
        from hclimits.io.stored.netcdf import check_target
        from hclimits.laboratory.report.saved_effect import write_effect

        check_target(path, Output.EFFECT, self._model.source, force)
        runs = {name: self._checked_run(name) for name in ("posterior", "prior")}
        write_effect(path, self, self._model, runs, self._groups)

    def plot_trace(self) -> Figure:
        """Draw ArviZ's trace plot of the levels, the background and the severity."""
        from hclimits.plots.mcmc import plot_arviz

        return plot_arviz(self._groups.label_monitored(self._sample("posterior").run), "trace")

    def plot_rank(self) -> Figure:
        """Draw ArviZ's rank plot of the levels, the background and the severity."""
        from hclimits.plots.mcmc import plot_arviz

        return plot_arviz(self._groups.label_monitored(self._sample("posterior").run), "rank")

    def plot_predictive_check(self, *, kind: str = "interval") -> Figure:
        """Draw the counts against replicates given an effect, as an 'interval' or a 'rootogram'."""
        return self._plot_replicates("posterior", kind)

    def plot_prior_predictive(self, *, kind: str = "interval") -> Figure:
        """Draw the counts against studies from the prior of an effect, which holds the history."""
        return self._plot_replicates("prior", kind)

    def _plot_replicates(self, source: str, kind: str) -> Figure:
        from hclimits.plots.mcmc import plot_replicates

        kind, groups = one_of(kind, ("interval", "rootogram"), "kind of plot"), self._groups
        data = groups.split_categories(self._checked_run(source))
        return plot_replicates(data, groups.categories, source, kind, groups.groups)

    @cached_property
    def _groups(self) -> EffectGroups:
        return self._model.describe(self.prior, self._effect)

    def _sample(self, source: str) -> EffectDraws:
        if source not in self._runs:
            given, settings = self._groups, self._model.settings
            program = build_program(given.counts, given.sources, given.prior)
            self._runs[source] = (
                sample_effect_prior(program, settings.engine, settings.seed)
                if source == "prior"
                else sample_effect(program, settings.engine, self._model.sampling, settings.seed)
            )
        return self._runs[source]

    def _checked_run(self, source: str) -> Run:
        """Return the run of the 'posterior' or the 'prior', and warn of its problems."""
        run, diagnostics = self._sample(source)
        if problems := diagnostics.problems:
            text = f"Do not rely on these draws of the {source}: {'; '.join(problems)}."
            warn([Notice(text, "sampler")])
        return run

    def prior_sensitivity(
        self, priors: Mapping[str, EffectPrior | str] | None = None
    ) -> pd.DataFrame:
        """Return the result under other priors, a row each. The history is not fitted again.

        Parameters
        ----------
        priors
            By name. The default is this prior, its sceptical and generous variants, and those
            that expect smaller or larger effects, a rarer or commoner background, or ignore
            the history. A `prior_probability` that was given moves with each prior's `odds`.
        """
        used = self.prior
        if priors is None:
            size = self._model.apply(used, self._effect).size_mean
            affected, unaffected = used.incidence
            priors = {
                "as used": used,
                "sceptical": used.sceptical(),
                "generous": used.generous(),
                "smaller effects": replace(used, size_mean=max(size - 1.5, -6)),
                "larger effects": replace(used, size_mean=min(size + 1.5, 6)),
                "rarer background": replace(
                    used, incidence=(affected / 4, unaffected), rarity=MOST_RARITY
                ),
                "commoner background": replace(
                    used, incidence=(affected * 4, unaffected), rarity=0
                ),
                "without the history": replace(used, history_weight=0),
            }
        if not isinstance(priors, Mapping) or not priors:
            raise InputError("Give the priors as a dict, from a name to an EffectPrior.")
        chosen = (self._model.choose(as_effect_prior(prior, None)) for prior in priors.values())
        effects = [
            self._model.estimate(rival, rival.odds_factor / used.odds_factor) for rival in chosen
        ]
        shown = ["probability", "call", "bayes_factor", "from_group", "extra_risk"]
        return as_frame(EFFECT_FIELDS, effects)[shown].set_axis(
            pd.Index(list(priors), name="prior")
        )

    def to_dict(self) -> dict[str, Any]:
        """Return all that a row of `Review.effects` holds, as plain values."""
        return as_record(EFFECT_FIELDS, self._effect)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the fitted incidence, given an effect, over the counts and the history's band."""
        from hclimits.plots import canvas
        from hclimits.plots.dose_response import FittedResponse, add_key, draw_dose_response

        ax, data, given = canvas.one_axes(ax, 3.2), dose_response_of(self._effect), self._groups
        endpoint, compared = self._effect.endpoint, self._effect.compared
        assert compared
        groups = list(endpoint.current)
        fitted = FittedResponse(
            [groups.index(group) for group in (endpoint.comparators[-1], *compared.treated)],
            find_incidence_quantiles(given.counts, given.sources, given.prior),
            self._model.predict_background(self.prior),
            allows_for_survival=any(given.counts.lost),
        )
        draw_dose_response(ax, data, fitted)
        add_key(ax, data)
        return ax

    def _blocks(self) -> Iterator[Block]:
        effect, endpoint = self._effect, self._effect.endpoint
        groups = pd.Index([group.name for group in endpoint.current], name="Group")
        counts = pd.DataFrame(list(endpoint.current.values()), groups, list(endpoint.categories))
        yield counts.reset_index(allow_duplicates=True)
        way = "rise" if effect.direction == "up" else "fall"
        if len(endpoint.categories) == 2:
            way += f" in {endpoint.categories[1 - endpoint.lowest]!r}"
        start = f", a {way} from {effect.from_group.name}" if effect.from_group else ""
        risk = f" The extra risk, in %, is {format_extra_risk(effect)}." if start else ""
        if start and effect.severity_shift is not None:
            risk += f" The shift in severity, in grades, is {format_severity_shift(effect)}."
        if (weight := effect.posterior_history_weight) is not None:
            risk += f" The history's weight, given the counts, is {format_probability(weight)}."
        without = format_probability(effect.probability_without_history)
        trend = "fall" if effect.trend_direction == "down" else "rise"
        yield (
            f"Effect of treatment: {self.call}{start}. The probability is "
            f"{format_probability(self.probability)}, from a Bayes factor of "
            f"{self.bayes_factor:.3g} and a prior probability of {self.prior_probability:.2g}. It "
            f"would be {format_probability(effect.probability_sceptical)} under a sceptical prior "
            f"and {format_probability(effect.probability_generous)} under a generous one"
            f"{f', and {without} without the history' if endpoint.studies else ''}.{risk} The "
            f"p-value of the exact trend test for a {trend} is "
            f"{format_p_value(effect.trend_p_value)}."
        )
        if effect.disagreement and self._model.prior_probability is None:
            advice = " For a finding that was chosen in advance, give prior_probability."
            yield effect.disagreement + (advice if effect.call == "unclear" else "")
        elif effect.disagreement:
            yield "The model and the trend test disagree. The test has no prior and no history."
        yield MEANING
