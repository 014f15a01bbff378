"""From a review's results to its pictures."""

from collections import defaultdict
from functools import partial

from hclimits.documents.document import Picture
from hclimits.laboratory.report.overview import Bar, Tile, plot_incidence, plot_overview
from hclimits.laboratory.report.study_results import EndpointResult, StudyResults

_MOST_ORGANS = 60


def overview(results: StudyResults) -> Picture:
    study = results.study
    across = study.organ or study.finding
    tiles: dict[tuple[str, str], Tile] = defaultdict(Tile)
    rows: dict[str, tuple[str, int]] = {}
    for entry in results.entries:
        by = entry.endpoint.by
        population = results.population_of(by) if across else ""
        for result in (each for each in entry.results if each.is_judged):
            row = f"{result.group.column}{f' ({population})' * bool(population)}"
            rows[row] = population, study.columns.index(result.group.column)
            tile = tiles[row, by[across] if across else entry.name]
            tile.known += result.is_outside and not result.is_new
            tile.new += result.is_outside and result.is_new
    outside: dict[str, int] = defaultdict(int)
    for (_, organ), tile in tiles.items():
        outside[organ] += tile.known + tile.new
    organs = sorted(sorted(outside, key=lambda organ: -outside[organ])[:_MOST_ORGANS])
    caption = "The whole study: the number of endpoints outside the limits, "
    caption += f"by {(across or 'endpoint').lower()} and group."
    if len(outside) > len(organs):
        caption += f" Shown are the {len(organs)} of {len(outside)} with the most."
    names = sorted(rows, key=rows.__getitem__)
    longest = min(max(map(len, organs)), 24)
    height = min(0.55 + 0.065 * longest + 0.17 * len(names), 9)
    return Picture(partial(plot_overview, dict(tiles), names, organs), caption, height)


def incidence(entry: EndpointResult) -> Picture:
    endpoint = entry.endpoint
    outside = (each for each in entry.results if each.is_outside)
    first = min(outside, key=lambda result: result.p_value or 1).crossed[0]
    judged = [result for result in entry.results if result.is_judged]
    spec, label = judged[0].spec, first.label
    assert spec
    place = spec.categories.index(first.category)
    past = [
        Bar(study, int(spec.to_scale(counts)[place]), int(counts.sum()))
        for study, counts in zip(endpoint.studies, endpoint.history, strict=True)
    ]
    now = []
    for result in judged:
        own = result.limits[place]
        allowed = own.min_count, own.max_count
        now.append(Bar(result.group.column, own.observed, int(result.counts.sum()), allowed))
    caption = f"{entry.name}: animals in “{label}”. The shaded band is what the limits allow."
    return Picture(partial(plot_incidence, past, now, endpoint.years), caption, 1.45)
