"""The simulation grid of Budig, Schaarschmidt and Menssen (arXiv:2603.20349)."""

from collections.abc import Sequence
from itertools import product

from hclimits._utils.options import whole
from hclimits._utils.seeds import stream
from hclimits.simulation.generators import DEFAULT_GENERATOR
from hclimits.simulation.scenario import Scenario

GROUPS = (5, 10, 20, 100)
GROUP_SIZES = (10, 50, 100, 500)
DISPERSIONS = (1.01, 5, 8)
# The 32 vectors of the paper's appendix, in per cent and in its order.
_PERCENTAGES: list[Sequence[float]] = [
    [33] * 3,
    [1, 1, 98],
    [25, 1, 74],
    [49, 2, 49],
    [25, 25, 50],
    [10, 30, 60],
    [2, 3, 95],
    [5, 5, 90],
    [5, 10, 85],
    [5, 15, 80],
    [10, 20, 70],
    [5, 35, 65],
    [20] * 5,
    [30, 30, 20, 10, 10],
    [44, 22, 11, 11, 11],
    [50, 30, 10, 5, 5],
    [45, 27, 18, 8, 1],
    [70, 10, 10, 5, 5],
    [80, 10, 5, 4, 1],
    [10, 10, 20, 30, 30],
    [11, 11, 11, 22, 44],
    [5, 5, 10, 30, 50],
    [10] * 10,
    [5] * 2 + [10] * 7 + [20],
    [5] * 4 + [10] * 5 + [30],
    [5] * 6 + [10] * 3 + [40],
    [5] * 8 + [10, 50],
    [2.5] * 4 + [5] * 4 + [10, 60],
    [2.5] * 4 + [5] * 4 + [35] * 2,
    [5] * 6 + [10] + [20] * 3,
    [2.5] * 4 + [5] * 2 + [20] * 4,
    [2.5] * 4 + [5] * 2 + [10, 20, 20, 30],
]
VECTORS = tuple(tuple(part / sum(parts) for part in parts) for parts in _PERCENTAGES)


def paper_grid(
    sample: int | None = None, *, generator: str = DEFAULT_GENERATOR, seed: int = 1
) -> list[Scenario]:
    """The paper's 1,536 scenarios, or a random sample of them.

    Parameters
    ----------
    sample
        How many to keep; all by default.
    generator
        As in `Scenario`. The paper used the Dirichlet-multinomial alone.
    seed
        Decides the sample, which is the same for every generator.

    Examples
    --------
    >>> len(hcl.paper_grid())
    1536
    """
    grid = [
        Scenario(vector, dispersion, groups, size, generator=generator)
        for vector, groups, size, dispersion in product(VECTORS, GROUPS, GROUP_SIZES, DISPERSIONS)
    ]
    return grid if sample is None else sample_grid(grid, sample, seed)


def sample_grid(grid: list[Scenario], count: int, seed: int = 1) -> list[Scenario]:
    count = whole(count, "The number of scenarios to sample", 1, len(grid))
    shuffled = stream(whole(seed, "The seed", 0, 2**128), "sample").permutation(len(grid))
    return [grid[index] for index in sorted(shuffled[:count])]
