"""The commands for a whole study: tabulate and review."""

import shlex
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.cli import console, flags
from hclimits.cli.flags import OneTableFlags, Text, Texts, given, option, switch


@dataclass
class ExportFlags:
    study: Annotated[Text, option("COL", "An export's column of studies.")] = None
    animal: Annotated[Text, option("COL", "Its column of animals.")] = None
    organ: Annotated[Text, option("COL", "Its column of organs.")] = None
    finding: Annotated[Text, option("COL", "Its column of findings.")] = None
    grade: Annotated[Text, option("COL", "Its column of grades.")] = None
    sex: Annotated[Text, option("COL", "Its column of sexes.")] = None
    group: Annotated[Text, option("COL", "Its column of dose groups.")] = None
    dose: Annotated[Text, option("COL", "Its column of doses.")] = None
    control: Annotated[Texts, option("VALUE", "A group that is a control (repeatable).")] = None
    phase: Annotated[Text, option("COL", "Its column of phases, or of days.")] = None
    recovery_from: Annotated[
        int | None, option("DAY", "From this day on, animals are recovery animals.")
    ] = None
    empty: Annotated[
        Text, option("skip|zero", "An empty result is not examined, or unaffected.")
    ] = None
    studies: Annotated[
        Text, option("FILE", "A row per study: start, species, strain, route, duration.")
    ] = None
    sheet: Annotated[Text, option("NAME", "The workbook's sheet, by name or number.")] = None
    encoding: Annotated[Text, option("NAME", "For text not in UTF-8, UTF-16 or Windows-1252.")] = (
        None
    )


def tabulate(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE...", help="SEND folders or zips, or exports in CSV or Excel."),
    ],
    *,
    output: Annotated[
        Text, option("FILE", "The table, as .csv or .xlsx.", "-o", "--output")
    ] = None,
    record: Annotated[
        Text, option("FILE", "The record; by default beside or in the table.")
    ] = None,
    mapping: Annotated[
        Text, option("FILE", "Your table of terms to merge and grades to set.")
    ] = None,
    draft_mapping: Annotated[
        Text, option("FILE", "Write a first mapping table of similar terms.")
    ] = None,
    where: Annotated[
        Texts, option("COL=VALUE", "Keep these rows; also COL!=VALUE (repeatable).")
    ] = None,
    export: ExportFlags,
) -> None:
    """Count animals' findings, from SEND studies or a pathology system's export."""
    from hclimits._utils.display import counted
    from hclimits.io.formats.workbook import TABULATED
    from hclimits.io.formats.writing import safe_csv
    from hclimits.laboratory.tabulating import check_outputs, save_table, tabulated

    path = None if output in (None, "-") else Path(str(output))
    if record is None and path and path.suffix.lower() == ".csv":
        record = str(path.with_stem(f"{path.stem}-record"))
    for each in (output, record, draft_mapping):
        console.check_output(each)
    check_outputs([*sources, mapping, export.studies], [output, record], draft_mapping)
    made = tabulated(sources, **given(**asdict(export), where=where, mapping=mapping))
    if path:
        save_table(path, dict(zip(TABULATED, (made.table, made.record), strict=True)))
    else:
        console.emit(safe_csv(made.table), form="csv")
    if record:
        save_table(record, {"Record": made.record})
    if draft_mapping:
        save_table(draft_mapping, {"Mapping": made.similar})
    for warning in made.warnings:
        console.tell(f"Warning: {warning}")
    names = list(dict.fromkeys(made.table["Study"]))
    findings = made.table.loc[made.table["Finding"] != "", ["Organ", "Finding"]].drop_duplicates()
    console.tell(
        f"Counted {counted(len(findings), 'finding')} in {counted(len(names), 'study', 'studies')}."
    )
    if path:
        console.tell(f"The table is in {path}, and the record in {record or 'its second sheet'}.")
    if draft_mapping:
        console.tell(
            f"In {draft_mapping}, write yes or no under Accept. Then give it as --mapping."
        )
    elif len(made.similar) and not mapping:
        alike = counted(len(made.similar), "term looks", "terms look")
        console.tell(f"{alike} like another. To list them, add --draft-mapping terms.xlsx.")
    if path and len(names) > 1:
        from hclimits.io.layouts.reading_options import flag

        latest = (
            made.table.sort_values("Start")["Study"].iloc[-1]
            if "Start" in made.table
            else names[-1]
        )
        review = (
            f"hclimits review {shlex.quote(str(path))} {flag('current_where', f'Study={latest}')}"
        )
        console.tell(f"To review a study: {review} -o review.docx")


def review(
    file: Annotated[
        str, Argument(metavar="FILE", help="A table of all studies, as from tabulate.")
    ],
    *,
    output: Annotated[
        Texts,
        option("FILE", ".docx, .html, .xlsx, .csv or .json (repeatable).", "-o", "--output"),
    ] = None,
    years: Annotated[
        float | None, option("N", "Use only studies from the N years before this one.")
    ] = None,
    group: Annotated[Text, option("COL", "The column of dose groups.")] = None,
    control: Annotated[Texts, option("VALUE", "A group that is a control (repeatable).")] = None,
    two_sided: Annotated[bool, switch("--two-sided", "Also flag findings that fall.")] = False,
    alternative: Annotated[Text, option("SIDE", "upper (default), two-sided or lower.")] = None,
    scale: Annotated[
        Text, option("cumulative|grades", "Limits on each grade or worse (default), or on each.")
    ] = None,
    level: flags.Level = None,
    title: Annotated[Text, option("TEXT", "The documents' heading.")] = None,
    form: Annotated[
        Text,
        option("table|csv|json", "For standard output, or a file of another ending.", "--format"),
    ] = None,
    fail_outside: Annotated[
        bool, switch("--fail-outside", "Exit with 1 if any group is outside.")
    ] = False,
    table: OneTableFlags,
    engine: flags.Engine = None,
    predictive_draws: Annotated[
        int | None, option("N", "Future groups to draw (default 40000).")
    ] = None,
    workers: flags.Workers = None,
    seed: flags.Seed = None,
) -> None:
    """Judge every endpoint and group of one study against the other studies' controls."""
    from hclimits._utils.display import without_warnings
    from hclimits.cli.endpoints import finish
    from hclimits.laboratory import reviewing
    from hclimits.laboratory.report.result import format_of

    if two_sided and alternative not in (None, "two-sided"):
        raise InputError(f"Give --two-sided or --alternative {alternative}, not both.")
    form = form and one_of(form, console.FORMATS, "format")
    paths = [path for path in output or () if path != "-"]
    for path in paths:
        console.check_output(path, [file])
    forms = {path: format_of(path, form) for path in paths}
    options = given(years=years, group=group, control=control, scale=scale, level=level)
    options |= given(title=title, engine=engine, predictive_draws=predictive_draws)
    options |= given(alternative="two-sided" if two_sided else alternative, workers=workers)
    options |= {"current_where": None, "rng": flags.DEFAULT_SEED if seed is None else seed}
    made = reviewing.review(file, **options | table.keywords())
    summary = f"{without_warnings(made)}\n"
    for path, own in forms.items():
        console.emit(summary if own == "table" else made.render(own), path, own)
    if form in ("csv", "json") and form not in forms.values():
        console.emit(made.render(form), form=form)
    else:
        console.emit(summary + f"\nThe review is in {', '.join(paths)}.\n" * bool(paths))
    for warning in made.warnings:
        console.tell(f"Warning: {warning}")
    finish(list(made.errors), fail_outside and made.outside > 0)
