"""The counts of all sources as one tally, in which an absent finding has its zeros."""

from collections.abc import Sequence

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.laboratory.endpoints.counting import is_implied, is_of_other_sex, refuse_size
from hclimits.laboratory.sources.records import GRADES, UNAFFECTED
from hclimits.laboratory.sources.tally import LesionName, Tally
from hclimits.laboratory.sources.terms import term_key

# About half of the columns that a table can have are filled.
_CELLS_A_ROW = 16


def join_tallies(
    tallies: Sequence[Tally], fills_stored: bool = True, further: Sequence[LesionName] = ()
) -> Tally:
    """Return a row for each finding in each cohort that examined its site.

    A site without findings keeps one bare row. Unless it `fills_stored`, a stored table has only
    the rows that it states. The `further` lesions get rows though no tally has them.
    """
    grades = _join_grades(tallies)
    cohorts = [cohort for tally in tallies for cohort in tally.cohorts]
    spelled = _spell_alike([*(lesion for tally in tallies for lesion in tally.lesions), *further])
    sites = {site: n for n, site in enumerate(dict.fromkeys(e.bare for e in spelled.values()))}
    with_findings = {lesion.bare for lesion in spelled.values() if lesion.finding}
    lesions = sorted(
        set(spelled.values()) - with_findings,
        key=lambda lesion: (term_key(lesion.site), term_key(lesion.finding), lesion.domain),
    )
    places = {lesion: place for place, lesion in enumerate(lesions)}
    examined = np.vstack([_count_examined(tally, spelled, sites) for tally in tallies])
    site_of = np.array([sites[lesion.bare] for lesion in lesions])
    n_rows = int((examined > 0).sum(axis=0)[site_of].sum())
    refuse_size(n_rows * _CELLS_A_ROW, f"{n_rows:,} rows")

    cohort_of, lesion_of = np.nonzero((examined > 0)[:, site_of])
    counts = np.zeros((n_rows, len(grades)), dtype=np.int32)
    is_filled = np.array([fills_stored or not cohort.study.is_stored for cohort in cohorts])
    counts[:, 0] = examined[cohort_of, site_of[lesion_of]] * is_filled[cohort_of]
    modifiers, cells, first = np.full(n_rows, None), cohort_of * len(lesions) + lesion_of, 0
    for tally in tallies:
        place_of = np.array([places.get(spelled[lesion], -1) for lesion in tally.lesions])
        stated = tally.take(place_of[tally.lesion_of] >= 0)
        stated = stated.take(
            examined[first + stated.cohort_of, site_of[place_of[stated.lesion_of]]] > 0
        )
        rows = np.searchsorted(
            cells, (first + stated.cohort_of) * len(lesions) + place_of[stated.lesion_of]
        )
        counts[rows[:, None], list(map(grades.index, tally.grades))] = stated.counts
        modifiers[rows] = stated.modifiers
        first += len(tally.cohorts)
    stated_marks = {name for tally in tallies for name in tally.tumours}
    tumours = {name: any(tally.tumours.get(name) for tally in tallies) for name in stated_marks}
    joined = Tally(cohorts, lesions, cohort_of, lesion_of, counts, modifiers, grades, tumours)
    return joined.take(counts.any(axis=1))


def _join_grades(tallies: Sequence[Tally]) -> tuple[str, ...]:
    if len(scales := {tally.grades for tally in tallies}) == 1:
        return scales.pop()
    if others := sorted({grade for scale in scales for grade in scale} - {UNAFFECTED, *GRADES}):
        raise InputError(f"A table with the grade {listed(others)} cannot join other sources.")
    return UNAFFECTED, *GRADES


def _spell_alike(lesions: Sequence[LesionName]) -> dict[LesionName, LesionName]:
    """Return each lesion under the one spelling of its terms, whatever the sources' order."""
    terms = {term for lesion in lesions for term in (lesion.site, lesion.finding)}
    usual = {term_key(t): t for t in sorted(terms, key=lambda term: (len(term), term))}
    placed = {term_key(lesion.site): lesion for lesion in lesions if lesion.region}
    found = {}
    for lesion in lesions:
        site = placed.get(term_key(lesion.site)) or lesion._replace(
            site=usual[term_key(lesion.site)]
        )
        found[lesion] = LesionName(lesion.domain, *site[1:3], usual[term_key(lesion.finding)])
    return found


def _count_examined(
    tally: Tally, spelled: dict[LesionName, LesionName], sites: dict[LesionName, int]
) -> Integers:
    """Return the animals examined by cohort and site, also where only other sources name it."""
    site_of = np.array([sites[spelled[lesion].bare] for lesion in tally.lesions])
    examined = np.zeros((len(tally.cohorts), len(sites)), dtype=np.int64)
    np.maximum.at(examined, (tally.cohort_of, site_of[tally.lesion_of]), tally.counts.sum(axis=1))
    stated, known = examined.copy(), {spelled[lesion].bare for lesion in tally.lesions}
    for site in sites.keys() - known:
        # A region was seen with its whole organ, and an organ wherever one of its regions was.
        parts = [e for e in known if e.domain == site.domain and e.organ == site.organ]
        parts = [part for part in parts if not (site.region and part.region)]
        if not parts and is_implied(site.site, site.domain):
            parts = [other for other in known if other.domain == site.domain]
        has_organ = [not is_of_other_sex(site.site, cohort.sex) for cohort in tally.cohorts]
        seen = stated[:, [sites[part] for part in parts]].max(axis=1, initial=0)
        examined[:, sites[site]] = seen * has_organ
    return examined
