"""Dealing a study's animals into cohorts, and the record of who was examined."""

from collections import Counter, defaultdict

from hclimits.laboratory.design.phases import name_satellite
from hclimits.laboratory.sources.phase_names import SATELLITE
from hclimits.laboratory.sources.send import DOMAINS
from hclimits.laboratory.sources.study import Animal, Cohort, Study

# A cohort that had no more than this share examined was examined in part.
IN_PART = 0.6


def form_cohorts(study: Study, domain: str) -> None:
    """Give the study its cohorts, the controls first, once it is known who was examined."""
    examined = [animal for animal in study.animals if animal.is_examined]
    _place_idle_animals(examined, [animal for animal in study.animals if not animal.is_examined])
    members = defaultdict(list)
    for animal in study.animals:
        members[animal.phase, animal.sex, animal.group].append(animal)
    study.cohorts = sorted(
        (Cohort(study, *label, animals) for label, animals in members.items()),
        key=lambda cohort: (
            not cohort.group.is_control,
            cohort.group.name,
            cohort.phase,
            cohort.sex,
        ),
    )
    # Satellite sets may share a group's name.
    sets = {animal.stated_group for animal in examined}
    for cohort in study.cohorts:
        counted = [animal for animal in cohort.animals if animal.is_examined]
        size = sum(animal.stated_group in sets for animal in cohort.animals)
        cohort.early_deaths = sum(animal.died_early for animal in counted)
        cohort.size = size if len(counted) <= IN_PART * size else 0
    _record_animals(study, domain)


def _record_animals(study: Study, domain: str) -> None:
    """Note in the study's record how many of each cohort were counted, left out, or died early."""
    for is_examined, fate in ((True, "counted"), (False, "left out")):
        why = "" if is_examined else f": no {DOMAINS[domain]} result"
        deaths: Counter[str] = Counter()
        for cohort in study.cohorts:
            if animals := [
                animal for animal in cohort.animals if animal.is_examined == is_examined
            ]:
                study.note(f"Animals {fate}", f"{cohort.describe()}{why}.", len(animals))
            deaths.update(
                f"{cohort.describe()}: {animal.fate.lower()}."
                for animal in animals
                if animal.died_early
            )
        for detail, number in deaths.items():
            study.note(f"Early deaths, {fate}", detail, number)


def _place_idle_animals(counted: list[Animal], idle: list[Animal]) -> None:
    """Give animals without results the time of the nearest kill, and keep satellites apart."""
    if (
        idle
        and idle[0].phase
        and not any(map(name_satellite, counted))
        and (counted or not all(map(name_satellite, idle)))
    ):
        for animal in filter(name_satellite, idle):
            animal.phase = SATELLITE
    kills = {(animal.phase, animal.day) for animal in counted if "," in animal.phase}
    for animal in idle if kills else ():
        distances = (
            (abs(day - animal.day), phase)
            for phase, day in kills
            if phase.startswith(f"{animal.phase},")
        )
        animal.phase = min(distances, default=(0, animal.phase))[1]
