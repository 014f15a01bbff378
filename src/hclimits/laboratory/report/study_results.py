"""A study's limits and effects, gathered by endpoint and by lesion."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

from hclimits.core.endpoints import By
from hclimits.core.like_terms import is_cycle_stage, look_alike
from hclimits.core.spec import Request
from hclimits.laboratory.analysis.effect import Call, Effect
from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.organ_tests import OrganTests
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.terms import term_key
from hclimits.laboratory.sources.verdicts import NOT_RELATED, RELATED, Noael, StatedVerdict

# Where an endpoint stands against its limits.
Standing: TypeAlias = Literal["treated", "new", "control", "cycle", "unjudged", "within"]
_MOST_RELATIVES = 3


@dataclass(frozen=True, eq=False)
class EndpointResult:
    """A new endpoint has `relatives`: known terms that it resembles, with their counts."""

    endpoint: StudyEndpoint
    name: str
    standing: Standing
    groups: Sequence[GroupResult]
    effect: Effect
    relatives: tuple[str, ...]

    @property
    def is_outside(self) -> bool:
        return any(result.is_outside for result in self.groups)

    @property
    def p_value(self) -> float:
        return min((group.p_value or 1 for group in self.groups), default=1)

    @cached_property
    def affected(self) -> int:
        return self.count_affected(*self.endpoint.current)

    @property
    def verdict(self) -> str:
        return (
            self.effect.verdict.verdict
            if self.effect.verdict and self.effect.verdict_applies
            else ""
        )

    @property
    def treated(self) -> list[StudyGroup]:
        return [group for doses in self.endpoint.dose_series for group in doses]

    def count_affected(self, *groups: StudyGroup) -> int:
        return sum(int(self.endpoint.affected(self.endpoint.current[group])) for group in groups)

    def count_examined(self, *groups: StudyGroup) -> int:
        return sum(int(self.endpoint.current[group].sum()) for group in groups)


@dataclass(frozen=True, eq=False)
class Lesion:
    """One finding of one organ, with an endpoint for each sex and phase: main and males first."""

    organ: str
    finding: str
    endpoints: Sequence[EndpointResult]
    anchor: str

    @property
    def name(self) -> str:
        return ": ".join(filter(None, (self.organ, self.finding)))

    @property
    def is_tumour(self) -> bool:
        return self.endpoints[0].endpoint.is_tumour

    @property
    def is_combination(self) -> bool:
        return self.endpoints[0].endpoint.is_combination

    @property
    def sections(self) -> tuple[str, str]:
        """The names of the page's windows on it and on its animals."""
        return f"about-{self.anchor}", f"animals-{self.anchor}"

    @cached_property
    def probability(self) -> float:
        return max(result.effect.probability or 0 for result in self.endpoints)

    @property
    def call(self) -> Call:
        calls = {result.effect.call for result in self.endpoints}
        strongest: tuple[Call, ...] = ("likely", "possible", "unclear")
        return next((call for call in strongest if call in calls), "no sign")

    @property
    def affected(self) -> int:
        return sum(result.affected for result in self.endpoints)

    @property
    def flagged(self) -> list[EndpointResult]:
        return [result for result in self.endpoints if result.effect.is_reported]

    @property
    def is_cycle_stage(self) -> bool:
        """Whether it is a stage of the oestrous cycle, which only a verdict makes a finding."""
        return is_cycle_stage(self.finding) and not any(result.verdict for result in self.flagged)

    @property
    def in_flagged_phases(self) -> list[EndpointResult]:
        phases = {result.endpoint.phase for result in self.flagged}
        return [result for result in self.endpoints if result.endpoint.phase in phases]


@dataclass(frozen=True, eq=False)
class StudyResults:
    study: CurrentStudy
    request: Request
    groups: Sequence[GroupResult]
    effects: Sequence[Effect]
    measurements: Sequence[MeasuredResult] = ()
    organ_tests: OrganTests = field(default_factory=dict)
    has_verdicts: bool = False
    # By organ, finding, sex and phase.
    gross_verdicts: Mapping[tuple[str, str, str, str], StatedVerdict] = field(default_factory=dict)
    # By the animal's name.
    death_verdicts: Mapping[str, StatedVerdict] = field(default_factory=dict)
    noael: Sequence[Noael] = ()
    stated_verdicts: Sequence[StatedVerdict] = ()

    @property
    def alpha(self) -> float:
        return 1 - self.request.level

    @property
    def has_treated(self) -> bool:
        groups = *self.study.groups, *self.study.measured_groups
        return not all(group.is_control for group in groups)

    @cached_property
    def endpoints(self) -> list[EndpointResult]:
        """Those outside their limits come first, the furthest out at the top."""
        by_endpoint: dict[StudyEndpoint, list[GroupResult]] = defaultdict(list)
        for result in self.groups:
            by_endpoint[result.endpoint].append(result)
        found = [self._gather(effect, by_endpoint[effect.endpoint]) for effect in self.effects]
        first = ("treated", "new", "control") if self.has_treated else ("control", "new")
        order = (*first, "cycle", "unjudged", "within")

        def place(result: EndpointResult) -> tuple[int, float, int, str]:
            rank, name = order.index(result.standing), result.name.casefold()
            if result.standing == "within":
                return rank, 0, 0, name
            if result.standing == "new" and result.affected == 1:
                # Their p-values differ by little but noise, so organs stay together.
                return rank, 2 + (not result.is_outside), 0, name
            return rank, result.p_value, -result.affected, name

        return sorted(found, key=place)

    @cached_property
    def lesions(self) -> list[Lesion]:
        """By organ and finding."""
        study, found = self.study, defaultdict(list)
        others = [c for c in self._telling if c not in (study.sex, study.phase)]
        for result in sorted(self.endpoints, key=lambda result: result.endpoint.rank):
            endpoint, rest = result.endpoint, ", ".join(result.endpoint.by[c] for c in others)
            finding = f"{endpoint.finding} ({rest})" if endpoint.finding and rest else None
            finding = finding or endpoint.finding or rest or "Any finding"
            found[endpoint.organ, finding].append(result)
        names = sorted(found, key=lambda pair: (pair[0].casefold(), pair[1].casefold()))
        return [Lesion(*pair, found[pair], f"finding-{n}") for n, pair in enumerate(names, 1)]

    @cached_property
    def ranked(self) -> list[Lesion]:
        """The effects by verdict, and then the plainest first. A stage of the cycle is none."""

        def place(lesion: Lesion) -> tuple[bool, bool, float, float]:
            trend = min(result.effect.trend_p_value or 1 for result in lesion.endpoints)
            said = {result.verdict for result in lesion.flagged}
            return RELATED not in said, said == {NOT_RELATED}, -round(lesion.probability, 2), trend

        flagged = (lesion for lesion in self.lesions if lesion.flagged)
        return sorted((lesion for lesion in flagged if not lesion.is_cycle_stage), key=place)

    @cached_property
    def ranked_by_organ(self) -> list[Lesion]:
        organs = list(dict.fromkeys(lesion.organ for lesion in self.ranked))
        return sorted(self.ranked, key=lambda lesion: organs.index(lesion.organ))

    @property
    def effects_first(self) -> list[Lesion]:
        return list(dict.fromkeys([*self.ranked_by_organ, *self.lesions]))

    @cached_property
    def errors(self) -> list[tuple[By, str]]:
        failed = {group.endpoint: str(group.reason) for group in self.groups if group.failed}
        return [*self.study.unread, *((endpoint.by, why) for endpoint, why in failed.items())]

    def find_animals(self, lesion: Lesion) -> tuple[str, ...]:
        """Return the page's window on a lesion's animals, if the source lists any."""
        return lesion.sections[1:] if self.study.design.animals else ()

    def name_of(self, by: By) -> str:
        main = ": ".join(by[column] for column in (self.study.organ, self.study.finding) if column)
        rest = self.population_of(by)
        return f"{main} ({rest})" if main and rest else main or rest or "All animals"

    def population_of(self, by: By) -> str:
        """The sex, phase and whatever else tells endpoints apart beside organ and finding."""
        return ", ".join(by[column] for column in self._telling)

    @cached_property
    def _telling(self) -> list[str]:
        study = self.study
        every = [*(endpoint.by for endpoint in study.endpoints), *(by for by, _ in study.unread)]
        others = [c for c in reversed(study.by) if c not in (study.organ, study.finding)]
        plain: list[set[str]] = [{"main"}, {"mi"}, {"ma"}, set()]
        return [c for c in others if {by[c].casefold() for by in every} not in plain]

    def _gather(self, effect: Effect, groups: list[GroupResult]) -> EndpointResult:
        endpoint = effect.endpoint
        outside = [group.group for group in groups if group.is_outside]
        is_new = any(group.is_new for group in groups)
        standing: Standing = "within"
        if not any(group.is_judged for group in groups):
            standing = "unjudged"
        elif (outside or is_new) and is_cycle_stage(endpoint.finding):
            standing = "cycle"
        elif is_new:
            standing = "new"
        elif outside:
            standing = "control" if all(group.is_control for group in outside) else "treated"
        relatives = tuple(self._find_relatives(endpoint))[:_MOST_RELATIVES] if is_new else ()
        if (
            is_new
            and not relatives
            and sum(endpoint.affected(group.counts) for group in groups) > 1
        ):
            relatives = self._list_usual_terms(endpoint)
        name = self.name_of(endpoint.by)
        return EndpointResult(endpoint, name, standing, groups, effect, relatives)

    @cached_property
    def _known(self) -> dict[str, list[StudyEndpoint]]:
        """By organ, the endpoints that the history has seen, the commonest first."""
        found = defaultdict(list)
        for endpoint in sorted(
            self.study.endpoints, key=lambda endpoint: -endpoint.incidence.affected
        ):
            if endpoint.incidence.affected:
                found[term_key(endpoint.organ)].append(endpoint)
        return found

    def _list_usual_terms(self, new: StudyEndpoint) -> tuple[str, ...]:
        """Return the organ's usual terms, since a synonym need not look like its term."""
        terms = list(dict.fromkeys(e.finding for e in self._known.get(term_key(new.organ), [])))
        if not (terms and new.organ and new.finding):
            return ()
        return (f"this organ's usual terms: {'; '.join(terms[:_MOST_RELATIVES])}",)

    def _find_relatives(self, new: StudyEndpoint) -> Iterator[str]:
        new_population, said = self.population_of(new.by), set()
        known = self._known.get(term_key(new.organ), []) if new.finding else []
        for endpoint in sorted(
            known, key=lambda endpoint: self.population_of(endpoint.by) != new_population
        ):
            other, population = endpoint.finding, self.population_of(endpoint.by)
            seen = f"{endpoint.incidence.affected}/{endpoint.incidence.animals}"
            if term_key(other) == term_key(new.finding):
                yield f"known in {population} ({seen})"
            elif term_key(other) not in said and look_alike(new.finding, other):
                said.add(term_key(other))
                where = "" if population == new_population else f" in {population}"
                yield f"looks like {other} ({seen}{where})"
