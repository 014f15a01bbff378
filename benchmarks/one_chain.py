"""A fit of one chain with no retry, for measurements that need hundreds of long fits."""

from dataclasses import replace

import hclimits as hcl
from hclimits.bayes.engines.choice import start_sampling
from hclimits.bayes.fitted import Fit
from hclimits.bayes.models.model import build_model


def sample_once(past: hcl.Counts, prior: hcl.Graded | hcl.Multilevel, **settings: float) -> Fit:
    model = build_model(past, prior)
    sampling = replace(model.sampling(brief=True), **settings)
    engine, chains, _ = start_sampling("stanli", model.program(), sampling, 1)
    run = {"engine": engine.name, "versions": engine.versions, "seed": 1, "retried": False}
    return Fit(model=model, chains=chains, sampling=sampling, **run)
