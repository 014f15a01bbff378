"""The commands that simulate: coverage and study."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from hclimits._utils.errors import InputError
from hclimits._utils.files import refuse_overwriting
from hclimits.cli import console, flags
from hclimits.cli.flags import FutureFlags, LimitFlags, TableFlags, Text, given, numbers, option
from hclimits.io.stored.outputs import Output, refuse_replacing


def coverage(
    future: FutureFlags,
    file: Annotated[
        Text, flags.one_file("[FILE]", "A history; leave it out to give a design by hand.")
    ] = None,
    *,
    probabilities: Annotated[Text, option("P,P,...", "True mean proportions.")] = None,
    dispersion: Annotated[float | None, option("PHI", "True dispersion; 1 is multinomial.")] = None,
    groups: Annotated[int | None, option("K", "Number of historical groups.")] = None,
    group_size: Annotated[Text, option("N", "Their size: one for all, or a list.")] = None,
    generator: flags.Generator = None,
    shift: Annotated[
        Text, option("CHANGE", "Also give the power to notice this, such as Severe=0.1.")
    ] = None,
    runs: Annotated[int | None, option("N", "Histories to simulate (default 1000).")] = None,
    method: flags.Methods = None,
    prior: flags.Priors = None,
    spec: LimitFlags,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    table: TableFlags,
    form: flags.Format = None,
    output: flags.Output = None,
    force: flags.Force = False,
) -> None:
    """Simulate how the methods would do on histories like this one."""
    form = console.chosen_format(form, output)
    console.check_output(output, Output.COVERAGE, force, [file, table.current_file])
    if file is None and (table.keywords() or future.current):
        raise InputError("Flags about a table or its current group need a FILE.")
    from hclimits import simulating
    from hclimits._utils.workers import dask_executor
    from hclimits.cli import endpoints
    from hclimits.core.counts import Counts
    from hclimits.core.endpoints import analyse_endpoints
    from hclimits.core.spec import with_current
    from hclimits.simulation.coverage_result import Coverage

    sizes = _unnamed(group_size, "--group-size")
    settings = spec.keywords() | given(
        probabilities=_unnamed(probabilities, "--probabilities"),
        dispersion=dispersion,
        groups=groups,
        group_size=sizes[0] if sizes and len(sizes) == 1 else sizes,
        generator=generator,
        shift=numbers(shift, "--shift"),
        runs=runs,
        methods=flags.split(method),
        priors=prior or None,
        workers=workers,
    )
    history, current = (None, None) if file is None else endpoints.read(file, table, future.current)
    with dask_executor(scheduler) as executor:

        def analyse(counts: Counts | None) -> Coverage:
            counts = counts and with_current(counts, future.future_size, current)
            return simulating.coverage(counts, future.future_size, executor=executor, **settings)

        results, errors = analyse_endpoints(history, analyse)
    endpoints.write(results, errors, output, form)
    endpoints.finish(errors)


def study(
    directory: Annotated[
        str, Argument(metavar="DIR", help="A new folder, or the study to resume.")
    ],
    *,
    sample: Annotated[int | None, option("N", "Run a fixed random sample of N scenarios.")] = None,
    grid: Annotated[
        Text, option("FILE", "Your own scenarios, as CSV or JSON, for the paper's.")
    ] = None,
    generator: flags.Generator = None,
    method: flags.Methods = None,
    model: flags.Model = None,
    prior: flags.Priors = None,
    runs: Annotated[int | None, option("N", "Histories per scenario (default 50).")] = None,
    target_error: Annotated[
        float | None,
        option("SE", "Add histories for the frequentist methods, by a pilot, to reach this."),
    ] = None,
    level: flags.Level = None,
    engine: Annotated[Text, option("NAME", "Stan engine: stanli (default) or cmdstan.")] = None,
    replicates: flags.Replicates = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    force: flags.Force = False,
) -> None:
    """Run the simulation study; run it again to resume."""
    from hclimits._utils.workers import dask_executor
    from hclimits.io.stored.study_folder import StudyFolder, read_grid
    from hclimits.reporting.study_summary import SUMMARY_FILES, write_summary
    from hclimits.simulating import run_study
    from hclimits.simulation.study_plan import paper_grid, sample_grid

    for name in SUMMARY_FILES:
        refuse_overwriting(Path(directory, name), grid)
        if StudyFolder(directory).exists():
            refuse_replacing(Path(directory, name), Output.SUMMARY, force)
    scenarios = None
    if grid or generator or sample is not None:
        scenarios = read_grid(grid) if grid else paper_grid()
        scenarios = scenarios if sample is None else sample_grid(scenarios, sample)
        scenarios = [replace(scenario, **given(generator=generator)) for scenario in scenarios]
    settings = given(methods=flags.split(method), model=model, priors=prior or None, level=level)
    settings |= given(runs=runs, target_error=target_error, replicates=replicates)
    settings |= given(engine=engine, rng=seed, workers=workers)
    with dask_executor(scheduler) as executor, console.warnings_shown():
        results = run_study(directory, scenarios, executor=executor, **settings)
    console.emit(write_summary(results, directory))


def _unnamed(text: Text, flag: str) -> Any:
    values = numbers(text, flag)
    if isinstance(values, dict):
        raise InputError(f"{flag} takes plain numbers, without names.")
    return values
