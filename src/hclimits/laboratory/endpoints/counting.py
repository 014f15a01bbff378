"""Counting the animals' findings: who was examined for each site, and who was affected."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.io.formats.cells import MAX_CELLS
from hclimits.laboratory.endpoints.animal_records import AnimalRecords
from hclimits.laboratory.sources.records import GRADES
from hclimits.laboratory.sources.results import SET_GRADES, WHOLE_BODY
from hclimits.laboratory.sources.roster import lesion_key
from hclimits.laboratory.sources.study import Animal, RecordLine, Study
from hclimits.laboratory.sources.tally import LesionName, Tally
from hclimits.laboratory.sources.terms import SYSTEMIC, UNGRADED, term_key

# The grades that the steps of a shorter scale take, if it is the table's commonest.
_SHORT_SCALES = {3: (2, 3, 5), 4: (1, 2, 3, 5)}
_ALL_TISSUES = re.compile(r"all(other)?(tissues?|organs?)?")
_ORGANS_OF_ONE_SEX = {
    "M": re.compile(
        r"TEST[IE]S|TESTICLE|EPIDIDYM|PROSTAT|SEMINAL|COAGULATING|PENIS|PREPU|DEFERENS"
    ),
    "F": re.compile(r"OVAR|UTER[UI]|CERVIX|VAGINA\b|OVIDUCT|CLITOR|VULVA"),
}


def gather_records(
    studies: Sequence[Study], results: pd.DataFrame, domain: str, stored: Iterable[LesionName]
) -> tuple[AnimalRecords, list[RecordLine]]:
    """Return the examined animals with their findings, and the record's lines about all studies.

    `results` has RESULT_COLUMNS, and numbers the animals of `studies` in their order. `stored`
    has the lesions of any stored tables, whose sites these animals may have had examined too.
    """
    cohorts = [cohort for study in studies for cohort in study.cohorts]
    places = {id(a): place for place, cohort in enumerate(cohorts) for a in cohort.animals}
    is_examined = np.array([animal.is_examined for study in studies for animal in study.animals])
    animals = [animal for study in studies for animal in study.animals if animal.is_examined]
    cohort_of = np.array([places[id(animal)] for animal in animals])
    study_of = np.array([cohort.study.name for cohort in cohorts], dtype=object)[cohort_of]
    results = results[is_examined[results["animal"]]]
    results = results.assign(animal=(is_examined.cumsum() - 1)[results["animal"]])
    record: list[RecordLine] = []
    further = {
        term_key(stored_term.site): stored_term.bare
        for stored_term in stored
        if stored_term.domain == domain
    }
    sites, examined = _find_examined(results, animals, study_of, domain, further, record)
    findings = _find_affected(results[results["finding"] != ""], study_of, record)
    return AnimalRecords(animals, cohorts, cohort_of, sites, examined, findings), record


def _find_examined(
    results: pd.DataFrame,
    animals: Sequence[Animal],
    study_names: np.ndarray,
    domain: str,
    further: Mapping[str, LesionName],
    record: list[RecordLine],
) -> tuple[list[LesionName], Mask]:
    """Return the sites, and for each animal and site whether it was examined."""
    stated_sites = results[["site", "organ", "region"]].drop_duplicates().astype(str)
    regions = {site: (organ, region) for site, organ, region in stated_sites.values if region}
    sites = list(results["site"].cat.categories)
    for new in (further[name] for name in sorted(further.keys() - set(map(term_key, sites)))):
        sites.append(new.site)
        regions |= {new.site: (new.organ, new.region)} if new.region else {}
    sites += sorted({organ for organ, _ in regions.values()} - set(sites))
    refuse_size(len(animals) * len(sites), f"{len(animals):,} animals and {len(sites):,} organs")
    places = {site: place for place, site in enumerate(sites)}
    organ_of = np.array([places[regions.get(site, (site,))[0]] for site in sites])
    animal, site = results["animal"].to_numpy(), results["site"].cat.codes.to_numpy()
    done = results["examined"].to_numpy()
    study_of, studies = pd.factorize(study_names)

    def mark(rows: Integers, columns: Integers, height: int = len(animals)) -> Mask:
        marks = np.zeros((height, len(sites)), dtype=bool)
        marks[rows, columns] = True
        return marks

    stated, omitted = mark(animal[done], site[done]), mark(animal[~done], site[~done])
    # An animal without a systemic tumour often has that row marked as not done.
    omitted[:, [site == SYSTEMIC for site in sites]] = False
    in_part = mark(animal[done], organ_of[site[done]])
    # A study that calls a region normal examines that organ region by region. In any other, a
    # region only says where a lesion lay, and the rest of the organ was seen too.
    normal = done & (results["finding"] == "").to_numpy() & (organ_of[site] != site)
    by_region = mark(study_of[animal[normal]], organ_of[site[normal]], len(studies))
    implied = np.tile([is_implied(name, domain) for name in sites], (len(animals), 1))
    all_tissues = [bool(_ALL_TISSUES.fullmatch(term_key(name))) for name in sites]
    if domain == "MI" and (summed := stated[:, all_tissues].any(axis=1)).any():
        in_study = mark(study_of[animal[done]], organ_of[site[done]], len(studies))
        implied |= in_study[study_of] & summed[:, None]
        detail = "A result for all tissues counts as an examination of each organ that it names."
        for study in studies[np.unique(study_of[summed])]:
            record.append(RecordLine(study, "Results", detail, needs_check=True))
    for sex in "MF":
        foreign = [is_of_other_sex(name, sex) for name in sites]
        implied[np.ix_([animal.sex == sex for animal in animals], foreign)] = False
    wholly = stated | (((in_part & ~by_region[study_of]) | implied) & ~omitted)
    examined = stated | in_part | (wholly[:, organ_of] & ~omitted)
    shown = stated.any(axis=0) | [term_key(name) in further for name in sites]
    named = (LesionName(domain, name, regions.get(name, ("", ""))[1], "") for name in sites)
    return list(compress(named, shown)), examined[:, shown]


def is_implied(site: str, domain: str) -> bool:
    """Return whether a site counts as examined without a record of it.

    A necropsy takes in the whole animal, and so does a systemic tumour.
    """
    return domain == "MA" or bool(WHOLE_BODY.fullmatch(term_key(site)))


def is_of_other_sex(site: str, sex: str) -> bool:
    owners = [owner for owner, organs in _ORGANS_OF_ONE_SEX.items() if organs.search(site)]
    return sex in _ORGANS_OF_ONE_SEX and bool(owners) and sex not in owners


def _find_affected(
    lesions: pd.DataFrame, study_of: np.ndarray, record: list[RecordLine]
) -> pd.DataFrame:
    """Return a row per animal, site and finding, with its highest grade and all its modifiers."""
    studies = study_of[lesions["animal"]].tolist()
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
    """Return each step's place in GRADES, from 1. Only the commonest scale counts as graded."""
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


def count_records(records: AnimalRecords) -> Tally:
    """Return a row for each site that a cohort examined, and for each finding that it had."""
    sizes = np.zeros((len(records.cohorts), len(records.sites)), dtype=np.int64)
    np.add.at(sizes, records.cohort_of, records.examined)
    sites = {site.site: place for place, site in enumerate(records.sites)}
    findings = records.findings.assign(cohort=records.cohort_of[records.findings["animal"]])
    lesions = {site: place for place, site in enumerate(records.sites)}
    cohort_of, site_of = (indices.tolist() for indices in np.nonzero(sizes))
    lesion_of = list(site_of)
    rows: dict[tuple[Any, ...], int] = {}
    cells = findings[["cohort", "site", "finding"]].astype(object).itertuples(index=False)
    row_of = np.array([rows.setdefault(cell, len(site_of) + len(rows)) for cell in cells], int)
    for cohort, site, finding in rows:
        lesion = records.sites[sites[site]]._replace(finding=finding)
        cohort_of.append(cohort)
        site_of.append(sites[site])
        lesion_of.append(lesions.setdefault(lesion, len(lesions)))
    counts = np.zeros((len(site_of), 1 + len(GRADES)), dtype=np.int64)
    np.add.at(counts, (row_of, findings["grade"].to_numpy()), 1)
    counts[:, 0] = sizes[cohort_of, site_of] - counts.sum(axis=1)
    modifiers = np.full(len(counts), None)
    for row, text in zip(row_of.tolist(), findings["modifiers"].tolist(), strict=True):
        if text:
            modifiers[row] = (modifiers[row] or Counter()) + Counter(text.split("; "))
    places = np.array(cohort_of), np.array(lesion_of)
    marks = findings.groupby(["site", "finding"], observed=True)["tumour"].any()
    tumours = {lesion_key(*lesion): mark for lesion, mark in zip(marks.index, marks, strict=True)}
    return Tally(records.cohorts, list(lesions), *places, counts, modifiers, tumours=tumours)


def refuse_size(cells: int, what: str) -> None:
    if cells > 4 * MAX_CELLS:
        raise InputError(f"The table would have {what}. Choose fewer studies.")
