"""Reviewing a whole study."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from hclimits._utils.options import fraction, one_of
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.core.effect_prior import EffectPrior, as_effect_prior
from hclimits.core.priors import Prior
from hclimits.core.spec import ALTERNATIVES, SCALES, Request
from hclimits.io.formats.loading import Readable
from hclimits.io.tables.options import Conditions, Names, names
from hclimits.laboratory.analysis.history_model import choose_history_model
from hclimits.laboratory.analysis.judging import judge_study
from hclimits.laboratory.analysis.measurements import analyse_measurements
from hclimits.laboratory.endpoints.reading import read_study
from hclimits.laboratory.report.result import FittedStudy, Review, ReviewChoices, conclude_review
from hclimits.laboratory.sources.organ_tests import read_organ_tests
from hclimits.laboratory.sources.verdicts import read_verdicts


def review(
    table: Readable | Iterable[Readable],
    *,
    current_where: Conditions = None,
    by: Names = None,
    group: str | None = None,
    control: Names = None,
    where: Conditions = None,
    years: float | None = None,
    litter: str | None = None,
    prior: EffectPrior | str | None = None,
    history_weight: float | None = None,
    history_prior: Prior | str | None = None,
    laboratory: str | None = None,
    covariates: Names = None,
    verdicts: Readable | None = None,
    organ_tests: Readable | Mapping[str, Iterable[str]] | None = None,
    level: float = 0.95,
    alternative: str = "upper",
    scale: str = "cumulative",
    engine: str = "auto",
    predictive_draws: int | None = None,
    workers: int | None = None,
    title: str | None = None,
    rng: Seed = None,
    **reading: Any,
) -> Review:
    """Say which findings of one study are effects of treatment, and set each beside its history.

    The history is the controls of the other studies. An endpoint with fewer than three of them
    gets no limits. One that fails is listed with the reason, and does not stop the others.

    Parameters
    ----------
    table
        A table of counts with all the studies, as a file or DataFrame. Or whatever `tabulate`
        takes: SEND folders or zips, and exports with a row per animal. Tables that `tabulate`
        made, and an export of organ weights, may stand beside these.
    current_where
        The study to review, as in 'Study=S2'. A source with one study needs none.
    by, group, control
        The columns that tell endpoints apart, the column of dose groups, and its values that
        are controls. SEND studies and a table from `tabulate` need none of them.
    where
        Rows to keep. A condition on what describes a whole study, such as its strain, narrows
        the history alone.
    years
        Use only the studies that started within this many years before the current one.
    litter
        In an export of foetuses, the column of litters, which are then the unit.
    prior
        Of the effects. By default tumours get 'tumour' and other findings 'usual'. 'sceptical',
        'generous' and an `EffectPrior` vary both, and 'tumour' or 'prespecified' is taken for
        every finding. The limits do not depend on it.
    history_weight
        Overrules the prior's own. At 0 the effects ignore the history.
    history_prior
        Of the histories, as `prior` in `control_limits`. It moves the limits and the effects.
    laboratory, covariates
        Facts of whole studies that the histories allow for: `laboratory="Laboratory"`, and
        `covariates="Start"` for drift, or such as 'Route'. Stan then fits each history.
    verdicts
        The pathologist's table, with the columns Organ, Finding and Verdict, and optionally Sex,
        Phase, From dose, Adverse, Reversibility, Comment and Kind. `Review.draft_verdicts` makes
        one to fill in.
    organ_tests
        The tests that an organ's section shows in place of the usual ones: a table with the
        columns Organ and Test, or such as `{"Liver": ["ALT", "GLDH"]}`.
    level, alternative, scale, engine, predictive_draws, rng
        As in `control_limits`, but by default upper limits on each grade or worse. With engine
        'auto', a history is fitted by importance sampling, which needs no seed, and by Stan only
        if that fails its checks. Tail probabilities are exact given the fit; predictive
        draws estimate how the grades depend on each other, which simultaneous limits need.
    workers
        Processes; one per core by default. Results do not depend on it.
    title
        The documents' heading.
    **reading
        Other options of `read_counts`; for SEND studies and exports, those of `tabulate`, such
        as `mapping` and `studies`.

    Returns
    -------
    Review
        With `effects`, the results against the limits, and the report in each format.

    Examples
    --------
    >>> import pandas as pd
    >>> counts = {"Study": [*"ABCDE"], "None": [10, 9, 10, 10, 3], "Mild": [0, 1, 0, 0, 7]}
    >>> hcl.review(pd.DataFrame(counts), current_where="Study=E", rng=1).outside
    1
    """
    sides, scale = one_of(alternative, ALTERNATIVES, "alternative"), one_of(scale, SCALES, "scale")
    request = Request(level=fraction(level, "The level"), alternative=sides, scale=scale)
    draw_settings = DrawSettings(recorded_seed(rng), engine, None, predictive_draws, brief=True)
    stated = None if verdicts is None else read_verdicts(verdicts)
    choices = ReviewChoices(as_effect_prior(prior, history_weight), history_weight, stated)
    tests = read_organ_tests(organ_tests)
    reading |= {"current_where": current_where, "by": by, "where": where, "litter": litter}
    study = read_study(table, group=group, control=control, years=years, **reading)
    model = choose_history_model(study, history_prior, (*names(laboratory), *names(covariates)))
    if tests.name:
        study = replace(study, provenance=study.provenance.add(*tests[1:]))
    # A review multiplies small matrices, over which further threads only spin.
    with threadpool_limits(1):
        limits = judge_study(study, model, request, draw_settings, workers)
        options = asdict(request) | model.options | {"engine": draw_settings.engine}
        options |= {
            "predictive_draws": predictive_draws,
            "seed": draw_settings.seed,
            "title": title,
            "organ_tests": tests.name or None,
        }
        measured = analyse_measurements(study.measurements, request.level)
        return conclude_review(FittedStudy(study, limits, measured, tests.tests, options), choices)
