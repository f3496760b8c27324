"""A dose's curve by weighting: Cox's model of the dose alone, under its stabilised weights.

There is a model for each group, cause and time. Its follow-up is cut off at that time, so that
later changes in the hazard ratio do not bear on an earlier risk.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.doses.bases import Basis, marginal_basis
from cmformula.effects.doses.rows import Group
from cmformula.effects.doses.weights import DoseWeights
from cmformula.effects.smooth import Smooth
from cmformula.effects.survival.paths import Paths
from cmformula.effects.survival.rows import outcome_of
from cmformula.effects.target import Target
from cmformula.models.arrays import bounded
from cmformula.models.cox import Partial, RiskSets, cox
from cmformula.models.newton import RIDGE
from cmformula.support.errors import ConvergenceError
from cmformula.support.parallel import advance
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations


def structural_losses(analysis: Analysis, target: Target, variance: bool) -> Smooth:
    """Risks, or for a restricted mean the time lost: (groups, times, arms)."""
    layout, weights = target.layout, DoseWeights(analysis, target.layout)
    count, rows = int(np.prod(layout.shape)), sum(part.weights.size for part in analysis.table)
    check_memory(3 * count * rows * variance, f"Keeping {count:,} risks", "Use fewer times")
    found = []
    for number in range(len(layout.groups)):
        model = _Structural(Group(weights, number, variance))
        each = [model.losses(time, target.measure == "rmst") for time in layout.times if time]
        found.append(Smooth.joined(each, axis=1))
    return Smooth.joined(found, axis=0)


def beyond_polynomial(basis: Basis, doses: Array, terms: int) -> Basis:
    """What is left of an orthonormal `basis` without its constant (1 term), or its line (2)."""
    values = np.unique(doses)
    powers = np.vander((values - values.mean()) / values.std(), terms)
    inside = np.linalg.lstsq(basis(values).T, powers, rcond=None)[0]
    others = np.linalg.svd(inside)[0][:, terms:].T
    return lambda doses: others @ basis(doses)


class _Structural:
    """Of one group. The table's completed rows are end to end, and those outside weigh nothing."""

    def __init__(self, group: Group) -> None:
        self._group, self._parts = group, list(group.rows())
        model = outcome_of(group.analysis).model
        basis = beyond_polynomial(marginal_basis(group.analysis, group.seen), group.seen, 1)
        self._survival, self._at_arms = model.survival, basis(np.array(group.weights.layout.values))
        self._x = np.hstack([basis(rows.doses) * rows.inside for rows in self._parts])
        self._weights = np.concatenate([rows.counts * rows.weights for rows in self._parts])
        self._units = np.concatenate([model.variable.units(rows.block) for rows in self._parts])

    @cached_property
    def _used(self) -> Array:
        return np.unique(self._units[self._weights > 0])

    def losses(self, time: float, timed: bool) -> Smooth:
        """Of the shape (1, 1, arms)."""
        survival, used = self._survival, self._used
        struck = used[(survival.causes[used] > 0) & (survival.times[used] <= time)]
        causes, ranks = np.unique(survival.causes[struck]), np.unique(survival.ranks[struck])
        if 1 not in causes:
            return Smooth(np.zeros((1, 1, self._at_arms.shape[1])), {})
        thetas, fits = zip(*(self._fitted(struck[survival.causes[struck] == c]) for c in causes))
        cells = [fit.sets.cell_of(2 * ranks) for fit in fits]
        jumps = np.diff([fit.cumulative[own] for fit, own in zip(fits, cells)], prepend=0)
        risks = np.exp(bounded(np.array(thetas) @ self._at_arms))
        paths, costs = Paths(jumps[..., None] * risks[:, None]), np.zeros((*jumps.shape, 1))
        costs[0, :, 0] = time - survival.distinct[ranks - 1] if timed else 1.0
        to_come = paths.to_come(costs)
        advance()
        if not self._group.variance:
            return Smooth(to_come[None, :1], {})
        in_hazards, in_weights = paths.slopes(costs, to_come), np.zeros(())
        for cause, fit in enumerate(fits):
            in_baseline = np.zeros((len(fit.sets), risks.shape[1]))
            in_jumps = in_hazards[cause] * risks[cause]
            np.add.at(in_baseline, cells[cause], -np.diff(in_jumps, axis=0, append=0))
            direct, through = fit.through_baseline(in_baseline.T)
            in_theta = through + (jumps[cause] @ in_jumps * self._at_arms).T
            bread = fit.information + RIDGE * self._weights.sum() * np.eye(len(self._x))
            loading = np.linalg.solve(bread, in_theta.T).T
            in_weights = in_weights + direct[:] + loading @ fit.residuals()[:]
        return Smooth(to_come[None, :1], {self._equations(in_weights): np.eye(len(in_weights))})

    def _fitted(self, struck: Array) -> tuple[Array, Partial]:
        """To the events of these units."""
        survival, units = self._survival, self._units
        sets = RiskSets(
            survival.order[units],
            np.isin(units, struck),
            survival.order[struck],
            2 * len(survival.distinct) + 2,
            entries=survival.entry_order[units] if survival.delayed else None,
        )
        found = cox(sets, self._x, self._weights)
        if not found.converged or len(struck) <= len(self._x):
            raise ConvergenceError(
                "There are too few events to fit the weighted curve of the dose. Use "
                'estimators="gformula", a shift, or later times=.'
            )
        return found.theta, found.last

    def _equations(self, in_weights: Array) -> Equations:
        """From the derivatives (arms, rows) in the completed rows' whole weights."""
        equations, end = Equations(np.eye(len(in_weights))), 0
        for rows in self._parts:
            values = in_weights[:, end : (end := end + len(rows.counts))] * rows.weights
            rows.part.add_to(equations, values * rows.inside, self._group.analysis.run.weights)
            equations.depend(rows.through_weights(values))
        return equations
