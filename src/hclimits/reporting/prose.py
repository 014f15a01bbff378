"""The report's sentences, for readers who are not statisticians."""

import math
from collections.abc import Iterator, Sequence

from hclimits._utils.display import counted, percent
from hclimits._utils.options import listed
from hclimits.checks.sensitivity import is_split, state_conclusion
from hclimits.core.counts import describe_history
from hclimits.core.limit_text import describe_group
from hclimits.core.limits import Verdict, describe_litter_departures, shown_categories
from hclimits.core.method import PredictionRegion
from hclimits.core.priors import describe_prior
from hclimits.reporting.endpoint import EndpointAnalysis, EndpointReport
from hclimits.stats.p_values import chance_of_at_least


def headline(part: EndpointAnalysis) -> str:
    verdict = part.results.verdict
    if part.region.warns_of("uninformative") and (verdict is None or verdict.within):
        return f"These limits are uninformative. {_outcome(part.results)}"
    litters = describe_litter_departures(part.region, verdict)
    return " ".join(filter(None, [_outcome(part.results), litters]))


def _outcome(part: EndpointReport) -> str:
    limits, verdict = part.limits, part.verdict
    history = counted(len(limits.history.groups), "historical control group")
    if verdict is None:
        return (
            f"A control group of {limits.future_size:,} is consistent with the {history} if each "
            "of its counts lies in the range shown below. No current group was given."
        )
    if verdict.within:
        judges_all = limits.judge == limits.categories
        scope = "every count" if judges_all else f"each count judged ({listed(limits.judge)})"
        return (
            f"The current control group is consistent with the {history}: {scope} lies within "
            f"the {percent(limits.level)} prediction limits."
        )
    return (
        f"The current control group is outside the {percent(limits.level)} prediction limits from "
        f"the {history}: {'; '.join(departures(verdict))}."
    )


def departures(verdict: Verdict) -> Iterator[str]:
    limits = verdict.limits
    labels = dict(zip(limits.categories, shown_categories(limits), strict=True))
    for name, side in verdict.outside.items():
        least, most = math.ceil(limits.lower[name]), math.floor(limits.upper[name])
        bound = f"at most {most}" if side == "above" else f"at least {least}"
        count = verdict.observed[name]
        yield f"it has {count} in “{labels[name]}”, where {bound} would be expected"


def meaning(region: PredictionRegion) -> str:
    aim = "all the limits at once"
    if not region.method.simultaneous:
        aim = "any one category's limits, and so fewer within all of them at once"
    return (
        f"The aim is that, if nothing has changed, {percent(region.spec.level)} of control "
        f"groups lie within {aim}. The limits allow for the variation between studies. A count "
        "on a limit is within. A group outside them calls for an explanation, and does not by "
        "itself invalidate a study."
    )


def reservations(part: EndpointReport) -> Iterator[str]:
    """Whatever should make a reader doubt the headline."""
    if part.verdict is not None and part.verdict.borderline:
        yield "The verdict is borderline: another random seed could change it."
    if part.comparison.agree is False:
        yield priors_spelled_out(part.comparison.summary, part)
    sensitivity = part.sensitivity
    if is_split(sensitivity) or (part.verdict is None and sensitivity.prior_matters):
        yield about_priors(part)
    yield from (f"The history may not be stable. {alarm.message}" for alarm in part.checks.alarms)
    yield from (priors_spelled_out(text, part) for text in part.limits.warnings)


def priors_spelled_out(text: str, part: EndpointReport) -> str:
    """A method's label or a warning, as Python shows it, with its prior in words."""
    for prior in part.sensitivity.priors:
        text = text.replace(f" ({prior.label})", f" ({describe_prior(prior)} prior)")
        text = text.replace(
            f"Under {prior.label}: ", f"Under the prior '{describe_prior(prior)}': "
        )
    return text


def about_priors(part: EndpointReport) -> str:
    sensitivity, method = part.sensitivity, part.limits.method
    if part.limits.prior:
        return state_conclusion(sensitivity, name=describe_prior)
    other = state_conclusion(sensitivity, f" of {sensitivity.limits[0].method}", describe_prior)
    return f"This report's method, {method}, uses no prior. {other}"


def by_chance(parts: Sequence[EndpointAnalysis]) -> str:
    verdicts = [part.results.verdict for part in parts if part.results.verdict is not None]
    rates = [p.chance_outside for p in parts if p.results.verdict is not None or not verdicts]
    count = len(rates)
    expected = (
        f"If nothing had changed, about {sum(rates):.2g} of {count} would fall outside by chance"
    )
    if not verdicts:
        return f"No current groups were given. {expected}."
    outside = sum(not verdict.within for verdict in verdicts)
    least = max(outside, 1)
    chance = 100 * chance_of_at_least(least, rates)
    often = "under 0.1" if chance < 0.1 else "over 99" if chance > 99 else f"{chance:.2g}"
    return (
        f"{outside} of {counted(count, 'endpoint')} {'is' if outside == 1 else 'are'} outside the "
        f"limits. {expected}, and {least} or more would do so in "
        f"{often} % of studies (taking the endpoints as independent)."
    )


def methods_paragraph(part: EndpointAnalysis) -> str:
    limits = part.results.limits
    spec = part.region.spec
    sides = "two-sided" if spec.sides == 2 else f"one-sided ({spec.alternative})"
    kind = "Simultaneous" if part.region.method.simultaneous else "Pointwise"
    is_ours = spec.scale != "grades" or limits.model in ("graded", "multilevel")
    credit = "by an extension of the method of" if is_ours else "following"
    return (
        f"{kind} {sides} {percent(limits.level)} prediction limits for the counts of "
        f"{listed(map(spec.label, spec.judge), 200)} in a control group of "
        f"{describe_group(part.region)} were calculated from {describe_history(limits.history)}, "
        f"{credit} Budig, Schaarschmidt and Menssen (2026, arXiv:2603.20349). "
        f"{_how(part)}{_describe_levels(part.region)} A group was considered consistent with the "
        "history if all of these counts lay within or on their limits. The software was hclimits "
        f"{limits.versions['hclimits']}, with seed {part.fit.seed}."
    )


def _how(part: EndpointAnalysis) -> str:
    limits, fit, wording = part.results.limits, part.fit, part.region.method.wording
    if limits.estimates is None:
        settings = fit.sampling
        draws = f"{limits.draws:,} posterior predictive draws"
        stretch = ""
        if fit.model.stretched:
            stretch = ", and widened as far as needed to hold the historical groups"
        return (
            f"A hierarchical {fit.model.title} model ({fit.model.prior}) was fitted with Stan "
            f"({settings.chains} chains of {settings.draws:,} draws; largest R-hat "
            f"{fit.diagnostics.rhat:.3f}). The limits were taken "
            f"{wording.format(draws=draws)}{stretch}. The calculation was repeated under "
            f"{len(part.by_prior) - 1} other priors."
        )
    basis = f"from a normal approximation ({limits.method})"
    if limits.draws:
        draws = f"studentised residuals of {limits.draws:,} parametric bootstrap replicates"
        basis = wording.format(draws=draws)
    return (
        f"The proportions and the dispersion ({limits.estimates.phi:.3g}) were estimated from the "
        f"pooled history. The limits were taken {basis}."
    )


def _describe_levels(region: PredictionRegion) -> str:
    if (structure := region.history.structure) is None:
        return ""
    said = []
    if structure.litters:
        said.append("litters varied about their study's proportions as a Dirichlet")
    if structure.laboratory:
        said.append("each laboratory had a normal random effect on the cumulative logits")
    for term in structure.covariates:
        effect = "an effect for each value" if term.kind == "category" else "a linear effect"
        said.append(f"{term.name} had {effect} on the cumulative logits")
    return f" In the model, {'; '.join(said)}."
