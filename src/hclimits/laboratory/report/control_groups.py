"""Findings in which a study's control groups differ from each other."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

from scipy.stats import fisher_exact

from hclimits.laboratory.findings.terms import is_cycle_stage
from hclimits.laboratory.report.study_results import StudyResults

_LEVEL = 0.05


def list_control_differences(results: StudyResults) -> Iterator[str]:
    """Yield a phrase with the counts for each endpoint in which two controls differ."""
    for each in (each for lesion in results.lesions for each in lesion.endpoints):
        counts = {
            group.name: (each.count_affected(group), each.count_examined(group))
            for group in each.endpoint.controls
        }
        differs = any(_compare(*pair) for pair in combinations(counts.values(), 2))
        if differs and not is_cycle_stage(each.endpoint.finding):
            shown = (f"{affected}/{size} in {name}" for name, (affected, size) in counts.items())
            yield f"{each.name}, {' against '.join(shown)}"


@cache
def _compare(one: tuple[int, int], other: tuple[int, int]) -> bool:
    """Whether Fisher's test parts them, or all of one group are affected and none of the other."""
    table = [[affected, size - affected] for affected, size in (one, other)]
    is_total = {one[0] / one[1], other[0] / other[1]} == {0, 1} and min(one[1], other[1]) >= 3
    return is_total or bool(fisher_exact(table).pvalue <= _LEVEL)
