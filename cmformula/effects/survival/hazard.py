"""The marginal hazard ratio: Cox's model of the arm alone, in the population that weighting or
standardising describes. An arm's mean is its cumulative hazard under that model."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import rules
from cmformula.effects.survival.grid import Grid
from cmformula.models.arrays import LARGEST_EXPONENT
from cmformula.models.cox import Partial, RiskSets, cox
from cmformula.models.newton import RIDGE, Optimum
from cmformula.spec.survival import Survival
from cmformula.support.errors import ConvergenceError

_NEGLIGIBLE = 1e-8  # of all the weight: the events that a separated model leaves in an arm


def marginal_hazards(counts: Array, tied: Array, variance: bool) -> tuple[Array, Array]:
    """Each arm's cumulative hazard, and its derivative in `counts`: (arms, *counts.shape).

    `counts` (arms, ways of leaving, places) has the event of interest as the second way. `tied`
    holds the place of each unit whose event counts. If the model has no fit, all is zero, which
    leaves every ratio undefined.
    """
    arm, way, place = np.indices(counts.shape).reshape(3, -1)
    coding, weights = np.eye(len(counts))[1:] - 1 / len(counts), counts.ravel()
    sets = RiskSets(place + 1, way == 1, tied + 1, counts.shape[-1] + 1)
    found = _fitted(sets, coding[:, arm], weights)
    if found is None:
        return np.zeros(len(counts)), np.zeros((len(counts), *counts.shape))
    at, risks = found.last, np.exp(found.theta @ coding)
    value = risks * at.cumulative[-1]
    if not variance:
        return value, np.empty(0)
    direct, in_beta = at.through_baseline(np.eye(1, len(sets), len(sets) - 1))
    bread = at.information + RIDGE * weights.sum() * np.eye(len(coding))
    loading = (risks[:, None] * in_beta + value[:, None] * coding.T) @ np.linalg.inv(bread)
    slopes = risks[:, None] * direct[:] + loading @ at.residuals()[:]
    return value, slopes.reshape(len(value), *counts.shape)


def _fitted(sets: RiskSets, x: Array, weights: Array) -> Optimum[Partial] | None:
    """None if the partial likelihood has no maximum, although that is not for an arm without
    events. One arm's events may all come after another's last row. Or an augmented curve may fall,
    which counts as negative events."""
    try:
        with np.errstate(all="ignore"):
            found = cox(sets, x, weights)
    except ConvergenceError:
        return None
    predictors = found.theta @ x
    struck = predictors[sets.events & (np.abs(weights) > _NEGLIGIBLE * np.abs(weights).sum())]
    apart = np.ptp(struck) if len(struck) else 0.0
    if (
        not found.converged
        or apart > rules.INFINITE_LOG_HAZARD_RATIO
        or np.abs(predictors).max() > LARGEST_EXPONENT
    ):
        return None
    return found


def augmented_hazards(
    incidence: Array, eventless: Array, survival: Survival, grid: Grid, variance: bool
) -> tuple[Array, Array, int]:
    """As `hazards_of_curves`, with the number of intervals used.

    Where few rows are uncensored, one of them can pull an augmented curve far below zero. If that
    leaves no positive hazard, the last such intervals are given up. An arm that is `eventless`
    has only noise for a curve, and counts as having no events.
    """
    kept = np.ones(incidence.shape)
    kept[eventless, 0] = 0
    seen = _followed(survival, grid)[0]
    thin = np.flatnonzero((seen > 0) & (seen < rules.THIN_FOLLOW_UP))
    for count in (len(grid), *thin[::-1]):
        value, slopes = hazards_of_curves(incidence * kept, survival, grid, variance, count)
        if (value[~eventless] > 0).all():
            return value, slopes * kept if variance else slopes, count
    return np.zeros(len(value)), np.zeros((len(value), *incidence.shape)), len(grid)


def hazards_of_curves(
    incidence: Array, survival: Survival, grid: Grid, variance: bool, count: int | None = None
) -> tuple[Array, Array]:
    """The same, for a cohort that follows `incidence` (arms, causes, intervals) and enters and is
    censored as the sample was, or after `count` intervals. The derivative is in `incidence`."""
    seen, tied = _followed(survival, grid)
    if count is not None:
        seen[count:], tied = 0, tied[tied < count]
    leaving = incidence.sum(axis=1)
    events = seen * incidence[:, 0]
    at_risk = seen * (1 - np.cumsum(leaving, axis=-1) + (leaving + incidence[:, 0]) / 2)
    at_risk = np.maximum(at_risk, np.maximum(events, 1e-12))  # an augmented curve may pass zero
    others = -np.diff(at_risk, axis=-1, append=0) - events
    counts = np.stack([others, events], axis=1) * len(survival.times)
    value, slopes = marginal_hazards(counts, tied, variance)
    if not variance:
        return value, slopes
    in_others, in_events = np.moveaxis(slopes, 2, 0) * len(survival.times)
    in_at_risk = seen * np.diff(in_others, axis=-1, prepend=0)
    in_leaving = in_at_risk / 2 - np.cumsum(in_at_risk[..., ::-1], axis=-1)[..., ::-1]
    found = np.repeat(in_leaving[:, :, None], incidence.shape[1], axis=2)
    found[:, :, 0] += seen * (in_events - in_others) + in_at_risk / 2
    return value, found


def _followed(survival: Survival, grid: Grid) -> tuple[Array, Array]:
    """Kaplan and Meier's chance of being uncensored at each interval's events, and the interval of
    each event of interest. With delayed entry it is the share at risk over the share that is free
    of events. Nelson and Aalen's hazard gives that, since a thin risk set cannot take it to 0."""
    order, at_risk = survival.order, np.maximum(survival.at_risk, 1)
    if survival.delayed:
        jumps = np.bincount(order, survival.causes > 0) / at_risk
        logs = np.log(at_risk) + np.cumsum(jumps) - jumps
        uncensored = np.exp(logs - logs.max())
    else:
        uncensored = np.cumprod(1 - np.bincount(order, survival.causes == 0) / at_risk)
    events = (survival.causes == 1) & (survival.ranks <= grid.ranks[-1])
    tied = np.searchsorted(grid.ranks, survival.ranks[events])
    sums = np.bincount(tied, uncensored[order[events]], len(grid))
    return sums / np.maximum(np.bincount(tied, None, len(grid)), 1), tied
