"""The report's sentences, for readers who are not statisticians."""

import math
from collections.abc import Iterator, Sequence

from scipy.special import bdtrc

from hclimits._utils.display import counted, percent
from hclimits._utils.options import listed
from hclimits.core.cautions import UNINFORMATIVE
from hclimits.core.counts import described
from hclimits.core.limits import Limits
from hclimits.core.verdict import Verdict
from hclimits.reporting.endpoint import EndpointReport

_RULES = {
    "rank": "from the ranks of the {draws} (Besag and others, 1995)",
    "marginal": "as Bonferroni-adjusted quantiles of the {draws}",
    "mean": "from the largest standardised deviation of the {draws} from their mean",
    "masr": "from the largest absolute value of the {draws}",
    "symmetric": "with one multiplier, calibrated on the {draws}",
    "asymmetric": "with a lower and an upper multiplier, calibrated on the {draws}",
}


def is_uninformative(limits: Limits) -> bool:
    return any(f" are {UNINFORMATIVE}: " in text for text in limits.warnings)


def headline(part: EndpointReport) -> str:
    vain = is_uninformative(part.limits) and (part.verdict is None or part.verdict.within)
    return f"These limits are {UNINFORMATIVE}. " * vain + _outcome(part)


def _outcome(part: EndpointReport) -> str:
    limits, verdict = part.limits, part.verdict
    history = counted(len(limits.history.groups), "historical control group")
    if verdict is None:
        return (
            f"A control group of {limits.future_size:,} is consistent with the {history} if each "
            "of its counts lies in the range shown below. No current group was given."
        )
    if verdict.within:
        scope = (
            "every count"
            if limits.judge == limits.categories
            else f"each count judged ({listed(limits.judge)})"
        )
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
    for name, side in verdict.outside.items():
        bound = (
            f"at most {math.floor(limits.upper[name])}"
            if side == "above"
            else f"at least {math.ceil(limits.lower[name])}"
        )
        yield f"it has {verdict.observed[name]} in “{name}”, where {bound} would be expected"


def meaning(limits: Limits) -> str:
    aim = "all the limits at once"
    if limits.method == "normal-pointwise":
        aim = "any one category's limits, and so fewer within all of them at once"
    return (
        f"The aim is that, if nothing has changed, {percent(limits.level)} of control groups "
        f"lie within {aim}. The limits allow for the variation between studies. A count on a "
        "limit is within. A group outside them calls for an explanation, and does not by itself "
        "invalidate a study."
    )


def reservations(part: EndpointReport) -> Iterator[str]:
    """Whatever should make a reader doubt the headline."""
    if part.verdict is not None and part.verdict.borderline:
        yield "The verdict is borderline: another random seed could change it."
    if part.comparison.agree is False:
        yield part.comparison.summary
    sensitivity = part.sensitivity
    if sensitivity._is_split or (not sensitivity._verdicts and sensitivity.prior_matters):
        yield about_priors(part)
    yield from (f"The history may not be stable. {alarm.message}" for alarm in part.checks.alarms)
    yield from part.limits.warnings


def about_priors(part: EndpointReport) -> str:
    sensitivity, method = part.sensitivity, part.limits.method
    if part.limits.prior:
        return sensitivity.conclusion
    other = sensitivity._conclusion(f" of {sensitivity.limits[0].method}")
    return f"This report's method, {method}, uses no prior. {other}"


def by_chance(parts: Sequence[EndpointReport]) -> str:
    verdicts = [part.verdict for part in parts if part.verdict is not None]
    alpha = parts[0].limits._question.alpha
    count = len(verdicts) or len(parts)
    expected = (
        f"If nothing had changed, about {count * alpha:.2g} of {count} would fall outside by chance"
    )
    if not verdicts:
        return f"No current groups were given. {expected}."
    outside = sum(not verdict.within for verdict in verdicts)
    least = max(outside, 1)
    chance = 100 * float(bdtrc(least - 1, count, alpha))
    often = "under 0.1" if chance < 0.1 else "over 99" if chance > 99 else f"{chance:.2g}"
    return (
        f"{outside} of {counted(count, 'endpoint')} {'is' if outside == 1 else 'are'} outside the "
        f"limits. {expected}, and {least} or more would do so in "
        f"{often} % of studies (taking the endpoints as independent)."
    )


def methods_paragraph(part: EndpointReport) -> str:
    limits, posterior = part.limits, part.posterior
    sides = (
        "two-sided" if limits.alternative == "two-sided" else f"one-sided ({limits.alternative})"
    )
    kind = "Pointwise" if limits.method == "normal-pointwise" else "Simultaneous"
    return (
        f"{kind} {sides} {percent(limits.level)} prediction limits for the counts of "
        f"{listed(limits.judge, 200)} in a control group of {limits.future_size:,} were calculated "
        f"from {described(limits.history)}, following Budig, Schaarschmidt and Menssen (2026, "
        f"arXiv:2603.20349). {_how(part)} A group was considered consistent with the history if "
        "all of these counts lay within or on their limits. "
        "The software was hclimits "
        f"{limits.versions['hclimits']}, with seed {posterior.seed}."
    )


def _how(part: EndpointReport) -> str:
    limits, posterior = part.limits, part.posterior
    rule = limits.method.partition("-")[2]
    if limits.estimates is None:
        settings = posterior.diagnostics._settings
        draws = f"{limits.draws:,} posterior predictive draws"
        return (
            f"A hierarchical Dirichlet-multinomial model ({posterior.prior}) was fitted with Stan "
            f"({settings.chains} chains of {settings.draws:,} draws; largest R-hat "
            f"{posterior.diagnostics.rhat:.3f}). The limits were taken "
            f"{_RULES[rule].format(draws=draws)}. The calculation was repeated under "
            f"{len(part.sensitivity.limits) - 1} other priors."
        )
    basis = f"from a normal approximation ({limits.method})"
    if limits.draws:
        draws = f"studentised residuals of {limits.draws:,} parametric bootstrap replicates"
        basis = _RULES[rule].format(draws=draws)
    return (
        f"The proportions and the dispersion ({limits.estimates.phi:.3g}) were estimated from the "
        f"pooled history. The limits were taken {basis}."
    )
