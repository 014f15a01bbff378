"""The benign and the malignant tumours of one cell type and organ, taken together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hclimits.laboratory.endpoints.animal_records import AnimalRecords, Combination
from hclimits.laboratory.sources.terms import UNGRADED
from hclimits.laboratory.sources.tumour_pairs import group_tumours


def combine_tumours(records: AnimalRecords) -> AnimalRecords:
    """Return the records with a further finding for each such pair, once for each animal.

    A pair that lies in several regions of an organ, or in one and in none, is the organ's.
    """
    findings = records.findings.astype({"site": str, "finding": str})
    organs = {name.site: name.organ for name in records.sites}
    tumours = findings[findings["tumour"]]
    added, combinations = [], []
    for organ, organ_tumours in tumours.groupby(tumours["site"].map(organs)):
        terms = sorted(term for term in set(organ_tumours["finding"]) if " OR " not in term)
        for parts in group_tumours(terms):
            rows, name = organ_tumours[organ_tumours["finding"].isin(parts)], " OR ".join(parts)
            site = str(rows["site"].iloc[0] if rows["site"].nunique() == 1 else organ)
            others = organ_tumours[
                (organ_tumours["site"] == site) & ~organ_tumours["finding"].isin(parts)
            ]
            affected = {term: set(animals) for term, animals in others.groupby("finding")["animal"]}
            # The user's mapping may have made this combination already.
            if set(rows["animal"]) in affected.values() or name in affected:
                continue
            cohorts = (records.cohorts[place] for place in records.cohort_of[rows["animal"]])
            forms = rows["finding"].groupby(np.array([c.study.name for c in cohorts])).nunique()
            combinations.append(Combination(site, name, parts, {*forms.index[forms > 1]}))
            added.append(
                rows.drop_duplicates("animal").assign(site=site, finding=name, grade=UNGRADED)
            )
            records = _add_organ(records, site)
    return replace(records, findings=pd.concat([findings, *added]), combinations=combinations)


def _add_organ(records: AnimalRecords, organ: str) -> AnimalRecords:
    """Return the records with this site. An organ known only by regions was examined if any was."""
    if any(name.site == organ for name in records.sites):
        return records
    examined = records.examined[:, [name.organ == organ for name in records.sites]].any(axis=1)
    return replace(
        records,
        sites=[*records.sites, records.sites[0]._replace(site=organ, region="")],
        examined=np.column_stack([records.examined, examined]),
    )
