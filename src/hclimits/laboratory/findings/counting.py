"""Counting a study's animals, and putting all studies into one table."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.io.formats.cells import MAX_CELLS
from hclimits.io.layouts.vocabulary import NO_FINDING
from hclimits.laboratory.findings.columns import ANIMAL_COLUMNS, FINDING_COLUMNS, GRADES
from hclimits.laboratory.findings.controls import amount
from hclimits.laboratory.findings.mapping import Rule, TermMapping
from hclimits.laboratory.findings.severity import SHORT_SCALES, UNGRADED, Severity, severity
from hclimits.laboratory.findings.study import FACTS, LOT, Entry, Lot, Result, Study
from hclimits.laboratory.findings.terms import is_cycle_stage, plain_term, term_key

_SET_GRADES = "A mapping table (Study, Grade, New grade) sets a study's grades."


@dataclass
class Tally:
    """Studies as they are added, reduced at once so that memory follows the table's size."""

    mapping: TermMapping
    entries: list[Entry] = field(default_factory=list)
    used_rules: set[Rule] = field(default_factory=set)
    _lots: list[tuple[str | None, ...]] = field(default_factory=list)
    _examined: list[tuple[int, str, int]] = field(default_factory=list)
    # Lot, organ, finding, step, length of the scale (0 if ungraded), animals.
    _affected: list[tuple[int, str, str, int, int, int]] = field(default_factory=list)
    _spellings: dict[str, str] = field(default_factory=dict)
    _scales: dict[str, set[int]] = field(default_factory=dict)
    _animals: list[tuple[object, ...]] = field(default_factory=list)
    _findings: list[tuple[object, ...]] = field(default_factory=list)

    def animal_frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The animals' findings, and the animals."""
        findings = pd.DataFrame(self._findings, columns=list(FINDING_COLUMNS))
        for column in ("organ", "finding"):
            findings[column] = findings[column].map(self._spellings)
        return findings, pd.DataFrame(self._animals, columns=list(ANIMAL_COLUMNS))

    def add(self, study: Study) -> None:
        if not study.is_left_out:
            self._count(study)
        self.entries += study.entries

    def _count(self, study: Study) -> None:
        terms = self._terms(study)
        examined: set[tuple[str, str]] = set()
        worst: dict[tuple[str, str, str], Severity] = {}
        for result in study.results:
            organ, finding, grade = terms[result[1:]]
            examined.add((result.animal, organ))
            if finding and grade.step:
                place = result.animal, organ, finding
                # Any grade says more than none.
                if place not in worst or grade.step % UNGRADED > worst[place].step % UNGRADED:
                    worst[place] = grade
        counted = {animal for animal, _ in examined}
        lots = sorted({study.animals[animal].lot for animal in counted}, key=_lot_order)
        numbers = {lot: len(self._lots) + place for place, lot in enumerate(lots)}
        lot_of = {animal: numbers[study.animals[animal].lot] for animal in counted}
        self._lots += [
            (study.name, *(study.facts.get(f) or None for f in FACTS), *lot) for lot in lots
        ]
        sizes = Counter((lot_of[animal], organ) for animal, organ in examined)
        self._examined += [(*place, size) for place, size in sizes.items()]
        cells = Counter((lot_of[a], o, f, g.step, g.steps or 0) for (a, o, f), g in worst.items())
        self._affected += [(*place, animals) for place, animals in cells.items()]
        self._scales[study.name] = {grade.steps for grade in worst.values() if grade.steps}
        rows = {
            name: (
                study.name,
                name,
                lot.group or "",
                lot.phase or "",
                lot.sex or "",
                fate,
                np.nan,
                bool(fate),
            )
            for name, (lot, fate) in study.animals.items()
            if name in counted
        }
        self._animals += rows.values()
        self._findings += [
            (*rows[a], o, f, GRADES[g.step - 1], "", False) for (a, o, f), g in worst.items()
        ]
        _note_animals(study, counted, lots)

    def _terms(self, study: Study) -> dict[tuple[object, ...], tuple[str, str, Severity]]:
        """What each distinct result stands for once it is mapped."""
        terms: dict[tuple[object, ...], tuple[str, str, Severity]] = {}
        applied, unknown = Counter[Rule](), Counter[str]()
        own: list[tuple[Result, Severity]] = []
        for result, rows in Counter(each[1:] for each in study.results).items():
            first = Result("", *result)
            (organ, finding, grade), rules = self.mapping.applied(study.name, *result[:3])
            applied.update(dict.fromkeys(rules, rows))
            finding = "" if NO_FINDING.fullmatch(finding.casefold()) else finding
            found = severity(grade)
            if finding and found is None:
                unknown[grade] += rows
            elif finding and found and not any(rule.new[2] for rule in rules):
                own.append((first, found))
            terms[result] = self._key(organ), self._key(finding), found or Severity(UNGRADED)
        for rule, rows in sorted(applied.items()):
            study.note("Mapping", f"{rule.text} ({self.mapping.name}, row {rule.row}).", rows)
        self.used_rules |= set(applied)
        if unknown:
            raise study.error(
                f"Unknown grade {listed(map(repr, unknown))}. Give --mapping a table with the "
                f"columns Grade and New grade, which may be {listed(GRADES)}."
            )
        _doubt_words(study, own)
        if stages := sorted({first.finding for first, _ in own if is_cycle_stage(first.finding)}):
            study.note(
                "Terms", f"Stages of the oestrous cycle count as findings: {listed(stages)}."
            )
        return terms

    def _key(self, term: str) -> str:
        # The choice among spellings must not depend on the order of the studies.
        name, spelled = term_key(term), plain_term(term).upper()
        self._spellings[name] = max(
            self._spellings.get(name, spelled), spelled, key=lambda s: (len(s), s)
        )
        return name

    def table(self) -> pd.DataFrame:
        examined = pd.DataFrame(self._examined, columns=["lot", "Organ", "Examined"])
        place = ["lot", "Organ", "Finding"]
        affected = pd.DataFrame(self._affected, columns=[*place, "step", "steps", "animals"])
        affected = affected.astype({"lot": int, "Organ": examined["Organ"].dtype})
        findings = affected[place[1:]].drop_duplicates()
        rows = examined["Organ"].map(findings["Organ"].value_counts()).fillna(1).sum()
        if rows * (len(FACTS) + len(LOT) + len(GRADES)) > 4 * MAX_CELLS:
            raise InputError(f"The table would have {rows:,.0f} rows. Choose fewer studies.")
        table = examined.merge(findings, on="Organ", how="left").fillna({"Finding": ""})
        table = table.sort_values(place, ignore_index=True)
        counts = np.zeros((len(table), len(GRADES)), dtype=np.int64)
        where = affected.merge(table[place].reset_index(), on=place, how="left")["index"]
        np.add.at(
            counts,
            (where.to_numpy(int), self._columns(affected)),
            affected["animals"].to_numpy(int),
        )
        lots = pd.DataFrame(self._lots, columns=["Study", *FACTS, *LOT], dtype=object)
        # A source that names no groups or phases holds main-phase controls.
        unnamed = {"Control": "yes", "Phase": "main"}
        lots = lots.dropna(axis=1, how="all").fillna(unnamed).fillna("").astype(str)
        described = lots.take(table["lot"].to_numpy()).reset_index(drop=True)
        described[["Organ", "Finding"]] = table[["Organ", "Finding"]].apply(
            lambda c: c.map(self._spellings | {"": ""})
        )
        described["Examined"], described["None"] = (
            table["Examined"],
            table["Examined"] - counts.sum(axis=1),
        )
        return pd.concat([described, pd.DataFrame(counts, columns=list(GRADES))], axis=1)

    def _columns(self, affected: pd.DataFrame) -> Integers:
        """Each step's column. Steps of any scale but the commonest count as ungraded."""
        scales = Counter(steps for each in self._scales.values() for steps in each)
        usual = max(scales, key=lambda steps: (scales[steps], steps), default=5)
        places = SHORT_SCALES.get(usual, (1, 2, 3, 4, 5))
        for study, own in self._scales.items():
            if own - {usual}:
                detail = (
                    f"It grades in {max(own - {usual})} steps, and the table in {usual}, so these "
                    f"findings count as Ungraded. {_SET_GRADES}"
                )
                self.entries.append(Entry(study, "Conflict in grades", detail, attention=True))
        if usual != 5:
            names = listed(GRADES[place - 1] for place in places)
            self.entries.append(
                Entry("", "Grades", f"The scale's {usual} steps stand under {names}.")
            )
        steps = affected["step"].to_numpy(int).clip(max=usual)
        return np.where(affected["steps"] == usual, np.array(places)[steps - 1], UNGRADED) - 1


def _lot_order(lot: Lot) -> tuple[object, ...]:
    dose = amount(lot.dose or "")
    return lot.control != "yes", dose is None, dose or 0, *(part or "" for part in lot)


def _doubt_words(study: Study, graded: list[tuple[Result, Severity]]) -> None:
    """A word can mean different steps in different studies."""
    words = [(result, grade.step) for result, grade in graded if grade.is_word and grade.step]
    differing = {
        f"{result.grade.upper()} is grade {result.number}"
        for result, step in words
        if result.number not in (None, step)
    }
    if differing:
        detail = (
            f"Its words and numbers disagree: {listed(sorted(differing))}. The words were used."
        )
        study.warn("Conflict in grades", f"{detail} {_SET_GRADES}")
    elif words and min(step for _, step in words) > 1 and all(r.number is None for r, _ in words):
        detail = "It never uses the lowest grade, minimal, so its scale may start at another word."
        study.warn("Conflict in grades", f"{detail} {_SET_GRADES}")


def _note_animals(study: Study, counted: set[str], lots: list[Lot]) -> None:
    def named(lot: Lot) -> str:
        control = {"yes": "control", "no": "treated"}.get(lot.control or "")
        return ", ".join(filter(None, (lot.group, control, lot.phase, lot.sex))) or "All"

    sizes = Counter(study.animals[animal].lot for animal in counted)
    for lot in lots:
        study.note("Animals counted", f"{named(lot)}.", sizes[lot])
    early = Counter((a.lot, a.early_death) for name, a in study.animals.items() if name in counted)
    for (lot, fate), animals in early.items():
        if fate:
            study.note("Early deaths, counted", f"{named(lot)}: {fate}.", animals)
    idle = Counter(animal.lot for name, animal in study.animals.items() if name not in counted)
    for lot, animals in idle.items():
        study.note("Animals left out", f"{named(lot)}: no microscopic result.", animals)
