"""One endpoint's effect as a saved file, and back.

The file holds Stan's draws and all that the effect was computed from, so other priors can be tried.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from hclimits._utils.arrays import Numbers
from hclimits._utils.errors import Notice
from hclimits._utils.files import FilePath
from hclimits.bayes.dose_response.groups import EffectGroups
from hclimits.bayes.dose_response.sampling import diagnose_run
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.engines.sampling import Chains
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.bayes.runs import Run
from hclimits.core.effect_prior import EffectPrior
from hclimits.core.mcmc import Sampling
from hclimits.io.stored.netcdf import SavedFile, describe_root, write_groups
from hclimits.io.stored.outputs import EFFECT_MARK
from hclimits.laboratory.design.series import Dosing
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint, TimeAtRisk
from hclimits.laboratory.report.endpoint_effect import DoseEffect, EndpointModel
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.survival import AdjustedGroup

_FORMAT = 4
_PLAIN = (
    "by",
    "sex",
    "phase",
    "organ",
    "finding",
    "history_at_risk",
    "comes_with_age",
    "is_tumour",
    "is_combination",
)
_STATISTICS = {"posterior": "sample_stats", "prior": "sample_stats_prior"}
_HISTORY = "history_prediction"
# Rounding differs between machines by far less than this.
_SAME_PROBABILITY = 0.001


def write_effect(
    path: FilePath,
    effect: DoseEffect,
    model: EndpointModel,
    runs: Mapping[str, Run],
    given: EffectGroups,
) -> None:
    record = {
        "endpoint": _endpoint_record(model.endpoint),
        "prior": {"name": effect.prior.name, "values": asdict(effect.prior)},
        "prior_probability": model.prior_probability and float(model.prior_probability),
        "probability": effect.probability,
        "seed": model.settings.seed,
        "has_history": model.history is not None,
        "warnings": [[text, getattr(text, "kind", "")] for text in effect.warnings],
        "runs": {
            name: {
                "sampling": asdict(run.sampling),
                "retried": run.retried,
                "engine": run.engine,
                "versions": run.versions,
            }
            for name, run in runs.items()
        },
    }
    groups = given.label_all(runs["posterior"], runs["prior"], None)
    groups["sample_stats_prior"] = given.label_sampler(runs["prior"])
    if model.history:
        groups[_HISTORY] = _label_history(model.history)
    root = describe_root(_FORMAT, json.dumps(record, default=np.generic.item), _list_arrays(groups))
    write_groups(path, root | {EFFECT_MARK: 1}, groups)


def read_effect(saved: SavedFile) -> DoseEffect:
    record = json.loads(saved.record)
    names = [*_STATISTICS, *_STATISTICS.values(), *[_HISTORY] * record["has_history"]]
    groups = {name: saved.read_group(name) for name in names}
    saved.verify(_list_arrays(groups))
    runs = {}
    for name, run in record["runs"].items():
        chains = Chains(_as_arrays(groups[name]), _as_arrays(groups[_STATISTICS[name]]))
        runs[name] = diagnose_run(Run(chains, **run | {"sampling": Sampling(**run["sampling"])}))
    model = EndpointModel(
        _endpoint_from_record(record["endpoint"]),
        WeightedDraws(**_as_arrays(groups[_HISTORY])) if record["has_history"] else None,
        record["prior_probability"],
        DrawSettings(record["seed"]),
    )
    prior = replace(EffectPrior.named(record["prior"]["name"]), **record["prior"]["values"])
    effect, warnings = model.estimate(prior), [Notice(*notice) for notice in record["warnings"]]
    probability = effect.probability or 0
    if abs(probability - record["probability"]) > _SAME_PROBABILITY:
        text = (
            f"The probability was {record['probability']:.3f} when this effect was saved, and "
            f"this version of hclimits computes {probability:.3f}. Stan's draws are as saved."
        )
        warnings.append(Notice(text, "stored"))
    return DoseEffect(probability, str(effect.call), tuple(warnings), prior, effect, model, runs)


def _as_arrays(group: xr.Dataset) -> dict[str, Any]:
    return {str(name): values.to_numpy() for name, values in group.items()}


def _list_arrays(groups: Mapping[str, xr.Dataset]) -> Iterator[Numbers]:
    """Yield the arrays that loading reads, in a fixed order."""
    for name in (*_STATISTICS, *_STATISTICS.values(), _HISTORY):
        arrays = _as_arrays(groups[name]) if name in groups else {}
        yield from (arrays[variable] for variable in sorted(arrays))


def _label_history(history: WeightedDraws) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (("grade", "sample")[-values.ndim :], values)
            for name, values in vars(history).items()
            if values is not None
        }
    )


def _endpoint_record(endpoint: StudyEndpoint) -> dict[str, Any]:
    """Return the part of an endpoint that its effect depends on."""
    groups = [
        {
            "group": asdict(group),
            "dosing": endpoint.dosing[group]._asdict(),
            "counts": counts.tolist(),
            "litters": endpoint.litters[group].tolist() if group in endpoint.litters else None,
            "size": endpoint.group_sizes.get(group),
            "early_deaths": endpoint.early_deaths.get(group),
            "at_risk": endpoint.at_risk.get(group),
        }
        for group, counts in endpoint.current.items()
    ]
    return {name: getattr(endpoint, name) for name in _PLAIN} | {
        "categories": endpoint.categories,
        "studies": endpoint.studies,
        "years": endpoint.years.tolist(),
        "history": endpoint.history.tolist(),
        "groups": groups,
    }


def _endpoint_from_record(record: dict[str, Any]) -> StudyEndpoint:
    groups = {StudyGroup(**row["group"]): row for row in record["groups"]}

    def by_group(name: str) -> dict[StudyGroup, Any]:
        return {group: row[name] for group, row in groups.items() if row[name] is not None}

    return StudyEndpoint(
        **{name: record[name] for name in _PLAIN},
        categories=tuple(record["categories"]),
        studies=tuple(record["studies"]),
        years=np.array(record["years"], dtype=float),
        history=np.array(record["history"], dtype=int).reshape(-1, len(record["categories"])),
        dosing={group: Dosing(**dosing) for group, dosing in by_group("dosing").items()},
        current={group: np.array(counts) for group, counts in by_group("counts").items()},
        litters={group: np.array(counts) for group, counts in by_group("litters").items()},
        group_sizes=by_group("size"),
        early_deaths=by_group("early_deaths"),
        at_risk={
            group: TimeAtRisk(AdjustedGroup(*adjusted), lost, first_day)
            for group, (adjusted, lost, first_day) in by_group("at_risk").items()
        },
    )
