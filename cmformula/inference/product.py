"""Intervals and tests for an estimate whose error holds a product of two errors.

If b d is estimated, the error is d db + b dd + db dd. Wald's interval drops the last term, which
matters most where b and d are both near zero. The distribution of the product (MacKinnon, Lockwood
and Williams) keeps it. Here the error is l + u'v, for any jointly normal l, u and v. Given v that
is normal, so its distribution is a mean of normal ones over a grid, and nothing is simulated.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from cmformula.data.frame import Array

_POINTS = 8192
_FLAT = 1e-9  # a variance, among correlations, that is only rounding error


class Product:
    """`covariance` is that of (l, u, v). With finite `df`, each tail is stretched as Student's t
    stretches the normal's, so that without a product this gives the t interval and test."""

    def __init__(self, estimate: float, covariance: Array, df: float) -> None:
        self._estimate, self._df, count = estimate, df, 1 + len(covariance) // 2
        own = covariance[count:, count:]
        sizes = np.sqrt(np.where(np.diag(own) > 0, np.diag(own), 1))
        values, vectors = np.linalg.eigh(own / np.outer(sizes, sizes))
        whitening = (vectors / sizes[:, None])[:, values > _FLAT] / np.sqrt(values[values > _FLAT])
        loadings = covariance[:, count:] @ whitening
        points, self._weights = _normal_points(loadings.shape[1])
        given = loadings @ points
        factors = np.vstack([np.ones(len(self._weights)), given[count:]])
        left = covariance[:count, :count] - loadings[:count] @ loadings[:count].T
        self._means = (given[:count] * factors).sum(axis=0)
        variances = np.maximum((left @ factors * factors).sum(axis=0), 0)
        self._size = float(np.sqrt(self._weights @ (variances + self._means**2)))
        self._spreads = np.maximum(np.sqrt(variances), 1e-6 * self._size + 1e-300)

    def score(self, value: float) -> float:
        """The normal score of the chance of a result below `value`."""
        t = (value - self._estimate - self._means) / self._spreads
        below = self._weights @ special.ndtr(t)
        if below <= 0.5:
            return float(special.ndtri(max(below, 1e-300)))
        return -float(special.ndtri(max(self._weights @ special.ndtr(-t), 1e-300)))

    @property
    def p_value(self) -> float:
        """Of no effect. It is below 1 - level just if that level's interval leaves out zero."""
        return float(2 * special.stdtr(self._df, -abs(self.score(0.0))))

    def critical(self, level: float) -> float:
        return float(special.stdtrit(min(self._df, 1e12), (1 + level) / 2))

    def interval(self, level: float) -> tuple[float, float]:
        if not self._size:
            return self._estimate, self._estimate
        return ends(self.score, self.critical(level), self._estimate, self._size)


def ends(
    score: Callable[[float], float], critical: float, start: float, step: float
) -> tuple[float, float]:
    """Where a rising `score` reaches minus and plus `critical`, or infinity if it never does."""
    return _reached(score, -critical, start, step), _reached(score, critical, start, step)


def _reached(score: Callable[[float], float], wanted: float, start: float, step: float) -> float:
    from scipy.optimize import brentq

    sign, near = (1 if score(start) < wanted else -1), start
    for doubling in range(30):
        far = start + sign * step * 2.5 * 2.0**doubling
        if sign * (score(far) - wanted) >= 0:
            return float(brentq(lambda value: score(value) - wanted, near, far, xtol=1e-8 * step))
        near = far
    return sign * np.inf


@cache
def _normal_points(dimension: int) -> tuple[Array, Array]:
    """Points (dimension, count) and weights for a standard normal. They are spread wider than it,
    to reach its tails, and are the same with their signs changed."""
    if dimension == 0:
        return np.empty((0, 1)), np.ones(1)
    if dimension == 1:
        uniforms = (np.arange(_POINTS // 2)[None] + 0.5) / _POINTS
    else:
        from scipy.stats import qmc

        uniforms = qmc.Sobol(dimension, seed=0).random(_POINTS // 2).T
    normals, stretch = special.ndtri(np.hstack([uniforms, 1 - uniforms])), 1 + 1 / dimension
    return stretch * normals, special.softmax((1 - stretch**2) * (normals**2).sum(axis=0) / 2)
