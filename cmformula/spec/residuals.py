"""What a plain regression's residuals say about the shape of a variable's law.

A departure counts if it is both beyond chance and large enough to matter, so that neither a small
sample's noise nor a huge sample's precision moves a normal variable off its law.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.data.ranks import normal_scores
from cmformula.models.arrays import gram, squares
from cmformula.models.density import Inputs
from cmformula.models.poisson import POISSON
from cmformula.models.regression import regress
from cmformula.spec import rules


def standardised(columns: Array) -> tuple[Array, Array]:
    """The columns (p, rows) that vary, centred and scaled, and their positions. Spoils them."""
    floor = 1e-12 * abs(columns[:, :1]).sum(axis=1)
    columns -= columns.mean(axis=1, keepdims=True)
    sizes = np.sqrt(np.einsum("pn,pn->p", columns, columns) / columns.shape[1])
    varying = np.flatnonzero(sizes > floor)
    unbroken = len(varying) == len(columns) - 1 and sizes[0] <= floor[0]
    kept = columns[1:] if unbroken else columns[varying]
    kept *= 1 / sizes[varying, None]
    return kept, varying


def _entropy(values: Array) -> float:
    """Of a histogram of standardised values."""
    counts = np.unique(np.floor(rules.PEAKS_BINS * values), return_counts=True)[1]
    return float(special.entr(counts / len(values)).sum())


@dataclass(eq=False)
class Residuals:
    """Of `y` on a constant and the standardised columns `x`, under any `weights` of mean one."""

    x: Array
    y: Array
    weights: Array | None = None

    def _weighted(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    @cached_property
    def _centred(self) -> Array:
        if self.weights is None:
            return self.x
        return self.x - (self.x @ self.weights)[:, None] / len(self.y)

    @cached_property
    def _inverse(self) -> Array:
        cross = squares(self.x) if self.weights is None else gram(self._centred, self.weights)
        return np.linalg.inv(cross + 1e-11 * len(self.y) * np.eye(len(cross)))

    @cached_property
    def coefficients(self) -> Array:
        return self._inverse @ (self._centred @ self._weighted(self._deviations))

    @cached_property
    def _deviations(self) -> Array:
        return self.y - self._mean(self.y)

    @cached_property
    def errors(self) -> Array:
        return self._deviations - self.coefficients @ self._centred

    @cached_property
    def sigma(self) -> float:
        return float(np.sqrt(self._mean(self.errors**2)))

    @property
    def exact(self) -> bool:
        return self.sigma**2 < 1e-12 * self._mean(self._deviations**2)

    @property
    def fitted(self) -> Array:
        return self.y - self.errors

    def _mean(self, values: Array) -> float:
        return float(self._weighted(values).sum()) / len(self.y)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The skewness and the excess kurtosis."""
        z = self.errors / self.sigma
        second = z * z
        return self._mean(second * z), self._mean(second * second) - 3

    @property
    def components(self) -> int:
        """For a mixture. Flat errors get two, since they would leave a third undetermined."""
        return rules.FLAT_COMPONENTS if self._moments[1] < -rules.KURTOSIS else rules.COMPONENTS

    @cached_property
    def shifted_peaks(self) -> bool:
        """Do the errors have two peaks, which the columns move rather than fill?

        Sarle's coefficient must pass a uniform law's. In an ordinal model the columns would shift
        y's normal score instead.
        """
        skew, kurtosis = self._moments
        if not self.departure or (skew**2 + 1) / (kurtosis + 3) < 5 / 9:
            return False
        return self.shifted

    @cached_property
    def shifted(self) -> bool:
        """Do the columns tell more about y by shifting it than by shifting its normal score?"""
        by_value = _entropy(self.y / self.sigma) - _entropy(self.errors / self.sigma)
        _, which, counts = np.unique(self.y, return_inverse=True, return_counts=True)
        ranked = replace(self, y=normal_scores(counts)[which])
        by_score = np.log(ranked.y.std() / ranked.sigma)
        noise = rules.PEAKS_NOISE / np.sqrt(len(self.y))
        return bool(by_value - by_score > max(rules.PEAKS_GAIN, noise))

    @cached_property
    def departure(self) -> str:
        """How the errors are not normal, or nothing."""
        (skew, kurtosis), size = self._moments, len(self.y)
        if abs(skew) > max(rules.SKEWNESS, rules.BEYOND_CHANCE * np.sqrt(6 / size)):
            return "skewed"
        if abs(kurtosis) > max(rules.KURTOSIS, rules.BEYOND_CHANCE * np.sqrt(24 / size)):
            return "heavy-tailed" if kurtosis > 0 else "flat or two-peaked"
        return ""

    @cached_property
    def spread_columns(self) -> list[int]:
        """The columns with which the errors' size changes, by forward selection."""
        chosen: list[int] = []
        size, x = len(self.y), self._centred
        sizes = np.minimum(abs(self.errors) / self._mean(abs(self.errors)), rules.SPREAD_CAP)
        left, bar = sizes - self._mean(sizes), -special.ndtri(rules.SPREAD_LEVEL / max(len(x), 1))
        while len(chosen) < min(rules.MOST_SPREAD_COLUMNS, len(x)):
            lengths = np.sqrt(np.einsum("pn,pn->p", x, self._weighted(x)) / size) + 1e-6
            slopes = x @ self._weighted(left) / size / lengths
            best = int(abs(slopes).argmax())
            if abs(slopes[best]) < max(
                rules.SPREAD_SLOPE, bar * np.sqrt(self._mean(left**2) / size)
            ):
                break
            chosen.append(best)
            unit = x[best] / lengths[best]
            left, x = (
                left - slopes[best] * unit,
                x - np.outer(x @ self._weighted(unit) / size, unit),
            )
        return chosen

    def evened(self, columns: Array) -> Residuals:
        """The errors over their size, as a log-linear model in some columns predicts it."""
        sizes, x = abs(self.errors) / self.sigma, np.vstack([np.ones(len(self.y)), self.x[columns]])
        chunks = [(Inputs(x, sizes), self._weighted(x[0]))]
        start, ridge = np.zeros(len(x)), 1e-3 * np.eye(len(x))
        theta = regress(POISSON, chunks, len(x), start=start, penalty=ridge, tolerance=0.1).theta
        return Residuals(self.x[:0], self.errors / np.exp(theta @ x), self.weights)

    def share_outside(self, low: float | Array, high: float, normal: bool) -> float:
        """Of the predictive law, with normal errors or with those that were seen."""
        ends = np.array([low - self.fitted, high - self.fitted])
        if normal:
            above = special.ndtr(-ends[1] / self.sigma) if high < np.inf else 0
            return self._mean(special.ndtr(ends[0] / self.sigma) + above)
        below, above = np.searchsorted(np.sort(self.errors), ends) / len(self.y)
        return self._mean(below + 1 - above)

    def signal(self, columns: Array) -> float:
        """The standard deviation that some columns add to the fit, over that of the errors."""
        own = self.coefficients[columns]
        explained = own @ np.linalg.solve(self._inverse[np.ix_(columns, columns)], own)
        return float(np.sqrt(abs(explained) / len(self.y))) / max(self.sigma, 1e-300)
