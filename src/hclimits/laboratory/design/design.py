"""A study's design: its groups, doses, series, controls and cohorts, resolved once."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, groupby
from typing import TypeAlias

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.laboratory.design.series import Dosing, order_doses
from hclimits.laboratory.sources.control_names import CONTROL_TYPES, names_control
from hclimits.laboratory.sources.doses import amount
from hclimits.laboratory.sources.study import Animal, Cohort, StudyGroup

# Groups with their places, the controls first and then each series by rising dose.
Dosings: TypeAlias = dict[StudyGroup, Dosing]


@dataclass(frozen=True, eq=False)
class Design:
    """All groups and animals of one study, whether they were examined, only weighed, or neither.

    Attributes
    ----------
    groups
        Controls, then treated groups by series and dose, then positive controls.
    cohorts
        By phase, sex and group. Their animals have their phases and fates.
    columns
        Each group's column in a table with the doses across. 'M-High' and 'F-High' share one.
    dosings
        One for each set of groups that are compared, such as those of one sex; the largest first.
    doubts
        Sentences on doses that could not be ordered, or only by a guess.
    """

    groups: tuple[StudyGroup, ...]
    cohorts: tuple[Cohort, ...]
    columns: Mapping[StudyGroup, str]
    dosings: Sequence[Dosings]
    doubts: tuple[str, ...]

    def place(self, groups: Collection[StudyGroup]) -> Dosings:
        """Return some groups in their order. They keep the ranks that they have among all."""
        places = next(dosing for dosing in self.dosings if dosing.keys() >= set(groups))
        return {group: places[group] for group in self.groups if group in groups}

    @cached_property
    def animals(self) -> list[Animal]:
        return [animal for cohort in self.cohorts for animal in cohort.animals]

    @cached_property
    def measured_animals(self) -> list[Animal]:
        """Also those of a stored table, which have no findings."""
        return [animal for cohort in self.cohorts for animal in cohort.measured_animals]

    @cached_property
    def column_doses(self) -> dict[str, str]:
        """Each column's dose as stated. Where the sexes' doses differ, it lists them."""
        texts: dict[str, dict[str, None]] = defaultdict(dict)
        for group in (cohort.group for cohort in self.cohorts):
            texts[self.columns[group]][self.place([group])[group].text] = None
        return {column: " / ".join(filter(None, doses)) for column, doses in texts.items()}


def resolve_design(
    cohorts: Sequence[Cohort],
    compared: Iterable[Collection[StudyGroup]] | None = None,
    names_are_doses: bool = False,
) -> Design:
    """Return the design of one study's cohorts.

    `compared` has the sets of groups that meet in an endpoint: by default, each phase and sex.
    """
    groups = list(dict.fromkeys(cohort.group for cohort in cohorts))
    idle = set(groups) - {cohort.group for cohort in cohorts if cohort.has_data}
    # Groups 0, 10 and 100 are doses, and groups 1, 2 and 3 are only numbered.
    names_are_doses |= any(amount(group.name) == 0 for group in groups)
    sets = dict.fromkeys(map(frozenset, list_strata(cohorts) if compared is None else compared))
    dosings: list[Dosings] = []
    doubts: list[str] = []
    for members in sorted(
        sets, key=lambda members: -sum(group.is_treated for group in members - idle)
    ):
        if not any(members <= places.keys() for places in dosings):
            places, set_doubts = _order_set(
                [group for group in groups if group in members], idle, names_are_doses
            )
            # Doses keep their ranks where only some of them go on, as into a recovery phase.
            treated = {group for group in members if group.is_treated}
            wider = next((dosing for dosing in dosings if treated <= dosing.keys()), {})
            dosings.append({group: wider.get(group, place) for group, place in places.items()})
            doubts += [] if wider else set_doubts
    usual_places = {
        group: next(dosing[group] for dosing in dosings if group in dosing) for group in groups
    }
    columns = _share_columns(usual_places, [members - idle for members in sets], idle)

    def rank(group: StudyGroup) -> tuple[object, ...]:
        """Return a key that sorts controls, then series and doses, then positive controls."""
        preference = CONTROL_TYPES.index(group.control_type)
        # A recovery group may be the first dose of its phase, and the last of its column.
        place = max(usual_places[peer][:2] for peer in groups if columns[peer] == columns[group])
        kind = group.is_positive_control, not group.is_control, preference
        return *kind, place, usual_places[group].amount or 0

    groups = sorted(groups, key=rank)
    ordered = sorted(
        cohorts,
        key=lambda cohort: (rank_stratum(cohort.phase, cohort.sex), groups.index(cohort.group)),
    )
    return Design(tuple(groups), tuple(ordered), columns, dosings, tuple(dict.fromkeys(doubts)))


def design_in_order(names: Sequence[str]) -> Design:
    """Return the design of a control and one series, and refuse names that show another order."""
    doses = [StudyGroup(name, is_control=False) for name in names[names_control(names[0]) :]]
    pairs = (order_doses(pair, names_are_doses=True)[0] for pair in combinations(doses, 2))
    is_reversed = any(first.rank > second.rank for first, second in map(dict.values, pairs))
    if is_reversed or (not names_control(names[0]) and any(map(names_control, names[1:]))):
        raise InputError(
            f"The groups stand in the order {listed(names)}. Put the control first, and then the "
            "doses from low to high. If they are so already, give them other names."
        )
    groups = [StudyGroup(name, is_control=not rank) for rank, name in enumerate(names)]
    places = {group: Dosing(min(rank, 1), rank) for rank, group in enumerate(groups)}
    return Design(tuple(groups), (), {group: group.name for group in groups}, [places], ())


def list_strata(cohorts: Iterable[Cohort]) -> list[set[StudyGroup]]:
    """Return the groups of each phase and sex."""
    strata = defaultdict(set)
    for cohort in cohorts:
        strata[cohort.phase, cohort.sex].add(cohort.group)
    return list(strata.values())


def _order_set(
    groups: Sequence[StudyGroup], idle: set[StudyGroup], names_are_doses: bool
) -> tuple[Dosings, list[str]]:
    """Return the places of groups that are compared, and the doubts about their order.

    A group without any data, such as one of sentinels, must not upset the others' order.
    """
    places, doubts = order_doses(groups, names_are_doses)
    if doubts and idle.intersection(groups):
        active, doubts = order_doses(
            [group for group in groups if group not in idle], names_are_doses
        )
        places = {
            group: place._replace(series=0, rank=0) for group, place in places.items()
        } | active
    return places, doubts


def _share_columns(
    places: Dosings, sets: Sequence[frozenset[StudyGroup]], idle: set[StudyGroup]
) -> dict[StudyGroup, str]:
    """Return each group's column: its dose, if shared with groups that it never meets."""
    doses = {group.name: places[group].text for group in reversed(places) if group not in idle}
    columns = {}
    for group in places:
        dose = doses.get(group.name, "")
        peers = {name for name, other in doses.items() if dose and other == dose}
        never_meet = all(len(peers & {group.name for group in members}) <= 1 for members in sets)
        columns[group] = dose if len(peers) > 1 and never_meet else group.name
    return columns


def choose_comparators(groups: Iterable[StudyGroup]) -> tuple[StudyGroup, ...]:
    """Return the controls that the treated groups are compared with: the vehicle, if any."""
    controls = [group for group in groups if group.is_control]
    best = min((group.control_type for group in controls), key=CONTROL_TYPES.index, default="")
    return tuple(group for group in controls if group.control_type == best)


def list_series(places: Dosings) -> tuple[tuple[StudyGroup, ...], ...]:
    """Return each series' treated groups by rising dose. Different series have no order."""
    treated = sorted(
        (group for group in places if places[group].series), key=lambda group: places[group][:2]
    )
    return tuple(tuple(run) for _, run in groupby(treated, lambda group: places[group].series))


def rank_stratum(phase: str, sex: str) -> tuple[bool, int, str, bool, str]:
    """Return a key that puts the main phase before the others, and males before females."""
    phase, sex = phase.casefold(), sex.casefold()
    return phase != "main", len(phase) if "day" in phase else 99, phase, sex[:1] != "m", sex
