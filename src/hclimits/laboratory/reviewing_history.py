"""Reviewing the historical controls on their own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from statistics import median_low
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hclimits._utils.errors import Notice, warn
from hclimits._utils.options import fraction, whole
from hclimits._utils.progress import progress
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits._utils.text import one_line
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.core.priors import Prior
from hclimits.core.spec import Request
from hclimits.core.structure import Litters
from hclimits.io.formats.loading import Readable
from hclimits.io.tables.options import Conditions, Names, names
from hclimits.laboratory.analysis.effect import Effect
from hclimits.laboratory.analysis.history_checks import check_stability
from hclimits.laboratory.analysis.history_model import choose_history_model
from hclimits.laboratory.analysis.judging import judge_study
from hclimits.laboratory.analysis.measured_checks import check_measurements
from hclimits.laboratory.design.design import design_in_order
from hclimits.laboratory.design.series import Dosing
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.reading import read_history
from hclimits.laboratory.report import measured_annex, sentences
from hclimits.laboratory.report.annex import HistoryReview
from hclimits.laboratory.report.annex_rows import AnnexRow
from hclimits.laboratory.report.run_record import build_record
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.sources.study import StudyGroup

_FUTURE = StudyGroup("A new control group")
# Each endpoint's limits need the probability of every count up to this.
_LARGEST_FUTURE = 10_000
_CHECKS = (
    "Each incidence with enough data was checked for drift by a permutation test of a line, a bend "
    "or a step, for an outlying study by that study's tail probability given the others, with "
    "Bonferroni's correction, and for overdispersion by an exact test of Pearson's statistic."
)


def review_history(
    sources: Readable | Iterable[Readable],
    *,
    where: Conditions = None,
    years: float | None = None,
    until: str | int | date | None = None,
    future_size: int | None = None,
    litter: str | None = None,
    by: Names = None,
    group: str | None = None,
    control: Names = None,
    history_prior: Prior | str | None = None,
    laboratory: str | None = None,
    covariates: Names = None,
    level: float = 0.95,
    engine: str = "auto",
    workers: int | None = None,
    title: str | None = None,
    rng: Seed = None,
    **reading: Any,
) -> HistoryReview:
    """Describe and check a laboratory's historical controls, and set limits for a new group.

    Parameters
    ----------
    sources, where, litter, by, group, control, level, engine, workers, title, rng, **reading
        As in `review`, such as `mapping`. Only the control groups are used.
    history_prior, laboratory, covariates
        As in `review`. The limits are then for a study like the latest one.
    years, until
        Use the studies that started within `years` before `until`, which is a year, a month or a
        day such as '2024-06-30'. By default it is the start of the latest study.
    future_size
        The size of the group that the limits are for, up to 10,000. By default, for each sex
        and phase, that of the median study. Foetuses have one for each examination.

    Returns
    -------
    HistoryReview
        With `to_frame`, `measurements`, the `studies` used or not, and the annex in each format.

    Examples
    --------
    >>> import pandas as pd
    >>> counts = {"Study": [*"ABCDE"], "None": [10, 9, 10, 8, 10], "Mild": [0, 1, 0, 2, 0]}
    >>> frame = hcl.review_history(pd.DataFrame(counts), rng=1).to_frame()
    >>> frame[["affected", "examined", "max_percent"]].values.tolist()
    [[3, 50, 20.0]]
    """
    request = Request(level=fraction(level, "The level"), alternative="upper", scale="cumulative")
    settings = DrawSettings(recorded_seed(rng), engine, brief=True, far_tails=False)
    if future_size is not None:
        future_size = whole(future_size, "The future size", 1, _LARGEST_FUTURE)
    title = title and one_line(title)
    reading |= {"where": where, "by": by, "group": group, "control": control, "litter": litter}
    study = _imagine_group(read_history(sources, years=years, until=until, **reading), future_size)
    model = choose_history_model(study, history_prior, (*names(laboratory), *names(covariates)))
    with threadpool_limits(1):
        limits = judge_study(study, model, request, settings, workers)
        measured = check_measurements(study, future_size, request.level)
    results = StudyResults(study, request, limits.results, list(map(Effect, study.endpoints)))
    rows = list(_check_endpoints(results, settings.seed))
    options: dict[str, Any] = {
        "future_size": future_size,
        "level": request.level,
        "engine": settings.engine,
    }
    options |= model.options | {"seed": settings.seed, "title": title}
    command, record = build_record("history", study, options, limits.versions)
    checks = _CHECKS * bool(rows) + " These checks counted affected litters." * study.has_litters
    checks += f" {measured_annex.METHODS}" * bool(measured)
    methods = f"{limits.methods} {checks} The software was hclimits {limits.versions['hclimits']}."
    warnings: tuple[Notice, ...] = (
        *study.warnings,
        *sentences.warn_of_synonyms(results),
        *sentences.count_cautions(results),
    )
    warn(warnings)
    title = title or "Historical controls"
    return HistoryReview(
        title, warnings, command, results, record, " ".join(methods.split()), limits, rows, measured
    )


def _imagine_group(study: CurrentStudy, size: int | None) -> CurrentStudy:
    """Return the history beside a control group without findings, whose limits are wanted."""
    sizes: dict[tuple[str, str], list[int]] = defaultdict(list)
    for (_, sex, phase), examined in study.count_controls().items():
        sizes[sex, phase].append(examined)
    endpoints = []
    for endpoint in study.endpoints:
        counts = np.eye(len(endpoint.categories), dtype=int)[endpoint.lowest]
        # Only some of a litter's foetuses get the skeletal or the visceral examination.
        is_foetal = study.has_foetuses or study.has_litters
        usual = endpoint.history.sum(axis=1).tolist() if is_foetal else []
        counts *= size or median_low(usual or sizes[endpoint.sex, endpoint.phase])
        litters = endpoint.litters
        if litters:
            past = np.vstack(list(litters.values()))
            litter_sizes = Litters(past, np.zeros(0, dtype=int), ()).sizes_for(int(counts.sum()))
            litters = litters | {_FUTURE: np.outer(litter_sizes, counts > 0)}
        endpoints.append(
            replace(
                endpoint, current={_FUTURE: counts}, dosing={_FUTURE: Dosing()}, litters=litters
            )
        )
    return replace(study, endpoints=tuple(endpoints), design=design_in_order([_FUTURE.name]))


def _check_endpoints(results: StudyResults, seed: int) -> Iterator[AnnexRow]:
    with progress("Checking", len(results.lesions)) as advance:
        for lesion in results.lesions:
            for result in lesion.endpoints:
                stability = check_stability(result.endpoint, seed)
                yield AnnexRow(lesion, result.name, result.endpoint, result.groups[0], stability)
            advance(1)
