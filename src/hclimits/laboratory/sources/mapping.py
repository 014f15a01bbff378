"""The user's table of terms to merge or combine, and of grades and phases to set; and its draft."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.like_terms import look_alike
from hclimits.io.tables.numbers import refuse_failed
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table, refuse_unknown_columns
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.control_names import NO, YES
from hclimits.laboratory.sources.terms import is_table_grade, term_key
from hclimits.laboratory.sources.tumour_pairs import group_tumours

AGE = "Comes with age"
OLD_COLUMNS = ("Study", "Organ", "Finding", "Grade", "Phase")
NEW_COLUMNS = ("New organ", "New finding", "New grade", "New phase", "Combination", AGE)
VALUE_COLUMNS = ("Column", "Value", "New value")
_EVIDENCE = ("Animals", "In studies", "Animals under the new name", "New name in studies")


class Rule(NamedTuple):
    """A row of the mapping. The old terms are keys, and an empty one matches any."""

    row: int
    text: str
    study: str
    organ: str
    finding: str
    grade: str
    phase: str
    new_organ: str
    new_finding: str
    new_grade: str
    new_phase: str
    combination: str
    comes_with_age: str

    @property
    def breadth(self) -> int:
        return (self.study, self.organ, self.finding, self.grade).count("")


class ValueRule(NamedTuple):
    """A row that sets a cell's value. Its column is a heading or a role, and the rest are keys."""

    row: int
    text: str
    study: str
    column: str
    value: str
    new_value: str


class Renaming(NamedTuple):
    """The new terms, empty where the old one stays, and the rules that gave them."""

    organ: str = ""
    finding: str = ""
    grade: str = ""
    rules: tuple[Rule, ...] = ()

    def fill(self, other: "Renaming") -> "Renaming":
        """With the other's terms where this has none."""
        terms = (term or fallback for term, fallback in zip(self[:3], other[:3], strict=True))
        return Renaming._make([*terms, self.rules + other.rules])


@dataclass
class TermMapping:
    name: str = ""
    rules: tuple[Rule, ...] = ()
    # The rows with neither yes nor no under Accept.
    undecided: int = 0
    value_rules: tuple[ValueRule, ...] = ()
    used: set[Rule | ValueRule] = field(default_factory=set)

    def find_value(self, study: str, columns: Collection[str], text: str) -> str:
        """Return what the user says that a value means, or else the value itself."""
        keys = {term_key(column.replace("_", " ")) for column in columns}
        for rule in sorted(self.value_rules, key=lambda rule: not rule.study):
            if (
                rule.column in keys
                and rule.value == term_key(text)
                and rule.study in ("", term_key(study))
            ):
                self.used.add(rule)
                return rule.new_value
        return text

    def set_values(self, table: Table, roles: Mapping[str, str]) -> Table:
        """Return the table with the new value in each cell that a row of the mapping names."""
        named = {rule.column for rule in self.value_rules}
        for role, column in roles.items():
            if named & {term_key(role), term_key(column.replace("_", " "))}:
                index, firsts = combinations(table, [roles["study"], column])
                cells = (
                    (table.text(row, roles["study"]), table.text(row, column)) for row in firsts
                )
                new = [self.find_value(study, (role, column), text) for study, text in cells]
                table = table.with_texts(column, index, new)
        return table

    def rename(
        self, study: str, organ: str, finding: str, grade: str, naming: Collection[str] = ()
    ) -> Renaming:
        """With `naming`, only the rules that name one of those organs or findings apply."""
        keys = list(map(term_key, (study, organ, finding, grade)))
        named = set(map(term_key, naming))
        fitting = [
            rule
            for rule in self.rules
            if rule.finding in ("", keys[2])
            and rule.organ in ("", keys[1])
            and rule.study in ("", keys[0])
            and rule.grade in ("", keys[3])
            and not rule.combination
            and (not named or named & {rule.organ, rule.finding})
        ]
        about = f"{organ} / {finding}"
        fields = ("new_organ", "new_finding", "new_grade")
        chosen = [self._choose(fitting, name, about) for name in fields]
        new = [getattr(rule, name, "") for rule, name in zip(chosen, fields, strict=True)]
        self.used.update(self._list_ages(study, (organ, new[0]), (finding, new[1])))
        return Renaming._make([*new, tuple(dict.fromkeys(filter(None, chosen)))])

    def find_age(self, study: str, organs: Collection[str], finding: str) -> bool | None:
        """Return whether the user says that a finding, by its new name, comes with age."""
        fitting = self._list_ages(study, organs, [finding])
        rule = self._choose(fitting, "comes_with_age", finding)
        return key(rule.comes_with_age) in YES if rule else None

    def _list_ages(
        self, study: str, organs: Collection[str], findings: Collection[str]
    ) -> list[Rule]:
        """Return the rules on age for these terms. A row that renames speaks of its new terms."""
        return [
            rule
            for rule in self.rules
            if rule.comes_with_age
            and rule.study in ("", term_key(study))
            and term_key(rule.new_organ or rule.organ) in ("", *map(term_key, organs))
            and term_key(rule.combination or rule.new_finding or rule.finding)
            in map(term_key, findings)
        ]

    def find_phase(self, study: str, text: str) -> str:
        """The phase that the user gives to a study's word for it, or ''."""
        if not (text and self.rules):
            return ""
        fitting = [
            r for r in self.rules if r.phase == term_key(text) and r.study in ("", term_key(study))
        ]
        if rule := self._choose(fitting, "new_phase", text):
            self.used.add(rule)
        return rule.new_phase.lower() if rule else ""

    def list_combinations(self, study: str, organs: Collection[str]) -> list[Rule]:
        """The rules that combine findings of an organ, which may go by several names."""
        keys = {"", *map(term_key, organs)}
        return [
            rule
            for rule in self.rules
            if rule.combination and rule.organ in keys and rule.study in ("", term_key(study))
        ]

    def _choose(self, fitting: Sequence[Rule], name: str, about: str) -> Rule | None:
        """The most specific rule that sets a term."""
        rules = sorted((r for r in fitting if getattr(r, name)), key=lambda rule: rule.breadth)
        for rival in (rule for rule in rules[1:] if rule.breadth == rules[0].breadth):
            if term_key(getattr(rival, name)) != term_key(getattr(rules[0], name)):
                raise InputError(
                    f"{self.name}, rows {rules[0].row} and {rival.row} give {about} two values of "
                    f"{name.replace('_', ' ').capitalize()!r}. Remove one."
                )
        return rules[0] if rules else None


def read_mapping(table: Table) -> TermMapping:
    known = (*OLD_COLUMNS, *NEW_COLUMNS, *VALUE_COLUMNS, "Accept", "Comment")
    present = {name: table.column(name, "--mapping") for name in known if table.has(name)}
    if not set(present) & {*NEW_COLUMNS, "New value"}:
        raise InputError(
            f"{table.name} is no mapping table: it needs columns such as Organ, Finding and New "
            f"finding, or Study, Grade and New grade. Its columns are: {listed(table.header)}."
        )
    refuse_unknown_columns(table, (*known, *_EVIDENCE))
    for column in present.values():
        refuse_failed(table, column)
    rules, value_rules, undecided = [], [], 0
    for row in range(len(table)):
        cells = {name: table.text(row, column) for name, column in present.items()}
        decision = key(cells.get("Accept", "yes"))
        if decision not in (*YES, *NO, ""):
            raise table.error(row, present["Accept"], "write yes or no here.")
        undecided += not decision
        if decision in YES and any(cells.get(name) for name in VALUE_COLUMNS):
            value_rules.append(_read_value_rule(table, row, cells))
        elif decision in YES and any(cells.get(name) for name in NEW_COLUMNS):
            old, new = (
                [cells.get(n, "") for n in headings] for headings in (OLD_COLUMNS, NEW_COLUMNS)
            )
            verb = "is part of" if cells.get("Combination") else "to"
            *terms, age = new
            text = " / ".join(filter(None, old[1:]))
            text += f" {verb} {' / '.join(filter(None, terms))}" if any(terms) else ""
            text += f" ({AGE.lower()}: {age})" if age else ""
            rules.append(Rule._make((int(table.rows[row]), text, *map(term_key, old), *new)))
            if problem := _find_problem(rules[-1]):
                raise table.error(row, None, problem)
    _refuse_chains(table.name, rules)
    return TermMapping(table.name, tuple(rules), undecided, tuple(value_rules))


def _read_value_rule(table: Table, row: int, cells: Mapping[str, str]) -> ValueRule:
    column, value, new = (cells.get(name, "") for name in VALUE_COLUMNS)
    if not (column and new) or any(cells.get(name) for name in (*OLD_COLUMNS[1:], *NEW_COLUMNS)):
        problem = "a row that sets a value has Column, Value and New value, and at most a Study."
        raise table.error(row, None, problem)
    keys = map(term_key, (cells.get("Study", ""), column.replace("_", " "), value))
    return ValueRule._make((int(table.rows[row]), f"{column}: {value} to {new}", *keys, new))


def advise_value(column: str, role: str, values: Sequence[str], expected: str) -> str:
    """Return a sentence that names values which are not understood, and how to settle them."""
    return (
        f"{listed(map(repr, values), 8)} cannot be read as the {role}. Correct it, or give "
        f"--mapping a row with Column {column!r}, Value {values[0]!r} and a New value: {expected}."
    )


def _find_problem(rule: Rule) -> str:
    needs = (
        ("New organ", rule.new_organ, "Organ", rule.organ or rule.combination),
        ("New finding", rule.new_finding, "Finding", rule.finding),
        # All of one finding may be given a grade.
        ("New grade", rule.new_grade, "Grade", rule.grade or rule.finding),
        ("New phase", rule.new_phase, "Phase", rule.phase),
        ("Combination", rule.combination, "Finding", rule.finding),
        (AGE, rule.comes_with_age, "Finding", rule.finding),
    )
    for new_column, new, old_column, old in needs:
        if new and not old:
            return f"{new_column!r} needs the old {old_column!r} beside it."
    if rule.new_grade and not is_table_grade(rule.new_grade):
        return f"{rule.new_grade!r} is no grade. Use None, {listed(names.GRADES)}."
    if rule.comes_with_age and key(rule.comes_with_age) not in (*YES, *NO):
        return f"write yes or no under {AGE!r}."
    if rule.combination and (rule.new_finding or rule.new_grade or rule.grade):
        return "a combination keeps its parts as they are. Change them in a row of their own."
    if rule.phase and (rule.organ or rule.finding or rule.grade):
        return (
            "a phase belongs to the whole animal. Set it in a row with no organ, finding or grade."
        )
    return ""


def _refuse_chains(name: str, rules: list[Rule]) -> None:
    """Each term is mapped once, so A to B and B to C would leave A and B apart."""
    renaming = (r for r in rules if r.new_finding and term_key(r.new_finding) != r.finding)
    sources = {(rule.study, rule.organ, rule.finding): rule for rule in renaming}
    for rule in sources.values():
        if then := sources.get((rule.study, rule.organ, term_key(rule.new_finding))):
            raise InputError(
                f"{name}, row {rule.row} maps to {rule.new_finding!r}, which row {then.row} maps "
                f"further. Map it straight to {then.new_finding!r}."
            )


class _Use(NamedTuple):
    """How much a term is used."""

    animals: int
    studies: str


def build_draft(table: pd.DataFrame, combined: Collection[str]) -> pd.DataFrame:
    """A first mapping table, with no row accepted. `combined` names the combinations made."""
    described = table.columns[: table.columns.get_loc(names.FINDING)]
    examined = table.drop_duplicates(list(described))
    organs = _sum_uses(examined, examined[names.EXAMINED], [names.ORGAN])
    affected = table[table[names.EXAMINED] > table[names.UNAFFECTED]]
    animals = affected[names.EXAMINED] - affected[names.UNAFFECTED]
    uses = _sum_uses(affected, animals, [names.ORGAN, names.FINDING])
    by_organ: dict[str, dict[str, _Use]] = defaultdict(dict)
    made = set(map(term_key, combined))
    for (organ, finding), use in sorted(uses.items()):
        if term_key(finding) not in made:
            by_organ[organ][finding] = use
    rows: list[tuple[object, ...]] = [
        (old, "", new, "", "", *organs[old,], *organs[new,])
        for old, new in _pair_alike({name: use for (name,), use in organs.items()}, wholly=True)
    ]
    for organ, term_uses in by_organ.items():
        rows += [
            (organ, old, "", new, "", *term_uses[old], *term_uses[new])
            for old, new in _pair_alike(term_uses)
        ]
        for parts in group_tumours(term_uses):
            name = " OR ".join(parts)
            rows += [(organ, part, "", "", name, *term_uses[part], None, "") for part in parts]
    for site, organ, finding in _list_unplaced(affected) if names.REGION in table else ():
        rows.append((site, finding, organ, "", "", *uses[site, finding], *uses[organ, finding]))
    header = ["Accept", *OLD_COLUMNS[:3], *NEW_COLUMNS[:2], "Combination", *_EVIDENCE]
    draft = pd.DataFrame([("", "", *row) for row in rows], columns=header, dtype=object)
    return draft if any(draft["Combination"]) else draft.drop(columns="Combination")


def _list_unplaced(affected: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Site, organ and finding, where a finding is seen both in a region and without one."""
    seen = set(map(tuple, affected[[names.ORGAN, names.REGION, names.FINDING]].values.tolist()))
    placed = ((site, site.removesuffix(f" ({region})"), f) for site, region, f in seen if region)
    return sorted(entry for entry in placed if (entry[1], "", entry[2]) in seen)


def _sum_uses(
    rows: pd.DataFrame, animals: "pd.Series[int]", by: list[str]
) -> dict[tuple[str, ...], _Use]:
    totals = animals.groupby([rows[column] for column in (*by, names.STUDY)], sort=False).sum()
    studies: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for (*term, study), total in zip(totals.index.tolist(), totals.tolist(), strict=True):
        studies[tuple(term)][study] = total
    return {
        term: _Use(sum(by_study.values()), listed(by_study, 12))
        for term, by_study in studies.items()
    }


def _pair_alike(terms: Mapping[str, _Use], wholly: bool = False) -> Iterator[tuple[str, str]]:
    """The commonest of those alike keeps its name, so that no suggestion leads to another."""
    kept: list[str] = []
    for term in sorted(terms, key=lambda name: (-terms[name].animals, name)):
        alike = [candidate for candidate in kept if look_alike(term, candidate, wholly)]
        if alike:
            yield term, max(alike, key=lambda candidate: look_alike(term, candidate, wholly=True))
        else:
            kept.append(term)
