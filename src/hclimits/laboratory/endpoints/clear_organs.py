"""The organs that historical controls had examined, and in which they had no finding."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hclimits._utils.text import key
from hclimits.laboratory.design.design import rank_stratum
from hclimits.laboratory.sources.column_roles import names_role
from hclimits.laboratory.sources.results import WHOLE_BODY
from hclimits.laboratory.sources.role_table import ExportOptions
from hclimits.laboratory.sources.tally import Tally
from hclimits.laboratory.sources.terms import term_key


class ClearOrgan(NamedTuple):
    organ: str
    sex: str
    phase: str
    studies: int
    examined: int


def list_clear_organs(chosen: Tally, whole: Tally, controls: Collection[int]) -> list[ClearOrgan]:
    """Return the chosen organs without a finding, by sex and phase.

    `whole` also has the findings that a filter left out, since an organ with one is not clear.
    `controls` are places among the cohorts, which both tallies share.
    """
    whole = whole.take(np.isin(whole.cohort_of, list(controls)) & whole.counts[:, 1:].any(axis=1))
    regions = defaultdict(set)
    for place, lesion_place in zip(whole.cohort_of.tolist(), whole.lesion_of.tolist(), strict=True):
        cohort, lesion = whole.cohorts[place], whole.lesions[lesion_place]
        regions[lesion.domain, lesion.organ, cohort.sex, cohort.phase].add(lesion.region)

    chosen = chosen.take(np.isin(chosen.cohort_of, list(controls)) & chosen.counts.any(axis=1))
    has_domains = len({lesion.domain for lesion in chosen.lesions}) > 1
    sizes: dict[tuple[str, str, str], Counter[int]] = defaultdict(Counter)
    rows = np.column_stack([chosen.cohort_of, chosen.lesion_of, chosen.counts.sum(axis=1)])
    for place, lesion_place, size in rows.tolist():
        cohort, lesion = chosen.cohorts[place], chosen.lesions[lesion_place]
        # The whole body counts as examined in every animal, though nobody recorded that.
        if WHOLE_BODY.fullmatch(term_key(lesion.organ)):
            continue
        affected = regions[lesion.domain, lesion.organ, cohort.sex, cohort.phase]
        # A finding without a region may lie in any, and one in a region lies in the organ.
        if not (affected & {"", lesion.region} if lesion.region else affected):
            name = lesion.site + f" ({lesion.domain})" * has_domains
            by_cohort = sizes[name, cohort.sex, cohort.phase]
            by_cohort[place] = max(by_cohort[place], size)
    organs = (
        ClearOrgan(*names, len({chosen.cohorts[n].study.name for n in counts}), counts.total())
        for names, counts in sizes.items()
    )
    return sorted(organs, key=lambda o: (o.organ.casefold(), rank_stratum(o.phase, o.sex)))


def hides_findings(options: ExportOptions) -> bool:
    """Return whether an export's rows were chosen by their results, before they were counted."""
    roles = "finding", "grade", "modifiers"
    named = {key(column) for role, column in options.columns if role in roles}
    return any(
        key(condition.column) in named or any(names_role(condition.column, role) for role in roles)
        for condition in options.where
    )
