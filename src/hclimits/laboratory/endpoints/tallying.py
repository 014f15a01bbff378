"""From the sources to one tally of all their studies, with a record of how it was made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.io.formats.loading import Readable
from hclimits.io.tables import options as parse
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Opened
from hclimits.laboratory.design.cohorts import form_cohorts
from hclimits.laboratory.design.lifetimes import settle_lifetimes
from hclimits.laboratory.design.samplings import settle_samplings
from hclimits.laboratory.design.settling import settle_animals
from hclimits.laboratory.endpoints.animal_records import AnimalRecords, Combination
from hclimits.laboratory.endpoints.counting import count_records, gather_records
from hclimits.laboratory.endpoints.joining import join_tallies
from hclimits.laboratory.endpoints.rosters import make_rosters
from hclimits.laboratory.endpoints.stored_combinations import (
    add_up_combinations,
    combine_with_stored,
)
from hclimits.laboratory.sources.mapping import Rule, TermMapping, ValueRule
from hclimits.laboratory.sources.phase_names import MAIN
from hclimits.laboratory.sources.reading import (
    CountingOptions,
    Sources,
    describe_unused,
    leave_out_repeats,
    read_sources,
)
from hclimits.laboratory.sources.results import ResultReader
from hclimits.laboratory.sources.stored import drop_second_measurements, map_stored_counts
from hclimits.laboratory.sources.study import Cohort, RecordLine, SourceFile, Study
from hclimits.laboratory.sources.tally import EMPTY_TALLY, LesionName, Tally

Purpose: TypeAlias = Literal["table", "history", "review"]


class CountedSources(NamedTuple):
    """The counts, and all that stands behind them. Stored tables alone have no `records`."""

    sources: Sources
    tally: Tally
    records: AnimalRecords | None
    lines: list[RecordLine]
    combinations: Sequence[Combination]

    @property
    def files(self) -> tuple[SourceFile, ...]:
        studies = (*(export.whole for export in self.sources.exports), *self.sources.studies)
        return tuple(dict.fromkeys(file for study in studies for file in study.files))

    @property
    def left_out(self) -> Iterator[tuple[str, str]]:
        """The studies that were not counted, each with the reason."""
        yield from ((s.name, s.record[-1].detail) for s in self.sources.studies if s.is_left_out)
        yield from (study for export in self.sources.exports for study in export.left_out)


def count_sources(
    given: Sequence[Readable | Opened],
    counting: CountingOptions,
    reading: ReadingOptions,
    purpose: Purpose,
) -> CountedSources:
    """Read the sources, and count their animals."""
    takes_several = purpose != "review" or bool(reading.current_where)
    sources = read_sources(given, counting, reading, takes_several)
    leave_out_repeats(sources.studies, purpose != "table" and counting.mapping is None)
    settle_animals(sources, parse.names(counting.control), counting.keep_weights)
    raw = [study for study in sources.studies if not (study.is_left_out or study.is_stored)]
    for study in raw if purpose != "history" else ():
        settle_lifetimes(study)
    reader = ResultReader(raw, sources.mapping, sources.options.empty, counting.split_modifiers)
    results = reader.read_all()
    tallies = [_keep_stored(tally, reader) for tally in sources.stored]
    tallies = [tally for tally in tallies if len(tally.counts)]
    only_measured = [s for s in sources.studies if not (s.has_findings or s.is_left_out)]
    if results.empty and not (tallies or only_measured):
        reasons = (study.record[-1].as_warning() for study in sources.studies)
        raise InputError(f"No study could be counted. {listed(reasons, 5)}")
    records, about_all = None, list[RecordLine]()
    _form_all_cohorts(raw, results, sources.options.domain)
    if not results.empty:
        stored = (lesion for tally in tallies for lesion in tally.lesions)
        records, about_all = gather_records(raw, results, sources.options.domain, stored)
    combinations: Sequence[Combination] = ()
    combined: list[LesionName] = []
    if purpose != "table":
        records, combinations, combined = combine_with_stored(records, tallies)
    if records:
        make_rosters(records)
        tallies.append(count_records(records))
    tally = join_tallies(tallies, reading.absent != "skip", combined) if tallies else EMPTY_TALLY
    add_up_combinations(tally, combinations)
    tallied = set(tally.cohorts)
    uncounted = (c for study in only_measured for c in study.cohorts if c not in tallied)
    tally = replace(tally, cohorts=[*tally.cohorts, *uncounted])
    _name_main_phase(tally.cohorts)
    drop_second_measurements(sources.studies)
    studies = (*(export.whole for export in sources.exports), *sources.studies)
    lines = [line for study in studies for line in study.record]
    if unused := describe_unused(sources.unused):
        lines.append(RecordLine("", "Columns not used", unused))
    lines += [*about_all, *_doubt_mapping(sources.mapping)]
    return CountedSources(sources, tally, records, lines, combinations)


def _keep_stored(tally: Tally, reader: ResultReader) -> Tally:
    tally = tally.take(np.array([not c.study.is_left_out for c in tally.cohorts])[tally.cohort_of])
    return map_stored_counts(tally, reader) if reader.mapping.rules and len(tally.counts) else tally


def _form_all_cohorts(studies: Sequence[Study], results: pd.DataFrame, domain: str) -> None:
    animals = [animal for study in studies for animal in study.animals]
    for place in results["animal"][results["examined"].astype(bool)].unique().tolist():
        animals[place].is_examined = True
    for study in (study for study in studies if not study.is_left_out):
        form_cohorts(study, domain)
        settle_samplings(study)


def _name_main_phase(cohorts: Sequence[Cohort]) -> None:
    """Put a source that names no phases in the main phase, if another source names them."""
    for cohort in cohorts if any(cohort.phase for cohort in cohorts) else ():
        cohort.phase = cohort.phase or MAIN
        for animal in cohort.measured_animals:
            animal.phase = cohort.phase


def _doubt_mapping(mapping: TermMapping) -> Iterator[RecordLine]:
    rules: list[Rule | ValueRule] = [*mapping.rules, *mapping.value_rules]
    if idle := [rule.row for rule in rules if rule not in mapping.used]:
        detail = f"{mapping.name}: row {listed(idle)} matches no result. Check the spelling."
        yield RecordLine("", "Mapping", detail, needs_check=True)
    if mapping.undecided:
        rows = counted(mapping.undecided, "row")
        detail = f"{mapping.name}: {rows} with neither yes nor no under Accept changed nothing."
        yield RecordLine("", "Mapping", detail, needs_check=True)
