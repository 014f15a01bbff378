"""Cohorts and lesions under the column names that users know, for conditions and for the table."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from hclimits.io.formats.cells import frame_cells
from hclimits.io.tables.header import frame_table
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.control_names import PAIR_FED
from hclimits.laboratory.sources.study import Cohort
from hclimits.laboratory.sources.tally import LesionName

LESION_COLUMNS = (names.DOMAIN, names.ORGAN, names.REGION, names.FINDING)


def label_cohorts(cohorts: Sequence[Cohort]) -> pd.DataFrame:
    """Return a row for each cohort, without the columns that no examined cohort fills."""
    kinds = defaultdict(set)
    for cohort in (cohort for cohort in cohorts if _is_used(cohort) and cohort.group.is_control):
        kinds[cohort.study].add(cohort.group.control_type)
    rows = []
    for cohort in cohorts:
        study, group = cohort.study, cohort.group
        # One kind of control needs no name, but a pair-fed one must stay out of every history.
        is_typed = len(kinds[study]) > 1 or group.control_type == PAIR_FED
        rows.append(
            {
                names.STUDY: study.name,
                **{fact: study.facts.get(fact, "") for fact in names.STUDY_FACTS},
                names.DOMAIN: "" if study.domain == "MI" else study.domain,
                names.GROUP: group.name * study.names_groups,
                names.DOSE: group.dose,
                names.TEST_ARTICLE: group.article,
                names.CONTROL: ("yes" if group.is_control else "no") * study.names_groups,
                names.POSITIVE_CONTROL: "yes" * group.is_positive_control,
                names.CONTROL_TYPE: group.control_type * is_typed,
                names.PHASE: cohort.phase,
                names.SEX: cohort.sex,
                names.EARLY_DEATHS: cohort.early_deaths,
                names.GROUP_SIZE: str(cohort.size or ""),
                names.UNIT_COUNTED: "foetus" * cohort.has_litters,
                **cohort.labels,
            }
        )
    frame = pd.DataFrame(rows).fillna("")
    examined = frame[list(map(_is_used, cohorts))]
    frame = frame[[column for column in frame if any(examined[column].tolist())]]
    unnamed = {names.CONTROL: "yes", names.POSITIVE_CONTROL: "no", names.DOMAIN: "MI"}
    return frame.replace({column: {"": value} for column, value in unnamed.items()})


def _is_used(cohort: Cohort) -> bool:
    return cohort.is_examined or not cohort.study.has_findings


def label_lesions(lesions: Sequence[LesionName]) -> pd.DataFrame:
    return pd.DataFrame(lesions, columns=list(LESION_COLUMNS))


def as_table(labels: pd.DataFrame, name: str) -> Table:
    """Return labels as a table that conditions can choose from. Its rows count from 1."""
    return frame_table(frame_cells(labels), name)
