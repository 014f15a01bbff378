"""Counting the animals' findings: who was examined for each site, and who was affected."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.io.formats.cells import MAX_CELLS
from hclimits.laboratory.design.phases import name_satellite
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.doses import amount
from hclimits.laboratory.sources.phase_names import MAIN, SATELLITE
from hclimits.laboratory.sources.records import GRADES, AnimalRecords
from hclimits.laboratory.sources.results import SET_GRADES, WHOLE_BODY
from hclimits.laboratory.sources.send import DOMAINS
from hclimits.laboratory.sources.study import Animal, CountedGroup, RecordLine, Study
from hclimits.laboratory.sources.terms import SYSTEMIC, UNGRADED, format_modifiers, term_key

# The grades that the steps of a shorter scale take, if it is the table's commonest.
_SHORT_SCALES = {3: (2, 3, 5), 4: (1, 2, 3, 5)}
_ALL_TISSUES = re.compile(r"all(other)?(tissues?|organs?)")
_ORGANS_OF_ONE_SEX = {
    "M": re.compile(
        r"TEST[IE]S|TESTICLE|EPIDIDYM|PROSTAT|SEMINAL|COAGULATING|PENIS|PREPU|DEFERENS"
    ),
    "F": re.compile(r"OVAR|UTER[UI]|CERVIX|VAGINA\b|OVIDUCT|CLITOR|VULVA"),
}


class _CountedCohort(NamedTuple):
    """The animals of one study that are counted together."""

    group: CountedGroup
    phase: str
    sex: str

    @classmethod
    def of(cls, animal: Animal) -> "_CountedCohort":
        return cls(animal.group, animal.phase, animal.sex)

    def rank(self) -> tuple[object, ...]:
        dose = amount(self.group.dose)
        return self.group.control != "yes", dose is None, dose or 0, self

    def describe(self) -> str:
        control = {"yes": "control", "no": "treated"}.get(self.group.control)
        return ", ".join(filter(None, (self.group.name, control, self.phase, self.sex))) or "All"


def gather_records(
    studies: Sequence[Study], results: pd.DataFrame, domain: str
) -> tuple[AnimalRecords, list[RecordLine]]:
    """Return the animals with their findings, and the record's lines about all studies.

    `results` has RESULT_COLUMNS, and numbers the animals of `studies` in their order.
    """
    roster = [animal for study in studies for animal in study.animals]
    is_counted = np.zeros(len(roster), dtype=bool)
    is_counted[results["animal"][results["examined"]]] = True
    cohorts, animals, cohort_of = _list_cohorts(studies, is_counted, domain)
    results = results[is_counted[results["animal"]]]
    results = results.assign(animal=(is_counted.cumsum() - 1)[results["animal"]])
    record: list[RecordLine] = []
    sites, examined = _find_examined(results, animals, domain, record)
    findings = _find_affected(results[results["finding"] != ""], animals, record)
    return AnimalRecords(animals, cohorts, cohort_of, sites, examined, findings, roster), record


def _list_cohorts(
    studies: Sequence[Study], is_counted: Mask, domain: str
) -> tuple[pd.DataFrame, list[Animal], Integers]:
    """Return the cohorts' rows, the counted animals, and each one's cohort."""
    cohorts: list[tuple[object, ...]] = []
    animals: list[Animal] = []
    cohort_of: list[int] = []
    marks = iter(is_counted.tolist())
    for study in studies:
        counted: list[Animal] = []
        idle: list[Animal] = []
        for animal in study.animals:
            animal.study = study.name
            (counted if next(marks) else idle).append(animal)
        examined = Counter(map(_CountedCohort.of, counted))
        order = sorted(examined, key=_CountedCohort.rank)
        places = {cohort: len(cohorts) + place for place, cohort in enumerate(order)}
        deaths = Counter(_CountedCohort.of(animal) for animal in counted if animal.died_early)
        # Satellite sets may share a group's name.
        sets = {animal.stated_group for animal in counted}
        sizes = examined + Counter(_CountedCohort.of(a) for a in idle if a.stated_group in sets)
        about = study.name, *(study.facts.get(fact, "") for fact in names.STUDY_FACTS)
        for cohort in order:
            group, phase, sex = cohort
            is_positive = "yes" if group.is_positive_control else ""
            own = group.name, group.dose, group.article, group.control, is_positive
            # Only a cohort that was examined in part shows its size.
            size = str(sizes[cohort]) if examined[cohort] <= 0.6 * sizes[cohort] else ""
            animals_of = group.control_type, phase, sex, deaths[cohort], size
            cohorts.append((*about, "" if domain == "MI" else domain, *own, *animals_of))
            study.note("Animals counted", f"{cohort.describe()}.", examined[cohort])
        animals += counted
        cohort_of += (places[_CountedCohort.of(animal)] for animal in counted)
        if counted:
            _record_deaths(study, "Early deaths, counted", counted)
            for cohort, number in Counter(map(_CountedCohort.of, idle)).items():
                detail = f"{cohort.describe()}: no {DOMAINS[domain]} result."
                study.note("Animals left out", detail, number)
            _record_deaths(study, "Early deaths, left out", idle)
        _place_idle_animals(counted, idle)
    header = list(names.TABLE_COLUMNS[: names.TABLE_COLUMNS.index(names.ORGAN)])
    frame = pd.DataFrame(cohorts, columns=header)
    frame = frame[[column for column in header if any(frame[column].tolist())]]
    # A source that names no groups or phases holds controls of the main phase.
    unnamed = {names.CONTROL: "yes", names.POSITIVE_CONTROL: "no", names.PHASE: MAIN}
    for study in studies if names.PHASE in frame else ():
        for animal in study.animals:
            animal.phase = animal.phase or MAIN
    frame = frame.replace({column: {"": value} for column, value in unnamed.items()})
    return frame, animals, np.array(cohort_of)


def _place_idle_animals(counted: list[Animal], idle: list[Animal]) -> None:
    """Give animals without results the time of the nearest kill, and keep satellites apart."""
    if idle and not any(map(name_satellite, counted)):
        for animal in filter(name_satellite, idle):
            animal.phase = SATELLITE
    kills = {(each.phase, each.day) for each in counted if "," in each.phase}
    for animal in idle if kills else ():
        own = ((abs(day - animal.day), p) for p, day in kills if p.startswith(f"{animal.phase},"))
        animal.phase = min(own, default=(0, animal.phase))[1]


def _record_deaths(study: Study, topic: str, animals: list[Animal]) -> None:
    deaths = Counter((_CountedCohort.of(a), a.fate.lower()) for a in animals if a.died_early)
    for (cohort, fate), number in deaths.items():
        study.note(topic, f"{cohort.describe()}: {fate}.", number)


def _find_examined(
    results: pd.DataFrame, animals: Sequence[Animal], domain: str, record: list[RecordLine]
) -> tuple[pd.DataFrame, Mask]:
    """The sites with their regions, and for each animal and site whether it was examined."""
    stated_sites = results[["site", "organ", "region"]].drop_duplicates().astype(str)
    regions = {site: (organ, region) for site, organ, region in stated_sites.values if region}
    sites = list(results["site"].cat.categories)
    sites += sorted({organ for organ, _ in regions.values()} - set(sites))
    _refuse_size(len(animals) * len(sites), f"{len(animals):,} animals and {len(sites):,} organs")
    places = {site: place for place, site in enumerate(sites)}
    organ_of = np.array([places[regions.get(site, (site,))[0]] for site in sites])
    animal, site = results["animal"].to_numpy(), results["site"].cat.codes.to_numpy()
    done = results["examined"].to_numpy()
    study_of, studies = pd.factorize(np.array([each.study for each in animals], dtype=object))

    def mark(rows: Integers, columns: Integers, height: int = len(animals)) -> Mask:
        marks = np.zeros((height, len(sites)), dtype=bool)
        marks[rows, columns] = True
        return marks

    def select_sites(pattern: re.Pattern[str]) -> Mask:
        return np.array([bool(pattern.fullmatch(term_key(each))) for each in sites])

    stated, omitted = mark(animal[done], site[done]), mark(animal[~done], site[~done])
    # An animal without a systemic tumour often has that row marked as not done.
    omitted[:, [each == SYSTEMIC for each in sites]] = False
    in_part = mark(animal[done], organ_of[site[done]])
    # A study that calls a region normal examines that organ region by region. In any other, a
    # region only says where a lesion lay, and the rest of the organ was seen too.
    normal = done & (results["finding"] == "").to_numpy() & (organ_of[site] != site)
    by_region = mark(study_of[animal[normal]], organ_of[site[normal]], len(studies))
    # A necropsy takes in the whole animal.
    implied = np.tile(select_sites(WHOLE_BODY) | (domain == "MA"), (len(animals), 1))
    if domain == "MI" and (summed := stated[:, select_sites(_ALL_TISSUES)].any(axis=1)).any():
        in_study = mark(study_of[animal[done]], organ_of[site[done]], len(studies))
        implied |= in_study[study_of] & summed[:, None]
        detail = "A result for all tissues counts as an examination of each organ that it names."
        for study in studies[np.unique(study_of[summed])]:
            record.append(RecordLine(study, "Results", detail, needs_check=True))
    for sex, other in ("MF", "FM"):
        own, alien = _ORGANS_OF_ONE_SEX[sex], _ORGANS_OF_ONE_SEX[other]
        foreign = [bool(alien.search(each) and not own.search(each)) for each in sites]
        implied[np.ix_([each.sex == sex for each in animals], foreign)] = False
    wholly = stated | (((in_part & ~by_region[study_of]) | implied) & ~omitted)
    examined = stated | in_part | (wholly[:, organ_of] & ~omitted)
    shown = stated.any(axis=0)
    frame = pd.DataFrame({"site": sites, "region": [regions.get(s, ("", ""))[1] for s in sites]})
    return frame[shown], examined[:, shown]


def _find_affected(
    lesions: pd.DataFrame, animals: Sequence[Animal], record: list[RecordLine]
) -> pd.DataFrame:
    """A row per animal, site and finding, with its highest grade and all its modifiers."""
    studies = [animals[place].study for place in lesions["animal"].tolist()]
    grades = _place_steps(studies, lesions["step"].to_numpy(), lesions["steps"].to_numpy(), record)
    # Any grade says more than none.
    lesions = lesions.assign(grade=grades).iloc[np.argsort(-(grades % UNGRADED), kind="stable")]
    same = lesions.groupby(["animal", "site", "finding"], observed=True).ngroup().to_numpy()
    affected = lesions.iloc[np.unique(same, return_index=True)[1]]
    modifiers = np.full(len(affected), "", dtype=object)
    modified = (lesions["modifiers"] != "").to_numpy()
    for row, text in zip(same[modified], lesions["modifiers"][modified].tolist(), strict=True):
        modifiers[row] = "; ".join(sorted({*modifiers[row].split("; "), *text.split("; ")} - {""}))
    return affected.assign(modifiers=modifiers).drop(columns=["organ", "region", "step", "steps"])


def _place_steps(
    studies: Iterable[str], step: Integers, steps: Integers, record: list[RecordLine]
) -> Integers:
    """Each step's place in GRADES, from 1. Any scale but the commonest counts as ungraded."""
    used = [pair for pair in dict.fromkeys(zip(studies, steps.tolist(), strict=True)) if pair[1]]
    scales = Counter(length for _, length in used)
    usual = max(scales, key=lambda length: (scales[length], length), default=5)
    places = _SHORT_SCALES.get(usual, (1, 2, 3, 4, 5))
    for study, length in used:
        if length != usual:
            detail = (
                f"It grades in {length} steps, and the table in {usual}, so these findings count "
                f"as Ungraded. {SET_GRADES}"
            )
            record.append(RecordLine(study, "Conflict in grades", detail, needs_check=True))
    if usual != 5:
        shown = listed(GRADES[place - 1] for place in places)
        record.append(RecordLine("", "Grades", f"The scale's {usual} steps stand under {shown}."))
    return np.where(steps == usual, np.array(places)[step.clip(max=usual) - 1], UNGRADED)


def count_records(records: AnimalRecords) -> pd.DataFrame:
    """Return the table of counts: a row for each finding in each cohort that examined its site."""
    cohort_of, sites, affected = records.cohort_of, records.sites, records.findings
    sizes = pd.DataFrame(records.examined).groupby(cohort_of).sum().to_numpy(np.int64)
    seen = pd.DataFrame({name: affected[name].cat.codes for name in ("site", "finding")})
    terms = [*affected["finding"].cat.categories, ""]
    # A site without findings keeps a row, with the last of these terms.
    bare = pd.DataFrame(
        {"site": sites.index.difference(seen["site"].tolist()), "finding": len(terms) - 1}
    )
    endpoints = pd.MultiIndex.from_frame(pd.concat([seen, bare]).drop_duplicates()).sort_values()
    site_of = sites.index.get_indexer(endpoints.get_level_values("site"))
    n_rows = int((sizes > 0).sum(axis=0)[site_of].sum())
    _refuse_size(n_rows * len(names.TABLE_COLUMNS) // 2, f"{n_rows:,} rows")
    cohort, endpoint = np.nonzero((sizes > 0)[:, site_of])
    own_cell = cohort_of[affected["animal"]] * len(endpoints)
    own_cell += endpoints.get_indexer(pd.MultiIndex.from_frame(seen))
    own_row = np.searchsorted(cohort * len(endpoints) + endpoint, own_cell)
    counts = np.zeros((n_rows, len(GRADES)), dtype=np.int64)
    np.add.at(counts, (own_row, affected["grade"].to_numpy() - 1), 1)

    columns = {
        names.ORGAN: sites["site"].array.take(site_of[endpoint]),
        names.REGION: sites["region"].array.take(site_of[endpoint]),
        names.FINDING: pd.Series(terms).array.take(endpoints.get_level_values("finding")[endpoint]),
        names.MODIFIERS: _summarise_modifiers(own_row, affected["modifiers"].tolist(), n_rows),
        names.EXAMINED: sizes[cohort, site_of[endpoint]],
        names.UNAFFECTED: sizes[cohort, site_of[endpoint]] - counts.sum(axis=1),
    }
    if not any(sites["region"].tolist()):
        del columns[names.REGION]
    if not any(affected["modifiers"].tolist()):
        del columns[names.MODIFIERS]
    table = records.cohorts.take(cohort).reset_index(drop=True)
    return table.assign(**columns, **dict(zip(GRADES, counts.T, strict=True)))


def _summarise_modifiers(rows: Integers, modifiers: list[str], n_rows: int) -> list[str]:
    tallies: dict[int, Counter[str]] = defaultdict(Counter)
    for row, text in zip(rows.tolist(), modifiers, strict=True):
        if text:
            tallies[row].update(text.split("; "))
    cells = [""] * n_rows
    for row, tally in tallies.items():
        cells[row] = format_modifiers(tally)
    return cells


def _refuse_size(cells: int, what: str) -> None:
    if cells > 4 * MAX_CELLS:
        raise InputError(f"The table would have {what}. Choose fewer studies.")
