"""The samplings of clinical pathology: the phase of each result, and each animal's baseline."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean, median_low

from hclimits._utils.options import listed
from hclimits.core.samples import EXACT
from hclimits.laboratory.design.kills import are_apart
from hclimits.laboratory.sources.assays import BASELINE, TOPIC, USED, note_unused
from hclimits.laboratory.sources.phase_names import MAIN, RECOVERY, SATELLITE
from hclimits.laboratory.sources.study import Assay, LabResult, Study

# A sampling is that of a necropsy if it lies within this share of the days before it.
_LAST_PART = 0.3
# More values than this from one sample are no repeats, but probably several animals'.
_MOST_REPEATS = 3
_TOO_MANY = f"More than {_MOST_REPEATS} different values for one animal and sampling"


def settle_samplings(study: Study) -> None:
    """Give the animals their laboratory results, once they have their phases."""
    ends = _find_ends(study)
    used, unused, crowded = Counter[str](), Counter[str](), dict[str, None]()
    for quantity, assays in study.assays.items():
        before, during = _split_at_dosing(assays, unused)
        baselines = _choose_baselines(before)
        used["As baselines"] += len(baselines)
        unused["Further samples before dosing"] += len(before) - len(baselines)
        for phase, sampling in _list_samplings(during, ends):
            repeats = defaultdict(list)
            for assay in sampling:
                repeats[id(assay.animal)].append(assay)
            for place, results in repeats.items():
                animal = results[0].animal
                if results[1:] and len({assay.value for assay in results}) > _MOST_REPEATS:
                    unused[_TOO_MANY] += len(results)
                    crowded[f"{animal.name} ({quantity.name})"] = None
                    continue
                baseline = baselines.get(place, math.nan)
                animal.lab_results[phase, quantity] = LabResult(*_join(results), baseline)
                used[f"In phase {phase}"] += 1
                used["As repeats, in their animal's mean"] += len(results) - 1
    for detail, rows in (+used).items():
        study.note(USED, f"{detail}.", rows)
    note_unused(study, unused)
    if crowded:
        study.warn(TOPIC, f"{_TOO_MANY} are not used: {listed(crowded, 4)}. Check whose they are.")
    study.assays = {}


def _find_ends(study: Study) -> dict[str, float]:
    """Return the day of each phase's necropsy, or else of its last samples; the main one first."""
    last: dict[int, float] = defaultdict(float)
    for assays in study.assays.values():
        for assay in (assay for assay in assays if assay.day > last[id(assay.animal)]):
            last[id(assay.animal)] = assay.day
    days = defaultdict(list)
    for animal in (a for a in study.animals if not (a.left_early or a.was_stopped)):
        if day := last[id(animal)] if math.isnan(animal.day) else animal.day:
            days[animal.phase or MAIN].append(day)
    return {
        phase: median_low(days[phase]) for phase in sorted(days, key=lambda phase: phase != MAIN)
    }


def _split_at_dosing(
    assays: Iterable[Assay], unused: Counter[str]
) -> tuple[list[Assay], list[Assay]]:
    before, during = [], []
    for assay in assays:
        if assay.stage == BASELINE or assay.day < 1:
            before.append(assay)
        elif assay.animal.left_early and _is_at_death(assay):
            unused["Taken at an early death"] += 1
        else:
            during.append(assay)
    return before, during


def _is_at_death(assay: Assay) -> bool:
    """Return whether a sample may have been taken at death, as it may if the days are unknown."""
    return not assay.day < assay.animal.day


def _choose_baselines(before: Iterable[Assay]) -> dict[int, float]:
    """Return each animal's value that is marked as its baseline, or else its latest."""
    ordered = sorted(before, key=lambda a: (a.stage == BASELINE, 0 if math.isnan(a.day) else a.day))
    return {id(assay.animal): assay.value for assay in ordered}


def _join(repeats: Sequence[Assay]) -> tuple[float, int]:
    """Return one value and its censoring for an animal's repeated results.

    A repeat that gave a number, as after dilution, outranks one beyond a limit.
    """
    if not repeats[1:]:
        return repeats[0].value, repeats[0].censoring
    exact = [assay.value for assay in repeats if assay.censoring == EXACT]
    return (fmean(exact), EXACT) if exact else (repeats[-1].value, repeats[-1].censoring)


def _list_samplings(
    assays: Iterable[Assay], ends: Mapping[str, float]
) -> Iterable[tuple[str, list[Assay]]]:
    """Return one test's samplings with their phases. Satellites are sampled apart."""
    found: dict[str, list[Assay]] = defaultdict(list)
    dated: dict[tuple[str, bool], dict[float, list[Assay]]] = defaultdict(lambda: defaultdict(list))
    for assay in assays:
        animal = assay.animal
        is_satellite = animal.phase == SATELLITE
        if math.isnan(assay.day):
            found[SATELLITE if is_satellite else assay.stage or animal.phase or MAIN].append(assay)
        elif animal.was_stopped and animal.phase == MAIN and animal.day - assay.day <= 1:
            found[MAIN].append(assay)
        else:
            dated[animal.sex, is_satellite][assay.day].append(assay)
    for (_, is_satellite), by_day in dated.items():
        samplings = _join_days(by_day, ends.values())
        phases = _name_necropsies(samplings, ends)
        for day, sampling in samplings.items():
            name = f"{SATELLITE}, " * is_satellite + f"day {day:g}"
            for phase, part in _split_times(phases.get(day, name), name, sampling):
                found[phase] += part
    return found.items()


def _is_near(day: float, end: float) -> bool:
    return day >= (1 - _LAST_PART) * end and not are_apart(end, day)


def _join_days(
    by_day: Mapping[float, list[Assay]], ends: Iterable[float]
) -> dict[float, list[Assay]]:
    """Return the samplings by their first days. One goes on until most animals are bled again."""
    samplings: dict[float, list[Assay]] = {}
    bled: set[int] = set()
    first = last = -math.inf
    for day in sorted(by_day):
        animals = {id(assay.animal) for assay in by_day[day]}
        again = len(animals & bled)
        is_final = not again and any(_is_near(last, end) and _is_near(day, end) for end in ends)
        if 2 * again >= len(bled) or (are_apart(last, day) and not is_final):
            first, bled = day, set()
        samplings.setdefault(first, []).extend(by_day[day])
        last, bled = day, bled | animals
    return samplings


def _name_necropsies(
    samplings: Mapping[float, list[Assay]], ends: Mapping[str, float]
) -> dict[float, str]:
    """Return the phase of each sampling that is the last before a necropsy, by its first day."""
    sampled = {day: {a.animal.phase or MAIN for a in assays} for day, assays in samplings.items()}
    phases: dict[float, str] = {}
    for phase, end in ends.items():
        # A short recovery's necropsy is near the last sampling of dosing too.
        first = ends.get(MAIN, 0) if phase.startswith(RECOVERY) else 0
        days = [day for day in samplings if phase in sampled[day] and day > first]
        if near := [day for day in days if _is_near(day, end)]:
            phases.setdefault(near[-1], phase)
    return phases


def _split_times(phase: str, day: str, sampling: list[Assay]) -> Iterator[tuple[str, list[Assay]]]:
    """Yield a day's results with their name, apart for each time at which animals were bled."""
    times = dict.fromkeys(assay.time for assay in sampling)
    if len(times) > 1:
        draws = {(id(assay.animal), assay.day, assay.time) for assay in sampling}
        if len(draws) > len({draw[:2] for draw in draws}):
            for time in times:
                part = [assay for assay in sampling if assay.time == time]
                yield f"{day}, {time.lower()}" if time else phase, part
            return
    yield phase, sampling
