"""Which results of two SEND domains are related, by RELREC or by an identifier that they share."""

from collections import defaultdict
from collections.abc import Iterator

from hclimits._utils.text import key
from hclimits.laboratory.sources.domain_files import Columns, list_rows
from hclimits.laboratory.sources.study import Study

# These link results even without RELREC.
_SHARED = ("SPID", "LNKID")


def list_link_columns(relrec: Columns, domain: str, prefix: str = "") -> set[str]:
    """Return the columns of a domain that RELREC names, with `prefix` for the domain's letters."""
    rows = list_rows(relrec, "RDOMAIN IDVAR")
    return {
        _spell(name, domain, prefix)
        for related_domain, name in rows
        if name and related_domain.upper() == domain
    }


def list_links(
    study: Study, columns: Columns, domain: str, prefix: str, relrec: Columns
) -> Iterator[list[tuple[str, ...]]]:
    """Yield each result's keys. Results of two domains that share one are related."""
    relations = defaultdict(list)
    for related_domain, animal, name, value, relation in list_rows(
        relrec, "RDOMAIN USUBJID IDVAR IDVARVAL RELID"
    ):
        if name and related_domain.upper() == domain:
            relations[_spell(name, domain, prefix), animal, key(value)].append(relation)
    names = sorted({name for name, _, _ in relations} & columns.keys())
    for name in (name for name in names if columns["USUBJID"] and not any(columns[name])):
        detail = f"RELREC links results by {name.replace('--', domain)}, which {domain} lacks."
        study.note("Conflict", f"{detail} Those links are not shown.")
    for row, animal in enumerate(columns["USUBJID"]):
        shared = ((kind, key(columns[prefix + kind][row])) for kind in _SHARED)
        links: list[tuple[str, ...]] = [(animal, kind, value) for kind, value in shared if value]
        for name in names:
            if value := key(columns[name][row]):
                links += [
                    (animal, relation_id)
                    for relation_id in relations.get((name, animal, value), ())
                ]
                # Whole datasets are related where the values of their two columns are equal.
                links += [
                    (animal, "", relation_id, value)
                    for relation_id in relations.get((name, "", ""), ())
                ]
        yield links


def _spell(column: str, domain: str, prefix: str) -> str:
    name = column.upper()
    return (prefix or domain) + name[2:] if name.startswith((domain, "--")) else name
