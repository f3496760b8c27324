"""Gamma regression, with mean m and variance m^2 / k. Its shape is log k.

l = k log(k y / m) - k y / m - log y - log Gamma(k)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.density import Chunk
from cmformula.models.family import Family, Values
from cmformula.models.least_squares import least_squares
from cmformula.models.links import IDENTITY, INVERSE, LOG, Linked


class Gamma(Linked):
    """With R's default link, 1 / m."""

    link, limits = INVERSE, (1e-30, 1e30)

    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        """One mean for all rows, which every link allows, and the spread about it."""
        mean = sum(weights @ inputs.y for inputs, weights in chunks) / total
        spread = sum(weights @ (inputs.y / mean - 1) ** 2 for inputs, weights in chunks) / total
        level = [(replace(i, y=cls.link.forward(np.full(len(w), mean))), w) for i, w in chunks]
        return np.append(least_squares(level, size, total).theta[:-1], -np.log(spread))

    @cached_property
    def precision(self) -> float:
        return float(np.exp(np.clip(self.shape[0], -30, 30)))

    @cached_property
    def variance(self) -> Array:
        return self.mean**2

    @property
    def variance_slope(self) -> Array:
        return 2 * self.mean

    @cached_property
    def _closeness(self) -> Array:
        ratio = self.y / self.mean
        return np.log(ratio) - ratio

    @cached_property
    def log_density(self) -> Array:
        k = self.precision
        return k * (np.log(k) + self._closeness) - np.log(self.y) - special.gammaln(k)

    @cached_property
    def shape_scores(self) -> Array:
        k = self.precision
        return k * (np.log(k) + 1 - special.digamma(k) + self._closeness)[None]

    @cached_property
    def shape_cross(self) -> Array:
        return -self.residual[None]

    def shape_information(self, weights: Array) -> Array:
        k = self.precision
        return np.full((1, 1), weights @ (k * k * special.zeta(2, k) - k - self.shape_scores[0]))

    def quantile(self, uniforms: Array) -> Array:
        standard = special.gammaincinv(self.precision, uniforms) / self.precision
        return np.maximum(self.mean * standard, 1e-200)


class LogGamma(Gamma):
    link = LOG


class IdentityGamma(Gamma):
    link = IDENTITY


GAMMA = Family("gamma", "gamma", Values.POSITIVE, "inverse", Gamma, shapes=1)
GAMMAS = (
    GAMMA,
    replace(
        GAMMA,
        name="gamma(log)",
        words="log-linear gamma",
        link="log",
        density=LogGamma,
        ratio="ratio of means",
    ),
    replace(
        GAMMA, name="gamma(identity)", words="linear gamma", link="identity", density=IdentityGamma
    ),
)
