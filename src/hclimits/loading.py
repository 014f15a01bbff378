"""Opening a saved result of any model."""

from typing import Any

from hclimits._utils.errors import warn
from hclimits._utils.files import FilePath
from hclimits.bayes.posterior import Posterior
from hclimits.io.stored.fits import read_fit
from hclimits.io.stored.measurements import read_measurement
from hclimits.io.stored.netcdf import SavedFile, read_saved
from hclimits.io.stored.outputs import EFFECT_MARK, MEASUREMENT_MARK
from hclimits.laboratory.report.endpoint_effect import DoseEffect
from hclimits.laboratory.report.saved_effect import read_effect
from hclimits.reporting.measurement_posterior import MeasurementPosterior


def load(path: FilePath) -> Any:
    """Open what a result's `save` wrote. It gives the same results as before.

    Returns
    -------
    Posterior, DoseEffect or MeasurementPosterior

    Examples
    --------
    >>> posterior = hcl.fit(hcl.example_history(), rng=1)
    >>> posterior.save("fit.nc")
    >>> hcl.load("fit.nc").limits(46).upper.equals(posterior.limits(46).upper)
    True
    """
    result = read_saved(path, _rebuild)
    warn(result.warnings)
    return result


def _rebuild(saved: SavedFile) -> Posterior | DoseEffect | MeasurementPosterior:
    if MEASUREMENT_MARK in saved.attributes:
        return MeasurementPosterior(*read_measurement(saved))
    return read_effect(saved) if EFFECT_MARK in saved.attributes else Posterior(read_fit(saved))
