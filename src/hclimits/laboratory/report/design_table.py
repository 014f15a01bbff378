"""What the review understood of the study's design."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from hclimits._utils.options import listed
from hclimits.documents.document import Column, CrossTable, Paragraph, Part, Row, text_of
from hclimits.laboratory.design.design import Design, rank_stratum
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.report.wording import capitalise, name_dose, name_group
from hclimits.laboratory.sources.phase_names import SATELLITE
from hclimits.laboratory.sources.study import StudyGroup

_COLUMNS = ("group", "role", "dose", "unit", "stated_dose", "test_article", "series", "phase")
_MOST_GROUPS = 12


def design_frame(study: CurrentStudy) -> pd.DataFrame:
    """Return a row for each group and phase, and for each dose if the sexes' doses differ."""
    rows = [
        (*about, ", ".join(sizes), sum(sizes.values()))
        for about, sizes in _count_animals(study).items()
    ]
    frame = pd.DataFrame(rows, columns=[*_COLUMNS, "sex", "animals"])
    return frame.astype({"dose": float, "series": "Int64"})


def _count_animals(study: CurrentStudy) -> dict[tuple[Any, ...], dict[str, int]]:
    """Return the most animals examined for any organ, by a row's _COLUMNS and by sex."""
    design = study.design
    examined = {cohort: max(organs.values()) for cohort, organs in study.examined.items()}
    # A group that was only weighed, or not even that, belongs to the design too.
    shown = {group for *_, group in examined}
    for cohort in (c for c in design.cohorts if c.group not in shown and c.phase != SATELLITE):
        examined[cohort.phase * bool(study.phase), cohort.sex * bool(study.sex), cohort.group] = 0
    places = {
        (endpoint.phase, endpoint.sex, group): place
        for endpoint in (*study.measurements, *study.endpoints)
        for group, place in endpoint.dosing.items()
    }
    found: dict[tuple[Any, ...], dict[str, int]] = defaultdict(dict)
    for phase, sex, group in sorted(
        examined, key=lambda cohort: (design.groups.index(cohort[2]), rank_stratum(*cohort[:2]))
    ):
        dose = places.get((phase, sex, group)) or design.place([group])[group]
        stated = dose.amount, "" if dose.amount is None else dose.unit, dose.text
        about = group.name, group.role, *stated, group.article, dose.series or None
        found[*about, phase or "main"][sex] = examined[phase, sex, group]
    return found


def build_design_table(study: CurrentStudy, final: bool = False) -> CrossTable:
    """Return a row for each group, with the animals examined in each phase.

    A `final` report's table does not show how the doses were read, or put in series.
    """
    animals: dict[tuple[Any, ...], dict[str, str]] = defaultdict(dict)
    for (*about, phase), sizes in _count_animals(study).items():
        animals[*about][phase] = ", ".join(f"{n}\u00a0{sex}".strip() for sex, n in sizes.items())
    phases = list(dict.fromkeys(phase for by_phase in animals.values() for phase in by_phase))
    rows = [
        {
            ("Group",): group,
            ("Role",): role,
            ("Dose",): stated if final else _describe_dose(dose, unit, stated),
            ("Test article",): article,
            ("Series",): "" if final else str(series or ""),
            **{("Examined", capitalise(phase)): by_phase.get(phase, "") for phase in phases},
        }
        for (group, role, dose, unit, stated, article, series), by_phase in animals.items()
    ]
    shown = [path for path in rows[0] if any(row[path] for row in rows)]
    columns = [Column(path, "center" if path[1:] or "Series" in path else "left") for path in shown]
    if phases == ["main"]:
        columns[-1] = Column(("Examined",))
    return CrossTable(columns, [Row([row[path] for path in shown]) for row in rows], "design")


def _describe_dose(dose: float | None, unit: str, stated: str) -> str:
    """Return the dose as it was read, and as it was stated if that looks different."""
    if dose is None:
        return stated
    number = _format_dose(dose)
    digits = re.escape(number).replace("\u00a0", "[ \u00a0]?")
    if re.fullmatch(rf"{digits}( ?[^\W\d]\S*)?", stated):
        return stated
    return f"{number} {unit}".strip() + f", stated as {stated}"


def _format_dose(dose: float) -> str:
    """Return a dose as text.

    A space parts the thousands, since a point or a comma has two readings.
    """
    if dose >= 1e7:
        digits, power = f"{dose:.4e}".split("e")
        return f"{float(digits):g}x10^{int(power)}"
    return f"{dose:,.10g}".replace(",", "\u00a0" if dose >= 1e4 else "")


def show_design(study: CurrentStudy) -> Iterator[Part]:
    yield Paragraph(explain_design(study), "opening", lead="Design as understood.")
    yield build_design_table(study)


def list_design(study: CurrentStudy) -> Iterator[tuple[str, str]]:
    """Yield each group's name, and the rest of its row in words."""
    table = build_design_table(study)
    for row in table.rows:
        cells = zip(table.columns[1:], map(text_of, row.cells[1:]), strict=True)
        parts = (f"{', '.join(column.path).lower()}: {text}" for column, text in cells if text)
        yield text_of(row.cells[0]), "; ".join(parts)


def explain_design(study: CurrentStudy) -> str:
    """Return the sentences that say what was compared with what, and the doubts about it."""
    used = {
        group
        for endpoint in study.endpoints
        if endpoint.dose_series
        for group in endpoint.comparators
    }
    controls = [group for group in study.groups if group.is_control]
    sentences = ["Check it against the protocol."]
    if used and len(used) < len(controls):
        roles = dict.fromkeys(group.role for group in controls if group in used)
        sentences.append(f"Treated groups are compared with the {' or '.join(roles)}.")
    if any(endpoint.dose_series and endpoint.comparators[1:] for endpoint in study.endpoints):
        sentences.append("Controls of one kind are pooled.")
    if any(endpoint.dose_series[1:] for endpoint in study.endpoints):
        sentences.append("Each series of doses is compared with the control on its own.")
    return " ".join([*sentences, *study.list_warnings("design"), study.unused]).strip()


def sum_up_design(study: CurrentStudy) -> Paragraph:
    """Return the design in a few lines, for a page without room for its table."""
    design = study.design
    sizes: dict[str, set[int]] = defaultdict(set)
    for (*_, phase), by_sex in _count_animals(study).items():
        sizes[phase] |= set(by_sex.values()) - {0}
    groups = dict.fromkeys(
        head_group(design, group) + ("" if group.is_treated else f" ({group.role})")
        for group in design.groups
        if group in (*study.groups, *study.measured_groups)
    )
    text = f"Groups: {listed(groups, _MOST_GROUPS, '; ')}."
    if ranges := [
        " to ".join(map(str, sorted({min(numbers), max(numbers)})))
        + f" ({phase})" * (len(sizes) > 1)
        for phase, numbers in sizes.items()
        if numbers
    ]:
        text += f" Examined in each group{' and sex' * bool(study.sex)}: {', '.join(ranges)}."
    return Paragraph(f"{text} {explain_design(study)}", lead="Design as understood.")


def locate_group(design: Design, group: StudyGroup) -> str:
    """Return 'at 50 mg/kg/day', or 'in group High' where the dose does not tell the group."""
    name = name_dose(design, group)
    return f"{'in' if name == name_group(group.name) else 'at'} {name}"


def head_group(design: Design, group: StudyGroup) -> str:
    """Return a group's name for a table or a legend: its dose, if that tells it from the others."""
    name = name_dose(design, group)
    return group.name if name == name_group(group.name) else design.place([group])[group].text
