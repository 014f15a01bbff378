"""Simulated laboratories for the benchmarks of the review. They do not follow its models."""

import numpy as np
import pandas as pd
from scipy.special import expit

GRADES = ("None", "Minimal", "Mild", "Moderate", "Marked", "Severe")
DOSES = ("Control", "Low", "Mid", "High")
# A planted effect adds this to the log odds of each grade or worse, by dose.
EFFECT = np.array([0, 1, 2.5, 4])
OPTIONS = {"by": ["Organ", "Finding", "Sex"], "group": "Group", "control": "Control"}
OPTIONS |= {"current_where": "Study=Now"}


class Laboratory:
    """Mostly rare findings, ten endpoints to an organ, with the controls of earlier studies."""

    def __init__(self, rng, endpoints, studies, size=10, grades=5):
        self.rng, self.size, self.grades = rng, size, GRADES[:grades]
        self.names = [
            (f"Organ {n // 10}", f"Finding {n % 10 // 2}", "MF"[n % 2]) for n in range(endpoints)
        ]
        lesions = endpoints // 2
        incidence = rng.normal(-4.5, 1.5, lesions).repeat(2) + rng.normal(0, 0.5, endpoints)
        gaps = rng.uniform(1, 2.5, lesions).repeat(2)
        self.cuts = incidence[:, None] - gaps[:, None] * np.arange(grades - 1)
        # How studies vary in all grades together, and how their graders vary in each.
        self.between = rng.choice([0.2, 0.6, 1.2], lesions).repeat(2)[:, None]
        self.graders = rng.choice([0, 0.5], lesions).repeat(2)[:, None]
        past = [self._frame(f"S{k}", self._draw(self.cuts, [0])) for k in range(studies)]
        self.history = pd.concat(past) if past else None

    def plant(self, lesions):
        """A mask of endpoints: lesions in three organs, in one sex or both."""
        organs = self.rng.choice(len(self.names) // 10, 3, replace=False)
        chosen = self.rng.choice((5 * organs[:, None] + np.arange(5)).ravel(), lesions, False)
        planted = np.zeros((len(self.names) // 2, 2), dtype=bool)
        planted[chosen] = self.rng.choice([[1, 1], [1, 1], [1, 0], [0, 1]], lesions)
        return planted.ravel()

    def table(self, planted=False, differs=False):
        """The history and a new study. If it `differs`, it has other terms and a harsher grader."""
        cuts = self.cuts
        if differs:
            by_organ = cuts.reshape(-1, 5, 2, cuts.shape[1]).copy()
            swapped = self.rng.random(len(by_organ)) < 0.5
            by_organ[swapped, :2] = by_organ[swapped, 1::-1]
            cuts = by_organ.reshape(cuts.shape) + np.linspace(0.5, 2, cuts.shape[1])
        effects = EFFECT[:, None, None] * np.reshape(planted, (-1, 1))
        return pd.concat([self.history, self._frame("Now", self._draw(cuts, effects))])

    def _draw(self, cuts, effects):
        """By dose, endpoint and grade. Groups and sexes share their study's pathologist."""
        shift = self.between * self.rng.normal(size=(len(cuts) // 2, 1)).repeat(2, axis=0)
        own = -np.sort(-(cuts + shift + self.graders * self.rng.normal(size=cuts.shape)))
        worse = np.array([expit(own + effect) for effect in effects])
        return self.rng.multinomial(self.size, -np.diff(worse, prepend=1, append=0))

    def _frame(self, study, counts):
        rows = [
            [study, dose, *names, *own]
            for dose, by_endpoint in zip(DOSES, counts, strict=False)
            for names, own in zip(self.names, by_endpoint, strict=True)
        ]
        return pd.DataFrame(rows, columns=["Study", "Group", *OPTIONS["by"], *self.grades])
