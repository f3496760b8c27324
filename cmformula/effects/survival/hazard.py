"""The marginal hazard ratio: Cox's model of the arm alone, in the population that weighting or
standardising describes. An arm's mean is its cumulative hazard under that model."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.survival.grid import Grid
from cmformula.models.cox import RiskSets, cox
from cmformula.models.newton import RIDGE
from cmformula.spec.survival import Survival


def marginal_hazards(counts: Array, tied: Array, variance: bool) -> tuple[Array, Array]:
    """Each arm's cumulative hazard, and its derivative in `counts`: (arms, *counts.shape).

    `counts` (arms, ways of leaving, places) has the event of interest as the second way. `tied`
    holds the place of each unit whose event counts.
    """
    arm, way, place = np.indices(counts.shape).reshape(3, -1)
    coding, weights = np.eye(len(counts))[1:] - 1 / len(counts), counts.ravel()
    sets = RiskSets(place + 1, way == 1, tied + 1, counts.shape[-1] + 1)
    found = cox(sets, coding[:, arm], weights)
    at, risks = found.last, np.exp(found.theta @ coding)
    value = risks * at.cumulative[-1]
    if not variance:
        return value, np.empty(0)
    direct, in_beta = at.through_baseline(np.eye(1, len(sets), len(sets) - 1))
    bread = at.information + RIDGE * weights.sum() * np.eye(len(coding))
    loading = (risks[:, None] * in_beta + value[:, None] * coding.T) @ np.linalg.inv(bread)
    slopes = risks[:, None] * direct[:] + loading @ at.residuals()[:]
    return value, slopes.reshape(len(value), *counts.shape)


def hazards_of_curves(
    incidence: Array, survival: Survival, grid: Grid, variance: bool
) -> tuple[Array, Array]:
    """The same, for a cohort that follows `incidence` (arms, causes, intervals) and is censored as
    the sample was. The derivative is in `incidence`."""
    seen, tied = _followed(survival, grid)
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
    each event of interest."""
    order = survival.order
    at_risk = np.cumsum(np.bincount(order)[::-1])[::-1]
    uncensored = np.cumprod(1 - np.bincount(order, survival.causes == 0) / at_risk)
    events = (survival.causes == 1) & (survival.ranks <= grid.ranks[-1])
    tied = np.searchsorted(grid.ranks, survival.ranks[events])
    sums = np.bincount(tied, uncensored[order[events]], len(grid))
    return sums / np.maximum(np.bincount(tied, None, len(grid)), 1), tied
