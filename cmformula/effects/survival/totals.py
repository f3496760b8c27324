"""Totals of the Cox models' predicted losses, and of the residuals that augment them.

A row's loss Z is what its event costs, if it comes in time: one for a risk, and the time lost for a
restricted mean. With G the chance of being uncensored, U_k is 1 / G at the end of interval k or at
the row's event, whichever is first, and zero once it is censored. With Q as in `paths`,

    prediction = Q_0,    residual = U_K Z - sum over k of Q(at k's censoring) (U_k - U_(k-1)) - Q_0,

after Hubbard, van der Laan and Robins, and Ozenne and others.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cmformula.data.frame import Array
from cmformula.effects.smooth import Smooth
from cmformula.effects.survival.grid import Grid
from cmformula.effects.survival.paths import Paths
from cmformula.effects.survival.rows import Predicted, Rows, censoring_of, outcome_of, rows_of
from cmformula.effects.target import Target
from cmformula.support.parallel import advance
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.equations import Equations

_LARGEST_LOG_WEIGHT = 50.0  # reached only by candidates that weigh nothing


class Loss(NamedTuple):
    """`costs` has the shape (causes, intervals, arms or 1). If `timed`, an observed event of
    interest costs its own time to the grid's end, and not its interval's."""

    grid: Grid
    costs: Array
    timed: bool = False


class _Baseline:
    """One fit's cumulative baseline on grids, and the totals' derivatives in that fit."""

    def __init__(self, fit: CoxFit, count: int) -> None:
        self.fit, self.cumulative = fit, fit.at.cumulative
        self.in_baseline = np.zeros((count, len(self.cumulative)))
        self.in_theta = np.zeros((count, fit.model.size))
        self._cells: dict[Grid, Array] = {}

    def cells(self, grid: Grid) -> Array:
        """At the intervals' ends, (intervals, strata); for censoring, just before them."""
        if grid not in self._cells:
            order = 2 * (grid.ranks if self.fit.cause else grid.reached)
            self._cells[grid] = self.fit.cells(np.arange(self.fit.model.strata), order[:, None])
        return self._cells[grid]

    def increments(self, grid: Grid) -> Array:
        return np.diff(self.cumulative[self.cells(grid)], axis=0, prepend=0)

    def add(self, totals: Array, grid: Grid, slopes: Array) -> None:
        """`slopes` (totals, intervals, strata) are in the baseline at `cells`."""
        cells = self.cells(grid).ravel()
        for total, own in zip(totals, slopes):
            self.in_baseline[total] += np.bincount(cells, own.ravel(), len(self.cumulative))


def _by_stratum(multipliers: Array, values: Array, at: Predicted, strata: int) -> Array:
    """The sums of `multipliers` (q, rows) times `values` (k, rows): (q, k, strata)."""
    if strata == 1:
        return (multipliers @ values.T)[..., None]
    count, rows = multipliers.shape
    places = (np.arange(count) * strata + at.strata[:, None]).ravel()
    starts = np.arange(rows + 1) * count
    matrix = sparse.csc_array((multipliers.T.ravel(), places, starts), (count * strata, rows))
    return (matrix @ values.T).reshape(count, strata, -1).swapaxes(1, 2)


class _Uncensored:
    """U, of shape (intervals, rows), and the seeds of the sum over Q."""

    def __init__(self, rows: Rows, grid: Grid, model: tuple[_Baseline, Predicted] | None) -> None:
        self.followed = rows.ranks >= grid.reached[:, None]
        self.weights = np.ones(self.followed.shape)
        if model is not None:
            baseline, at = model
            self.own = baseline.fit.cells(at.strata, 2 * rows.ranks)
            on_grid = at.spread(baseline.cumulative[baseline.cells(grid)])
            self.logs = np.where(self.followed, on_grid, baseline.cumulative[self.own]) * at.risks
            np.exp(np.minimum(self.logs, _LARGEST_LOG_WEIGHT), out=self.weights)
            self.weights *= self.followed | (rows.causes > 0)
        changes = np.diff(self.weights, axis=0, prepend=1)
        late = grid.lateness[:, None] * changes
        self.seeds = changes - late
        self.seeds[1:] += late[:-1]
        self.seeds[0] += 1


class CoxTotals:
    """One pass over the table gives `standardised` and, if asked for, `augmented`: each a `Smooth`
    of the shape (groups, losses, arms)."""

    def __init__(self, analysis: Analysis, target: Target, augment: bool) -> None:
        self._analysis, self._target, self._augment = analysis, target, augment
        self._outcome = outcome_of(analysis)
        self._groups, _, self._arms = target.layout.shape

    def _begin(self, grids: Sequence[Grid], count: int) -> None:
        survival = self._outcome.model.survival
        self._causes = [_Baseline(fit, count) for fit in self._outcome.every]
        first = survival.times[survival.causes == 0].min(initial=np.inf)
        needed = self._augment and any(first < grid.ends[-1] for grid in grids)
        fit = censoring_of(self._analysis) if needed else None
        self._censoring = None if fit is None else _Baseline(fit, count)

    def _by_arm(self, rows: Rows) -> Iterator[Predicted]:
        name, layout = self._analysis.treatment.model.name, self._target.layout
        for arm in range(self._arms):
            yield Predicted(self._outcome, layout.under(rows.part.block, name, arm))

    def _observed(self, rows: Rows) -> tuple[Predicted, tuple[_Baseline, Predicted] | None]:
        block, baseline = rows.part.block, self._censoring
        censoring = None if baseline is None else (baseline, Predicted(baseline.fit, block))
        return Predicted(self._outcome, block), censoring

    def _paths(self, at: Predicted, grid: Grid, seeds: Array | None = None) -> Paths:
        increments = np.array([cause.increments(grid) for cause in self._causes])
        return Paths(at.spread(increments) * at.risks[:, None], seeds)

    def incidences(self, grid: Grid) -> Array:
        """The chance of each cause in each interval, standardised and then augmented:
        (2, groups, arms, causes, intervals)."""
        self._begin([grid], 0)
        sums = np.zeros((2, self._groups, self._arms, len(self._causes), len(grid)))
        population = np.zeros(self._groups)
        for rows in rows_of(self._analysis, self._target):
            marks = rows.marks * rows.weights
            inside = marks * rows.population
            population += inside.sum(axis=1)
            for arm, at in enumerate(self._by_arm(rows)):
                sums[0, :, arm] += np.inner(inside, self._paths(at, grid).incidence)
            if self._augment:
                at, censoring = self._observed(rows)
                uncensored = _Uncensored(rows, grid, censoring)
                residuals = -self._paths(at, grid, uncensored.seeds).incidence
                cause, interval, row = _events(rows, grid)
                residuals[cause, interval, row] += uncensored.weights[-1, row]
                sums[1] += np.inner(marks[:, None] * rows.balancing, residuals)
            advance()
        return np.cumsum(sums, axis=0) / population[:, None, None, None]

    def means(self, losses: Sequence[Loss], variance: bool) -> list[Smooth]:
        """The mean losses, standardised and then, if asked for, augmented."""
        shape = (1 + self._augment, self._groups, len(losses), self._arms)
        places = np.arange(np.prod(shape)).reshape(shape) + self._groups
        count, self._variance = places.size + self._groups, variance
        units = len(self._analysis.run.weights)
        check_memory(6 * count * units, f"Keeping {count:,} totals", "Use fewer groups or times")
        self._begin([loss.grid for loss in losses], count * variance)
        sums, equations = np.zeros(count), Equations(np.eye(count))
        weighted = np.isin(np.arange(count), places[1:])
        for rows in rows_of(self._analysis, self._target):
            values = np.empty((count, len(rows.weights)))
            inside = values[: self._groups] = rows.marks * rows.population
            for arm, at in enumerate(self._by_arm(rows)):
                for loss, own in zip(losses, places[0, :, :, arm].T):
                    values[own] = inside * self._prediction(
                        at, loss, arm, own, inside * rows.weights
                    )
            if self._augment:
                balanced = (rows.marks[:, None] * rows.balancing).reshape(-1, len(inside[0]))
                models, multipliers = self._observed(rows), balanced * rows.weights
                for loss, own in zip(losses, places[1].swapaxes(0, 1).reshape(len(losses), -1)):
                    values[own] = balanced * self._residual(rows, *models, loss, own, multipliers)
            sums += values @ rows.weights
            if variance:
                rows.enter(equations, values, weighted)
            advance()
        for each in filter(None, (*self._causes, self._censoring)) if variance else ():
            each.fit.add_slopes(equations, each.in_baseline, each.in_theta)

        def total(chosen: Array) -> Smooth:
            return Smooth(sums[chosen], {equations: np.eye(count)[chosen]} if variance else {})

        population = total(np.arange(self._groups)[:, None, None])
        found = [total(places[0])]
        found += [found[0] + total(own) for own in places[1:]]
        return [each / population for each in found]

    def _prediction(
        self, at: Predicted, loss: Loss, arm: int, totals: Array, multipliers: Array
    ) -> Array:
        grid, costs = loss.grid, loss.costs[..., arm % loss.costs.shape[-1], None]
        if len(costs) == 1 and not np.ptp(costs):  # only the whole hazard matters
            grid, costs = grid.whole, costs[:, :1]
        paths = self._paths(at, grid)
        to_come = paths.to_come(costs)
        if self._variance:
            self._add_slopes(at, grid, paths, paths.slopes(costs, to_come), totals, multipliers)
        return to_come[0]

    def _add_slopes(
        self, at: Predicted, grid: Grid, paths: Paths, slopes: Array, totals: Array, by: Array
    ) -> None:
        """`slopes` are in the rows' hazards, and `by` (totals, rows) multiplies them."""
        for cause, own, hazards, risks in zip(self._causes, slopes, paths.hazards, at.risks):
            cause.in_theta[totals] += (by * np.einsum("kn,kn->n", own, hazards)) @ at.x.T
            in_increments = _by_stratum(by * risks, own, at, cause.fit.model.strata)
            cause.add(totals, grid, -np.diff(in_increments, axis=1, append=0))

    def _residual(
        self,
        rows: Rows,
        at: Predicted,
        censoring: tuple[_Baseline, Predicted] | None,
        loss: Loss,
        totals: Array,
        multipliers: Array,
    ) -> Array:
        grid, by_arm = loss.grid, loss.costs.shape[-1] > 1
        costs = loss.costs.take(rows.arm, -1) if by_arm else loss.costs
        uncensored, seen = _Uncensored(rows, grid, censoring), np.zeros(len(rows.ranks))
        cause, interval, row = _events(rows, grid)
        seen[row] = costs[cause, interval, row if by_arm else 0]
        if loss.timed:
            times = self._outcome.model.survival.times[rows.units[row]]
            seen[row] = (cause == 0) * (grid.ends[-1] - times)
        paths = self._paths(at, grid, uncensored.seeds)
        to_come = paths.to_come(costs)
        if self._variance:
            self._add_slopes(at, grid, paths, paths.slopes(costs, to_come), totals, -multipliers)
        if self._variance and censoring is not None:
            baseline, own = censoring
            met = to_come[:-1] + grid.lateness[:, None] * np.diff(to_come, axis=0)
            in_logs = np.diff(met, axis=0, append=seen[None]) * uncensored.weights
            in_predictor = np.einsum("kn,kn->n", in_logs, uncensored.logs)
            baseline.in_theta[totals] += (multipliers * in_predictor) @ own.x.T
            on_grid, by = in_logs * uncensored.followed, multipliers * own.risks
            baseline.add(totals, grid, _by_stratum(by, on_grid, own, baseline.fit.model.strata))
            for total, values in zip(totals, by * (in_logs.sum(axis=0) - on_grid.sum(axis=0))):
                np.add.at(baseline.in_baseline[total], uncensored.own, values)
        return uncensored.weights[-1] * seen - np.einsum("kn,kn->n", uncensored.seeds, to_come[:-1])


def _events(rows: Rows, grid: Grid) -> tuple[Array, Array, Array]:
    """The cause, from zero, the interval and the row of each event within the grid."""
    row = np.flatnonzero((rows.causes > 0) & (rows.ranks <= grid.ranks[-1]))
    return rows.causes[row] - 1, np.searchsorted(grid.ranks, rows.ranks[row]), row
