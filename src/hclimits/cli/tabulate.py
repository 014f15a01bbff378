"""The command that counts animals' findings."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument

from hclimits._utils.shell import expand_wildcards, quote
from hclimits.cli import console
from hclimits.cli.flags import CountingFlags, Text, Texts, option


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
    draft_mapping: Annotated[
        Text, option("FILE", "Write a first mapping table of similar terms.")
    ] = None,
    where: Annotated[
        Texts, option("COL=VALUE", "Keep these rows; also COL!=VALUE (repeatable).")
    ] = None,
    study: Annotated[Text, option("COL", "An export's column of studies.")] = None,
    animal: Annotated[Text, option("COL", "Its column of animals.")] = None,
    group: Annotated[Text, option("COL", "Its column of dose groups.")] = None,
    counting: CountingFlags,
    control: Annotated[Texts, option("VALUE", "A group that is a control (repeatable).")] = None,
    empty: Annotated[
        Text, option("skip|zero", "An empty result is not examined, or unaffected.")
    ] = None,
    sheet: Annotated[Text, option("NAME", "The workbook's sheet, by name or number.")] = None,
    encoding: Annotated[Text, option("NAME", "For text not in UTF-8 or Windows-1252.")] = None,
) -> None:
    """Count animals' findings, from SEND studies or a pathology system's export."""
    from hclimits._utils.display import counted
    from hclimits.io.formats.workbook import TABULATED
    from hclimits.io.formats.writing import safe_csv
    from hclimits.laboratory.tabulating import (
        CountingOptions,
        check_outputs,
        count_sources,
        save_table,
    )

    sources = expand_wildcards(sources)
    path = None if output in (None, "-") else Path(str(output))
    if record is None and path and path.suffix.lower() == ".csv":
        record = str(path.with_stem(f"{path.stem}-record"))
    for each in (output, record, draft_mapping):
        console.check_output(each)
    check_outputs([*sources, counting.mapping, counting.studies], [output, record], draft_mapping)
    options = CountingOptions(
        **asdict(counting),
        study=study,
        animal=animal,
        group=group,
        control=control,
        where=where,
        empty=empty,
        sheet=sheet,
        encoding=encoding,
    )
    made = count_sources(sources, options)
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
    elif len(made.similar) and not counting.mapping:
        alike = counted(len(made.similar), "term looks", "terms look")
        console.tell(f"{alike} like another. To list them, add --draft-mapping terms.xlsx.")
    if path and len(names) > 1:
        from hclimits._utils.shell import flag

        latest = (
            made.table.sort_values("Start")["Study"].iloc[-1]
            if "Start" in made.table
            else names[-1]
        )
        review = f"hclimits review {quote(str(path))} {flag('current_where', f'Study={latest}')}"
        console.tell(f"To review a study: {review} -o review.docx")
