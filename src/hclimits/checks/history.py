"""All checks of a history, as one result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from hclimits._utils.display import Block, Printable, counted
from hclimits._utils.errors import Notice
from hclimits._utils.options import listed, one_of
from hclimits.bayes.fitted import Fit
from hclimits.bayes.posterior import Posterior
from hclimits.checks.drift import check_drift
from hclimits.checks.findings import CheckResult, Finding, p_text
from hclimits.checks.misfit import check_dispersion, check_outliers
from hclimits.core.caution_rules import FEW_GROUPS
from hclimits.core.counts import Counts, describe_history

_TESTS: dict[str, tuple[str, Callable[[Fit], CheckResult]]] = {
    "drift": ("Drift over time", check_drift),
    "outlier": ("A group unlike the others", check_outliers),
    "dispersion": ("Categories that vary unequally", check_dispersion),
}
_SPARSE_TOTAL = 5


@dataclass(frozen=True, repr=False, eq=False)
class HistoryCheck(Printable):
    """Whether a history looks stable enough to set limits from; see `check_history`.

    Attributes
    ----------
    posterior
        The fit that the checks used, with its prior, engine and seed.
    findings
        The alarms, followed by remarks on too few groups and too sparse categories.
    """

    posterior: Posterior
    findings: tuple[Finding, ...]
    warnings: tuple[Notice, ...]
    _outcomes: dict[str, CheckResult]

    @property
    def alarms(self) -> tuple[Finding, ...]:
        """The findings that are evidence of an unstable history."""
        return tuple(finding for finding in self.findings if finding.alarm)

    @property
    def stable(self) -> bool:
        """Whether no check raised an alarm. With few groups, that proves little."""
        return not self.alarms

    @property
    def skipped(self) -> dict[str, str]:
        """The checks that could not be run, each with the reason."""
        return {name: found.skipped for name, found in self._outcomes.items() if found.skipped}

    @property
    def summary(self) -> str:
        """The outcome in one sentence."""
        if self.alarms:
            return f"The checks of the history raised {counted(len(self.alarms), 'alarm')}."
        if len(self.skipped) == len(_TESTS):
            return "The history is too small to be checked."
        names = listed(_TESTS[name][0].lower() for name in self.skipped)
        unchecked = f" (not checked: {names})" if names else ""
        return f"The checks found no sign that the history is unstable{unchecked}."

    def details(self, check: str) -> pd.DataFrame:
        """The evidence of the 'drift', 'outlier' or 'dispersion' check; empty if it was skipped."""
        table = self._outcomes[one_of(check, _TESTS, "check")].table
        return pd.DataFrame() if table is None else table.copy()

    def to_frame(self) -> pd.DataFrame:
        """One row per finding."""
        columns = ["check", "subject", "alarm", "p_value", "message", "advice"]
        return pd.DataFrame(
            [[getattr(f, name) for name in columns] for f in self.findings], columns=columns
        )

    def _blocks(self) -> Iterator[Block]:
        posterior = self.posterior
        yield f"Checks of {describe_history(posterior.history)}"
        yield checks_table(self)
        yield from (
            f"{'Alarm' if finding.alarm else 'Note'}: {finding}" for finding in self.findings
        )
        yield f"{self.summary} Nothing was left out."
        yield f"Prior {posterior.prior.label}, engine {posterior.engine}, seed {posterior.seed}."


def checks_table(checks: HistoryCheck) -> pd.DataFrame:
    rows = []
    for name, (title, _) in _TESTS.items():
        if name in checks.skipped:
            rows.append([title, f"not checked: {checks.skipped[name]}"])
        else:
            word = "ALARM" if any(alarm.check == name for alarm in checks.alarms) else "no sign"
            rows.append([title, f"{word} ({p_text(checks.details(name)['p_value'].min())})"])
    return pd.DataFrame(rows, columns=["Check", "Result"])


def run_checks(fit: Fit) -> HistoryCheck:
    posterior = Posterior(fit)
    outcomes = {name: test(fit) for name, (_, test) in _TESTS.items()}
    alarms = [finding for outcome in outcomes.values() for finding in outcome.findings]
    return HistoryCheck(
        posterior, (*alarms, *_remarks(posterior.history)), posterior.warnings, outcomes
    )


def _remarks(history: Counts) -> Iterator[Finding]:
    if len(history.groups) < FEW_GROUPS:
        yield Finding(
            "few-groups",
            None,
            f"With {len(history.groups)} groups, the checks can notice little and the prior "
            "weighs heavily.",
            "Add comparable studies if there are any, and report the prior sensitivity.",
        )
    for name, total in zip(history.categories, history.values.sum(axis=0), strict=True):
        if total < _SPARSE_TOTAL:
            seen = f"seen only {counted(total, 'time')}" if total else "never seen"
            yield Finding(
                "sparse",
                name,
                f"{name} was {seen}, so its limits rest largely on the model.",
                "Consider merging it with the next category, and judge any case on its merits.",
            )
