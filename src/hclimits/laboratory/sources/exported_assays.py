"""An export of clinical pathology as its studies' laboratory results."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.text import key
from hclimits.core.vocabulary import MISSING
from hclimits.io.tables.numbers import numbers, refuse_failed
from hclimits.io.tables.table import Opened
from hclimits.laboratory.sources.assay_columns import find_assay_roles, list_test_columns
from hclimits.laboratory.sources.assays import (
    BASELINE,
    GRADE,
    StatedAssay,
    add_assays,
    lacks_result,
    note_unused,
    read_result,
)
from hclimits.laboratory.sources.column_roles import advise_column
from hclimits.laboratory.sources.control_names import NO, YES
from hclimits.laboratory.sources.exported_animals import add_fates, read_days, read_phases
from hclimits.laboratory.sources.exported_measurements import (
    MeasuredStudies,
    choose_rows,
    match_animals,
)
from hclimits.laboratory.sources.mapping import advise_value
from hclimits.laboratory.sources.missing_facts import ask_about_assays
from hclimits.laboratory.sources.phase_names import MAIN, RECOVERY, read_phase
from hclimits.laboratory.sources.results import says_not_done
from hclimits.laboratory.sources.role_table import ExportOptions, RoleTable, is_excluded
from hclimits.laboratory.sources.study import Animal, SourceFile, Study

_BEFORE_DOSING = re.compile(r"pre[ -]?(test|dos\w+|treatment|study)|baseline|acclimat\w+")
_DOSING = re.compile(r"dosing|treatment")
_LIMIT = re.compile(r"([<>\u2264\u2265]?)=? ?(.*)", re.DOTALL)
_OF_ONE_RESULT = ("test", "specimen", "unit", "day", "week", "time point", "phase", "baseline")


def add_exported_assays(
    opened: Opened, measured: MeasuredStudies, options: ExportOptions
) -> RoleTable:
    """Give the studies their clinical pathology from one table, and return it as it was read."""
    table = options.without_ignored(opened.table)
    roles = find_assay_roles(table, options.named_in(table))
    tests = {} if "value" in roles else list_test_columns(table, roles.values())
    read = RoleTable(table, roles | {f"value of {column}": column for column in tests}, options)
    read.keep_rows(choose_rows(read, measured))
    if not len(read.table):
        return read
    ask_about_assays(read)
    animals, animal_of = match_animals(read, measured, _read_animals_phases(read, measured.studies))
    if not animals:
        return read
    of_animals = {role: column for role, column in roles.items() if role == "fate"}
    add_fates(RoleTable(read.table, of_animals, ExportOptions()), animals, animal_of)
    reasons, names = _list_reasons(read), read.texts("study", key)
    stated, unused = defaultdict(list), defaultdict[str, Counter[str]](Counter)
    for column, heading in tests.items() or [(roles["value"], None)]:
        assays = _read_assays(read, column, heading, animals, animal_of, reasons == "")
        for name, reason, assay in zip(names, reasons, assays, strict=True):
            if reason:
                unused[name][reason] += 1
            else:
                stated[name].append(assay)
    for study in (study for study in measured.studies if key(study.name) in {*stated, *unused}):
        study.files += [SourceFile("", table.name, opened.sha256)] if opened.sha256 else []
        note_unused(study, unused[key(study.name)])
        add_assays(study, stated[key(study.name)], options.mapping)
    return read


def _read_stage(text: str) -> str:
    if _BEFORE_DOSING.fullmatch(key(text)):
        return BASELINE
    return MAIN if _DOSING.fullmatch(key(text)) else read_phase(text)


def _read_animals_phases(read: RoleTable, studies: Sequence[Study]) -> list[str]:
    """Return the phase of each row's animal, where a row may give only that of its sample."""
    roles = ("study", "animal", "sex", "group", "dose")
    animals = list(zip(*(read.texts(role, key) for role in roles), strict=True))
    stated = read_phases(read)
    phases: dict[tuple[str, ...], str] = {}
    for animal, phase in dict.fromkeys(zip(animals, stated, strict=True)):
        if _read_stage(phases.get(animal, "")) != RECOVERY:
            is_of_sample = _read_stage(phase) == BASELINE or _DOSING.fullmatch(key(phase))
            phases[animal] = phases.get(animal, MAIN) if is_of_sample else phase
    if read.options.recovery_from is not None or set(stated) != set(phases.values()):
        # A recovery animal may have been bled only during dosing, so its findings know better.
        known = {(key(s.name), key(a.name)): a.stated_phase for s in studies for a in s.animals}
        phases = {animal: known.get((animal[0], animal[1]), p) for animal, p in phases.items()}
    return [phases[animal] for animal in animals]


def _list_reasons(read: RoleTable) -> np.ndarray:
    """Return for each row why it is not used, or ''."""
    marks = {
        "Not done": read.marks("status", says_not_done),
        "Excluded by the laboratory": read.marks("excluded", is_excluded),
        "Unusable specimens": read.marks("usable", NO.__contains__),
        "Unscheduled samples": read.marks("unscheduled", YES.__contains__),
    }
    return np.select(list(marks.values()), list(marks), "").astype(object)


def _read_assays(
    read: RoleTable,
    column: str,
    heading: tuple[str, str] | None,
    animals: Sequence[Animal],
    animal_of: Integers,
    is_used: Mask,
) -> list[StatedAssay]:
    """Return one column's results. With tests across, `heading` has its test and unit."""
    tests = read.texts("test", lambda text: text.rstrip("."))
    # Spellings are kept apart, since G/l is not g/l.
    units = _spell_exactly(read, "unit")
    if heading:
        tests[:], units[:] = heading
    else:
        read.table.take(is_used).require_filled(read.roles["test"], "Every result needs its test.")
    results, specimens = _read_results(read, column), _spell_exactly(read, "specimen")
    _refuse_words(read, column, results, pd.Series(tests + " " + specimens), is_used)
    _refuse_second_results(read, animal_of, results, is_used)
    stages = read.texts("phase", _read_stage)
    stages[read.marks("baseline", YES.__contains__)] = BASELINE
    columns = (
        *([animals[place] for place in animal_of.tolist()], tests, read.texts("test name")),
        *(specimens, results, units, _read_sample_days(read), read.texts("time point"), stages),
    )
    return list(map(StatedAssay._make, zip(*columns, strict=True)))


def _spell_exactly(read: RoleTable, role: str) -> np.ndarray:
    if role not in read.roles:
        return read.texts(role)
    index, texts = read.table.spellings(read.roles[role])
    return np.array(["" if key(text) in MISSING else text for text in texts], dtype=object)[index]


def _read_sample_days(read: RoleTable) -> list[float]:
    """A sample from before dosing has a negative day, which no necropsy has."""
    role = "day" if "day" in read.roles else "week"
    is_early = read.marks(role, re.compile(r"(\w+ ?)?[-\u2212] ?\d+(\.0)?").fullmatch)
    is_early &= ~read.marks(role, re.compile(r"\d.*").fullmatch)
    days = np.full(len(read.table), math.nan)
    days[is_early] = [-int(re.findall(r"\d+", text)[0]) for text in read.texts(role)[is_early]]
    if not is_early.all():
        later = RoleTable(read.table.take(~is_early), read.roles, read.options)
        days[~is_early] = read_days(later)
    return list(days.tolist())


def _read_results(read: RoleTable, column: str) -> np.ndarray:
    """Return each row's text, with any number in it written with a point."""
    refuse_failed(read.table, column)
    index, texts = read.table.spellings(column)
    signs, bare = zip(*(_LIMIT.findall(text)[0] for text in texts), strict=True)
    values = numbers(read.table.with_texts(column, index, bare), column, read.options.decimal)
    results = [
        texts[place] if math.isnan(value) else f"{signs[place]}{value:.15g}"
        for place, value in zip(index.tolist(), values.tolist(), strict=True)
    ]
    return np.array(results, dtype=object)


def _refuse_words(
    read: RoleTable, column: str, results: np.ndarray, tests: "pd.Series[str]", is_used: Mask
) -> None:
    """Stop at a word that is no grade, in a test that has numbers."""
    is_number = pd.Series([bool(read_result(text)) for text in results])
    is_grade = pd.Series([bool(GRADE.fullmatch(text)) for text in results]) & ~is_number
    is_numeric = is_number.groupby(tests).transform("any")
    is_numeric &= ~is_grade.groupby(tests).transform("any")
    is_word = (is_numeric & ~is_number).to_numpy() & is_used
    if (is_word := is_word & ~np.array(list(map(lacks_result, results)))).any():
        words = list(dict.fromkeys(results[is_word]))
        advice = advise_value(column, "value", words, "a number, one such as '<0.5', or NA")
        raise read.table.error(is_word, column, advice)


def _refuse_second_results(
    read: RoleTable, animal_of: Integers, results: np.ndarray, is_used: Mask
) -> None:
    """Two values of one day are repeats. Without days, they may be of two samplings."""
    is_used = is_used & np.array([bool(read_result(text)) for text in results])
    labels = [animal_of, *(_spell_exactly(read, role) for role in _OF_ONE_RESULT)]
    cell_of = pd.factorize(pd.MultiIndex.from_arrays(labels))[0][is_used]
    is_twice = pd.Series(results[is_used]).groupby(cell_of).transform("nunique").to_numpy() > 1
    if not is_twice.any():
        return
    rows = read.table.take(is_used)
    telling = [
        column
        for column in read.unused
        if not pd.MultiIndex.from_arrays([cell_of, rows.values(column)[0]])[is_twice].has_duplicates
    ]
    problem = "this animal has two values for one test."
    if telling:
        role = "time point" if "day" in read.roles else "day"
        advice = f"If {telling[0]!r} tells them apart, give it its role, as with "
        advice += f"{advise_column(role, telling[0])}, or choose with --where. If not, --ignore it."
        raise rows.error(is_twice, None, f"{problem} {advice}")
    if not read.roles.keys() & {"day", "week"}:
        raise rows.error(is_twice, None, f"{problem} Keep one, or add a column Day.")
