"""What the necropsies add to the findings: early deaths and gross findings."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import TypeAlias

import pandas as pd

from hclimits._utils.display import counted
from hclimits._utils.text import key
from hclimits.core.grade_names import rough_rank
from hclimits.core.like_terms import organ_key
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.effect import SIGNIFICANT
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.design.design import Design, choose_comparators
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.design_table import head_group, locate_group
from hclimits.laboratory.report.measured_tables import name_test, tabulate_measurements
from hclimits.laboratory.report.study_results import Lesion, StudyResults
from hclimits.laboratory.report.verdict_cells import NO_VERDICT, add_verdicts, show_by_sex
from hclimits.laboratory.report.wording import capitalise
from hclimits.laboratory.sources.phase_names import SATELLITE
from hclimits.laboratory.sources.study import Animal, Cohort, StudyGroup
from hclimits.stats.p_values import run_fisher_test

# The phase, the sex and the group.
_Cohort: TypeAlias = tuple[str, str, StudyGroup]
EARLY_DEATHS = "Early deaths."
_MOST_CAUSES = 3


def _cohort_of(animal: Animal) -> _Cohort:
    return animal.phase, animal.sex, animal.group


def decedents_frame(study: CurrentStudy) -> pd.DataFrame:
    """Return a row for each animal that died or was killed early, without the empty columns."""
    design, lesions = study.design, _list_lesions(study)
    rows = [
        (
            *(a.name, a.group.name, design.place([a.group])[a.group].text, a.sex, a.phase, a.day),
            wording.in_prose(a.fate),
            a.cause,
            "; ".join(lesions[a.name, a.group.name, a.sex])
            or ("none" if a.is_examined else "not examined"),
            "; ".join(_name_lesion(gross.organ, gross.finding) for gross in a.gross or ()),
        )
        for a in design.animals
        if a.died_early
    ]
    columns = ["Animal", "Group", "Dose", "Sex", "Phase", "Day", "Fate", "Cause of death"]
    frame = pd.DataFrame(rows, columns=[*columns, "Findings", "Gross findings"])
    frame = frame.sort_values("Day", kind="stable")
    frame["Day"] = frame["Day"].astype(float).round().astype("Int64")
    return frame.loc[:, (frame.astype("string").fillna("") != "").any()]


def _list_lesions(study: CurrentStudy) -> dict[tuple[str, str, str], list[str]]:
    """Return the decedents' findings with their grades, by animal, group and sex."""
    lesions: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    if study.findings is None:
        return lesions
    combined = {(e.organ, e.finding) for e in study.endpoints if e.is_combination}
    names = [animal.name for animal in study.design.animals if animal.died_early]
    rows = study.findings.loc[study.findings["animal"].isin(names)]
    columns = ["animal", "group", "sex", "organ", "finding", "grade"]
    for animal, group, sex, organ, finding, grade in rows[columns].fillna("").to_numpy():
        if (organ, finding) not in combined:
            graded = f" ({wording.in_prose(grade)})" if rough_rank(grade) else ""
            lesions[animal, group, sex].append(_name_lesion(organ, finding) + graded)
    return lesions


def _name_lesion(organ: str, finding: str) -> str:
    names = wording.organ_in_prose(organ), wording.finding_in_prose(finding)
    return ": ".join(filter(None, names))


def tabulate_decedents(results: StudyResults) -> CrossTable:
    """Return the decedents with their lesions. Groups go by their doses."""
    design, frame = results.study.design, decedents_frame(results.study)
    decedents = [animal for animal in design.animals if animal.died_early]
    frame["Group"] = [head_group(design, decedents[place].group) for place in frame.index]
    table = show_frame(frame.drop(columns="Dose", errors="ignore"))
    verdicts = (_show_death_verdict(results, decedents[place]) for place in frame.index)
    return add_verdicts(table, verdicts) if results.has_verdicts else table


def _show_death_verdict(results: StudyResults, animal: Animal) -> Cell:
    stated = results.death_verdicts.get(animal.name)
    if stated and stated.verdict:
        return Cell(". ".join(filter(None, (stated.label, stated.comment))))
    needs_verdict = animal.group.is_treated and animal.phase != SATELLITE
    return Cell(NO_VERDICT if needs_verdict else "", flagged=True)


def gross_frame(study: CurrentStudy) -> pd.DataFrame:
    """Return a row for each animal and gross finding."""
    rows = [
        (organ, finding, a.name, a.group.name, a.sex, a.phase, "; ".join(correlates))
        for a in study.design.animals
        for organ, finding, correlates in a.gross or ()
    ]
    columns = ["Organ", "Finding", "Animal", "Group", "Sex", "Phase", "Microscopic correlate"]
    return pd.DataFrame(rows, columns=columns).sort_values(["Organ", "Finding"], kind="stable")


def show_frame(frame: pd.DataFrame) -> CrossTable:
    texts = frame.astype("string").fillna("")
    texts = texts.loc[:, (texts != "").any()]
    head = [Column((name,), "left") for name in texts.columns]
    return CrossTable(head, list(map(Row, texts.to_numpy().tolist())))


def sum_up_necropsies(results: StudyResults) -> Iterator[Paragraph]:
    """Yield the first page's sentences on early deaths."""
    design = results.study.design
    causes = {
        cohort: [animal.cause for animal in cohort.animals if animal.died_early]
        for cohort in design.cohorts
    }
    yield from sum_up_deaths(design, causes)


def sum_up_deaths(design: Design, causes: Mapping[Cohort, Sequence[str]]) -> Iterator[Paragraph]:
    """Yield who died early, and of what. `causes` has a text for each death, empty if unstated."""
    sentences = []
    for kind, are_satellites in (("animal", False), ("satellite animal", True)):
        cohorts = [c for c in causes if causes[c] and (c.phase == SATELLITE) == are_satellites]
        if total := sum(len(causes[cohort]) for cohort in cohorts):
            deaths = "; ".join(_describe_deaths(design, c, causes[c]) for c in cohorts)
            died = counted(total, f"{kind} died or was", f"{kind}s died or were")
            sentences.append(f"{died} killed early: {deaths}.")
    if sentences:
        yield Paragraph(" ".join(sentences), lead=EARLY_DEATHS)


def _describe_deaths(design: Design, cohort: Cohort, causes: Sequence[str]) -> str:
    """Return a phrase such as '2 recovery males at 50 mg/kg (gavage error)'."""
    who = _name_animals(design, cohort.phase, cohort.sex, len(causes))
    text = f"{len(causes):,} {who} {locate_group(design, cohort.group)}"
    if not any(causes):
        return text
    tally = Counter(wording.in_prose(cause) or "no cause stated" for cause in causes)
    named = [f"{cause} in {n}" if len(tally) > 1 else cause for cause, n in tally.most_common()]
    if others := sum(n for _, n in tally.most_common()[_MOST_CAUSES:]):
        named[_MOST_CAUSES:] = [f"other causes in {others}"]
    return f"{text} ({', '.join(named)})"


def _name_animals(design: Design, phase: str, sex: str, number: int = 2) -> str:
    """Return 'males', with their phase if the study has several."""
    noun = {"Males": "male", "Females": "female"}.get(wording.name_sex(sex), f"{sex} animal")
    phases = {cohort.phase for cohort in design.cohorts} - {SATELLITE}
    phase = phase if len(phases) > 1 and phase != SATELLITE else ""
    words = (
        "main-phase" if phase.casefold() == "main" else phase.replace(", day", " day"),
        noun.strip(),
    )
    return " ".join(filter(None, words)) + "s" * (number != 1)


def state_extra_deaths(study: CurrentStudy) -> str:
    """Return a clause such as 'more treated males than controls died early', or ''."""
    cohorts = [cohort for cohort in study.design.cohorts if cohort.phase != SATELLITE]
    names = [
        _name_animals(study.design, *stratum)
        for stratum, members in groupby(cohorts, lambda cohort: (cohort.phase, cohort.sex))
        if _has_extra_deaths(study, members)
    ]
    if not names and not _has_extra_deaths(study, cohorts):
        return ""
    return f"more treated {wording.join_words(names or ['animals'])} than controls died early"


def _has_extra_deaths(study: CurrentStudy, cohorts: Iterable[Cohort]) -> bool:
    """Return whether Fisher's test finds more early deaths in a treated group than in controls."""
    deaths, sizes = Counter[StudyGroup](), Counter[StudyGroup]()
    for cohort in cohorts:
        examined = study.examined.get((cohort.phase, cohort.sex, cohort.group), {})
        deaths[cohort.group] += sum(a.died_early for a in cohort.animals) or cohort.early_deaths
        sizes[cohort.group] += len(cohort.animals) or max(examined.values(), default=0)
    controls = choose_comparators(sizes)
    usual = sum(deaths[group] for group in controls), sum(sizes[group] for group in controls)
    return any(
        deaths[group] * usual[1] > usual[0] * size
        and run_fisher_test((deaths[group], size), usual) <= SIGNIFICANT
        for group, size in sizes.items()
        if group.is_treated
    )


def describe_necropsies(results: StudyResults) -> Iterator[Part]:
    """Yield a section on the decedents and one on the gross findings, if the study has any."""
    if any(animal.died_early for animal in results.study.design.animals):
        yield Heading("Animals that died or were killed early")
        yield tabulate_decedents(results)
    necropsied = [animal for animal in results.study.design.animals if animal.gross is not None]
    if any(animal.gross for animal in necropsied):
        yield Heading("Gross findings", chapter="gross", may_turn=True)
        yield from _tabulate_gross(results, necropsied, lambda organ: True)


def is_same_organ(lesion: Lesion, organ: str) -> bool:
    """Return whether a weighed or inspected organ is the lesion's, or holds it."""
    words = organ_key(lesion.organ.partition(" (")[0])
    parts = (organ, organ.partition(" (")[0], *organ.split("/"))
    return bool(words) and any(words == organ_key(part) for part in parts)


def list_correlates(results: StudyResults, lesion: Lesion) -> list[MeasuredResult]:
    """Return the weights of a lesion's organ and its usual tests, in the phases that show it."""
    phases = {result.endpoint.phase for result in lesion.in_flagged_phases or lesion.endpoints}
    words = organ_key(lesion.organ.partition(" (")[0])
    tests = {
        name for organ, names in results.organ_tests.items() if organ <= words for name in names
    }

    def belongs(endpoint: MeasuredEndpoint) -> bool:
        if endpoint.is_weight:
            return is_same_organ(lesion, endpoint.quantity.name)
        names = endpoint.test, name_test(endpoint)
        return not tests.isdisjoint(map(key, names))

    return [r for r in results.measurements if r.endpoint.phase in phases and belongs(r.endpoint)]


def describe_organ(results: StudyResults, lesion: Lesion) -> Iterator[CrossTable]:
    """Yield the measurements and gross findings of a lesion's organ, in the phases that show it."""
    yield from tabulate_measurements(results, list_correlates(results, lesion))
    phases = {result.endpoint.phase for result in lesion.in_flagged_phases or lesion.endpoints}
    animals = [a for a in results.study.design.animals if a.phase in phases and a.gross is not None]
    yield from _tabulate_gross(results, animals, partial(is_same_organ, lesion))


def _tabulate_gross(
    results: StudyResults, necropsied: Sequence[Animal], is_shown: Callable[[str], bool]
) -> Iterator[CrossTable]:
    """Yield a table for each phase, with its sexes and groups across."""
    for phase, run in groupby(dict.fromkeys(map(_cohort_of, necropsied)), lambda cohort: cohort[0]):
        cohorts = list(run)
        top = capitalise(phase) if phase.casefold() != "main" else ""
        paths = (
            (top, wording.name_sex(s), head_group(results.study.design, g)) for _, s, g in cohorts
        )
        head = [Column((*filter(None, path),) or ("All",)) for path in paths]
        if lines := list(_list_gross_rows(results, necropsied, cohorts, is_shown)):
            rows, verdicts = zip(*lines, strict=True)
            table = CrossTable([Column(("Organ",), "left"), *head], rows)
            yield add_verdicts(table, verdicts) if any(cell.text for cell in verdicts) else table


def _list_gross_rows(
    results: StudyResults,
    necropsied: Iterable[Animal],
    cohorts: list[_Cohort],
    is_shown: Callable[[str], bool],
) -> Iterator[tuple[Row, Cell]]:
    """Yield each row with its verdict. Under a finding stand the microscopic ones linked to it."""
    animals = [animal for animal in necropsied if animal.phase == cohorts[0][0]]
    tallies: dict[tuple[str, str, str], Counter[_Cohort]] = defaultdict(Counter)
    for animal in animals:
        shown_findings = (finding for finding in animal.gross or () if is_shown(finding.organ))
        for name in {
            (g.organ, g.finding, link) for g in shown_findings for link in ("", *g.correlates)
        }:
            tallies[name][_cohort_of(animal)] += 1
    if tallies:
        sizes = map(Counter(map(_cohort_of, animals)).get, cohorts)
        yield (
            Row(
                [Cell(value, shade="pale") for value in ("Gross findings, examined", *sizes)],
                "lead",
            ),
            Cell("", shade="pale"),
        )
    for (organ, finding, link), tally in sorted(tallies.items()):
        label = f"microscopically {link}" if link else ": ".join(filter(None, (organ, finding)))
        sexes, labels = dict.fromkeys(sex for _, sex, _ in tally), defaultdict(list)
        for sex in () if link else sexes:
            stated = results.gross_verdicts.get((organ, finding, sex, cohorts[0][0]))
            if stated and stated.verdict:
                labels[stated.label].append(sex)
        row = Row([label, *(Cell(tally[cohort]) for cohort in cohorts)], "minor" if link else "")
        yield row, show_by_sex(labels, sexes)
