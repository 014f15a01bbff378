"""One endpoint's effect of treatment, as a notebook shows it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import InputError, Notice, as_notices, warn
from hclimits._utils.options import fraction
from hclimits.bayes.dose_response.size import (
    find_chance_affected,
    find_risk_quantiles,
    find_shift_quantiles,
)
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.effect_prior import (
    MOST_RARITY,
    EffectPrior,
    as_effect_prior,
    choose_effect_prior,
)
from hclimits.core.mcmc import Diagnostics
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

    from hclimits.bayes.dose_response.sampling import EffectDraws

# The counts conflict with the history if they divide its odds by this.
_CONFLICT = 20


class EndpointModel(NamedTuple):
    """An endpoint with its history fitted, which any prior can be applied to."""

    endpoint: StudyEndpoint
    history: WeightedDraws | None
    prior_probability: float | None
    settings: DrawSettings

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

    def sample(self, prior: EffectPrior, effect: Effect) -> EffectDraws:
        from hclimits.bayes.dose_response.sampling import SAMPLING, build_program, sample_effect

        assert effect.compared
        counts = effect.compared.counts
        assert counts
        history, vague = list_backgrounds(self.endpoint, counts, self.history, prior)
        weight = 0 if history is vague else prior.history_weight
        sources = [(weight, history), (1 - weight, vague)]
        program = build_program(counts, sources, self.apply(prior, effect))
        return sample_effect(program, self.settings.engine, SAMPLING, self.settings.seed)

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
        return self._draws.diagnostics

    def to_arviz(self) -> Any:
        """Return Stan's draws of the posterior given an effect, in ArviZ's container.

        The posterior has `extra_risk`, its logit `level` and, with grades, `severity_shift` by
        dose, and the `background` incidence. Stan runs on the first call, and a warning names any
        problem that it had.
        """
        from hclimits.bayes.arviz_bridge import build_container
        from hclimits.bayes.dose_response.sampling import label_draws

        if problems := self.diagnostics.problems:
            warn([Notice(f"Do not rely on these draws: {'; '.join(problems)}.", "sampler")])
        assert self._effect.compared
        doses = [group.name for group in self._effect.compared.treated]
        return build_container(label_draws(self._draws, doses))

    @cached_property
    def _draws(self) -> EffectDraws:
        return self._model.sample(self.prior, self._effect)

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
        own = self.prior
        if priors is None:
            size = self._model.apply(own, self._effect).size_mean
            affected, unaffected = own.incidence
            priors = {
                "as used": own,
                "sceptical": own.sceptical(),
                "generous": own.generous(),
                "smaller effects": replace(own, size_mean=max(size - 1.5, -6)),
                "larger effects": replace(own, size_mean=min(size + 1.5, 6)),
                "rarer background": replace(
                    own, incidence=(affected / 4, unaffected), rarity=MOST_RARITY
                ),
                "commoner background": replace(own, incidence=(affected * 4, unaffected), rarity=0),
                "without the history": replace(own, history_weight=0),
            }
        if not isinstance(priors, Mapping) or not priors:
            raise InputError("Give the priors as a dict, from a name to an EffectPrior.")
        chosen = (self._model.choose(as_effect_prior(prior, None)) for prior in priors.values())
        effects = [
            self._model.estimate(each, each.odds_factor / own.odds_factor) for each in chosen
        ]
        shown = ["probability", "call", "bayes_factor", "from_group", "extra_risk"]
        return as_frame(EFFECT_FIELDS, effects)[shown].set_axis(
            pd.Index(list(priors), name="prior")
        )

    def to_dict(self) -> dict[str, Any]:
        """Return all that a row of `Review.effects` holds, as plain values."""
        return as_record(EFFECT_FIELDS, self._effect)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw incidence and grades against dose, beside the historical studies."""
        from hclimits.plots import canvas
        from hclimits.plots.dose_response import add_key, draw_dose_response

        ax, data = canvas.one_axes(ax, 2.8), dose_response_of(self._effect)
        draw_dose_response(ax, data)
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
