"""The commands for whole studies."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from hclimits._utils.errors import InputError, has_kind
from hclimits._utils.files import refuse_shared_names
from hclimits._utils.options import one_of
from hclimits._utils.shell import expand_wildcards, flag, quote
from hclimits.cli import console, flags
from hclimits.cli.flags import CountingFlags, OneTableFlags, Text, Texts, given, option, switch
from hclimits.io.stored.outputs import Output

if TYPE_CHECKING:
    from hclimits.laboratory.report.result import StudyReport

_MOST_SYNONYMS = 5
Sources = Annotated[
    list[str],
    Argument(metavar="SOURCE...", help="SEND folders or zips, exports, or tables of counts."),
]
Outputs = Annotated[
    Texts, option("FILE", ".docx, .html, .xlsx, .csv or .json (repeatable).", "-o", "--output")
]
Group = Annotated[Text, option("COL", "The column of dose groups.")]
KeepWeights = Annotated[bool, switch("--keep-weights", "Use organ weights that seem impossible.")]
Control = Annotated[Texts, option("VALUE", "A group that is a control (repeatable).")]
Litter = Annotated[Text, option("COL", "In an export of foetuses, the column of litters.")]
HistoryPrior = Annotated[
    Text, option("NAME", "Of the histories, such as graded:shift=4 or half-cauchy.")
]
Laboratory = Annotated[Text, option("COL", "Allow for the studies' laboratories.")]
Covariates = Annotated[
    Texts,
    option(
        "COL", "Allow for drift with Start, or for Route and so on.", "--covariate", "--covariates"
    ),
]
Title = Annotated[Text, option("TEXT", "The documents' heading.")]
Format = Annotated[
    Text, option("table|csv|json", "For standard output, or a file of another ending.", "--format")
]


def review(
    sources: Sources,
    *,
    output: Outputs = None,
    force: flags.Force = False,
    years: Annotated[
        float | None, option("N", "Use only studies from the N years before this one.")
    ] = None,
    group: Group = None,
    control: Control = None,
    litter: Litter = None,
    prior: Annotated[
        Text,
        option("NAME", "Of the effects: tumour, sceptical, generous, or as in usual:odds=0.001."),
    ] = None,
    history_weight: Annotated[
        float | None,
        option("W", "The history's weight in the effects, 0 to 1 (0.8; tumours 0.98)."),
    ] = None,
    history_prior: HistoryPrior = None,
    laboratory: Laboratory = None,
    covariates: Covariates = None,
    draft_verdicts: Annotated[
        Text, option("FILE", "Write a new table for your verdicts, as .xlsx or .csv.")
    ] = None,
    verdicts: Annotated[Text, option("FILE", "That table, filled in.")] = None,
    final: Annotated[
        bool, switch("--final", "Write the pathology report to sign, from your verdicts.")
    ] = False,
    organ_tests: Annotated[
        Text, option("FILE", "Which tests go with an organ: columns Organ and Test.")
    ] = None,
    keep_weights: KeepWeights = False,
    two_sided: Annotated[bool, switch("--two-sided", "Also set lower limits.")] = False,
    alternative: Annotated[Text, option("SIDE", "upper (default), two-sided or lower.")] = None,
    scale: Annotated[
        Text, option("cumulative|grades", "Limits on each grade or worse (default), or on each.")
    ] = None,
    level: flags.Level = None,
    title: Title = None,
    form: Format = None,
    fail_outside: Annotated[
        bool, switch("--fail-outside", "Exit with 1 if any group is outside.")
    ] = False,
    counting: CountingFlags,
    table: OneTableFlags,
    engine: flags.Engine = None,
    predictive_draws: Annotated[
        int | None, option("N", "Groups drawn to see how grades overlap (up to 12000).")
    ] = None,
    workers: flags.Workers = None,
    seed: flags.Seed = None,
) -> None:
    """Say which findings of one study are effects of treatment, beside their history."""
    from hclimits.laboratory import reviewing

    if two_sided and alternative not in (None, "two-sided"):
        raise InputError(f"Give --two-sided or --alternative {alternative}, not both.")
    sources = expand_wildcards(sources)
    inputs = [*sources, counting.mapping, counting.studies, verdicts, organ_tests]
    kind = Output.FINAL if final else Output.REVIEW
    forms = _check_outputs(output, form, kind, force, inputs, draft_verdicts)
    if final:
        _check_final(forms, form, draft_verdicts)
    options = given(years=years, group=group, control=control, scale=scale, level=level)
    options |= given(prior=prior, history_weight=history_weight, verdicts=verdicts, litter=litter)
    options |= given(keep_weights=keep_weights or None, history_prior=history_prior)
    options |= given(organ_tests=organ_tests)
    options |= given(laboratory=laboratory, covariates=flags.split(covariates))
    options |= given(title=title, engine=engine, predictive_draws=predictive_draws)
    options |= given(alternative="two-sided" if two_sided else alternative, workers=workers)
    options |= {"current_where": None, "rng": flags.DEFAULT_SEED if seed is None else seed}
    made = reviewing.review(sources, **options | given(**asdict(counting)) | table.keywords())
    if final:
        reports = {path: made.render(file_form, final=True) for path, file_form in forms.items()}
        for path, report in reports.items():
            console.emit(report, path, forms[path])
        console.emit(f"The final report is in {', '.join(forms)}.\n")
        _warn_and_finish(made, "review", fail_outside and made.outside > 0)
        return
    if draft_verdicts:
        made.draft_verdicts(draft_verdicts, force=force)
        console.tell(f"Fill in the column Verdict of {draft_verdicts}, and give it as --verdicts.")
    _write(made, "review", forms, form, fail_outside and made.outside > 0)


def history(
    sources: Sources,
    *,
    output: Outputs = None,
    force: flags.Force = False,
    years: Annotated[float | None, option("N", "Use only studies from the last N years.")] = None,
    until: Annotated[
        Text, option("DATE", "Those years end here, and not at the latest study.")
    ] = None,
    future_size: Annotated[
        int | None, option("N", "The group that the limits are for (up to 10000).")
    ] = None,
    group: Group = None,
    control: Control = None,
    litter: Litter = None,
    history_prior: HistoryPrior = None,
    laboratory: Laboratory = None,
    covariates: Covariates = None,
    keep_weights: KeepWeights = False,
    level: flags.Level = None,
    title: Title = None,
    form: Format = None,
    counting: CountingFlags,
    table: OneTableFlags,
    engine: flags.Engine = None,
    workers: flags.Workers = None,
    seed: flags.Seed = None,
) -> None:
    """Describe and check the historical controls on their own, as an annex."""
    from hclimits.laboratory.reviewing_history import review_history

    sources = expand_wildcards(sources)
    inputs = [*sources, counting.mapping, counting.studies]
    forms = _check_outputs(output, form, Output.ANNEX, force, inputs)
    options = given(years=years, until=until, future_size=future_size, group=group, control=control)
    options |= given(level=level, title=title, engine=engine, workers=workers, **asdict(counting))
    options |= given(laboratory=laboratory, covariates=flags.split(covariates))
    options |= given(history_prior=history_prior, keep_weights=keep_weights or None)
    options |= {"litter": litter, "rng": flags.DEFAULT_SEED if seed is None else seed}
    _write(review_history(sources, **options | table.keywords()), "annex", forms, form)


def _check_outputs(
    output: Texts, form: Text, kind: Output, force: bool, inputs: list[Text], draft: Text = None
) -> dict[str, str]:
    """Return each file's format. Whatever could not be written is refused before any work."""
    from hclimits.laboratory.report.files import check_outputs
    from hclimits.laboratory.report.result import format_of
    from hclimits.laboratory.sources.packages import protect_sources

    form = form and one_of(form, console.FORMATS, "format")
    paths = [path for path in output or () if path != "-"]
    for path in paths:
        protect_sources(path, inputs)
    refuse_shared_names([*paths, *filter(None, [draft])])
    check_outputs(inputs, {Output.VERDICTS: draft}, force)
    console.check_output(draft, Output.VERDICTS, force)
    for path in paths:
        console.check_output(path, kind, force)
    return {path: format_of(path, form) for path in paths}


def _check_final(forms: dict[str, str], form: Text, draft: Text) -> None:
    from hclimits.laboratory.report.final_report import check_final_format

    if draft:
        raise InputError("Give --draft-verdicts first, and --final once the table is filled in.")
    if not forms:
        raise InputError("Name the final report's file, as in -o report.docx.")
    for asked in filter(None, (*forms.values(), form)):
        check_final_format(asked)


def _write(
    made: "StudyReport", name: str, forms: dict[str, str], form: Text, failing: bool = False
) -> None:
    from hclimits._utils.display import without_warnings

    summary, form = f"{without_warnings(made)}\n", form and one_of(form, console.FORMATS, "format")
    for path, file_form in forms.items():
        console.emit(summary if file_form == "table" else made.render(file_form), path, file_form)
    if form in ("csv", "json") and form not in forms.values():
        console.emit(made.render(form), form=form)
    else:
        console.emit(summary + (f"\nThe {name} is in {', '.join(forms)}.\n" if forms else ""))
    _warn_and_finish(made, name, failing)


def _warn_and_finish(made: "StudyReport", name: str, failing: bool) -> None:
    from hclimits.cli.endpoints import finish

    synonyms = [note for note in made.warnings if has_kind([note], "synonym")][_MOST_SYNONYMS:]
    for warning in (note for note in made.warnings if note not in synonyms):
        console.tell(f"Warning: {warning}")
    if synonyms:
        console.tell(f"Warning: The {name} lists {len(synonyms)} more terms that may be synonyms.")
    finish(made.errors, failing)


def tabulate(
    sources: Sources,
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
    force: flags.Force = False,
    where: flags.Where = None,
    study: Annotated[Text, option("COL", "An export's column of studies.")] = None,
    animal: Annotated[Text, option("COL", "Its column of animals.")] = None,
    group: Annotated[Text, option("COL", "Its column of dose groups.")] = None,
    counting: CountingFlags,
    control: Control = None,
    keep_weights: KeepWeights = False,
    empty: Annotated[
        Text, option("skip|zero", "An empty result is not examined, or unaffected.")
    ] = None,
    ignore: Annotated[Texts, option("COL", "This column means nothing here.")] = None,
    date_format: Annotated[Text, option("dmy|mdy", "Or a strptime pattern, for starts.")] = None,
    sheet: flags.Sheet = None,
    encoding: Annotated[Text, option("NAME", "For text not in UTF-8 or Windows-1252.")] = None,
) -> None:
    """Count animals' findings, from SEND studies or a pathology system's export."""
    from hclimits._utils.display import counted
    from hclimits.io.formats.workbook import TABULATED
    from hclimits.io.formats.writing import safe_csv
    from hclimits.laboratory import tabulating
    from hclimits.laboratory.report.files import check_outputs, save_table
    from hclimits.laboratory.sources.reading import CountingOptions

    sources = expand_wildcards(sources)
    path = None if output in (None, "-") else Path(str(output))
    if record is None and path and path.suffix.lower() == ".csv":
        record = str(path.with_stem(f"{path.stem}-record"))
    outputs = {Output.COUNTS: output, Output.RECORD: record, Output.MAPPING: draft_mapping}
    check_outputs([*sources, counting.mapping, counting.studies], outputs, force)
    for kind, name in outputs.items():
        console.check_output(name, kind, force)
    options = given(study=study, animal=animal, group=group, control=control, where=where)
    options |= given(ignore=flags.split(ignore), date_format=date_format)
    options |= given(keep_weights=keep_weights or None)
    options |= given(empty=empty, sheet=sheet, encoding=encoding, **asdict(counting))
    made = tabulating.tabulate_sources(sources, CountingOptions(**options))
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
    for detail in made.record["Detail"][made.record["Topic"] == "Columns not used"]:
        console.tell(detail)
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
        latest = names[-1]
        if "Start" in made.table:
            latest = made.table.sort_values("Start")["Study"].iloc[-1]
        review = f"hclimits review {quote(str(path))} {flag('current_where', f'Study={latest}')}"
        console.tell(f"To review a study: {review} -o review.docx")
