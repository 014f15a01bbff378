"""Combined tumours in stored tables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hclimits.laboratory.endpoints.animal_records import AnimalRecords, Combination
from hclimits.laboratory.endpoints.tumours import combine_tumours
from hclimits.laboratory.sources.roster import Cases, lesion_key, unite_cases
from hclimits.laboratory.sources.study import Cohort
from hclimits.laboratory.sources.tally import LesionName, Tally
from hclimits.laboratory.sources.terms import UNGRADED, term_key

_NO_FINDINGS = pd.DataFrame(columns=["animal", "site", "finding", "grade", "modifiers", "tumour"])


def combine_with_stored(
    records: AnimalRecords | None, tallies: Sequence[Tally]
) -> tuple[AnimalRecords | None, Sequence[Combination], list[LesionName]]:
    """Return the records with combined tumours, all combinations, and those in stored tables.

    The tumours of all sources are paired at once, so that they get the same names. The stored
    cohorts' rosters get the combined cases.
    """
    cases = [
        (tally.cohorts[cohort], number, lesion)
        for tally in tallies
        if any(tally.tumours.values())
        for cohort, place in zip(tally.cohort_of.tolist(), tally.lesion_of.tolist(), strict=True)
        if tally.tumours.get(
            name := lesion_key((lesion := tally.lesions[place]).site, lesion.finding)
        )
        for number in tally.cohorts[cohort].roster.cases.get(name, Cases()).numbers
    ]
    if not cases:
        records = combine_tumours(records) if records else None
        return records, records.combinations if records else (), []
    first = len(records.animals) if records else 0
    bearers = list(dict.fromkeys((cohort, number) for cohort, number, _ in cases))
    combined = combine_tumours(_append_cases(records, bearers, cases))
    is_stored = combined.findings["animal"] >= first
    sites = {site.site: site for site in combined.sites}
    made = {(combination.site, combination.name) for combination in combined.combinations}
    numbers, lesions = defaultdict(set), {}
    for animal, site, finding in combined.findings[is_stored][["animal", "site", "finding"]].values:
        if (site, finding) in made:
            cohort, number = bearers[animal - first]
            numbers[cohort, lesion_key(site, finding)].add(number)
            lesions[site, finding] = sites[site]._replace(finding=finding)
    for (cohort, name), cohort_numbers in numbers.items():
        cohort.roster.cases[name] = Cases(frozenset(cohort_numbers))
    if records:
        findings, examined = combined.findings[~is_stored], combined.examined[:first]
        records = replace(records, findings=findings, sites=combined.sites, examined=examined)
    return records, combined.combinations, list(lesions.values())


def _append_cases(
    records: AnimalRecords | None,
    bearers: Sequence[tuple[Cohort, int]],
    cases: Sequence[tuple[Cohort, int, LesionName]],
) -> AnimalRecords:
    """Return the records followed by the stored tumours' bearers, who are known only by number."""
    raw = records or AnimalRecords(
        (), (), np.zeros(0, int), (), np.zeros((0, 0), bool), _NO_FINDINGS
    )
    sites = {term_key(site.site): site for site in raw.sites}
    terms = {term_key(term): term for term in raw.findings["finding"].unique()}
    places = {bearer: place for place, bearer in enumerate(bearers, len(raw.animals))}
    rows = [
        (
            places[cohort, number],
            sites.setdefault(term_key(lesion.site), lesion.bare).site,
            terms.setdefault(term_key(lesion.finding), lesion.finding),
            *(UNGRADED, "", True),
        )
        for cohort, number, lesion in cases
    ]
    findings = pd.DataFrame(rows, columns=_NO_FINDINGS.columns)
    examined = np.pad(raw.examined, ((0, len(bearers)), (0, len(sites) - len(raw.sites))))
    site_of = pd.Index([site.site for site in sites.values()]).get_indexer(
        pd.Index(findings["site"])
    )
    examined[findings["animal"], site_of] = True
    findings = (
        pd.concat([raw.findings[findings.columns], findings]) if len(raw.findings) else findings
    )
    cohorts = {c: n for n, c in enumerate(dict.fromkeys([*raw.cohorts, *(c for c, _ in bearers)]))}
    cohort_of = np.append(raw.cohort_of, [cohorts[cohort] for cohort, _ in bearers])
    findings = findings.reset_index(drop=True).astype({"site": "category"})
    return AnimalRecords(
        raw.animals, list(cohorts), cohort_of, list(sites.values()), examined, findings
    )


def add_up_combinations(tally: Tally, combinations: Sequence[Combination]) -> None:
    """Count each combination in the stored cohorts. Parts whose cases are not listed are added."""
    is_stored = np.array([cohort.study.is_stored for cohort in tally.cohorts])[tally.cohort_of]
    affected = tally.counts[:, 1:].sum(axis=1)
    keys = [lesion_key(lesion.site, lesion.finding) for lesion in tally.lesions]
    for combination in combinations if is_stored.any() else ():
        name, terms = (
            lesion_key(combination.site, combination.name),
            set(map(term_key, combination.parts)),
        )
        is_part = [
            term in terms and name[0] in (site, term_key(lesion.organ))
            for lesion, (site, term) in zip(tally.lesions, keys, strict=True)
        ]
        sums = np.zeros(len(tally.cohorts), dtype=int)
        for row in np.flatnonzero(np.array(is_part)[tally.lesion_of] & is_stored):
            known = tally.cohorts[tally.cohort_of[row]].roster.cases
            if not (part := known.get(keys[tally.lesion_of[row]])):
                sums[tally.cohort_of[row]] += affected[row]
            elif (whole := known.get(name)) and part.numbers <= whole.numbers:
                # The combination was first detected when one of its parts was.
                known[name] = unite_cases([whole, part])
        sums += [len(cohort.roster.cases.get(name, Cases()).numbers) for cohort in tally.cohorts]
        rows = (
            np.array([lesion_name == name for lesion_name in keys])[tally.lesion_of]
            & is_stored
            & (affected == 0)
        )
        tally.counts[rows, -1] = np.minimum(sums[tally.cohort_of[rows]], tally.counts[rows, 0])
        tally.counts[rows, 0] -= tally.counts[rows, -1]
