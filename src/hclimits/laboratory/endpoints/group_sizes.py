"""Telling a small group from one in which only some animals were examined."""

import numpy as np
import pandas as pd
import xarray as xr

from hclimits._utils.arrays import Floats
from hclimits.laboratory.endpoints.roles import Roles

_COHORT = ["sex", "phase", "group"]


def size_groups(data: xr.Dataset, bare: pd.DataFrame, roles: Roles) -> Floats:
    """Return all the animals of each endpoint's groups, examined or not; NaN where in doubt.

    `bare` lists the organs without any finding. Where no roster says otherwise, a group is as
    large as it looks if its animals had about as many organs examined as the others. Those that
    were chosen for a gross lesion are few, and have few organs.
    """
    examined = data["current"].sum("grade")
    rows = examined.to_dataframe("examined").reset_index()[[*_COHORT, "organ", "examined"]]
    others = bare.rename(columns={roles.sex: "sex", roles.phase: "phase", roles.organ: "organ"})
    every = pd.concat([rows, others.reindex(columns=rows.columns, fill_value="")])
    organs = every.groupby([*_COHORT, "organ"])["examined"].max().groupby(_COHORT)
    size = organs.max()
    breadth = organs.sum() / size
    is_like = breadth > breadth.groupby(["sex", "phase"]).transform("max") / 2
    known = size.where(is_like & ((size >= 3) | (breadth >= 5)))
    found = known.reindex(pd.MultiIndex.from_frame(rows[_COHORT])).to_numpy(float)
    stated = data["group_size"].values
    return np.where(stated > 0, stated, found.reshape(stated.shape))
