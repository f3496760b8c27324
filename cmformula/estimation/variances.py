"""A random intercept's standard deviation and intraclass correlation, pooled over the tables.

Both may be zero, where neither a log nor Wald's interval serves. So they are pooled as
log(tau^2 + c) and log(tau^2 / sigma^2 + c'), where c is the sampling variance of a typical
cluster's intercept. In a balanced linear model that is the log of a mean square, which is close to
normal. The variance of tau^2 is the sandwich's, but no less than normal theory gives, because the
sandwich vanishes at zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.inference.design import covariance
from cmformula.inference.rubin import rubin
from cmformula.inference.sandwich import influence
from cmformula.tables.mixed_fit import MixedFit
from cmformula.tables.sample import Sample

_LATENT = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}


class _Within(NamedTuple):
    """The variance within a cluster, on the scale of the link. Its log has this `slope` in the
    family's shape, and each row this `influence` on it by way of the mean count."""

    value: float
    slope: float = 0.0
    influence: Array | float = 0.0


def between_share(fit: MixedFit) -> float:
    """The intraclass correlation."""
    return fit.spread**2 / (fit.spread**2 + _within(fit).value)


def _within(fit: MixedFit) -> _Within:
    """Under a log link it is that of a lognormal variable with the same coefficient of variation at
    the mean (Nakagawa, Johnson and Schielzeth)."""
    family = fit.model.family
    if family.normal:
        return _Within(float(np.exp(2 * fit.theta[-1])), 2.0)
    if family.binary:
        return _Within(_LATENT[family.link])
    y, weights = np.zeros((2, len(fit.run.weights)))
    for part in fit.table:
        y[part.block.rows] = fit.model.response(part.block)
        weights[part.block.rows] = part.total_weights(fit.run.weights)
    mean = np.average(y, weights=weights)
    of_shape, of_mean = np.exp(-fit.theta[-1]) if family.shapes else 0.0, family.counts / mean
    value = float(np.log1p(of_shape + of_mean))
    rate = -1 / (np.exp(value) * value)
    return _Within(
        value, rate * of_shape, rate * of_mean * (y / mean - 1) * weights / weights.sum()
    )


class Variances:
    """Gathers the tables' fits. The first sets c."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._estimates: list[Array] = []
        self._covariances: list[Array] = []

    def add(self, fit: MixedFit) -> None:
        between, size = fit.spread**2, fit.equations.size
        within, in_shape, by_mean = _within(fit)
        noises = 1 / np.maximum(fit.curvatures, 1e-12)
        if not self._estimates:
            self._noise = float(np.average(noises, weights=1 / (between + noises) ** 2))
            self._relative, self._model = self._noise / within, fit.model
        slopes = np.zeros((2, size))  # of tau^2, and of the log of the variance within
        slopes[0, -1], slopes[1, -2] = 2 * fit.spread, in_shape
        influences = influence(fit.equations, slopes, fit.run.weights)
        influences[1] += by_mean
        both = covariance(influences, self._sample)
        both[0, 0] = max(both[0, 0], 2 / np.sum(1 / (between + noises) ** 2))
        shifted, ratio = between + self._noise, between / within + self._relative
        loading = np.array([[1 / shifted, 0], [0, 1], np.array([1, -between]) / (within * ratio)])
        self._estimates.append(np.log([shifted, within, ratio]))
        self._covariances.append(loading @ both @ loading.T)

    def table(self, level: float) -> pd.DataFrame:
        pooled = rubin(self._estimates, self._covariances, self._sample.degrees_of_freedom)
        columns = pooled.columns(level)
        names = ["estimate", "conf_low", "conf_high"]
        shifted, within, ratio = np.exp([columns[name] for name in names]).T
        ratio, scale = np.maximum(ratio - self._relative, 0), self._model.variable.scale
        rows = [("cluster SD", *scale * np.sqrt(np.maximum(shifted - self._noise, 0)))]
        if self._model.family.normal:
            rows.append(("residual SD", *scale * np.sqrt(within)))
        rows.append(("ICC", *ratio / (1 + ratio)))
        return pd.DataFrame(rows, columns=["term", *names])
