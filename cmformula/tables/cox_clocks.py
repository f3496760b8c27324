"""The common hazard by which the law's baselines tell the time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.cox import RiskSets, cox
from cmformula.spec.survival import Survival

_SWEEPS = 20  # between the common hazard and the strata's factors
_PRIOR_EVENTS = 1.0  # observed and expected, which keep a stratum's factor from zero and infinity
_REACH = 4.0  # of a row's log risk, so that a separated term cannot stop the clock


class Risks(NamedTuple):
    """Some `rows` of the sample, with their `strata`, their design `x` and their `offset`."""

    rows: Array
    strata: Array
    x: Array
    offset: Array | float


def clocks_of(
    survival: Survival, causes: tuple[int, ...], risks: Risks | None = None
) -> tuple[Array, Array, Array, Array]:
    """The `clocks`, `entries`, `widths` and `certain` of a `StepModel`. As under Efron's rule, the
    rows at risk fall one by one through a tied time.

    The hazard is Nelson and Aalen's, which flattens as the frail rows leave. Where a stratum has
    too few steps to undo that, it is adjusted for the `risks` of those who are left.
    """
    order, marks = survival.order, survival.causes == np.array(causes)[:, None]
    at_risk = survival.at_risk
    counts = np.array([np.bincount(order, own) for own in marks])
    tied = counts.sum(axis=0)
    jumps = (special.digamma(at_risk + 1) - special.digamma(at_risk + 1 - tied)) * counts
    jumps /= np.maximum(tied, 1)
    if risks is not None:
        jumps = np.array([_adjusted(*own, survival, risks) for own in zip(jumps, marks)])
    clocks = np.cumsum(jumps, axis=1)
    grouped = marks.any(axis=0) & (tied[order] > 1)
    whole = clocks[:, -1:]
    certain = grouped & (tied == at_risk)[order]
    entries = clocks[:, survival.entry_order] / whole
    return clocks[:, order] / whole, entries, grouped * jumps[:, order] / whole, certain


def _adjusted(jumps: Array, marks: Array, survival: Survival, risks: Risks) -> Array:
    """Breslow's `jumps`, in a model with the covariates and a factor for each stratum."""
    rows, strata = risks.rows, risks.strata
    exits, entries, events = survival.order[rows], survival.entry_order[rows], marks[rows]
    if not events.any():
        return jumps
    span = 2 * len(survival.distinct) + 2
    keys, late = strata * span + exits, strata * span + entries if survival.delayed else None
    sets = RiskSets(keys, events, keys[events], span, strata.max() + 1, late)
    predictor = cox(sets, risks.x, np.ones(len(rows)), risks.offset).theta @ risks.x + risks.offset
    own = np.exp(np.clip(predictor - np.median(predictor), -_REACH, _REACH))

    def at_risk(values: Array) -> Array:
        leaving = np.bincount(exits, values, len(jumps)) - np.bincount(entries, values, len(jumps))
        return np.cumsum(leaving[::-1])[::-1]

    counts, observed = at_risk(np.ones(len(rows))), np.bincount(strata, events)
    followed = np.flatnonzero(counts > 0)
    factors, adjusted = np.ones(len(observed)), jumps
    for _ in range(_SWEEPS):
        means = at_risk(own * factors[strata])[followed] / counts[followed]
        adjusted = jumps / np.interp(np.arange(len(jumps)), followed, means)
        hazard = np.cumsum(adjusted)
        expected = np.bincount(strata, own * (hazard[exits] - hazard[entries]))
        factors = (observed + _PRIOR_EVENTS) / (expected + _PRIOR_EVENTS)
    return adjusted
