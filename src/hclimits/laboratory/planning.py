"""The power of a planned study, with its history and without."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError, Notice, warn
from hclimits._utils.options import fraction, one_of, positive, whole
from hclimits._utils.progress import progress
from hclimits._utils.seeds import Seed, recorded_seed, stream
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.posterior import Posterior
from hclimits.bayes.quick_limits import fit_history
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.counts import Counts, History
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior, as_effect_prior, choose_effect_prior
from hclimits.io.reader import as_counts
from hclimits.laboratory.analysis.planned_calls import TREND_TEST, Rules, sum_trend_power
from hclimits.laboratory.design.design import design_in_order
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.given_history import count_event, take_posterior
from hclimits.laboratory.report.study_power import Power
from hclimits.stats.grades import shifted_shares

_Number = TypeVar("_Number", int, float)
_CALLS = {"possible": ("possible", "likely"), "likely": ("likely",)}
_FEWEST_TREATED, _MOST_ANIMALS, _MOST_GROUPS = 3, 1000, 12
_MOST_RUNS, _MOST_STUDIES = 100_000, 2_000_000
_MOST_EXACT_ANIMALS, _TABLES_AT_ONCE = 300, 100


class _Truth(NamedTuple):
    """What studies are simulated from. `extra_risk` has a value for each treated group."""

    sizes: tuple[int, ...]
    extra_risk: tuple[float, ...]
    drift: float

    def without_effect(self) -> _Truth:
        return self._replace(extra_risk=(0.0,) * len(self.extra_risk))


def power(
    history: History | Posterior | None,
    sizes: Sequence[int] | Sequence[Sequence[int]],
    extra_risk: Sequence[float] | Sequence[Sequence[float]],
    *,
    drift: float | Sequence[float] = 1,
    background: float | Sequence[float] | None = None,
    call: str = "possible",
    event: str | Sequence[str] | None = None,
    prior: EffectPrior | str | None = None,
    prior_probability: float | None = None,
    history_weight: float | None = None,
    runs: int = 1000,
    engine: str = "auto",
    rng: Seed = None,
) -> Power:
    """Return how often a planned study finds an effect, and how often it calls one falsely.

    Parameters
    ----------
    history
        The historical control groups, or their `Posterior`. Each simulated study draws its
        background from their prediction. With None, give a `background`.
    sizes
        Animals by group: the control first, and then the doses from low to high. A list of such
        lists compares designs.
    extra_risk
        For each dose, the share of otherwise unaffected animals that get the finding. Their grades
        are those of affected controls. A list of such lists compares effects.
    drift
        The factor on the odds of the finding, and of each worse grade, in all groups of the new
        study. At 1 the study is like its history. Several may be given.
    background
        The controls' true incidence, or their share of each category, in place of the prediction.
    call
        The weakest of the model's calls that counts: 'possible' or 'likely'.
    runs
        The studies that are simulated with the effect, and again without it.
    event, prior, prior_probability, history_weight, engine, rng
        As in `dose_effect`, whose calls are counted.

    Returns
    -------
    Power
        With `to_frame` and `plot`.

    Examples
    --------
    >>> history = hcl.Counts([[10, 0]] * 8 + [[9, 1]], ["None", "Present"])
    >>> result = hcl.power(history, sizes=[5, 10, 10], extra_risk=[0.1, 0.4], rng=1)
    >>> list(result.to_frame().rule)
    ['with history', 'without history', 'trend test']
    """
    truths = _list_truths(sizes, extra_risk, drift)
    runs = whole(runs, "The number of runs", 1, _MOST_RUNS)
    if runs * len(truths) > _MOST_STUDIES:
        raise InputError(f"Runs times cases must be at most {_MOST_STUDIES:,}. Ask for fewer.")
    calls = _CALLS[one_of(call, _CALLS, "call")]
    if prior_probability is not None:
        prior_probability = fraction(prior_probability, "The prior probability")
    chosen = choose_effect_prior(
        as_effect_prior(prior, history_weight),
        history_weight,
        is_tumour=False,
        is_prespecified=prior_probability is not None,
    )
    seed = recorded_seed(rng)
    past, draws, cautions = _fit_past(history, event, DrawSettings(seed, engine))
    endpoint = _describe_endpoint(past)
    if background is not None:
        shares = np.tile(_read_background(background, past, endpoint.lowest)[:, None], runs)
    elif draws:
        shares = draws.draw_study_shares(stream(seed, "backgrounds"), runs)
        shares = shares[::-1] if endpoint.lowest else shares
    else:
        raise InputError("Without a history, give the controls' incidence as the background.")
    rules = Rules(endpoint, draws, chosen, prior_probability, calls)
    rates = _find_rates(truths, shares, background is not None, rules, seed)
    rows = [
        (rule, _join(truth.sizes), _join(truth.extra_risk), truth.drift, *rate, *false_calls)
        for truth in truths
        for (rule, rate), false_calls in zip(
            rates[truth].items(), rates[truth.without_effect()].values(), strict=True
        )
    ]
    columns = ["rule", "sizes", "extra_risk", "drift", "power", "power_error", "false_calls"]
    frame = pd.DataFrame(rows, columns=[*columns, "false_calls_error"])
    warn(cautions)
    return Power(runs, seed, calls, chosen, prior_probability, cautions, frame)


def _find_rates(
    truths: Sequence[_Truth], shares: Floats, is_fixed: bool, rules: Rules, seed: int
) -> dict[_Truth, dict[str, tuple[float, float]]]:
    """Return each rule's rate of calls and its error, for each truth with and without effect."""
    cases = dict.fromkeys([*truths, *(truth.without_effect() for truth in truths)])
    # Small groups give few distinct tables, and each is judged once.
    known: dict[DoseCounts, dict[str, bool]] = {}
    rates = {}
    with progress("Power", len(cases)) as advance:
        for truth in cases:
            chances = _find_chances(truth, shares)
            drawn = stream(seed, "studies").multinomial(truth.sizes, chances).tolist()
            tables = [DoseCounts(tuple(rows[0]), (tuple(map(tuple, rows[1:])),)) for rows in drawn]
            new = [table for table in dict.fromkeys(tables) if table not in known]
            for start in range(0, len(new), _TABLES_AT_ONCE):
                called = rules.judge(batch := new[start : start + _TABLES_AT_ONCE])
                for place, table in enumerate(batch):
                    known[table] = {rule: bool(found[place]) for rule, found in called.items()}
                advance(len(batch) / len(new))
            advance(0 if new else 1)
            rates[truth] = {
                rule: _estimate_rate(sum(known[table][rule] for table in tables), len(tables))
                for rule in known[tables[0]]
            }
            if is_fixed and len(shares) == 2 and sum(truth.sizes) <= _MOST_EXACT_ANIMALS:
                rates[truth][TREND_TEST] = sum_trend_power(truth.sizes, chances[0, :, 1]), 0.0
    return rates


def _estimate_rate(called: int, runs: int) -> tuple[float, float]:
    # With a call added on either side, a rate of 0 or 1 does not pass for exact.
    smoothed = (called + 1) / (runs + 2)
    return called / runs, math.sqrt(smoothed * (1 - smoothed) / runs)


def _find_chances(truth: _Truth, shares: Floats) -> Floats:
    """Return the chance of each grade, from unaffected up, by run, group and grade."""
    controls = shifted_shares(shares, np.array([-math.log(truth.drift)])).T[:, None]
    # Where no control is ever affected, responders are spread evenly over the grades.
    grades = controls[:, 0, 1:].mean(axis=0) + 1e-100
    change = np.append(-1, grades / grades.sum())
    chances = controls + controls[..., :1] * np.outer([0, *truth.extra_risk], change)
    return np.asarray(chances / chances.sum(axis=-1, keepdims=True))


def _fit_past(
    history: History | Posterior | None, event: str | Sequence[str] | None, settings: DrawSettings
) -> tuple[Counts | None, WeightedDraws | None, tuple[Notice, ...]]:
    """Return the history's counts, its prediction for the new study, and its cautions."""
    if history is None:
        if event is not None:
            raise InputError("An event can be chosen only from a history's counts. Leave it out.")
        return None, None, ()
    past = history.history if isinstance(history, Posterior) else as_counts(history)
    if past.structure and past.structure.litters is not None:
        raise InputError(
            "power takes animals to be independent, which would overstate the power for "
            "litters. Count affected litters in place of foetuses."
        )
    if past.structure:
        past.structure.check_future(0)
    past, merging = (past, None) if event is None else count_event(past, event)
    if isinstance(history, Posterior):
        draws, cautions = take_posterior(history, merging)
        return past, draws, tuple(cautions)
    fit = fit_history(past, settings).thin()
    return past, fit.draws, fit.cautions


def _describe_endpoint(past: Counts | None) -> StudyEndpoint:
    """Return the endpoint before its study is run: a history, and no current groups."""
    return StudyEndpoint(
        by={},
        categories=past.categories if past else ("None", "Present"),
        studies=past.groups if past else (),
        years=np.full(len(past.groups) if past else 0, np.nan),
        history=past.values if past else np.zeros((0, 2), dtype=int),
        current={},
        dosing=design_in_order(["Control", "Treated"]).place({}),
        group_sizes={},
    )


def _read_background(background: object, past: Counts | None, lowest: int) -> Floats:
    """Return the share of each grade, from unaffected up."""
    shares = np.array([_read_share(share, "The background") for share in _as_list(background)])
    is_incidence = len(shares) == 1
    if is_incidence:
        shares = np.array([1 - shares[0], shares[0]])
    if not math.isclose(shares.sum(), 1, abs_tol=1e-6):
        raise InputError(f"The background's shares must add up to 1, not {shares.sum():g}.")
    if past and len(shares) != len(past.categories):
        raise InputError(
            f"The background needs a share for each of the {len(past.categories)} categories."
        )
    return shares[::-1] if lowest and not is_incidence else shares


def _list_truths(sizes: object, extra_risk: object, drift: object) -> list[_Truth]:
    designs = _read_rows(sizes, lambda size: whole(size, "A group's size", 1, _MOST_ANIMALS))
    effects = _read_rows(extra_risk, lambda risk: _read_share(risk, "An extra risk"))
    drifts = dict.fromkeys(positive(factor, "The drift") for factor in _as_list(drift) or [drift])
    for design, effect in product(designs, effects):
        if not 2 <= len(design) <= _MOST_GROUPS:
            raise InputError(
                f"A design needs the sizes of a control and of 1 to {_MOST_GROUPS - 1} doses, "
                "such as 5, 10, 10."
            )
        if min(design[1:]) < _FEWEST_TREATED:
            raise InputError(f"A treated group needs at least {_FEWEST_TREATED} animals.")
        if len(effect) != len(design) - 1:
            raise InputError(
                f"Give one extra risk for each dose, and none for the control: the design "
                f"{_join(design)} needs {len(design) - 1}, not {len(effect)}."
            )
    return [_Truth(*case) for case in product(designs, effects, drifts)]


def _read_rows(given: object, read: Callable[[object], _Number]) -> list[tuple[_Number, ...]]:
    """Return the distinct rows of a list of numbers, or of a list of such lists."""
    rows = _as_list(given)
    if not (rows and all(map(pd.api.types.is_list_like, rows))):
        rows = [rows]
    return list(dict.fromkeys(tuple(map(read, row)) for row in rows))


def _as_list(given: Any) -> list[Any]:
    if isinstance(given, dict | set | pd.DataFrame):
        raise InputError(f"Give numbers as a list, in order, not as a {type(given).__name__}.")
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _read_share(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{what} must be a share from 0 to 1, such as 0.1, not {value!r}.")
    return float(value)


def _join(numbers: Iterable[float]) -> str:
    return ", ".join(f"{number:g}" for number in numbers)
