"""Simultaneous prediction limits for overdispersed counts in historical control groups.

For a whole study, start with `tabulate` and `review`. For one endpoint, start with
`read_counts` and `control_limits`, or with `report`.
"""

import lazy_loader

# Each module is imported when one of its names is first used, which keeps `--help` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
