"""A study's results, sorted the way a pathologist reads them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from hclimits.core.endpoints import By
from hclimits.core.spec import Request
from hclimits.laboratory.dataset.current_study import CurrentStudy, StudyEndpoint
from hclimits.laboratory.effects.effect import Effect
from hclimits.laboratory.findings.terms import is_cycle_stage, look_alike, term_key
from hclimits.laboratory.limits.results import GroupResult

Kind: TypeAlias = Literal["treated", "new", "control", "cycle", "unjudged", "within"]
_MOST_RELATIVES = 3


@dataclass(frozen=True, eq=False)
class EndpointResult:
    """One endpoint. A new one has `relatives`: known terms that it resembles, with their counts."""

    endpoint: StudyEndpoint
    name: str
    kind: Kind
    results: Sequence[GroupResult]
    relatives: tuple[str, ...]

    @property
    def is_outside(self) -> bool:
        return any(result.is_outside for result in self.results)

    @property
    def p_value(self) -> float:
        return min((each.p_value or 1 for each in self.results), default=1)

    @property
    def adjusted_p_value(self) -> float:
        return min(each.adjusted_p_value or 1 for each in self.results)

    @property
    def affected(self) -> int:
        return sum(int(self.endpoint.affected(each.counts)) for each in self.results)

    @property
    def is_single(self) -> bool:
        """Real studies have dozens of these, and a plot of each would show only zeros."""
        return self.affected == 1 and not self.endpoint.incidence.affected


@dataclass(frozen=True, eq=False)
class StudyResults:
    study: CurrentStudy
    request: Request
    groups: Sequence[GroupResult]
    effects: Sequence[Effect] = ()

    @property
    def alpha(self) -> float:
        return 1 - self.request.level

    @property
    def has_treated(self) -> bool:
        return not all(group.is_control for group in self.study.groups)

    @cached_property
    def entries(self) -> list[EndpointResult]:
        by_endpoint: dict[StudyEndpoint, list[GroupResult]] = defaultdict(list)
        for result in self.groups:
            by_endpoint[result.endpoint].append(result)
        found = [self._entry(endpoint, own) for endpoint, own in by_endpoint.items()]
        first = ("treated", "new", "control") if self.has_treated else ("control", "new")
        kinds = (*first, "cycle", "unjudged", "within")

        def place(entry: EndpointResult) -> tuple[int, float, int, str]:
            if entry.kind == "within":
                return len(kinds), 0, 0, entry.name.casefold()
            if entry.is_single and entry.kind == "new":
                # Their p-values differ by little but noise, so organs stay together.
                return kinds.index(entry.kind), 2 + (not entry.is_outside), 0, entry.name.casefold()
            return kinds.index(entry.kind), entry.p_value, -entry.affected, entry.name.casefold()

        return sorted(found, key=place)

    def of_kind(self, kind: Kind) -> list[EndpointResult]:
        return [entry for entry in self.entries if entry.kind == kind]

    @cached_property
    def errors(self) -> list[tuple[By, str]]:
        failed = {each.endpoint: str(each.reason) for each in self.groups if each.failed}
        return [*self.study.unread, *((endpoint.by, why) for endpoint, why in failed.items())]

    def name_of(self, by: By) -> str:
        main = [by[column] for column in (self.study.organ, self.study.finding) if column]
        rest = self.population_of(by)
        return ": ".join(main) + f" ({rest})" * bool(rest) if main else rest or "All animals"

    def population_of(self, by: By) -> str:
        """The sex, phase and whatever else tells endpoints apart beside organ and finding."""
        return ", ".join(by[column] for column in self._telling)

    @cached_property
    def _telling(self) -> list[str]:
        study = self.study
        every = [*(each.by for each in study.endpoints), *(by for by, _ in study.unread)]
        others = [c for c in reversed(study.by) if c not in (study.organ, study.finding)]
        return [c for c in others if {by[c].casefold() for by in every} != {"main"}]

    def _entry(self, endpoint: StudyEndpoint, results: list[GroupResult]) -> EndpointResult:
        outside = [each.group for each in results if each.is_outside]
        is_new = any(each.is_new for each in results)
        kind: Kind = "within"
        if all(not each.is_judged for each in results):
            kind = "unjudged"
        elif (outside or is_new) and is_cycle_stage(endpoint.by.get(self.study.finding or "", "")):
            kind = "cycle"
        elif is_new:
            kind = "new"
        elif outside:
            kind = "control" if all(group.is_control for group in outside) else "treated"
        relatives = tuple(self._relatives(endpoint))[:_MOST_RELATIVES] if is_new else ()
        if is_new and not relatives and sum(endpoint.affected(each.counts) for each in results) > 1:
            relatives = self._neighbours(endpoint)
        return EndpointResult(endpoint, self.name_of(endpoint.by), kind, results, relatives)

    @cached_property
    def _known(self) -> dict[str, list[StudyEndpoint]]:
        """By organ, the endpoints that the history has seen, the commonest first."""
        found = defaultdict(list)
        for each in sorted(self.study.endpoints, key=lambda each: -each.incidence.affected):
            if each.incidence.affected:
                found[term_key(each.by.get(self.study.organ or "", ""))].append(each)
        return found

    def _neighbours(self, new: StudyEndpoint) -> tuple[str, ...]:
        """A synonym need not look like its term, so the reader is shown the organ's usual ones."""
        organ, finding = self.study.organ, self.study.finding
        if not (organ and finding):
            return ()
        terms = dict.fromkeys(
            each.by[finding] for each in self._known.get(term_key(new.by[organ]), [])
        )
        return (f"this organ's usual terms: {'; '.join(list(terms)[:_MOST_RELATIVES])}",) * bool(
            terms
        )

    def _relatives(self, new: StudyEndpoint) -> Iterator[str]:
        if (column := self.study.finding) is None:
            return
        term, own = new.by[column], self.population_of(new.by)
        known = self._known.get(term_key(new.by.get(self.study.organ or "", "")), [])
        said = set()
        for each in sorted(known, key=lambda each: self.population_of(each.by) != own):
            other, population = each.by[column], self.population_of(each.by)
            seen = f"{each.incidence.affected}/{each.incidence.animals}"
            if term_key(other) == term_key(term):
                yield f"known in {population} ({seen})"
            elif term_key(other) not in said and look_alike(term, other):
                said.add(term_key(other))
                yield f"looks like {other} ({seen}{f' in {population}' * (population != own)})"
