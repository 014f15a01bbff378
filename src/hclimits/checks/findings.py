"""What a check of the history reports."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

# Each of the three tests gets this much, so that about 1 stable history in 10 raises any alarm.
ALARM_LEVEL = 0.035


@dataclass(frozen=True)
class Finding:
    """Something about the history that deserves attention.

    Attributes
    ----------
    check
        'drift', 'outlier', 'dispersion', 'few-groups' or 'sparse'.
    subject
        The category or group concerned, if any.
    message, advice
        What was found, and what to do about it.
    p_value
        For an alarm, adjusted for all categories and groups that the check looked at.
    """

    check: str
    subject: str | None
    message: str
    advice: str
    p_value: float | None = None

    @property
    def alarm(self) -> bool:
        """True for evidence of an unstable history; False for a remark on its size."""
        return self.p_value is not None

    def __str__(self) -> str:
        return f"{self.message} {self.advice}"


class CheckResult(NamedTuple):
    """One test's findings and evidence, or the reason that it was not run."""

    findings: tuple[Finding, ...] = ()
    table: pd.DataFrame | None = None
    skipped: str | None = None


def p_text(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
