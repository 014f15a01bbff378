"""The commands that judge a group: limits and report."""

from typing import Annotated, Any

from hclimits._utils.errors import InputError
from hclimits.cli import console, flags
from hclimits.cli.flags import Text, Texts, given, option
from hclimits.io.stored.outputs import Output

File = Annotated[str, flags.one_file("FILE", "CSV, TSV, .xlsx or .xls; - for standard input.")]
_METHODS = (
    "bayes-rank (default), bayes-marginal, bayes-mean; bootstrap-rank, -marginal, -masr, "
    "-symmetric, -asymmetric; normal-pointwise, -bonferroni, -mvn."
)
_PRIORS = (
    "half-cauchy, beta-icc, diffuse-icc, graded, multilevel, or the like of beta-icc:a=2,b=20."
)


def limits(
    file: File,
    future: flags.FutureFlags,
    *,
    method: Annotated[Texts, option("NAME", f"{_METHODS} Several, or all, are compared.")] = None,
    prior: Annotated[Texts, option("NAME", f"{_PRIORS} Repeat it to compare priors.")] = None,
    spec: flags.LimitFlags,
    predictive_draws: flags.PredictiveDraws = None,
    table: flags.TableFlags,
    structure: flags.StructureFlags,
    form: flags.Format = None,
    output: flags.Output = None,
    force: flags.Force = False,
    fail_outside: flags.FailOutside = False,
) -> None:
    """Print the limits, and the verdict if a current group is given."""
    form = console.chosen_format(form, output)
    console.check_output(output, Output.LIMITS, force, [file, table.current_file])
    from hclimits.cli import endpoints
    from hclimits.core.counts import Counts
    from hclimits.core.endpoints import analyse_endpoints
    from hclimits.core.limits import Limits, Verdict, own_verdict
    from hclimits.core.spec import with_current
    from hclimits.estimating import compare, control_limits
    from hclimits.methods.analysis import DEFAULT_METHOD, named_methods
    from hclimits.methods.comparison import Comparison

    methods = [named.name for named in named_methods(flags.split(method) or DEFAULT_METHOD)]
    history, current = endpoints.read(file, table, future.current, structure)
    shared = spec.keywords() | given(predictive_draws=predictive_draws)
    verdicts: list[Verdict] = []

    def analyse(counts: Counts) -> Limits | Verdict | Comparison:
        counts = with_current(counts, future.future_size, current)
        if len(methods) > 1 or len(prior or ()) > 1:
            comparison = compare(
                counts, future.future_size, methods=methods, priors=prior, **shared
            )
            verdicts.extend(comparison.verdicts)
            return comparison
        chosen: dict[str, Any] = {"method": methods[0], "prior": prior[0] if prior else None}
        found = control_limits(counts, future.future_size, **chosen, **shared)
        if (verdict := own_verdict(found)) is None:
            return found
        verdicts.append(verdict)
        return verdict

    _need_current(fail_outside, future, table)
    results, errors = analyse_endpoints(history, analyse)
    endpoints.write(results, errors, output, form)
    endpoints.finish(errors, fail_outside and not all(verdicts))


def report(
    file: File,
    future: flags.FutureFlags,
    *,
    output: Annotated[
        str, option("FILE", "A .html or .docx file (default report.html).", "-o", "--output")
    ] = "report.html",
    force: flags.Force = False,
    title: Annotated[Text, option("TEXT", "The page's heading.")] = None,
    method: Annotated[Text, option("NAME", _METHODS)] = None,
    prior: Annotated[Text, option("NAME", _PRIORS)] = None,
    spec: flags.LimitFlags,
    predictive_draws: flags.PredictiveDraws = None,
    table: flags.TableFlags,
    structure: flags.StructureFlags,
    fail_outside: flags.FailOutside = False,
) -> None:
    """Report on one endpoint: verdict, checks, other methods and priors, and the record."""
    console.check_output(output, Output.REPORT, force, [file, table.current_file])
    _need_current(fail_outside, future, table)
    from hclimits._utils.display import without_warnings
    from hclimits.cli import endpoints
    from hclimits.reporting import reports

    history, current = endpoints.read(file, table, future.current, structure)
    chosen = given(method=method, prior=prior, title=title, predictive_draws=predictive_draws)
    made = reports.report(history, future.future_size, current=current, **chosen, **spec.keywords())
    if output == "-":
        console.emit(made.html, form="html")
    else:
        made.save(output, force=force)
        console.emit(f"{without_warnings(made)}\n\nThe report is in {output}.\n")
    for warning in made.warnings:
        console.tell(f"Warning: {warning}")
    outside = any(part.verdict is not None and not part.verdict.within for part in made.endpoints)
    endpoints.finish(made.errors, fail_outside and outside)


def _need_current(fail_outside: bool, future: flags.FutureFlags, table: flags.TableFlags) -> None:
    if fail_outside and not (future.current or table.current_where or table.current_file):
        raise InputError(
            "--fail-outside needs a current group: --current, --current-where or --current-file."
        )
