"""Each estimator's risks, restricted means or marginal hazards, by group, time and arm."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.smooth import Smooth
from cmformula.effects.survival.counts import Counts
from cmformula.effects.survival.grid import Grid, grid_of
from cmformula.effects.survival.hazard import augmented_hazards, hazards_of_curves
from cmformula.effects.survival.rows import outcome_of, rows_of
from cmformula.effects.survival.structural import structural_losses
from cmformula.effects.survival.totals import CoxTotals, Loss
from cmformula.effects.target import Target
from cmformula.effects.units import Tally
from cmformula.effects.weights import Weighting
from cmformula.support.errors import ConvergenceError
from cmformula.tables.analysis import Analysis

_MODELLED = ("standardised", "augmented")


def survival_means(
    analysis: Analysis, target: Target, names: Sequence[str], variance: bool
) -> tuple[list[Smooth], Tally]:
    tally = _tally(analysis, target, variance)
    return means_alone(analysis, target, names, variance), tally


def means_alone(
    analysis: Analysis, target: Target, names: Sequence[str], variance: bool
) -> list[Smooth]:
    kinds = [ESTIMATORS[n].survival for n in names]
    found: dict[str, Smooth] = {}
    if "weighted" in kinds:
        found["weighted"] = _weighted(analysis, target, variance)
    if wanted := [kind for kind in _MODELLED if kind in kinds]:
        found |= _modelled(analysis, target, wanted, variance)
    means = [found[kind] for kind in kinds]
    if target.measure == "rmst":
        times = Smooth(np.array(target.layout.times, dtype=float)[:, None], {})
        means = [times + Smooth.constant(-1.0) * lost for lost in means]
    return means


def _weighted(analysis: Analysis, target: Target, variance: bool) -> Smooth:
    if target.layout.dose and not target.layout.shifted:
        return structural_losses(analysis, target, variance)
    counts = Counts(analysis, target)
    if target.measure == "hazard":
        return counts.hazards(variance)
    return counts.losses(target.measure == "rmst", variance)


def _tally(analysis: Analysis, target: Target, variance: bool) -> Tally:
    layout, weights = target.layout, analysis.run.weights
    if layout.dose:
        if not np.all(sum(rows.marks @ rows.weights for rows in rows_of(analysis, target))):
            raise ConvergenceError(f"One level of {layout.by} has no rows left.")
        return Tally(len(weights), target)
    tally, sizes = Tally(len(weights), target, 1), np.zeros((len(layout.levels) or 1, 1))
    for part in analysis.table:
        weighting = Weighting(analysis.treatment, part.block, target)
        marks = layout.membership(part.block) if layout.by else np.ones((1, 1))
        sizes = sizes + (marks * part.total_weights(weights)) @ weighting.arms.T
        if variance:
            tally.add(part, weighting, analysis.augments(part))
    if not sizes.all():
        where = f" in one level of {layout.by}" if layout.by else " here"
        raise ConvergenceError(f"One arm has no rows{where}, so there is nothing to compare.")
    return tally


def _modelled(
    analysis: Analysis, target: Target, kinds: list[str], variance: bool
) -> dict[str, Smooth]:
    survival = outcome_of(analysis).model.survival
    for time in target.layout.times:
        if time is not None and (survival, time) not in analysis.run.kept:
            analysis.run.kept[survival, time] = grid_of(survival, time)
    grids = [analysis.run.kept[survival, time] for time in target.layout.times]
    totals = CoxTotals(analysis, target, "augmented" in kinds)
    if target.measure == "hazard":
        curves = [totals.incidences(grid) for grid in grids]
        return {kind: _hazards(analysis, target, kind, grids, curves, variance) for kind in kinds}
    losses, timed = [], target.measure == "rmst"
    for grid in grids:
        costs = np.zeros((len(survival.events), len(grid), 1))
        costs[0, :, 0] = grid.ends[-1] - grid.event_times if timed else 1.0
        losses.append(Loss(grid, costs, timed))
    return dict(zip(_MODELLED, totals.means(losses, variance)))


def _hazards(
    analysis: Analysis,
    target: Target,
    kind: str,
    grids: list[Grid],
    curves: list[Array],
    variance: bool,
) -> Smooth:
    """To first order each is a sum of the arms' mean losses, whose costs are its derivatives."""
    survival, which = outcome_of(analysis).model.survival, _MODELLED.index(kind)
    shape = target.layout.shape
    values, losses, none = np.empty(shape), [], without_events(analysis, target)
    for group, (time, grid) in product(range(shape[0]), enumerate(grids)):
        curve = curves[time][which, group]
        if kind == "augmented":
            eventless = none[group, time]
            found, slopes, count = augmented_hazards(curve, eventless, survival, grid, variance)
            if count < len(grid):
                analysis.run.cut((group, time), float(grid.ends[count - 1]))
        else:
            found, slopes = hazards_of_curves(curve, survival, grid, variance)
        values[group, time] = found
        losses += [Loss(grid, np.moveaxis(costs, 0, -1)) for costs in slopes]
    if not variance:
        return Smooth(values, {})
    linear = CoxTotals(analysis, target, bool(which)).means(losses, True)[which]
    groups = np.repeat(np.arange(shape[0]), shape[1] * shape[2])
    own = {
        equations: slope[groups, np.arange(len(losses))].sum(axis=1).reshape(*shape, -1)
        for equations, slope in linear.slopes.items()
    }
    return Smooth(values, own)


def cut_short(analysis: Analysis) -> dict[tuple[int, int], float]:
    """By group and time, where an augmented hazard of this run had to end early."""
    return dict(sorted(analysis.run.cut_short.items()))


def without_events(analysis: Analysis, target: Target) -> Array:
    """Marks the groups, times and arms in which no row is known to have had the event. A dose's
    arms share all of a group's rows."""
    layout, model = target.layout, outcome_of(analysis).model
    sample, treatment = analysis.table[0].block.sample, analysis.treatment.model.variable
    rows = np.concatenate([part.block.rows for part in analysis.table])
    rows, arms = rows[analysis.run.weights[rows] > 0], np.zeros((), np.intp)
    if not layout.dose:
        rows = sample.split(rows, [treatment.name])[0]
        arms = treatment.encode(sample.frame.values(treatment.name)[rows]).astype(np.intp)
    arms = np.broadcast_to(arms, len(rows))
    units = sample.frame.values(model.variable.unit)[rows].astype(np.intp)
    times = np.where(model.survival.causes[units] == 1, model.survival.times[units], np.inf)
    by = sample.frame.values(layout.by)[rows] if layout.by else arms
    first = np.full((len(layout.groups), len(layout.arms)), np.inf)
    for own, inside in zip(first, [arms >= 0, *(by == level for level in layout.levels)]):
        np.minimum.at(own, arms[inside], times[inside])
    if layout.dose:
        first[:] = first[:, :1]
    return first[:, None] > np.array(layout.times, dtype=float)[:, None]
