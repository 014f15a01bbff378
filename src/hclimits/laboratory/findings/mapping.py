"""The user's table of terms to merge and grades to set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.io.layouts.table import Table, key
from hclimits.laboratory.findings.columns import GRADES
from hclimits.laboratory.findings.severity import is_table_grade
from hclimits.laboratory.findings.terms import look_alike, term_key

_MATCHED = ("Study", "Organ", "Finding", "Grade")
_NEW = ("New organ", "New finding", "New grade")
_YES, _NO = ("yes", "y", "x", "true", "1", "ja", "ok"), ("no", "n", "false", "0", "nein")


class Rule(NamedTuple):
    """`match` holds keys and `new` names, in the order of their columns; '' stands for none."""

    row: int
    match: tuple[str, ...]
    new: tuple[str, ...]
    text: str


@dataclass(frozen=True)
class TermMapping:
    name: str = ""
    rules: tuple[Rule, ...] = ()
    undecided: int = 0

    def applied(self, study: str, *terms: str) -> tuple[list[str], list[Rule]]:
        """The organ, finding and grade as mapped, and the rules that did it."""
        keys = list(map(term_key, (study, *terms)))
        fitting = [
            r for r in self.rules if all(a in ("", b) for a, b in zip(r.match, keys, strict=True))
        ]
        mapped, used = list(terms), []
        for place, column in enumerate(_NEW):
            rules = sorted((r for r in fitting if r.new[place]), key=lambda r: r.match.count(""))
            if not rules:
                continue
            # The most specific row holds.
            best = rules[0]
            for rival in (r for r in rules if r.match.count("") == best.match.count("")):
                if term_key(rival.new[place]) != term_key(best.new[place]):
                    raise InputError(
                        f"{self.name}, rows {best.row} and {rival.row} give "
                        f"{' / '.join(terms[:2])} two values of {column!r}. Remove one."
                    )
            mapped[place] = best.new[place]
            used.append(best)
        return mapped, list(dict.fromkeys(used))


def read_mapping(table: Table) -> TermMapping:
    present = {
        name: table.column(name, "--mapping")
        for name in (*_MATCHED, *_NEW, "Accept")
        if table.has(name)
    }
    if not set(present) & set(_NEW):
        raise InputError(
            f"{table.name} is no mapping table: it needs columns such as Organ, Finding and New "
            f"finding, or Study, Grade and New grade. Its columns are: {listed(table.header)}."
        )
    rules, undecided = [], 0
    for row in range(len(table)):
        cells = {name: _plain(table.text(row, column)) for name, column in present.items()}
        decision = key(cells.get("Accept", "yes"))
        if decision not in (*_YES, *_NO, ""):
            raise table.error(row, present["Accept"], "write yes or no here.")
        undecided += not decision
        if decision in _YES and any(cells.get(name) for name in _NEW):
            rules.append(_rule(table, row, cells))
    _refuse_chains(table.name, rules)
    return TermMapping(table.name, tuple(rules), undecided)


def _plain(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from seeing a formula."""
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def _rule(table: Table, row: int, cells: dict[str, str]) -> Rule:
    old, new = ([cells.get(name, "") for name in names] for names in (_MATCHED, _NEW))
    for place, name in enumerate(_NEW):
        # All of one finding may be given a grade.
        if new[place] and not old[place + 1] and not (name == "New grade" and old[2]):
            raise table.error(
                row, None, f"{name!r} needs the old {_MATCHED[place + 1]!r} beside it."
            )
    if new[2] and not is_table_grade(new[2]):
        problem = f"{new[2]!r} is no grade. Use None, {listed(GRADES)}."
        raise table.error(row, table.column("New grade", "--mapping"), problem)
    text = f"{' / '.join(filter(None, old[1:]))} to {' / '.join(filter(None, new))}"
    return Rule(int(table.rows[row]), tuple(map(term_key, old)), tuple(new), text)


def _refuse_chains(name: str, rules: list[Rule]) -> None:
    """Each term is mapped once, so A to B and B to C would leave A and B apart."""
    sources = {r.match[:3]: r for r in rules if r.new[1] and term_key(r.new[1]) != r.match[2]}
    for rule in sources.values():
        if then := sources.get((*rule.match[:2], term_key(rule.new[1]))):
            raise InputError(
                f"{name}, row {rule.row} maps to {rule.new[1]!r}, which row {then.row} maps "
                f"further. Map it straight to {then.new[1]!r}."
            )


def similar_terms(table: pd.DataFrame) -> pd.DataFrame:
    """A first mapping table: each term that looks like a commoner one, with no row accepted."""
    affected = table.assign(Animals=table["Examined"] - table["None"])
    rows = []
    organs = _tally(
        table.drop_duplicates([*table.columns[: table.columns.get_loc("Finding")]]),
        "Organ",
        "Examined",
    )
    for old, new in _pairs(organs, wholly=True):
        rows.append(["", "", old, "", new, "", *organs[old], *organs[new]])
    for organ, own in affected[affected["Animals"] > 0].groupby("Organ"):
        terms = _tally(own, "Finding", "Animals")
        rows += [
            ["", "", organ, old, "", new, *terms[old], *terms[new]] for old, new in _pairs(terms)
        ]
    evidence = ["Animals", "In studies", "Animals under the new name", "New name in studies"]
    return pd.DataFrame(rows, columns=["Accept", *_MATCHED[:3], *_NEW[:2], *evidence])


def _tally(rows: pd.DataFrame, term: str, count: str) -> dict[str, tuple[int, str]]:
    totals: dict[str, int] = {}
    studies: dict[str, dict[str, None]] = {}
    for name, study, animals in zip(
        *(rows[c].tolist() for c in (term, "Study", count)), strict=True
    ):
        totals[name] = totals.get(name, 0) + animals
        studies.setdefault(name, {})[study] = None
    return {name: (total, listed(studies[name], 12)) for name, total in totals.items()}


def _pairs(terms: Mapping[str, tuple[int, str]], wholly: bool = False) -> Iterator[tuple[str, str]]:
    """The commonest of those alike keeps its name, so that no suggestion leads to another."""
    kept: list[str] = []
    for term in sorted(terms, key=lambda name: (-terms[name][0], name)):
        alike = [each for each in kept if look_alike(term, each, wholly)]
        if alike:
            yield term, max(alike, key=lambda each: look_alike(term, each, wholly=True))
        else:
            kept.append(term)
