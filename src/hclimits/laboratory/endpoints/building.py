"""From rows of counts to a study's counted endpoints, whichever source they came from."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError, Notice, as_notices
from hclimits.core.endpoints import By
from hclimits.core.grade_names import direction
from hclimits.core.source import Source
from hclimits.laboratory.design.design import Design
from hclimits.laboratory.endpoints.choosing import Choice
from hclimits.laboratory.endpoints.current_study import CurrentStudy, Examined, HistoricalStudy
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.endpoints.roles import Roles
from hclimits.laboratory.sources.study import Cohort, StudyGroup
from hclimits.laboratory.sources.terms import is_tumour

MAX_ENDPOINTS = 50_000
_MOST_COUNTS = 100_000_000


class EndpointGrades(NamedTuple):
    """`merging` turns counts by the grades as `recorded` into those by the grades as `analysed`."""

    by: By
    recorded: tuple[str, ...]
    analysed: tuple[str, ...]
    merging: Floats
    cautions: tuple[Notice, ...]
    history_rows: int


class CountedRows(NamedTuple):
    """Each row's endpoint, its owner, and its counts by recorded grade, padded with zeros.

    The owner is a place among the historical studies, or among the current study's cohorts.
    `modifiers` is as in a `Tally`, or empty.
    """

    endpoint: Integers
    owner: Integers
    counts: Integers
    modifiers: np.ndarray = np.zeros(0)


class StudyCounts(NamedTuple):
    """The endpoints that the current study has, with its rows and its history's.

    `unexamined` counts the history's other endpoints.
    """

    endpoints: Sequence[EndpointGrades]
    past: CountedRows
    now: CountedRows
    cohorts: Sequence[Cohort]
    unexamined: int

    def list_compared(self) -> list[set[StudyGroup]]:
        """Return the groups of each endpoint."""
        found: list[set[StudyGroup]] = [set() for _ in self.endpoints]
        for endpoint, owner in zip(
            self.now.endpoint.tolist(), self.now.owner.tolist(), strict=True
        ):
            found[endpoint].add(self.cohorts[owner].group)
        return found


def refuse_many_endpoints(count: int) -> None:
    if count > MAX_ENDPOINTS:
        raise InputError(f"There are {count:,} endpoints; the limit is {MAX_ENDPOINTS:,}.")


def build_study(
    tallied: StudyCounts, design: Design, choice: Choice, roles: Roles, source: Source
) -> CurrentStudy:
    """Return the study with its counted endpoints."""
    for group in design.groups:
        if any(g.name == group.name and g.is_control != group.is_control for g in design.groups):
            raise InputError(f"Group {group.name!r} is a control in some rows and not in others.")
    # The history has the studies that gave counts: by time, and else as the endpoints meet them.
    past = tallied.past
    used = pd.unique(past.owner[np.argsort(past.endpoint, kind="stable")])
    used = used[np.argsort([choice.studies[place].year for place in used], kind="stable")]
    history = tuple(choice.studies[place] for place in used)
    tallied = tallied._replace(
        past=past._replace(owner=pd.Index(used).get_indexer(pd.Index(past.owner)))
    )
    endpoints = tuple(_build_endpoints(tallied, design, history, roles))
    examined: Examined = defaultdict(dict)
    for endpoint in endpoints:
        for group, counts in endpoint.current.items():
            organs = examined[endpoint.phase, endpoint.sex, group]
            organs[endpoint.organ] = max(organs.get(endpoint.organ, 0), int(counts.sum()))
    notes = list(choice.notes)
    if count := tallied.unexamined:
        notes.append(
            f"{counted(count, 'endpoint')} of the history {'has' if count == 1 else 'have'} "
            "no rows in this study. As a rule, it did not examine that organ, sex or phase."
        )
    return CurrentStudy(
        name=choice.name,
        source=source,
        by=roles.by,
        endpoints=endpoints,
        design=design,
        history=history,
        examined=examined,
        start=choice.start,
        facts=choice.facts,
        organ=roles.organ,
        finding=roles.finding,
        sex=roles.sex,
        phase=roles.phase,
        warnings=(*as_notices("design", design.doubts), *as_notices("history", choice.warnings)),
        notes=tuple(notes),
        left_out=tuple(choice.left_out),
    )


def _build_endpoints(
    tallied: StudyCounts, design: Design, studies: Sequence[HistoricalStudy], roles: Roles
) -> Iterator[StudyEndpoint]:
    count, width = len(tallied.endpoints), tallied.past.counts.shape[1]
    if count * len(studies) * width > _MOST_COUNTS:
        raise InputError(
            f"{count:,} endpoints in {len(studies):,} studies are too many. Name the column of "
            "studies with --study, or choose fewer rows with --where."
        )
    # A study's control groups share its pathologist, and count as one.
    past = np.zeros((count, len(studies), width), dtype=np.int32)
    np.add.at(past, (tallied.past.endpoint, tallied.past.owner), tallied.past.counts)
    past_modifiers: dict[int, Counter[str]] = defaultdict(Counter)
    for row in np.flatnonzero(tallied.past.modifiers).tolist():
        past_modifiers[tallied.past.endpoint[row]].update(tallied.past.modifiers[row])
    rows_of = defaultdict(list)
    for row, place in enumerate(tallied.now.endpoint.tolist()):
        rows_of[place].append(row)
    names = np.array([study.name for study in studies], dtype=object)
    years = np.array([study.year for study in studies])
    find_direction, place_groups = cache(direction), cache(design.place)
    parts = roles.organ, roles.finding, roles.sex, roles.phase
    for index, (by, before, after, merging, cautions, history_rows) in enumerate(tallied.endpoints):
        step = -1 if find_direction(after) == "falling" else 1
        recorded, modifiers = _pool_groups(tallied, rows_of[index])
        dosing = place_groups(frozenset(recorded))
        recorded = {group: recorded[group][: len(before)] for group in dosing}
        is_examined = past[index].any(axis=1)
        organ, finding, sex, phase = (by[column] if column else "" for column in parts)
        yield StudyEndpoint(
            by=by,
            categories=after,
            studies=tuple(names[is_examined]),
            years=years[is_examined],
            history=(past[index, is_examined, : len(before)] @ merging).astype(int),
            current={group: (row @ merging).astype(int) for group, row in recorded.items()},
            dosing=dosing,
            rows=history_rows,
            cautions=cautions,
            organ=organ,
            finding=finding,
            sex=sex,
            phase=phase,
            recorded_grades=before[::step],
            merging=merging,
            recorded={group: row[::step] for group, row in recorded.items()},
            modifiers=modifiers | {None: past_modifiers[index]},
            is_tumour=is_tumour(finding or ", ".join(by.values())),
        )


def _pool_groups(
    tallied: StudyCounts, rows: Sequence[int]
) -> tuple[dict[StudyGroup, Integers], dict[StudyGroup | None, Counter[str]]]:
    """Return one endpoint's counts and modifiers by group. Pooled groups of one name are one."""
    now, named = tallied.now, dict[str, StudyGroup]()
    counts: dict[StudyGroup, Integers] = {}
    modifiers: dict[StudyGroup | None, Counter[str]] = defaultdict(Counter)
    for row in rows:
        group = tallied.cohorts[now.owner[row]].group
        group = named.setdefault(group.name, group)
        counts[group] = counts.get(group, 0) + now.counts[row]
        if len(now.modifiers) and now.modifiers[row]:
            modifiers[group].update(now.modifiers[row])
    return counts, dict(modifiers)
