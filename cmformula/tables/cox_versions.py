"""The partial likelihood of a fractional table whose risk sets are small.

With a unit's versions as weighted rows, a risk set's sum S is averaged over the missing values
before its log is taken, where the log itself should be averaged. That matters little in a large
set, but in many small strata it draws the incomplete covariates' coefficients towards zero. If S is
lognormal with the variance V, the mean of its log is less than the log of its mean by

    log(1 + V / S^2) / 2,

which each event therefore adds. The units are independent, so V is a sum over those at risk. DR's
negative weights can make V negative, and there the term is continued as an odd function.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import gram
from cmformula.models.cox import Partial, Residuals, RiskSets


class Versions:
    """Which rows stand for the same unit, and which of those lie in the same stratum too."""

    def __init__(self, units: Array, strata: Array) -> None:
        self._units = self._members = units
        last = np.zeros(units.max() + 1, dtype=np.intp)
        last[units] = strata
        if (last[units] != strata).any():
            self._members = np.unique(strata * len(last) + units, return_inverse=True)[1]

    def by_unit(self, values: Array) -> Array:
        """For each row, the sum of `values` (rows,) over its unit."""
        return np.bincount(self._units, values)[self._units]

    def in_stratum(self, values: Array) -> Array:
        """And that over its unit's versions in its own stratum."""
        return np.bincount(self._members, values)[self._members]


class Averaged(Partial):
    """A unit adds its weight times its sum of w r^2, less the square of its sum of w r, to V.
    `_pulls` are the gradients of each cell's term, for one event."""

    def __init__(
        self,
        versions: Versions,
        sets: RiskSets,
        x: Array,
        weights: Array,
        offset: Array | float,
        beta: Array,
    ) -> None:
        super().__init__(sets, x, weights, offset, beta)
        self._versions, self._weighted = versions, weights * self.risks
        self._own = versions.by_unit(weights) * self.risks
        self._mean = versions.in_stratum(self._weighted)
        spread, used = self._weighted * (self._own - self._mean), sets.ties > 0
        self._sums = np.where(used, self.at_risk, 1.0)
        variances = np.where(used, sets.sums(np.vstack([spread, x * spread]))[0], 0.0)
        self._variance, self._half_slopes = variances[0], variances[1:]
        self._squares = self._sums**2 + abs(self._variance)
        self._means = self._moments[0] / self._sums
        self._pulls = (self._half_slopes - self._variance * self._means) / self._squares
        terms = np.sign(self._variance) * np.log(self._squares / self._sums**2) / 2
        self.value += float(self._events @ terms)
        self.gradient = self.gradient + self._pulls @ self._events

    @cached_property
    def _mean_slopes(self) -> Array:
        return np.array([self._versions.in_stratum(x * self._weighted) for x in self.x])

    def _sensitivities(self, clock: Array | float) -> tuple[Array, Array, Array, Array]:
        """The derivatives of the added gradient in each cell's V and S, (p, cells), and in half the
        gradient of V and in that of S, (cells,)."""
        scale, ratio = self._events * clock / self._squares, self._variance / self._sums
        in_variance = -scale * (self._means + np.sign(self._variance) * self._pulls)
        in_sum = scale * (ratio * self._means - 2 * self._sums * self._pulls)
        return in_variance, in_sum, scale, -scale * ratio

    def _exposed(self, values: Array) -> Array:
        """Each row's sum of `values` (..., cells) over the cells in which it is at risk."""
        return self.sets.since_entry(self.sets.by_slot(values, np.zeros(1)))

    def timed_gradient(self, clock: Array) -> Array:
        return super().timed_gradient(clock) + self._pulls @ (self._events * clock)

    def timed_information(self, clock: Array | float) -> Array:
        in_variance, in_sum, *in_slopes = self._sensitivities(clock)
        of_variance, of_sum = self._exposed(np.array(in_slopes)) * self._weighted
        added = gram(self.x, of_variance * (2 * self._own - self._mean) + of_sum)
        added -= (self.x * of_variance) @ self._mean_slopes.T
        added += 2 * in_variance @ self._half_slopes.T + in_sum @ self._moments[0].T
        return super().timed_information(clock) - added

    def residuals(self, clock: Array | float = 1.0) -> Residuals:
        in_variance, in_sum, of_variance, of_sum = map(self._exposed, self._sensitivities(clock))
        x, sets = self.x, self.sets
        squared = of_variance * x + in_variance
        added = squared * (self._own - self._mean) - in_variance * self._mean
        added += of_sum * x + in_sum - of_variance * self._mean_slopes
        added *= self.risks
        added += [self._versions.by_unit(row) for row in squared * (self._weighted * self.risks)]
        added += (self._pulls * clock).take(sets.cells, 1) * sets.events
        found = super().residuals(clock)
        found.added = added
        return found
