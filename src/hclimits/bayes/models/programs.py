"""The one loader of the Stan programs."""

import re
from functools import cache
from pathlib import Path

from hclimits._utils.options import one_of

_PACKAGE = Path(__file__).resolve().parents[2]
_INCLUDE = re.compile(r"^\s*#include\s+(\S+)\s*$", re.MULTILINE)


def stan_directory() -> Path:
    """The wheel's copy of the programs, or the repository's in an editable install."""
    shipped = _PACKAGE / "stan"
    return shipped if shipped.is_dir() else _PACKAGE.parents[1] / "stan"


@cache
def stan_program(name: str) -> str:
    """The text of a Stan program, with its functions included.

    Parameters
    ----------
    name
        'half_cauchy', 'beta_icc', 'graded', 'multilevel' or 'dose_response'.

    Returns
    -------
    str

    Examples
    --------
    >>> "array[K, C] int<lower=0> counts;" in hcl.stan_program("half_cauchy")
    True
    """
    folder = stan_directory()
    name = one_of(name, sorted(path.stem for path in folder.glob("*.stan")), "Stan program")
    # Included here because CmdStan's own #include can fail on a path with spaces.
    return _INCLUDE.sub(
        lambda match: (folder / match[1]).read_text(encoding="utf-8"),
        (folder / f"{name}.stan").read_text(encoding="utf-8"),
    )
