"""One study beside its historical controls: a labelled dataset, and typed views of it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.files import FilePath
from hclimits.core.cautions import Caution
from hclimits.core.endpoints import By
from hclimits.core.grade_names import direction
from hclimits.core.incidence import Incidence, incidence_of
from hclimits.core.source import Source
from hclimits.laboratory.findings.columns import STUDY_FACTS
from hclimits.laboratory.findings.controls import CONTROL_TYPES
from hclimits.laboratory.findings.packages import protect_sources
from hclimits.laboratory.findings.study import SourceFile

PARTS = ("organ", "finding", "sex", "phase")


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a review read. The last three are filled only if it counted the animals itself."""

    # Each source's full path; None for a DataFrame or a stream.
    paths: tuple[str | None, ...] = ()
    # The mapping table and the table of studies.
    other_paths: tuple[str, ...] = ()
    # The checksum of a DataFrame, written as CSV.
    digest: str | None = None
    files: tuple[SourceFile, ...] = ()
    mappings: tuple[str, ...] = ()
    # `tabulate`'s record of who was counted, who was not, and why.
    counting: pd.DataFrame | None = None

    def protect(self, output: FilePath) -> None:
        protect_sources(output, (*self.paths, *self.other_paths))


@dataclass(frozen=True)
class StudyGroup:
    """A group of the current study, at `index` along the dataset's dimension `group`.

    Groups of one `column`, such as the two sexes at one dose, are shown under each other. Where
    the sexes' doses differ, `dose` is the lowest and `dose_text` lists them; an endpoint has its
    own. A positive control is neither a control nor a dose.
    """

    name: str
    column: str
    is_control: bool
    is_positive_control: bool = False
    dose: float | None = None
    dose_text: str = ""
    index: int = 0
    control_type: str = ""
    article: str = ""

    @property
    def role(self) -> str:
        if self.is_control:
            return f"{self.control_type} control".strip()
        return "positive control" if self.is_positive_control else "treated"


@dataclass(frozen=True, eq=False)
class StudyEndpoint:
    """The examined studies and groups of one endpoint, at `index` in the dataset.

    `history` has a row per study, in time order; `years` is NaN where unknown. Counts follow
    `categories`, which keep the table's order, so the unaffected are at `lowest`.

    Each of `dose_series` holds treated groups by rising dose. Groups of different series have
    no order. `recorded` has the current counts before grades were merged, unaffected first.
    """

    by: By
    categories: tuple[str, ...]
    studies: tuple[str, ...]
    years: Floats
    history: Integers
    current: dict[StudyGroup, Integers]
    rows: int
    cautions: tuple[Caution, ...] = ()
    index: int = 0
    organ: str = ""
    finding: str = ""
    sex: str = ""
    phase: str = ""
    doses: dict[StudyGroup, float | None] = field(default_factory=dict)
    dose_texts: dict[StudyGroup, str] = field(default_factory=dict)
    dose_series: tuple[tuple[StudyGroup, ...], ...] = ()
    recorded_grades: tuple[str, ...] = ()
    recorded: dict[StudyGroup, Integers] = field(default_factory=dict)
    # Empty if the source does not say.
    early_deaths: dict[StudyGroup, int] = field(default_factory=dict)
    # All of a group's animals, examined or not, where that is known.
    group_sizes: dict[StudyGroup, int] = field(default_factory=dict)
    # With their numbers of animals, as in 'hepatocyte (4); periportal (3)'.
    modifiers: dict[StudyGroup, str] = field(default_factory=dict)
    history_modifiers: str = ""

    @cached_property
    def lowest(self) -> int:
        return len(self.categories) - 1 if direction(self.categories) == "falling" else 0

    @property
    def controls(self) -> tuple[StudyGroup, ...]:
        return tuple(group for group in self.current if group.is_control)

    @cached_property
    def comparators(self) -> tuple[StudyGroup, ...]:
        """The controls that the treated groups are compared with: the vehicle, if there is one."""
        types = [group.control_type for group in self.controls]
        best = min(types, key=CONTROL_TYPES.index, default="")
        return tuple(group for group in self.controls if group.control_type == best)

    def affected(self, counts: Integers) -> Integers:
        """The animals above the lowest grade."""
        return np.asarray(counts.sum(axis=-1) - counts[..., self.lowest])

    @cached_property
    def incidence(self) -> Incidence:
        return incidence_of(self.affected(self.history), self.history.sum(axis=1))

    def is_new_in(self, group: StudyGroup) -> bool:
        unseen = self.incidence.animals > 0 and not self.incidence.affected
        return bool(unseen and self.affected(self.current[group]))


@dataclass(frozen=True, eq=False)
class CurrentStudy:
    """The study under review. Its stages read `data`, and add their results to it.

    Attributes
    ----------
    data
        `history` (endpoint, study, grade) and `current` (endpoint, group, grade) count animals.
        Grade 0 is unaffected, whatever the table's order. An endpoint with fewer grades is padded
        with zeros, and a study or group that was not examined for it is all zeros.
        `dose_rank` (endpoint, group) is 0 for a control, counts from 1 within each `dose_series`,
        and is -1 for a positive control or an unexamined group.
    organ, finding, sex, phase
        The names of those `by` columns, where there is one.
    facts
        The study's species, strain, route and duration, under the table's names for them.
    cautions
        By an endpoint's index.
    warnings, notes
        How the history differs from the study, and what else is worth knowing about it.
    examined
        For a table from `tabulate`, the animals examined for each organ that has no
        endpoint: the `by` columns except the finding, then 'group' and 'examined'.
    animals, roster
        If the source lists animals, this study's: a row per affected animal behind each count
        (FINDING_COLUMNS), and a row per counted animal (ANIMAL_COLUMNS).
    """

    data: xr.Dataset
    name: str
    source: Source
    organ: str | None = None
    finding: str | None = None
    sex: str | None = None
    phase: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    unread: tuple[tuple[By, str], ...] = ()
    cautions: dict[int, tuple[Caution, ...]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    design_doubts: tuple[str, ...] = ()
    examined: pd.DataFrame | None = None
    animals: pd.DataFrame | None = None
    roster: pd.DataFrame | None = None
    provenance: Provenance = field(default_factory=Provenance)

    def add(self, **variables: ArrayLike) -> None:
        """Add arrays over (endpoint), (endpoint, group) or (endpoint, group, grade) to `data`."""
        for name, values in variables.items():
            self.data[name] = ("endpoint", "group", "grade")[: np.ndim(values)], values

    @cached_property
    def by(self) -> tuple[str, ...]:
        """The columns that tell endpoints apart."""
        return tuple(self.data["by_column"].values.tolist())

    @cached_property
    def groups(self) -> tuple[StudyGroup, ...]:
        """Controls, then treated groups by dose, then positive controls."""
        data = self.data
        labels = ("group", "column", "is_control", "is_positive_control", "control_type", "article")
        doses = np.fmin.reduce(data["dose"].values, axis=0, initial=np.nan).tolist()
        texts = [" / ".join(filter(None, dict.fromkeys(c))) for c in data["dose_text"].values.T]
        rows = zip(*(data[name].values.tolist() for name in labels), strict=True)
        return tuple(
            StudyGroup(name, column, is_control, is_positive, _known(doses[i]), texts[i], i, *rest)
            for i, (name, column, is_control, is_positive, *rest) in enumerate(rows)
        )

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(group.column for group in self.groups))

    @property
    def has_history(self) -> bool:
        return self.data.sizes["study"] > 0

    @cached_property
    def endpoints(self) -> tuple[StudyEndpoint, ...]:
        # Indexing xarray one element at a time costs a hundred times what numpy does.
        arrays = {str(name): each.values for name, each in self.data.variables.items()}
        return tuple(self._endpoint(arrays, index) for index in range(self.data.sizes["endpoint"]))

    @cached_property
    def study_facts(self) -> pd.DataFrame:
        """A row per study, this one first: Study, the STUDY_FACTS that any has, and Animals.

        Animals are the controls. In each sex and phase, the most examined for any one endpoint.
        """
        data = self.data
        table = {"Study": [self.name, *data["study"].values]}
        for fact in STUDY_FACTS:
            values = [data.attrs[fact.lower()], *data[fact.lower()].values]
            if any(values):
                table[fact] = values
        own = data["current"].values[:, data["is_control"].values].sum(axis=(1, 2))
        examined = pd.DataFrame(np.column_stack([own, data["history"].values.sum(axis=2)]))
        animals = examined.groupby([data["sex"].values, data["phase"].values]).max().sum()
        return pd.DataFrame(table).assign(Animals=animals.to_numpy(int))

    def _endpoint(self, arrays: dict[str, np.ndarray], index: int) -> StudyEndpoint:
        names = tuple(arrays["grade_name"][index, : arrays["grades"][index]])
        recorded_names = tuple(filter(None, arrays["recorded_grade_name"][index]))
        order = np.arange(len(names))
        if arrays["worst_first"][index]:
            names, order = names[::-1], order[::-1]
        history, current = (arrays[side][index][:, order] for side in ("history", "current"))
        studies = history.any(axis=1)
        groups = [self.groups[place] for place in np.flatnonzero(current.any(axis=1))]
        ranks, deaths = arrays["dose_rank"][index], arrays["early_deaths"][index]
        sizes = arrays["group_size"][index]
        series: dict[int, list[StudyGroup]] = {}
        for group in sorted(groups, key=lambda each: ranks[each.index]):
            if ranks[group.index] > 0:
                series.setdefault(arrays["dose_series"][index, group.index], []).append(group)
        return StudyEndpoint(
            by=dict(zip(self.by, arrays["by"][index], strict=True)),
            categories=names,
            studies=tuple(arrays["study"][studies]),
            years=arrays["year"][studies],
            history=history[studies].astype(int),
            current={group: current[group.index].astype(int) for group in groups},
            rows=int(arrays["history_rows"][index]),
            cautions=self.cautions.get(index, ()),
            index=index,
            organ=arrays["organ"][index],
            finding=arrays["finding"][index],
            sex=arrays["sex"][index],
            phase=arrays["phase"][index],
            doses={group: _known(arrays["dose"][index, group.index]) for group in groups},
            dose_texts={group: arrays["dose_text"][index, group.index] for group in groups},
            dose_series=tuple(tuple(series[number]) for number in sorted(series)),
            recorded_grades=recorded_names,
            recorded={g: arrays["recorded"][index, g.index, : len(recorded_names)] for g in groups},
            early_deaths={g: int(deaths[g.index]) for g in groups if deaths[g.index] >= 0},
            group_sizes={g: int(sizes[g.index]) for g in groups if sizes[g.index] > 0},
            modifiers={group: arrays["modifiers"][index, group.index] for group in groups},
            history_modifiers=arrays["history_modifiers"][index],
        )


def _known(number: float) -> float | None:
    return None if np.isnan(number) else float(number)


def year_span(years: Floats) -> str:
    known = years[~np.isnan(years)]
    if not len(known):
        return ""
    first, last = int(known.min()), int(known.max())
    return str(first) if first == last else f"{first}\u2013{last}"
