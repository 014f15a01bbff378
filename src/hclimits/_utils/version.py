"""The package's version, and those that a result depends on."""

import platform

__version__ = "1.4.0"


def versions() -> dict[str, str]:
    """Versions of the software behind every result; engines add their own."""
    import numpy
    import pandas
    import scipy

    return {
        "hclimits": __version__,
        "python": platform.python_version(),
        "numpy": numpy.__version__,
        "scipy": scipy.__version__,
        "pandas": pandas.__version__,
    }
