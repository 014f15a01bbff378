"""One study as its source states it, whether SEND or an export, and the record kept of it."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError, Notice
from hclimits.laboratory.sources.roster import Roster


class StatedGroup(NamedTuple):
    """What a source says of a dose group or a SEND trial set. What it does not say is empty."""

    label: str = ""
    dose: str = ""
    article: str = ""
    description: str = ""
    # SEND's TCNTRL, and an export's column of yes and no.
    control_type: str = ""
    control_mark: str = ""
    # SEND's SETCD and SPGRPCD.
    set_code: str = ""
    number: str = ""
    schedule: str = ""
    # 'TK' for a set that is there for its toxicokinetic samples, by SEND's TKDESC.
    satellite: str = ""


class StatedResult(NamedTuple):
    """What a source says of one organ of an animal, before any rule or mapping."""

    organ: str
    region: str
    finding: str
    grade: str
    # The grade as a number, where the source gives that too.
    grade_number: str
    # These three hold what SEND's MISTAT, MISPCUFL and MIRESCAT do.
    status: str
    usable: str
    category: str
    # Separated by semicolons.
    modifiers: str
    # SEND's MILAT and FOCID.
    side: str
    focus: str


@dataclass(frozen=True)
class StudyGroup:
    """A group as resolved. A positive control is neither a control nor a dose.

    Where the sexes of one name got different doses, each is a group of its own.
    """

    name: str = "Control"
    dose: str = ""
    article: str = ""
    is_control: bool = True
    is_positive_control: bool = False
    control_type: str = ""

    @property
    def is_treated(self) -> bool:
        return not (self.is_control or self.is_positive_control)

    @property
    def role(self) -> str:
        if self.is_control:
            return f"{self.control_type} control".strip()
        return "positive control" if self.is_positive_control else "treated"


class Quantity(NamedTuple):
    """Something that is measured in an animal.

    For an organ's weight, `measure` says what it is relative to. For a test of clinical pathology
    it is the specimen, where that is needed to tell the test from another.
    """

    name: str
    measure: str
    unit: str


class LabResult(NamedTuple):
    """An animal's value at one sampling, its censoring, and its value before dosing or NaN."""

    value: float
    censoring: int
    baseline: float


class GrossFinding(NamedTuple):
    """`correlates` are the microscopic results that the source links to it."""

    organ: str
    finding: str
    correlates: tuple[str, ...]


@dataclass(slots=True)
class Animal:
    name: str
    sex: str
    stated_group: StatedGroup
    # An export's word for the phase, and the phase that a SEND arm plans.
    stated_phase: str = ""
    planned_phase: str = ""
    arm: str = ""
    fate: str = ""
    day: float = math.nan
    planned_day: float = math.nan
    # The sex as it was written, if it is neither of the source's two.
    stray_sex: str | None = None
    # SEND's DSUSCHFL.
    is_unscheduled: bool = False
    cause: str = ""
    # SEND's DDRESCAT.
    is_accident: bool = False
    litter: str = ""
    measurements: dict[Quantity, float] = field(default_factory=dict)
    # By the sampling's phase and the test, whose measure is its specimen in lower case, or empty.
    lab_results: dict[tuple[str, Quantity], LabResult] = field(default_factory=dict)
    # None if the source has no necropsy for it.
    gross: list[GrossFinding] | None = None
    # By `tumour_key`, the day on which a tumour was first felt.
    onsets: dict[Hashable, float] = field(default_factory=dict)
    # What the rules make of the above.
    group: StudyGroup = StudyGroup()
    phase: str = ""
    is_examined: bool = False
    # Whether it died, was killed or was removed before its planned necropsy.
    left_early: bool = False
    was_removed: bool = False
    # Whether its whole group ended before the controls.
    was_stopped: bool = False
    # Only in a long study: its share of the days, how it ended, and whether before the final kill.
    lifetime: float = math.nan
    ending: str = ""
    ended_early: bool = False

    @property
    def died_early(self) -> bool:
        return self.left_early and not self.was_removed


class Assay(NamedTuple):
    """A laboratory result before it has its sampling. `day` is NaN where unknown."""

    animal: Animal
    value: float
    censoring: int
    day: float
    time: str
    stage: str


class SourceFile(NamedTuple):
    """A file that was read. `study` is empty if it serves several."""

    study: str
    name: str
    sha256: str


class RecordLine(NamedTuple):
    """A line of the record. One that `needs_check` is also a warning."""

    study: str
    topic: str
    detail: str
    number: int | None = None
    needs_check: bool = False

    def as_warning(self) -> Notice:
        text = f"{self.study}: {self.detail}" if self.study else self.detail
        return Notice(text, self.topic.lower().replace(" ", "-"), self.study)


@dataclass(eq=False)
class Study:
    name: str
    source: str
    is_send: bool = False
    domain: str = "MI"
    # A table of counts states its cohorts, and has neither animals nor results.
    is_stored: bool = False
    # False if it has only measurements.
    has_findings: bool = True
    names_groups: bool = True
    facts: dict[str, str] = field(default_factory=dict)
    animals: list[Animal] = field(default_factory=list)
    cohorts: list["Cohort"] = field(default_factory=list)
    # The distinct results. Each row of the source is a place in `animals` and one in `results`.
    results: list[StatedResult] = field(default_factory=list)
    row_animals: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))
    row_results: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))
    # Clinical pathology by test, until `settle_samplings` hands it to the animals.
    assays: dict[Quantity, list[Assay]] = field(default_factory=dict)
    test_titles: dict[str, str] = field(default_factory=dict)
    # The days of the interim kills in the study's plan.
    interim_days: tuple[float, ...] = ()
    files: list[SourceFile] = field(default_factory=list)
    record: list[RecordLine] = field(default_factory=list)
    is_left_out: bool = False
    lists_only_affected: bool = False

    def set_rows(self, animals: Sequence[int], columns: Mapping[str, Sequence[str]]) -> None:
        """`columns` has a column for each field of StatedResult."""
        places: dict[tuple[str, ...], int] = {}
        rows = zip(*(columns[name] for name in StatedResult._fields), strict=True)
        self.row_results = np.array([places.setdefault(row, len(places)) for row in rows], int)
        self.row_animals = np.array(animals, int)
        self.results = list(map(StatedResult._make, places))

    def list_animals_with_rows(self) -> list[Animal]:
        """Return the animals with findings, or in a study without any, those that were measured."""
        if not self.has_findings:
            sampled = {id(assay.animal) for assays in self.assays.values() for assay in assays}
            return [a for a in self.animals if a.measurements or a.lab_results or id(a) in sampled]
        return [self.animals[place] for place in np.unique(self.row_animals).tolist()]

    def note(self, topic: str, detail: str, number: int | None = None) -> None:
        self.record.append(RecordLine(self.name, topic, detail, number))

    def warn(self, topic: str, detail: str, number: int | None = None) -> None:
        self.record.append(RecordLine(self.name, topic, detail, number, needs_check=True))

    def warn_of_source(self, topic: str, detail: str) -> None:
        """A warning that holds for the whole file, and so is given once for all its studies."""
        self.record.append(RecordLine(self.source, topic, detail, needs_check=True))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, study {self.name}: {cause}")

    def leave_out(self, why: str) -> None:
        self.warn("Study left out", f"It is left out: {why}.")
        self.is_left_out = True


@dataclass(eq=False)
class Cohort:
    """The animals of one study, phase, sex and group. A table of counts lists none of them.

    Attributes
    ----------
    early_deaths
        Those of the examined animals that died before their planned necropsy.
    size
        All its animals, given only if it was examined in part.
    labels
        What the user's further columns in a stored table say of it.
    has_litters
        Whether its animals are foetuses, whose litters a table of counts does not keep.
    stored_animals
        Those of a table of counts, which have their measurements and no findings.
    """

    study: Study = field(repr=False)
    phase: str
    sex: str
    group: StudyGroup
    animals: list[Animal] = field(default_factory=list, repr=False)
    early_deaths: int = 0
    size: int = 0
    labels: dict[str, str] = field(default_factory=dict)
    roster: Roster = field(default_factory=Roster, repr=False)
    has_litters: bool = False
    stored_animals: list[Animal] = field(default_factory=list, repr=False)

    @property
    def measured_animals(self) -> list[Animal]:
        return self.animals or self.stored_animals

    @property
    def is_measured(self) -> bool:
        return any(animal.measurements or animal.lab_results for animal in self.measured_animals)

    @property
    def is_examined(self) -> bool:
        return not self.measured_animals or any(a.is_examined for a in self.measured_animals)

    @property
    def has_data(self) -> bool:
        """Whether any of its animals was examined, measured or necropsied."""
        return (
            self.is_examined or self.is_measured or any(a.gross is not None for a in self.animals)
        )

    def describe(self) -> str:
        role = "control" if self.group.is_control else "treated"
        group = (self.group.name, role) if self.study.names_groups else ()
        return ", ".join(filter(None, (*group, self.phase, self.sex))) or "All"


def list_warnings(lines: Iterable[RecordLine]) -> tuple[Notice, ...]:
    return tuple(dict.fromkeys(line.as_warning() for line in lines if line.needs_check))
