"""The public calls that simulate: one design, or a study that can be stopped and resumed."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from hclimits._utils.errors import InputError, Notice, warn
from hclimits._utils.files import FilePath
from hclimits._utils.options import fraction, listed, whole
from hclimits._utils.progress import progress
from hclimits._utils.seeds import Seed, recorded_seed, stream
from hclimits._utils.workers import run_tasks
from hclimits.bayes.engines.choice import DrawSettings, engine_for_many_fits
from hclimits.bayes.models.dirichlet_multinomial import DirichletMultinomial
from hclimits.bayes.models.model import choose_priors
from hclimits.core.counts import History, caution_about_order
from hclimits.core.priors import PAPER_PRIORS, Multilevel, Prior, Priors, as_priors
from hclimits.core.spec import Judge, Request
from hclimits.frequentist.resampling import DEFAULT_REPLICATES
from hclimits.io.reader import as_counts
from hclimits.io.stored.study_folder import StudyFolder
from hclimits.methods.analysis import METHODS, on_scale, refuse_unused, under_priors
from hclimits.simulation import trials
from hclimits.simulation.coverage_result import Coverage
from hclimits.simulation.generators import DEFAULT_GENERATOR
from hclimits.simulation.scenario import Scenario, Shift, shift_probabilities, template
from hclimits.simulation.scoring import BASELINES
from hclimits.simulation.study_plan import Plan, paper_grid
from hclimits.simulation.trials import scored_methods, versions_used

DEFAULT_RUNS = 1_000
DEFAULT_PLAN = Plan(
    methods=(*METHODS, *BASELINES),
    priors=as_priors(PAPER_PRIORS),
    runs=50,
    target_error=None,
    level=0.95,
    replicates=DEFAULT_REPLICATES,
    engine="stanli",
    seed=1,
)


def coverage(
    history: History | None = None,
    future_size: int | None = None,
    *,
    probabilities: Sequence[float] | None = None,
    dispersion: float | None = None,
    groups: int | None = None,
    group_size: int | Sequence[int] | None = None,
    generator: str = DEFAULT_GENERATOR,
    shift: Shift | None = None,
    runs: int = DEFAULT_RUNS,
    methods: Iterable[str] | str | None = None,
    model: str | None = None,
    priors: Priors | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    scale: str = "grades",
    engine: str = "auto",
    replicates: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Coverage:
    """Simulate how often each method's limits really hold a future group.

    The historical range and mean +/- 2 SD are scored beside the methods.

    Parameters
    ----------
    history
        Its estimated proportions and dispersion, and its group sizes, are taken as the truth.
    probabilities, dispersion, groups, group_size, generator
        As in `Scenario`. The first four replace the history's, and are all needed without one.
    shift
        Also give the power to notice a change: ``{"Severe": 0.1}`` adds 0.1 to that
        proportion at the others' expense. Values for all categories that add up to 1
        are the new proportions.
    runs
        Number of histories.
    methods, priors
        By default the paper's fourteen results.
    model
        'graded' or 'auto' puts that model in the place of the paper's two priors.
    engine
        'auto' is the embedded engine here, since starting CmdStan costs more than a short fit.
    workers, executor
        As in `run_study`. The numbers do not depend on them.
    future_size, level, alternative, judge, scale, replicates, rng
        As in `control_limits`.

    Returns
    -------
    Coverage
        Each method's coverage and width.

    Examples
    --------
    >>> found = hcl.coverage(hcl.example_history(), methods=["bootstrap-rank"], runs=5, rng=1)
    >>> list(found.to_frame()["method"])
    ['bootstrap-rank', 'historical-range', 'mean-2sd']
    """
    chosen = on_scale(scored_methods(methods), scale)
    refuse_unused(chosen, model=model, prior=priors, engine=engine, replicates=replicates)
    priors = choose_priors(model, priors)
    _refuse_multilevel(priors or ())
    counts = None if history is None else as_counts(history)
    design, notes = trials.design_from(
        counts,
        future_size,
        probabilities=probabilities,
        dispersion=dispersion,
        groups=groups,
        group_size=group_size,
    )
    for what, values in (("probabilities", probabilities), ("shifts", shift)):
        if counts is not None and values is not None:
            notes += caution_about_order(values, counts, what)
    scenario = Scenario(**design, generator=generator)
    shape = template(scenario, None if counts is None else counts.categories)
    spec = Request(scenario.future_size, level, alternative, judge, scale).resolve(shape)
    draw_settings = DrawSettings(
        recorded_seed(rng), engine_for_many_fits(engine), replicates, brief=True
    )
    changed = None
    if shift is not None:
        changed = shift_probabilities(scenario.probabilities, shape.categories, shift)
    trial = trials.Trial(scenario, spec, draw_settings, changed)
    used = versions_used(chosen, draw_settings.engine)
    runs = whole(runs, "The number of runs", 2, 1_000_000)
    results = trials.simulate_design(trial, under_priors(chosen, priors), runs, workers, executor)
    warnings = (
        *notes,
        *trial.caution_about_draws(chosen),
        *trials.trouble(results),
    )
    warn(warnings)
    source = None if counts is None else counts.source
    return Coverage(shape.categories, warnings, trial, results, source, used)


def run_study(
    directory: FilePath,
    scenarios: Iterable[Scenario] | None = None,
    *,
    methods: Iterable[str] | str | None = None,
    model: str | None = None,
    priors: Priors | None = None,
    runs: int | None = None,
    target_error: float | None = None,
    level: float | None = None,
    replicates: int | None = None,
    engine: str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Run or resume a simulation study, and return what `load_study` would.

    Each finished scenario is written at once. The numbers depend on the settings
    alone, not on interruptions or workers. On resuming, settings that are left out
    are taken from the folder, and any that differ are refused.

    Parameters
    ----------
    directory
        A new or empty folder, or that of the study to resume.
    scenarios
        By default all of `paper_grid`.
    methods, priors
        By default the paper's fourteen results. The two baselines are always added.
    model
        As in `coverage`.
    runs
        Histories per scenario; 50 by default.
    target_error
        If given, a separate pilot decides how many more histories each frequentist
        method needs for this standard error of coverage.
    level, replicates
        As in `control_limits`.
    engine
        'stanli' (the default) or 'cmdstan'.
    rng
        The seed; 1 by default.
    workers
        Local processes; one per core by default.
    executor
        Any `concurrent.futures.Executor`, such as Dask's ``client.get_executor()``.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> grid = [hcl.Scenario([0.2, 0.8], dispersion=2, groups=10, group_size=50)]
    >>> results = hcl.run_study("study", grid, methods=["bootstrap-rank"], runs=5)
    >>> list(results["method"])
    ['bootstrap-rank', 'historical-range', 'mean-2sd']
    """
    if model is not None:
        priors = choose_priors(model, priors) or PAPER_PRIORS
    checks: dict[str, tuple[Any, Any]] = {
        "methods": (methods, lambda given: tuple(each.name for each in scored_methods(given))),
        "priors": (priors, as_priors),
        "runs": (runs, lambda given: whole(given, "The number of runs", 2)),
        "target_error": (target_error, lambda given: fraction(given, "The target error")),
        "level": (level, lambda given: fraction(given, "The level")),
        "replicates": (replicates, lambda given: whole(given, "The number of replicates", 20)),
        "engine": (engine, engine_for_many_fits),
        "seed": (rng, recorded_seed),
    }
    given = {name: check(value) for name, (value, check) in checks.items() if value is not None}
    _refuse_multilevel(given.get("priors", ()))
    if methods is not None:
        chosen = scored_methods(given["methods"])
        refuse_unused(chosen, model=model, prior=priors, engine=engine, replicates=replicates)
    grid = None
    if scenarios is not None:
        grid = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
        if not grid or not all(isinstance(scenario, Scenario) for scenario in grid):
            raise InputError("The scenarios must be a list of at least one hclimits.Scenario.")
    folder = StudyFolder(directory)
    with folder.locked():
        if not folder.exists():
            plan = replace(replace(DEFAULT_PLAN, engine=engine_for_many_fits("auto")), **given)
            folder.create(plan, grid or paper_grid(), versions_used(plan.chosen, plan.engine))
        plan, stored_grid, stored_versions = folder.read()
        _refuse_changes(folder, plan, given, grid not in (None, stored_grid))
        # In random order the time left is estimated well, and a partial study is a fair sample.
        order = stream(plan.seed, "order").permutation(len(stored_grid)).tolist()
        due = [(i + 1, stored_grid[i]) for i in order if not folder.is_finished(i + 1)]
        if due:
            warn(_changed_versions(stored_versions, versions_used(plan.chosen, plan.engine)))
        with (
            progress("Scenarios", len(order), len(order) - len(due)) as advance,
            closing(run_tasks(partial(_run, plan), due, workers, executor)) as done,
        ):
            for (number, _), results in done:
                folder.store(number, results)
                advance(1)
    return load_study(directory)


def load_study(directory: FilePath) -> pd.DataFrame:
    """A study's finished scenarios, one row per scenario and method.

    The scenario's columns are followed by those of `Coverage.to_frame`. Probabilities
    and tail errors are tuples with one value per category.

    Returns
    -------
    pandas.DataFrame
    """
    folder = StudyFolder(directory)
    plan, scenarios, stored_versions = folder.read()
    numbers = [number for number in range(1, len(scenarios) + 1) if folder.is_finished(number)]
    rows: list[dict[str, Any]] = []
    for number in numbers:
        described = {"scenario": number, **_described(scenarios[number - 1]), "level": plan.level}
        for result in folder.results(number):
            tuples = {key: tuple(value) for key, value in result.items() if isinstance(value, list)}
            # Folders from before there was a second model do not name it.
            named = {"model": result.get("model", result["prior"] and DirichletMultinomial.name)}
            rows.append(described | result | tuples | named)
    if len(numbers) < len(scenarios):
        text = f"Only {len(numbers):,} of the study's {len(scenarios):,} scenarios are finished."
        warn([Notice(text, "unfinished")])
    finest = max(scenarios, key=lambda scenario: len(scenario.probabilities))
    warn([*plan.trial(finest).caution_about_draws(plan.chosen), *trials.trouble(rows)])
    frame = pd.DataFrame(rows).drop(columns=["power", "power_standard_error"], errors="ignore")
    frame.attrs.update(seed=plan.seed, versions=stored_versions)
    return frame


def _run(plan: Plan, task: tuple[int, Scenario]) -> list[dict[str, Any]]:
    return plan.run(task[1])


def _described(scenario: Scenario) -> dict[str, Any]:
    return {
        "generator": scenario.generator,
        "categories": len(scenario.probabilities),
        "probabilities": scenario.probabilities,
        "groups": scenario.groups,
        "group_size": scenario.group_size,
        "future_size": scenario.future_size,
        "dispersion": scenario.dispersion,
        "smallest_expected_count": scenario.smallest_expected_count,
    }


def _refuse_multilevel(priors: Iterable[Prior]) -> None:
    if any(isinstance(prior, Multilevel) for prior in priors):
        raise InputError(
            "Simulated histories have no litters, laboratories or covariates. Without them the "
            "multilevel model is the graded one (--model graded)."
        )


def _refuse_changes(
    folder: StudyFolder, plan: Plan, given: dict[str, Any], regridded: bool
) -> None:
    def shown(value: Any) -> str:
        parts = value if isinstance(value, tuple) else [value]
        return listed(getattr(part, "label", part) for part in parts)

    changes = [
        f"{name} was {shown(getattr(plan, name))} and is now {shown(value)}"
        for name, value in given.items()
        if value != getattr(plan, name)
    ]
    if regridded:
        changes.append("the scenarios differ")
    if changes:
        raise InputError(
            f"The study in {folder.path} was started with different settings: "
            f"{'; '.join(changes)}. Leave the settings out to resume it, or use a new folder."
        )


def _changed_versions(stored: dict[str, str], now: dict[str, str]) -> Iterator[Notice]:
    if changed := [f"{name} {old}" for name, old in stored.items() if now.get(name) != old]:
        yield Notice(
            f"The study was started with {listed(changed)}. Under other versions the remaining "
            "scenarios are as valid, but may not match an unbroken run digit for digit.",
            "versions",
        )
