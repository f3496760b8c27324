"""Each estimator's mean outcomes under a dose's arms.

With m the outcome model's prediction and w the weights, the g-formula is the mean of m at an arm's
doses. For a shift, Hajek is the weighted mean of Y, and AIPW adds the mean of w (Y - m) to the
g-formula. IPW is AIPW with the mean outcome for m: the bare mean of w Y would move with the
outcome's origin by more than most shifts do.

For a curve, IPW and Hajek are one weighted regression of Y on the dose, and AIPW adds to the
g-formula a weighted regression of Y - m on a spline of it. That is the pseudo-outcome regression of
Kennedy, Ma, McHugh and Small, with normalised weights.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.doses.curves import residual_curve, weighted_curve
from cmformula.effects.doses.rows import Group, Rows, Summand, picked
from cmformula.effects.doses.weights import DoseWeights
from cmformula.effects.estimators import ESTIMATORS, computed
from cmformula.effects.smooth import Smooth
from cmformula.effects.target import Target
from cmformula.support.errors import ConvergenceError
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis
from cmformula.tables.table import Slopes


def dose_means(analysis: Analysis, target: Target, variance: bool) -> list[Smooth]:
    """Each of shape (groups, 1, arms)."""
    layout, weights = target.layout, DoseWeights(analysis, target.layout)
    count = len(layout.groups) * len(layout.arms)
    check_memory(
        4 * count * len(analysis.run.weights),
        f"Keeping {count:,} means",
        "Use fewer groups or doses",
    )
    groups = [_Means(Group(weights, number, variance)) for number in range(len(layout.groups))]
    first = Smooth(np.ones((1, 1, 1)), {})
    return [
        Smooth.joined([first * group.by(name) * group.unit(target.per) for group in groups], axis=0)
        for name in computed(target)
    ]


class _Means:
    """Of one group, each of shape (arms,)."""

    def __init__(self, group: Group) -> None:
        self.group, self.layout = group, group.weights.layout
        sums = group.total(lambda rows: (np.array([rows.inside, rows.exposure, rows.offset]), list))
        self.size = picked(sums, 0)
        if not self.size.value > 0:
            raise ConvergenceError(f"One level of {self.layout.by} has no rows left.")
        self.exposure, self.offset = picked(sums, 1) / self.size, picked(sums, 2) / self.size

    def unit(self, per: float | None) -> Smooth:
        scale = Smooth.constant(self.group.analysis.outcome.model.variable.scale)
        return scale if per is None else scale * Smooth.constant(per) / self.exposure

    def by(self, name: str) -> Smooth:
        estimator = ESTIMATORS[name]
        if not estimator.weights:
            return self._standardised
        if estimator.predicts and self.layout.shifted:
            return self._standardised + self.group.total(_residuals) / self.size
        if estimator.predicts:
            return self._standardised + residual_curve(self.group) * self.exposure
        if not self.layout.shifted:
            return self._curve * self.exposure + self.offset
        outcomes, exposures = (picked(self._weighted, slice(j, None, 2)) for j in (0, 1))
        if estimator.normalised:
            rate = picked(outcomes, 0) / picked(exposures, 0)
            centred = outcomes + rate * exposures * Smooth.constant(-1.0)
            return rate * self.exposure + centred / self.size + self.offset
        return outcomes / exposures * self.exposure + self.offset

    @cached_property
    def _standardised(self) -> Smooth:
        return self.group.total(self._predictions) / self.size

    @cached_property
    def _curve(self) -> Smooth:
        return weighted_curve(self.group)

    @cached_property
    def _weighted(self) -> Smooth:
        return self.group.total(_outcomes)

    def _predictions(self, rows: Rows) -> Summand:
        values, slopes = [], []
        for arm in range(len(self.layout.arms)):
            at = rows.predicted(arm)
            values.append(at.mean)
            if self.group.variance:
                slopes.append(at.x @ (rows.counts * at.slope))
        return np.array(values), lambda: rows.through_outcome(np.array(slopes))


def _both_arms(rows: Rows, values: Array) -> Summand:
    """As observed and then shifted, from (q, rows) to (2 q, rows)."""
    weighted = values * rows.weights
    both = np.vstack([values, weighted])
    return both, lambda: rows.through_weights(np.vstack([np.zeros(values.shape), weighted]))


def _outcomes(rows: Rows) -> Summand:
    return _both_arms(rows, np.array([rows.y - rows.offset, rows.exposure]))


def _residuals(rows: Rows) -> Summand:
    at = rows.predicted()
    values, through_weights = _both_arms(rows, (rows.y - at.mean)[None])

    def slopes() -> Slopes:
        falls = rows.counts * at.slope
        raw = -np.array([falls, falls * rows.weights]) @ at.x.T
        return [*through_weights(), *rows.through_outcome(raw)]

    return values, slopes
