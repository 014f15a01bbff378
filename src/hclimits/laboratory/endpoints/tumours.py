"""The benign and the malignant tumours of one cell type and organ, taken together."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.mapping import group_tumours
from hclimits.laboratory.sources.records import AnimalRecords, Combination
from hclimits.laboratory.sources.terms import UNGRADED, term_key


def combine_tumours(records: AnimalRecords) -> AnimalRecords:
    """Return the records with a further finding for each such pair, once for each animal."""
    findings = records.findings.astype({"finding": str})
    added, combinations = [], []
    for site, own in findings[findings["tumour"]].groupby("site", observed=True):
        affected = {term: set(rows) for term, rows in own.groupby("finding")["animal"]}
        for parts in group_tumours([str(term) for term in affected if " OR " not in str(term)]):
            rows, name = own[own["finding"].isin(parts)], " OR ".join(parts)
            others = (animals for term, animals in affected.items() if term not in parts)
            # The user's mapping may have made this combination already.
            if set(rows["animal"]) in others or name in affected:
                continue
            # The stand-ins of a stored table do not say who had both.
            rows = rows.loc[[bool(records.animals[place].name) for place in rows["animal"]]]
            studies = pd.Series(
                [records.animals[place].study for place in rows["animal"]], dtype=str
            )
            forms = rows["finding"].groupby(studies.to_numpy()).nunique()
            combinations.append(Combination(str(site), name, parts, {*forms.index[forms > 1]}))
            added.append(rows.drop_duplicates("animal").assign(finding=name, grade=UNGRADED))
    if not added:
        return records
    findings = pd.concat([findings, *added])
    terms = pd.Categorical(findings["finding"], sorted(set(findings["finding"]), key=term_key))
    return replace(records, findings=findings.assign(finding=terms), combinations=combinations)


def add_up_combinations(table: pd.DataFrame, combinations: Sequence[Combination]) -> pd.DataFrame:
    """Give each combination the sum of its parts, in the studies that only have stored counts."""
    labels = [c for c in table if c not in (names.FINDING, names.MODIFIERS, *names.COUNT_COLUMNS)]
    for site, name, parts, _ in combinations:
        in_site = table[names.ORGAN] == site
        is_own = in_site & (table[names.FINDING] == name)
        affected = table[list(names.GRADES)].sum(axis=1)
        is_open = ~table[names.STUDY].isin(table[names.STUDY][is_own & (affected > 0)])
        rows = table.assign(Ungraded=affected)[is_open & in_site & table[names.FINDING].isin(parts)]
        sums = rows.groupby(labels, dropna=False).agg({names.EXAMINED: "max", "Ungraded": "sum"})
        sums["Ungraded"] = sums.min(axis=1)
        sums[names.UNAFFECTED] = sums[names.EXAMINED] - sums["Ungraded"]
        sums = sums.reset_index().assign(Finding=name, **dict.fromkeys(names.GRADES[:-1], 0))
        table = pd.concat([table[~(is_own & is_open)], sums], ignore_index=True)
    return table
