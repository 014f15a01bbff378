"""Leaving out the weights that cannot be true, and computing the ratios of the others."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import median

from hclimits._utils.options import listed
from hclimits.core.like_terms import organ_key
from hclimits.laboratory.sources.study import Animal, Study
from hclimits.laboratory.sources.weights import ABSOLUTE, BODY, TO_BODY, TO_BRAIN, name_weight

# No organ is so many times heavier or lighter than its group's median.
_FURTHEST = 7


def settle_weights(study: Study, keeps_all: bool) -> None:
    weighed = [animal for animal in study.animals if animal.measurements]
    impossible = list(_find_impossible(study, weighed))
    for animal, organ, _ in () if keeps_all else impossible:
        animal.measurements = {q: v for q, v in animal.measurements.items() if q.name != organ}
    if impossible and not keeps_all:
        named = (f"{animal.name} ({organ}, {grams:g} g)" for animal, organ, grams in impossible)
        detail = f"These weights cannot be true, and are left out: {listed(named, 8)}."
        study.warn(
            "Impossible weights", f"{detail} If they are, add --keep-weights.", len(impossible)
        )
    for measure in (TO_BODY, TO_BRAIN):
        _add_ratios(study, weighed, measure)


def _find_impossible(
    study: Study, animals: Sequence[Animal]
) -> Iterator[tuple[Animal, str, float]]:
    """Yield the weights far from their group's, and the organs that outweigh their body."""
    samples, body = defaultdict(list), name_weight(BODY, ABSOLUTE)
    for animal in (animal for animal in animals if not animal.left_early):
        for (organ, measure, _), grams in animal.measurements.items():
            if measure == ABSOLUTE:
                samples[organ, animal.phase, animal.sex, animal.group].append((animal, grams))
    usual = {cohort: median(grams for _, grams in sample) for cohort, sample in samples.items()}
    for cohort, sample in samples.items():
        organ, middle, usual_body = (
            cohort[0],
            usual[cohort],
            usual.get((BODY, *cohort[1:]), math.inf),
        )
        if middle > usual_body:
            raise study.error(
                f"{organ} weighs {middle:g} g, and the body {usual_body:g} g. State their units, "
                "in a column Unit or in headings such as 'Body weight (kg)'."
            )
        for animal, grams in sample:
            # Where the body's own weight is the slip, it is no measure for the organs.
            whole = animal.measurements.get(body, math.inf)
            outweighs = grams > whole > usual_body / _FURTHEST
            if outweighs or not middle / _FURTHEST < grams < middle * _FURTHEST:
                yield animal, organ, grams


def _add_ratios(study: Study, animals: Iterable[Animal], measure: str) -> None:
    """Add the organs' relative weights to the animals.

    A ratio is computed where it can be, and the source's own then serves as a check.
    """
    base, agreement = organ_key(BODY if measure == TO_BODY else "brain"), []
    for animal in animals:
        weights = animal.measurements
        grams = {weighed.name: g for weighed, g in weights.items() if weighed.measure == ABSOLUTE}
        whole = next((g for organ, g in grams.items() if organ_key(organ) == base), None)
        for organ, weight in grams.items():
            stated = weights.pop(ratio := name_weight(organ, measure), None)
            if organ != BODY and organ_key(organ) != base and (whole or stated):
                weights[ratio] = 100 * weight / whole if whole else stated or 0
                agreement += [weights[ratio] / stated] if stated else []
    if agreement and not 0.9 < (factor := median(agreement)) < 1.1:
        detail = (
            f"Weights {measure} come out {factor:.3g} times as large as the source states them."
        )
        study.warn("Weights", f"{detail} Check the units.")
