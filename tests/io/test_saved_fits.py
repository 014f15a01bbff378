import json
import shutil

import arviz as az
import h5py
import numpy as np
import pytest
from support import FIXTURES, ends

import hclimits as hcl

OLD = FIXTURES / "fit_format_1.nc"


def test_a_saved_fit_gives_identical_limits_and_opens_in_arviz(folder):
    text = "Date,None,$é/x$\n2020-01-02,9,1\n2021-03-04,7,3\n2022-05-06,6,2\n2023-01-01,5,5\n"
    (folder / "c.csv").write_text(text, encoding="utf-8")
    history = hcl.read_counts(
        "c.csv", categories=["None", "$é/x$"], order="Date", current_where="Date=2023-01-01"
    )
    posterior = hcl.fit(history, prior=hcl.BetaICC(2, 9, [1, 2]), draws=600, rng=2**80)
    posterior.save("fit.nc")
    loaded = hcl.load("fit.nc")
    for builder in ("rank", "marginal", "mean"):
        assert (
            loaded.limits(builder=builder).check().to_dict()
            == posterior.limits(builder=builder).check().to_dict()
        )
    assert np.array_equal(loaded.history.order, history.order)
    assert "pi[None]" in az.summary(az.from_netcdf("fit.nc")).index
    with pytest.raises(hcl.InputError, match="is the input file"):
        posterior.save("c.csv")


def test_a_format_1_fit_opens_whole():
    """The fixture was written beside ArviZ 1, with the limits that it gave then."""
    then = json.loads((FIXTURES / "fit_format_1.json").read_text())
    loaded = hcl.load(OLD)
    assert loaded.history.values.tolist() == then["counts"]
    assert (loaded.prior, loaded.seed, loaded.history.current.tolist()) == (
        hcl.BetaICC(2, 20),
        7,
        [6, 3, 1],
    )
    assert ends(loaded.limits()).tolist() == then["limits"]
    assert "icc" in az.summary(az.from_netcdf(OLD)).index


def test_damaged_foreign_and_newer_files(folder):
    def refused(message):
        with pytest.raises(hcl.InputError, match=message):
            hcl.load("x.nc")

    refused("Cannot read")
    for content, message in ((b"a,b", "not a fit"), (OLD.read_bytes()[:9000], "damaged")):
        (folder / "x.nc").write_bytes(content)
        refused(message)
    shutil.copy(OLD, "x.nc")
    with h5py.File("x.nc", "r+") as file:
        file["posterior/logit_icc"][0, 0] += 1
    refused("checksum")
    with h5py.File("x.nc", "r+") as file:
        file.attrs["hclimits_format_version"] = 6
    refused("Upgrade")
    with h5py.File("x.nc", "w"):
        pass
    refused("not a fit")
