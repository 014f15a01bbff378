"""One test's fitted history as a saved file, and back."""

import json
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from hclimits._utils.arrays import Numbers
from hclimits._utils.errors import Notice
from hclimits._utils.files import FilePath
from hclimits.bayes.engines.sampling import Chains
from hclimits.bayes.measurement.history_fit import MeasurementFit
from hclimits.bayes.runs import Run
from hclimits.core.mcmc import Sampling
from hclimits.core.measurement_prior import MeasurementPrior
from hclimits.core.samples import Sample
from hclimits.io.measured_history import MeasuredHistory
from hclimits.io.stored.netcdf import SavedFile, check_target, describe_root, write_groups
from hclimits.io.stored.outputs import MEASUREMENT_MARK, Output

_FORMAT = 5


def write_measurement(
    path: FilePath, history: MeasuredHistory, fit: MeasurementFit, force: bool
) -> None:
    check_target(path, Output.MEASUREMENT, history.source, force)
    run = fit.run
    record = {
        "test": history.test,
        "unit": history.unit,
        "studies": {
            name: [sample.values.tolist(), sample.censoring.tolist(), sample.animals]
            for name, sample in history.studies.items()
        },
        "warnings": [[text, text.kind] for text in history.warnings],
        "engine_cautions": [[text, text.kind] for text in run.engine_cautions],
        "prior": asdict(fit.prior),
        "seed": fit.seed,
        "sampling": asdict(run.sampling),
        "run": {"retried": run.retried, "engine": run.engine, "versions": run.versions},
    }
    root = describe_root(_FORMAT, json.dumps(record), _list_arrays(run.chains))
    write_groups(path, root | {MEASUREMENT_MARK: 1}, fit.label_all())


def read_measurement(saved: SavedFile) -> tuple[MeasuredHistory, MeasurementFit]:
    record = json.loads(saved.record)
    draws, stats = (
        {str(name): values.to_numpy() for name, values in saved.read_group(group).items()}
        for group in ("posterior", "sample_stats")
    )
    chains = Chains(draws, stats)
    saved.verify(_list_arrays(chains))
    studies = {
        name: Sample(np.array(values), np.array(sides), np.full(len(values), np.nan), (*animals,))
        for name, (values, sides, animals) in record["studies"].items()
    }
    warnings, cautions = (
        tuple(Notice(*notice) for notice in record[name])
        for name in ("warnings", "engine_cautions")
    )
    run = Run(chains, Sampling(**record["sampling"]), engine_cautions=cautions, **record["run"])
    fit = MeasurementFit(studies, MeasurementPrior(**record["prior"]), record["seed"], run)
    return MeasuredHistory(studies, record["test"], record["unit"], warnings), fit


def _list_arrays(chains: Chains) -> Iterator[Numbers]:
    """Yield the arrays that loading reads, in a fixed order."""
    for arrays in chains:
        yield from (arrays[name] for name in sorted(arrays))
