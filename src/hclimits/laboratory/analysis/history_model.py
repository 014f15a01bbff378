"""How a review models its histories: under which prior, and allowing for which facts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.counts import Counts
from hclimits.core.priors import Graded, Prior, as_prior
from hclimits.core.structure import Litters, Structure, Term, as_term
from hclimits.laboratory.endpoints.current_study import CurrentStudy, HistoricalStudy
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.column_roles import FACT_NAMES, names_role

_START, _LABORATORY = "Start", "Laboratory"


class StudyFact(NamedTuple):
    """A fact's value in each historical study, and in the study that the limits are for."""

    name: str
    by_study: dict[str, float | str]
    future: float | str

    def as_term(self, studies: Sequence[str]) -> Term | None:
        """Return the model's term, or None if these studies do not differ in the fact."""
        values = [self.by_study[study] for study in studies]
        if len(set(values)) < 2:
            return None
        return as_term(self.name, np.array(values)).with_future(self.future)


@dataclass(frozen=True)
class HistoryModel:
    """Without a `prior`, each history gets the usual one of the graded or the multilevel model."""

    prior: Prior | None = None
    facts: tuple[StudyFact, ...] = ()

    def build_history(self, endpoint: StudyEndpoint, order: Sequence[int]) -> Counts:
        """Return the endpoint's studies in this order, with their litters and their facts."""
        studies = [endpoint.studies[place] for place in order]
        # A history without a case says nothing of how its studies differ.
        facts = self.facts if endpoint.incidence.affected else ()
        terms = {fact.name: term for fact in facts if (term := fact.as_term(studies))}
        litters = None
        if endpoint.has_littermates and all(study in endpoint.litters for study in studies):
            by_study = [endpoint.litters[study] for study in studies]
            study_of = np.arange(len(studies)).repeat(list(map(len, by_study)))
            litters = Litters(np.vstack(by_study), study_of, ("",) * len(study_of))
        history = Counts(endpoint.history[list(order)], endpoint.categories, range(len(studies)))
        if not (terms or litters):
            return history
        laboratory = terms.pop(_LABORATORY, None)
        return history.with_structure(Structure(laboratory, tuple(terms.values()), litters))

    @property
    def options(self) -> dict[str, Any]:
        """Those of `review` that give this model, for the record."""
        facts = [fact.name for fact in self.facts]
        return {
            "history_prior": self.prior and self.prior.label,
            "laboratory": _LABORATORY if _LABORATORY in facts else None,
            "covariates": [name for name in facts if name != _LABORATORY] or None,
        }

    @property
    def methods(self) -> str:
        """What differs from the usual model, for the methods paragraph."""
        sentences = [f"The history's prior was '{self.prior.label}'."] if self.prior else []
        for name, _, future in self.facts:
            allowed = (
                f"a linear drift of the log odds, and predicted for {future:.1f}"
                if name == _START
                else f"the studies' {name.lower()}, and predicted for {future}"
            )
            sentences.append(f"Where the studies differed in it, the model allowed for {allowed}.")
        return " ".join(sentences)


def choose_history_model(
    study: CurrentStudy, prior: Prior | str | None, columns: Sequence[str]
) -> HistoryModel:
    """Return the model that a review's options ask for, if the studies state what it needs."""
    chosen = None if prior is None or prior == "auto" else as_prior(prior)
    wanted = dict.fromkeys(map(_name_fact, columns))
    if chosen and not isinstance(chosen, Graded) and (wanted or study.has_litters):
        raise InputError(
            f"The prior {chosen.label} cannot allow for litters, laboratories or covariates. Leave "
            "out --history-prior, or give it one such as multilevel:shift=1."
        )
    if not study.history:
        return HistoryModel(chosen)
    # A history alone is reviewed for a study like its latest one.
    future = HistoricalStudy(study.name, study.start, study.facts) if study.name else None
    studies = [*study.history, future or study.history[-1]]
    return HistoryModel(chosen, tuple(_read_fact(name, studies) for name in wanted))


def _name_fact(column: str) -> str:
    for fact in FACT_NAMES:
        if names_role(column, fact) or (fact == _START and key(column) in ("date", "drift")):
            return fact
    raise InputError(
        f"A review can allow for a fact of whole studies ({listed(FACT_NAMES, 10)}), and "
        f"{column!r} is none. Rename the column, or choose one of these."
    )


def _read_fact(name: str, studies: Sequence[HistoricalStudy]) -> StudyFact:
    """Return one fact of these studies, of which the last is the one that the limits are for."""
    values: dict[str, float | str] = {}
    for study in studies:
        if name == _START and not math.isnan(study.year):
            values[study.name] = round(study.year, 2)
        elif name != _START and name in study.facts:
            values[study.name] = study.facts[name]
    if silent := list(dict.fromkeys(study.name for study in studies if study.name not in values)):
        raise InputError(
            f"{name} is not stated for {listed(silent, 6)}, so the limits cannot allow for it. "
            f"State it in a column {name}, of the table or of --studies, or leave them out."
        )
    return StudyFact(name, values, values[studies[-1].name])
