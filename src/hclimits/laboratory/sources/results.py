"""What each stated result means: not examined, normal, or a finding with its site and grade.

The rules here serve SEND and exports alike.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.core.grade_names import is_unaffected
from hclimits.core.like_terms import is_cycle_stage
from hclimits.core.vocabulary import BLANK, MISSING, NO_EXAMINATION, NO_FINDING, NOT_EXAMINED
from hclimits.laboratory.sources.control_names import NO
from hclimits.laboratory.sources.mapping import Renaming, Rule, TermMapping
from hclimits.laboratory.sources.records import GRADES, RESULT_COLUMNS
from hclimits.laboratory.sources.sides import separate_sides
from hclimits.laboratory.sources.study import StatedResult, Study
from hclimits.laboratory.sources.tally import LesionName
from hclimits.laboratory.sources.terms import (
    SYSTEMIC,
    UNGRADED,
    Severity,
    denies_tumour,
    is_systemic_tumour,
    is_tumour,
    list_directions,
    name_site,
    plain_term,
    read_grade,
    term_key,
)

SET_GRADES = "A mapping table (Study, Grade, New grade) sets a study's grades."
_SET_FINDING = (
    "A mapping row with this Finding settles it: its New finding may be Normal, Not examined or a "
    "term."
)
# Organs that stand for the animal as a whole. Match their keys.
WHOLE_BODY = re.compile(
    r"systemic\w*|multi(ple|centric)(organs?|tissues?|sites?)?|whole(animal|body)|body,whole|"
    r"(all|any)(other)?(tissues?|organs?|sites?)|"
    r"(ha?emo(/)?lympho?(reticular|id|atic)?|ha?emato(poietic|lymphoid)|lymphoreticular)"
    r"(system|tissues?)?"
)
_SPREAD = re.compile(r"metasta\w+|secondary")
_INVOLVEMENT = re.compile(r"(?i)[,;:]? ?\(?\b(metasta\w+|secondary|multicentric|systemic)\b\)?")
_DISORDERED = re.compile(r"persist|prolong|constant|continu|irregular|abnormal|arrest|extend")
_NEARLY_NORMAL = re.compile(r"(no|nothing|none|normal|negative|unremarkable|ok|nil|see|kein\w*)\b")
_HIGH = "\xa1-\xff\u0152-\u0192\u02c6\u02dc\u2013-\u2122"
# What UTF-8, or a script such as Japanese or Russian, looks like if read as Western text.
_GARBLED = re.compile(
    rf"[\ufffd\u0192]|[\xc2\xc3][\xa1-\xbf\u0152-\u2122]|[{_HIGH}]{{4}}|"
    rf"[\u2020\u2021\u2030\u02c6\u02dc\u2039\u201a\xa4\xa6\xa8\xac\xaf\xb8][{_HIGH}]"
)
# A SEND study with more rows than this, and none of them normal, has probably dropped those.
_FEW_ROWS = 20
# Among fewer findings than this, none need be minimal.
_MANY_FINDINGS = 4


class _Result(NamedTuple):
    organ: str
    region: str = ""
    examined: bool = True
    finding: str = ""
    severity: Severity = Severity(0)
    modifiers: tuple[str, ...] = ()
    tumour: bool = False


@dataclass
class _Meaning:
    """A stated result as it is counted, with what the record says of it."""

    results: list[_Result] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)
    # The grade of a finding in the study's own words, if no mapping has set it.
    own_grade: str | None = None
    # Whether the study also has this finding, in this organ, as a decrease.
    has_decrease: bool = False


class ResultReader:
    """Reads the results of all studies by the same rules.

    `empty` is 'zero' if an empty result means unaffected, and 'skip' if it means not examined.
    """

    def __init__(
        self, studies: Sequence[Study], mapping: TermMapping, empty: str | None, split: bool
    ) -> None:
        self.studies, self.mapping, self.empty, self.split = studies, mapping, empty, split
        for study in studies:
            _drop_idle_category(study)
        behaviours = defaultdict(set)
        self._systemic = set()
        for stated in {separate_sides(stated) for study in studies for stated in study.results}:
            term, category = term_key(stated.finding), stated.category.casefold()
            behaviours[term].add(category)
            is_spread = WHOLE_BODY.fullmatch(term_key(stated.organ)) and "metasta" not in category
            is_systemic = is_spread or category in ("systemic", "multicentric")
            if is_systemic and is_tumour(stated.finding, category):
                self._systemic.add(term)
        self._of_both_kinds = {
            t for t, stated in behaviours.items() if {"benign", "malignant"} <= stated
        }

    def read_all(self) -> pd.DataFrame:
        """The animals' findings, with RESULT_COLUMNS. Studies without denominators are left out."""
        places: dict[_Result, int] = {}
        animals, results, first_animal = [], [], 0
        recall = cache(self._read_meaning)
        mapped_studies = {rule.study for rule in self.mapping.rules}
        for study in self.studies:
            if not study.has_findings:
                first_animal += len(study.animals)
                continue
            # Studies that the mapping does not name share what their results mean.
            name = study.name if term_key(study.name) in mapped_studies else ""
            fewer = (s for s in study.results if "decreased" in list_directions([s.modifiers]))
            decreased = set(map(_lesion_key, fewer))
            meanings = [recall(name, s, _lesion_key(s) in decreased) for s in study.results]
            self._record(study, meanings)
            _check_denominators(
                study, [result for meaning in meanings for result in meaning.results]
            )
            # Most results stand for one row, but a systemic tumour or a combination for more.
            for turn in range(0 if study.is_left_out else max(len(m.results) for m in meanings)):
                result_rows = [
                    places.setdefault(m.results[turn], len(places)) if turn < len(m.results) else -1
                    for m in meanings
                ]
                rows = np.array(result_rows)[study.row_results]
                animals.append(study.row_animals[rows >= 0] + first_animal)
                results.append(rows[rows >= 0])
            first_animal += len(study.animals)
        _refuse_exports_of_affected(self.studies)
        if not results:
            return pd.DataFrame(columns=list(RESULT_COLUMNS))
        frame = _frame_results(list(places)).take(np.concatenate(results))
        return frame.assign(animal=np.concatenate(animals))[list(RESULT_COLUMNS)]

    def map_stored(
        self, study: Study, lesion: LesionName, grade: str, stated_terms: Collection[str]
    ) -> Iterator[tuple[LesionName, int]]:
        """Yield what the mapping makes of a stored count, each with its place among the grades.

        A combination that is among the keys of the study's `stated_terms` is not made again.
        """
        result = _Result(lesion.organ, lesion.region, True, lesion.finding)
        result = result._replace(severity=read_grade(grade) or Severity(UNGRADED))
        names = dict.fromkeys([lesion.site, lesion.organ])
        renamings = (self.mapping.rename(study.name, name, lesion.finding, grade) for name in names)
        new = reduce(Renaming.fill, renamings)
        meaning = _Meaning([_rename(result, new)], list(new.rules))
        if new.grade and lesion.finding:
            detail = "The mapping changes grades of a table of counts. If the table was made with "
            study.warn("Mapping", f"{detail}this mapping, they are now changed twice.")
        self._combine(study.name, result, result, meaning)
        for rule in meaning.rules:
            study.note("Mapping", f"{rule.text} ({self.mapping.name}, row {rule.row}).")
        self.mapping.used.update(meaning.rules)
        for place, part in enumerate(meaning.results):
            if not (place and part.finding and term_key(part.finding) in stated_terms):
                organ, region, finding = (
                    t.upper() for t in (part.organ, part.region, part.finding)
                )
                name = LesionName(lesion.domain, name_site(organ, region), region, finding)
                yield name, part.severity.step

    def _read_meaning(self, study: str, written: StatedResult, has_decrease: bool) -> _Meaning:
        stated = separate_sides(written)
        new = self.mapping.rename(study, written.organ, written.finding, written.grade)
        if (stated.organ, stated.finding) != (written.organ, written.finding):
            new = new.fill(self.mapping.rename(study, stated.organ, stated.finding, stated.grade))
        meaning = _Meaning(rules=list(new.rules), has_decrease=has_decrease)
        result = _place(_Result(stated.organ, stated.region), new.organ)
        finding, grade = new.finding or stated.finding, new.grade or stated.grade
        why_not = self._explain_unexamined(stated, finding, grade, bool(new.finding), meaning)
        if why_not:
            meaning.notes.append(("Rows left out", f"Not counted as examined: {why_not}."))
            result = result._replace(examined=False)
        elif is_finding(finding, grade):
            meaning.own_grade = None if new.grade else grade
            words = (word.strip().lower() for word in stated.modifiers.split(";"))
            result = result._replace(
                finding=plain_term(finding),
                severity=read_grade(grade) or Severity(UNGRADED),
                modifiers=tuple(sorted({*words} - MISSING)),
                tumour=is_tumour(finding, stated.category),
            )
            if is_tumour(finding) and not result.tumour:
                detail = f"{finding!r} is named like a tumour, but its category is "
                detail += f"{stated.category}, so it counts as none. If it is one, correct that."
                meaning.doubts.append(("Conflict", detail))
        if not result.organ:
            return meaning
        parts = list(self._classify(result, stated, meaning))
        for part in parts:
            # The mapping may also name a term as the table would show it.
            shown = name_site(part.organ, part.region), part.finding
            changed = {*shown} - {result.organ, result.finding}
            late = self.mapping.rename(study, *shown, stated.grade, changed) if changed else None
            meaning.rules += late.rules if late else ()
            meaning.results.append(_rename(part, late) if late else part)
        self._combine(study, written, result, meaning)
        return meaning

    def _explain_unexamined(
        self, stated: StatedResult, finding: str, grade: str, is_mapped: bool, meaning: _Meaning
    ) -> str:
        """Why the row does not count as examined, or '' if it does."""
        text, status = _plain(finding), _plain(stated.status)
        is_graded = _plain(grade) not in MISSING
        says_so = text in MISSING - BLANK or (NOT_EXAMINED.fullmatch(text) and not is_graded)
        why = ""
        if says_not_done(status):
            why = stated.status.upper()
        elif _plain(stated.usable) in NO:
            why = "an unusable specimen"
        if why:
            if is_graded and is_finding(finding, grade) and not NOT_EXAMINED.fullmatch(text):
                detail = f"{stated.organ} has {finding!r} but is marked as not examined ({why})."
                meaning.doubts.append(("Conflict", f"{detail} It is not counted."))
            return why
        if says_so or NOT_EXAMINED.fullmatch(_plain(grade)):
            return repr(finding if says_so else grade)
        if text in BLANK and not (is_graded and is_unaffected(grade)):
            if is_graded or self.empty is None:
                detail = "Rows with no finding do not count as examined. If they mean unaffected, "
                meaning.doubts.append(("Empty results", f"{detail}add --empty zero."))
            if is_graded or self.empty != "zero":
                return "no result"
        if not stated.organ:
            meaning.doubts.append(("Empty results", "Results with no organ are not counted."))
            return "no organ"
        if is_mapped or not is_finding(finding, grade):
            return ""
        is_unread = bool(NO_EXAMINATION.search(text))
        if is_unread or (_NEARLY_NORMAL.match(text) and not (is_graded or is_cycle_stage(text))):
            outcome = "not examined" if is_unread and not is_graded else "a finding"
            detail = f"{finding!r} is not understood, and counts as {outcome}. {_SET_FINDING}"
            meaning.doubts.append(("Results", detail))
        return repr(finding) if is_unread and not is_graded else ""

    def _classify(
        self, result: _Result, stated: StatedResult, meaning: _Meaning
    ) -> Iterator[_Result]:
        """The result under the name and organ that its kind of finding calls for."""
        finding, category = result.finding, stated.category.casefold()
        is_systemic = is_systemic_tumour(finding) or term_key(stated.finding) in self._systemic
        if result.tumour and is_systemic:
            finding = _INVOLVEMENT.sub("", finding).strip(" ,") or finding
            detail = f"{finding.upper()} counts once per animal, out of all animals examined."
            meaning.notes.append(("Systemic tumours", detail))
            seated = not WHOLE_BODY.fullmatch(term_key(result.organ))
            if seated:
                yield _Result(result.organ)
            modifiers = (*result.modifiers, result.organ.lower()) if seated else result.modifiers
            yield _Result(SYSTEMIC, "", True, finding, result.severity, modifiers, tumour=True)
            return
        endings = []
        is_spread = any(map(_SPREAD.fullmatch, (*result.modifiers, *category.split()[:1])))
        if result.tumour and is_spread:
            endings += [] if _SPREAD.search(finding.casefold()) else ["metastatic"]
        elif term_key(stated.finding) in self._of_both_kinds and is_tumour("", category):
            endings += [] if category in finding.casefold() else [category]
        elif is_cycle_stage(finding):
            endings += filter(_DISORDERED.search, result.modifiers)
        if self.split:
            endings += (word for word in result.modifiers if word not in endings)
        elif meaning.has_decrease and not (result.tumour or list_directions([finding])):
            # An increase alone keeps the plain name, which is how most histories record it.
            endings += list_directions(result.modifiers)
        yield result._replace(finding=", ".join([finding, *endings])) if finding else result

    def _combine(
        self, study: str, stated: StatedResult | _Result, plain: _Result, meaning: _Meaning
    ) -> None:
        """Add the result again under each combination that it is part of."""
        if not meaning.results[-1].examined:
            return
        for part in meaning.results[:]:
            site = name_site(part.organ, part.region)
            terms = {term_key(part.finding)}
            is_primary = part.organ == SYSTEMIC or not _SPREAD.search(part.finding.lower())
            if part.finding and is_primary:
                terms |= {term_key(stated.finding), term_key(plain.finding)}
            for rule in self.mapping.list_combinations(study, (stated.organ, part.organ, site)):
                home = part if rule.organ in ("", term_key(site)) else part._replace(region="")
                home = _place(home._replace(region=""), rule.new_organ) if rule.new_organ else home
                if rule.finding in terms:
                    meaning.rules.append(rule)
                    meaning.results.append(home._replace(finding=rule.combination))
                elif rule.new_organ:
                    meaning.results.append(_Result(home.organ, home.region))

    def _record(self, study: Study, meanings: list[_Meaning]) -> None:
        rules: Counter[Rule] = Counter()
        notes: Counter[tuple[str, str]] = Counter()
        doubts: Counter[tuple[str, str]] = Counter()
        for meaning, rows in zip(meanings, np.bincount(study.row_results).tolist(), strict=True):
            for rule in set(meaning.rules):
                rules[rule] += rows
            for line in meaning.notes:
                notes[line] += rows
            for line in meaning.doubts:
                doubts[line] += rows
        for line, rows in notes.items():
            study.note(*line, rows)
        for line, rows in doubts.items():
            study.warn(*line, rows)
        for rule, rows in sorted(rules.items()):
            study.note("Mapping", f"{rule.text} ({self.mapping.name}, row {rule.row}).", rows)
        self.mapping.used |= rules.keys()
        own_grades = zip(study.results, (meaning.own_grade for meaning in meanings), strict=True)
        terms = {result.finding for meaning in meanings for result in meaning.results}
        grades = {(grade, s.grade_number) for s, grade in own_grades if grade is not None}
        _check_grades(study, grades, len(terms - {""}) >= _MANY_FINDINGS)
        if stages := sorted(filter(is_cycle_stage, terms)):
            study.note(
                "Terms", f"Stages of the oestrous cycle count as findings: {listed(stages)}."
            )
        texts = {text for stated in study.results for text in stated if not text.isascii()}
        texts |= {animal.stated_group.label for animal in study.animals}
        if garbled := sorted(filter(_GARBLED.search, texts)):
            detail = f"Text such as {garbled[0]!r} was probably decoded wrongly. Name the files' "
            study.warn("Encoding", f"{detail}encoding, as with --encoding cp932.", len(garbled))


def _drop_idle_category(study: Study) -> None:
    """A 'non-neoplastic' on every row, even those of normal organs, was not a diagnosis."""
    results = study.results
    is_idle = all(denies_tumour(result.category) for result in results)
    if is_idle and not all(is_finding(result.finding, result.grade) for result in results):
        study.results = [result._replace(category="") for result in results]
        study.note("Terms", "Even normal organs are non-neoplastic, so names tell the tumours.")


def _lesion_key(stated: StatedResult) -> tuple[str, str]:
    return term_key(stated.organ), term_key(stated.finding)


def _plain(text: str) -> str:
    return text.casefold() if text.casefold() in MISSING else plain_term(text).casefold()


def says_not_done(status: str) -> bool:
    return bool(NOT_EXAMINED.fullmatch(status) or NO_EXAMINATION.search(status) or status == "nd")


def is_finding(finding: str, grade: str) -> bool:
    text, severity = _plain(finding), read_grade(grade)
    return not (text in BLANK or NO_FINDING.fullmatch(text) or (severity and not severity.step))


def _place(result: _Result, new_organ: str) -> _Result:
    """Under a new organ. Its own organ with something in brackets names a region."""
    placed = re.fullmatch(r"(.+?) ?\((.+)\)", new_organ)
    if placed and term_key(placed[1]) == term_key(result.organ):
        return result._replace(region=placed[2])
    return result._replace(organ=new_organ or result.organ)


def _rename(result: _Result, new: Renaming) -> _Result:
    if new.organ:
        result = _place(result._replace(region=""), new.organ)
    finding = new.finding or result.finding
    if not (result.finding and is_finding(finding, new.grade)):
        return _Result(result.organ, result.region, result.examined)
    severity = (new.grade and read_grade(new.grade)) or result.severity
    return result._replace(finding=finding, severity=severity)


def _check_grades(study: Study, stated: set[tuple[str, str]], has_many: bool) -> None:
    """Each grade is given with its number, if any. A word can mean another step in each study."""
    if unknown := sorted({grade for grade, _ in stated if read_grade(grade) is None}):
        raise study.error(
            f"Unknown grade {listed(map(repr, unknown))}. Give --mapping a table with the "
            f"columns Grade and New grade, which may be {listed(GRADES)}."
        )
    words = [(g, found.step, n) for g, n in stated if (found := read_grade(g)) and found.is_word]
    differing = {f"{g.upper()} is grade {n}" for g, step, n in words if n not in ("", str(step))}
    if differing:
        detail = (
            f"Its words and numbers disagree: {listed(sorted(differing))}. The words were used."
        )
        study.warn("Conflict in grades", f"{detail} {SET_GRADES}")
    elif words and has_many and all(step > 1 and not number for _, step, number in words):
        detail = "It never uses the lowest grade, minimal, so its scale may start at another word."
        study.warn("Conflict in grades", f"{detail} {SET_GRADES}")


def _check_denominators(study: Study, results: list[_Result]) -> None:
    examined = [result for result in results if result.examined]
    if not examined:
        study.leave_out("its rows hold no results")
    elif all(result.finding for result in examined):
        if not study.is_send:
            study.lists_only_affected = True
            study.leave_out("it lists only affected animals, so the number examined is unknown")
        elif len(study.row_results) > _FEW_ROWS:
            study.warn(
                "Results", "No organ is normal in it, so Examined may hold only the affected."
            )


def _refuse_exports_of_affected(studies: Sequence[Study]) -> None:
    usable = {study.source for study in studies if study.is_send or not study.is_left_out}
    for study in studies:
        if study.source not in usable and study.lists_only_affected:
            raise InputError(
                f"{study.source} lists only affected animals, so it cannot say how many were "
                "examined. Export it again with the unremarkable organs. If an empty result means "
                "unaffected, add --empty zero; if another word does, map it to Normal."
            )


def _frame_results(results: list[_Result]) -> pd.DataFrame:
    """A row per result, with one spelling for each term, in capitals."""
    spellings: dict[str, str] = {}
    # The choice among spellings must not depend on the order of the studies.
    terms = {plain_term(t).upper() for r in results for t in (r.organ, r.region, r.finding)}
    for term in sorted(terms, key=lambda term: (len(term), term)):
        spellings[term_key(term)] = term

    def spell(term: str) -> str:
        return spellings[term_key(plain_term(term).upper())]

    organs, regions = [spell(r.organ) for r in results], [spell(r.region) for r in results]
    sites = list(map(name_site, organs, regions))
    spellings |= {term_key(s): s for s, region in zip(sites, regions, strict=True) if region}
    texts = {
        "organ": organs,
        "region": regions,
        "site": list(map(spell, sites)),
        "finding": [spell(result.finding) for result in results],
        "modifiers": ["; ".join(result.modifiers) for result in results],
    }
    return pd.DataFrame(
        {
            name: pd.Categorical(cells, sorted(set(cells), key=term_key))
            for name, cells in texts.items()
        }
    ).assign(
        examined=[result.examined for result in results],
        step=[result.severity.step for result in results],
        steps=[result.severity.steps or 0 for result in results],
        tumour=[result.tumour for result in results],
    )
