"""The endpoints of clinical pathology, each with the history that has its specimen and unit."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.samples import Sample
from hclimits.laboratory.design.design import Design
from hclimits.laboratory.design.kills import are_apart
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.assays import UNUSED, USED
from hclimits.laboratory.sources.lab_units import convert_by_tens, read_lab_unit
from hclimits.laboratory.sources.phase_names import MAIN
from hclimits.laboratory.sources.study import Cohort, LabResult, Quantity, Study, StudyGroup

# Laboratories differ in which of these they write for one test, so they share a history.
_BLOOD = re.compile(r"|(whole |venous |arterial )?blood|serum|plasma|serum or plasma")
_DAY = re.compile(r"day (\d+)")


class _Sampled(NamedTuple):
    phase: str
    sex: str
    quantity: Quantity


_Results: TypeAlias = dict[_Sampled, dict[StudyGroup, list[tuple[str, LabResult]]]]
# By sex, test and family of specimens: each study's samples.
_History: TypeAlias = dict[tuple[str, str, str], dict[str, dict[_Sampled, Sample]]]


def list_sampled_groups(cohorts: Sequence[Cohort]) -> list[frozenset[StudyGroup]]:
    """Return each set of groups that meet in a sampling."""
    hosts, groups = _find_hosts(cohorts), defaultdict(set)
    for cohort in cohorts:
        for phase in {
            phase for animal in cohort.measured_animals for phase, _ in animal.lab_results
        }:
            groups[phase, cohort.sex].add(cohort.group if phase == cohort.phase else hosts[cohort])
    return list(map(frozenset, groups.values()))


def build_lab_tests(design: Design, controls: Sequence[Cohort]) -> list[MeasuredEndpoint]:
    """Return an endpoint for each sampling, sex and test. `controls` are in time order."""
    history, results = _gather_history(controls), _gather(design.cohorts)
    stopped = {(a.phase, a.sex, a.group) for a in design.measured_animals if a.was_stopped}
    studies = dict.fromkeys(cohort.study for cohort in (*controls, *design.cohorts))
    titles = {key(t): title for s in studies for t, title in s.test_titles.items() if title}
    tests = list(results) if design.cohorts else _list_past_tests(history)
    siblings = _list_siblings(tests)
    endpoints = []
    for test in tests:
        current = {group: _as_sample(pairs) for group, pairs in results.get(test, {}).items()}
        peers = siblings[_family(test)]
        endpoints.append(
            MeasuredEndpoint(
                dosing=design.place(current) if current else {},
                sex=test.sex,
                phase=test.phase,
                quantity=_name_apart(test.quantity, peers),
                current=current,
                history=dict(_find_history(test, peers, history)),
                stopped=frozenset(g for g in current if (test.phase, test.sex, g) in stopped),
                title=titles.get(key(test.quantity.name), ""),
            )
        )
    return endpoints


def doubt_lab_units(current: Sequence[Cohort], controls: Sequence[Cohort]) -> Iterator[Notice]:
    """Yield a notice of the tests whose studies have no unit in common."""
    units: dict[tuple[str, str], dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for cohort in (*current, *controls):
        tests = dict.fromkeys(
            test for animal in cohort.measured_animals for _, test in animal.lab_results
        )
        for name, specimen, unit in tests:
            kinds = units[name.upper(), _name_specimen(specimen)][cohort.study.name]
            kinds[read_lab_unit(unit).kind] = unit
    apart = {}
    for (name, specimen), studies in units.items():
        first, *others = studies.values()
        is_asked = not current or current[0].study.name in studies
        if is_asked and (other := next((u for u in others if not u.keys() & first.keys()), None)):
            pair = min(first.values()), min(other.values())
            shown = " and ".join(unit or "no unit" for unit in pair)
            apart[f"{name} ({', '.join(filter(None, (specimen, shown)))})"] = f"{name} {pair[1]}"
    if apart:
        yield Notice(
            f"Values in different units share no history: {listed(apart, 8)}. To join them, give "
            f"--mapping a row with Column 'Unit', a Value such as {next(iter(apart.values()))!r}, "
            "and as New value the other unit, after any factor.",
            "units",
        )


def account_for_results(studies: Iterable[Study]) -> Iterator[str]:
    """Yield a sentence on the studies' laboratory results that are used, and one on the others."""
    lines = [line for study in studies for line in study.record]
    for topic in (USED, UNUSED):
        rows = Counter[str]()
        for line in (line for line in lines if line.topic == topic):
            rows[line.detail.rstrip(".")] += line.number or 0
        if rows:
            parts = (f"{detail}: {count:,}." for detail, count in rows.items())
            yield f"{topic}: {rows.total():,}. {' '.join(parts)}"


def _find_hosts(cohorts: Sequence[Cohort]) -> dict[Cohort, StudyGroup]:
    """Return the group that each cohort counts with during dosing.

    During dosing, a recovery group with a name of its own is part of its main group.
    """
    hosts = {}
    for cohort in cohorts:
        main = {c.group for c in cohorts if c.phase == MAIN and c.sex == cohort.sex}
        alike = [group for group in main if replace(cohort.group, name=group.name) == group]
        is_known = len(alike) == 1 and (cohort.group.dose or cohort.group.is_control)
        is_hosted = is_known and cohort.phase.startswith(("recovery", "interim"))
        hosts[cohort] = alike[0] if is_hosted else cohort.group
    return hosts


def _gather(cohorts: Sequence[Cohort]) -> _Results:
    hosts, phases = _find_hosts(cohorts), {cohort.phase or MAIN for cohort in cohorts}
    found: _Results = defaultdict(lambda: defaultdict(list))
    for cohort in cohorts:
        results = defaultdict(list)
        for animal in cohort.measured_animals:
            for test, result in animal.lab_results.items():
                results[test].append((animal.name, result))
        for (phase, quantity), pairs in results.items():
            # The main phase may have been left out by --where, and a study may name no phases.
            if phase != MAIN or MAIN in phases:
                group = cohort.group if phase == cohort.phase else hosts[cohort]
                shown = phase if cohort.phase or phase != MAIN else ""
                found[_Sampled(shown, cohort.sex, quantity)][group] += pairs
    return found


def _as_sample(pairs: Iterable[tuple[str, LabResult]]) -> Sample:
    animals, results = zip(*pairs, strict=True)
    values, censoring, baselines = map(np.array, zip(*results, strict=True))
    return Sample(values, censoring, baselines, animals)


def _name_specimen(specimen: str) -> str:
    return "" if _BLOOD.fullmatch(specimen) else specimen


def _family(test: _Sampled) -> tuple[str, str, str]:
    return test.sex, key(test.quantity.name), _name_specimen(test.quantity.measure)


def _list_siblings(tests: Iterable[_Sampled]) -> dict[tuple[str, str, str], set[Quantity]]:
    siblings = defaultdict(set)
    for test in tests:
        siblings[_family(test)].add(test.quantity)
    return siblings


def _name_apart(quantity: Quantity, siblings: Iterable[Quantity]) -> Quantity:
    """Name the specimen, and then the unit, where the test's name alone would stand for two."""
    others = [other for other in siblings if other != quantity]
    has_other_specimen = any(other.measure != quantity.measure for other in others)
    parts = [quantity.measure if has_other_specimen else _name_specimen(quantity.measure)]
    parts += [quantity.unit] * any(other.measure == quantity.measure for other in others)
    return quantity._replace(measure=", ".join(filter(None, parts)))


def _gather_history(controls: Iterable[Cohort]) -> _History:
    studies = defaultdict(list)
    for cohort in controls:
        studies[cohort.study.name].append(cohort)
    history: _History = defaultdict(lambda: defaultdict(dict))
    for study, cohorts in studies.items():
        for test, groups in _gather(cohorts).items():
            pairs = (pair for pairs in groups.values() for pair in pairs)
            history[_family(test)][study][test] = _as_sample(pairs)
    return history


def _list_past_tests(history: _History) -> list[_Sampled]:
    """Return a history's tests, each in its commonest spelling and unit."""
    tests = []
    for studies in history.values():
        is_split = any(
            len({t.quantity.measure for t in study_tests}) > 1 for study_tests in studies.values()
        )
        uses = Counter(test for samples in studies.values() for test in samples)
        usual: dict[tuple[str, str], Quantity] = {}
        family: list[_Sampled] = []
        for (phase, sex, (name, specimen, unit)), _ in uses.most_common():
            specimen = specimen if is_split else _name_specimen(specimen)
            kind = specimen, read_lab_unit(unit).kind
            quantity = usual.setdefault(kind, Quantity(name, specimen, unit))
            # Days 56 and 57 of two studies are one sampling.
            if not any(t.quantity == quantity and _is_same_time(t.phase, phase) for t in family):
                family.append(_Sampled(phase, sex, quantity))
        tests += family
    return tests


def _find_history(
    test: _Sampled, siblings: Iterable[Quantity], history: _History
) -> Iterator[tuple[str, Sample]]:
    unit = test.quantity.unit
    is_split = len({quantity.measure for quantity in siblings}) > 1
    for study, samples in history.get(_family(test), {}).items():
        if past := _choose_sampling(test, samples, is_split):
            sample, factor = samples[past], convert_by_tens(past.quantity.unit, unit)
            values, baselines = sample.values * factor, sample.baselines * factor
            yield study, replace(sample, values=values, baselines=baselines)


def _choose_sampling(
    test: _Sampled, samples: Mapping[_Sampled, Sample], is_split: bool
) -> _Sampled | None:
    """Return an earlier study's sampling of this time, specimen and kind of unit."""
    kind = read_lab_unit(test.quantity.unit).kind
    fitting = [
        past
        for past in samples
        if read_lab_unit(past.quantity.unit).kind == kind and _is_same_time(past.phase, test.phase)
    ]
    if is_split or len({past.quantity.measure for past in fitting}) > 1:
        fitting = [past for past in fitting if past.quantity.measure == test.quantity.measure]
    return min(fitting, key=lambda past: past.phase != test.phase, default=None)


def _is_same_time(phase: str, other: str) -> bool:
    days = [float(found[1]) for found in map(_DAY.fullmatch, (phase, other)) if found]
    return phase == other or (len(days) == 2 and not are_apart(*sorted(days)))
