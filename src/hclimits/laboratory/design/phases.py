"""Each animal's phase (main, interim or recovery)."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from hclimits._utils.shell import flag
from hclimits.laboratory.design.kills import PhaseMapping, are_apart, find_gap, list_phase_names
from hclimits.laboratory.sources.export import Export
from hclimits.laboratory.sources.fates import EARLY_FATES, read_fate
from hclimits.laboratory.sources.phase_names import INTERIM, MAIN, RECOVERY, SATELLITE, read_phase
from hclimits.laboratory.sources.study import Animal, StatedGroup, Study, StudyGroup

_LETTERS = {"m": MAIN, "t": MAIN, "r": RECOVERY, "rec": RECOVERY, "i": INTERIM, "int": INTERIM}
_SATELLITE = re.compile(r"(?i)(?<!non)(?<!non[ -])(?<!no )\b(?:tk|toxicokinetics?|satellites?)\b")
_BY_MAPPING = "A mapping row with Phase {!r} and a New phase settles it."


def settle_phases(study: Study, mapped: PhaseMapping) -> None:
    """Give each animal its phase. Kills get their times later, in `time_kills`."""
    counted = study.list_animals_with_rows()
    has_rows = set(map(id, counted))
    fate_phases = {read_phase(animal.fate) for animal in study.animals}
    arm_phases = {animal.planned_phase or read_phase(animal.arm) for animal in study.animals}
    doubts, open_cases, by_user = Counter[str](), [], set()
    for animal in study.animals:
        if chosen := next(
            filter(None, (mapped(study.name, t) for t in list_phase_names(animal))), ""
        ):
            animal.phase = chosen
            by_user.add(id(animal))
            continue
        animal.phase, doubt = _choose_phase(study, animal, fate_phases, arm_phases)
        if doubt and id(animal) in has_rows:
            doubts[doubt] += 1
        if not animal.phase:
            open_cases.append(animal)
    for animal in _place_by_peers(open_cases, study.animals):
        if id(animal) in has_rows:
            doubt = "Early deaths count as main, but may be recovery animals."
            doubts[f"{doubt} {_BY_MAPPING.format(animal.fate)}"] += 1
    for animal in (animal for animal in study.animals if animal.is_unscheduled):
        animal.left_early = True
        is_planned = INTERIM in map(read_phase, (animal.arm, animal.stated_phase))
        if animal.phase == INTERIM and not (is_planned or id(animal) in by_user):
            animal.phase = MAIN
    _mark_stopped_groups(study, by_user)
    for doubt, animals in doubts.items():
        study.warn("Phases", doubt, animals)
    by_rule = [animal for animal in counted if id(animal) not in by_user]
    names = [name_satellite(animal) for animal in by_rule if animal.phase == MAIN]
    satellites = list(filter(None, names))
    if 0 < len(satellites) < len(names):
        doubt = "Satellite or toxicokinetic animals have results, and count with the main study's."
        study.warn("Phases", f"{doubt} {_BY_MAPPING.format(satellites[0])}", len(satellites))
    if study.is_send and (days := find_gap(by_rule)):
        study.warn(
            "Phases",
            f"Animals of the main phase were killed weeks apart, on days {days[0]:.0f} and "
            f"{days[1]:.0f}, and are counted together. {_BY_MAPPING.format(f'day {days[1]:.0f}')}",
        )


def _mark_stopped_groups(study: Study, by_user: set[int]) -> None:
    """Keep a treated group that ended before its controls in the main phase, with a warning."""
    cohorts: dict[tuple[StudyGroup | None, str], list[Animal]] = defaultdict(list)
    for animal in (animal for animal in study.animals if animal.phase in (MAIN, INTERIM)):
        cohorts[None if animal.group.is_control else animal.group, animal.sex].append(animal)
    counted = {(animal.group, animal.sex) for animal in study.list_animals_with_rows()}
    for (group, sex), animals in cohorts.items():
        controls = [animal for animal in cohorts.get((None, sex), ()) if not animal.left_early]
        ends = [animal.day for animal in controls if animal.phase == MAIN]
        if not (group and ends) or group.is_positive_control or (group, sex) not in counted:
            continue
        end = min((day for day in ends if not math.isnan(day)), default=math.nan)
        interims = {animal.day for animal in controls if animal.phase == INTERIM}
        main_animals = [
            animal
            for animal in animals
            if animal.phase == MAIN
            or (
                id(animal) not in by_user
                and all(are_apart(*sorted((animal.day, day))) for day in interims)
            )
        ]
        killed = [animal for animal in main_animals if not animal.left_early]
        # An export may list a lower dose's decedents alone.
        is_whole = study.is_send or killed or 2 * len(main_animals) > len(ends)
        if (
            main_animals
            and is_whole
            and all(animal.phase == INTERIM or are_apart(animal.day, end) for animal in killed)
        ):
            for animal in main_animals:
                animal.phase, animal.was_stopped = MAIN, True
            study.warn("Stopped early", _describe_stop(main_animals, end), len(main_animals))


def _describe_stop(animals: Sequence[Animal], end: float) -> str:
    """Return the warning about a group that ended before its controls."""
    last = max(animals, key=lambda animal: (not math.isnan(animal.day), animal.day))
    name = last.group.name + (f" ({last.sex})" if last.sex else "")
    what = "ended before the controls' necropsy"
    if last.day < end and not any(math.isnan(animal.day) for animal in animals):
        what = f"was killed on day {last.day:.0f}, and the controls on day {end:.0f}"
        if re.search("(?i)dead|death|died", last.fate):
            what = f"had died by day {last.day:.0f}, and the controls lived to day {end:.0f}"
    return f"{name} {what}. It is compared with them, but had less time to develop a lesion."


def name_satellite(animal: Animal) -> str:
    """Return the name that marks an animal as a satellite or toxicokinetic one, or ''."""
    return next(filter(_SATELLITE.search, list_phase_names(animal)), "")


def _choose_phase(
    study: Study, animal: Animal, fate_phases: set[str], arm_phases: set[str]
) -> tuple[str, str]:
    """Return the phase, or '' if only the animal's peers can show it; and any doubt about it.

    `fate_phases` and `arm_phases` are those that the study's dispositions and its arms name.
    """
    by_fate, text = read_phase(animal.fate), animal.stated_phase
    # An 'interim death' came between the kills, and was none of them.
    by_fate = "" if by_fate == INTERIM and read_fate(animal.fate) == "died" else by_fate
    if text:
        stated = _LETTERS.get(text.casefold()) or read_phase(text)
        if not stated and (by_fate or animal.left_early) and read_fate(text) in EARLY_FATES:
            return by_fate, ""
        if not stated and _SATELLITE.search(text):
            return SATELLITE, ""
        if not stated:
            raise study.error(f"The phase {text!r} is not understood. {_BY_MAPPING.format(text)}")
        if stated == MAIN and by_fate == RECOVERY:
            doubt = f"Animals of phase {text!r} had a {animal.fate.lower()}, and count as recovery."
            return RECOVERY, f"{doubt} {_BY_MAPPING.format(animal.fate)}"
        return INTERIM if (stated, by_fate) == (MAIN, INTERIM) else stated, ""
    if by_fate in (INTERIM, RECOVERY):
        return by_fate, ""
    is_terminal = by_fate == MAIN and not animal.left_early
    planned = RECOVERY if animal.planned_phase == RECOVERY else read_phase(animal.arm)
    if planned in (INTERIM, RECOVERY):
        # Where dispositions tell the phases apart, they know better than an arm that holds both.
        if not (is_terminal and planned in fate_phases):
            return planned, ""
        doubt = f"Animals in {'a recovery' if planned == RECOVERY else 'an interim'} arm had a "
        doubt += f"terminal sacrifice, and count as main. {_BY_MAPPING.format(animal.arm)}"
        return MAIN, doubt
    for name in (animal.stated_group.description, animal.stated_group.label):
        named = read_phase(name)
        if named in (INTERIM, RECOVERY) and not (
            named in arm_phases or (is_terminal and named in fate_phases)
        ):
            return named, ""
    if animal.planned_phase and RECOVERY not in fate_phases:
        doubt = (
            f"The period {animal.planned_phase!r} follows dosing, yet its animals count as main."
        )
        return MAIN, f"{doubt} {_BY_MAPPING.format(animal.planned_phase)}"
    return "" if animal.left_early else MAIN, ""


def _place_by_peers(early: list[Animal], animals: list[Animal]) -> list[Animal]:
    """Put early deaths in the phase of their set and arm. Returns those that stay in doubt."""
    if not early:
        return []
    peers: dict[tuple[StatedGroup, str], set[str]] = defaultdict(set)
    for animal in (animal for animal in animals if not animal.left_early):
        peers[animal.stated_group, animal.arm].add(animal.phase)
    days = [
        animal.day
        for animal in animals
        if animal.phase == MAIN and not (animal.left_early or math.isnan(animal.day))
    ]
    doubtful = []
    for animal in early:
        phases = peers[animal.stated_group, animal.arm]
        animal.phase = next(iter(phases)) if len(phases) == 1 else MAIN
        if len(phases) > 1 and RECOVERY in phases:
            if not days or math.isnan(animal.day):
                doubtful.append(animal)
            elif animal.day > max(days):
                animal.phase = RECOVERY
    return doubtful


def review_export_phases(export: Export) -> None:
    """Drop the phases if the export knows none, and doubt kills that lie weeks apart."""
    animals = [animal for study in export.studies for animal in study.animals]
    if "phase" in export.roles:
        return
    gaps = [(gap, study) for study in export.studies if (gap := find_gap(study.animals))]
    if gaps:
        column = export.roles["day"]
        text = (
            f"In some studies, animals were examined weeks apart ({column}), and are "
            "counted together."
        )
        # Where most animals are the later ones, those are the main study.
        late = [
            day
            for (_, day), study in gaps
            if np.mean([animal.day >= day for animal in study.animals]) <= 0.5
        ]
        if late:
            text += f" If the later ones are recovery animals, add {flag('phase', column)} "
            text += f"--recovery-from {min(late):.0f}."
        mapping = f"Phase 'day {gaps[0][0][0]:.0f}' and New phase 'interim'"
        export.whole.warn("Phases", f"{text} For an interim kill, map its day: {mapping}.")
    drop_unnamed_phase(animals)


def drop_unnamed_phase(animals: Sequence[Animal]) -> None:
    if all(animal.phase == MAIN for animal in animals):
        for animal in animals:
            animal.phase = ""
