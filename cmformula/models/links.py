"""Generalised linear models under any link, after Nelder and Wedderburn.

With m the mean, V(m) the variance function and primes for derivatives in eta,

    dl / d eta = k (y - m) m' / V,    -d2l / d eta2 = k (m'^2 / V - (y - m) (m' / V)'),

where k is the precision, which is one for a binary response.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.arrays import bounded
from cmformula.models.density import Density


class Link(NamedTuple):
    """`forward` takes a mean to eta. `inverse` takes eta to m, m' and m''."""

    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], tuple[Array, Array, Array]]


def _from_log(eta: Array) -> tuple[Array, Array, Array]:
    mean = np.exp(bounded(eta))
    return mean, mean, mean


def _from_reciprocal(eta: Array) -> tuple[Array, Array, Array]:
    mean = 1 / np.where(eta == 0, -1.0, eta)
    return mean, -(mean**2), 2 * mean**3


def _from_identity(eta: Array) -> tuple[Array, Array, Array]:
    return eta, np.ones(eta.shape), np.zeros(eta.shape)


def _from_probit(eta: Array) -> tuple[Array, Array, Array]:
    eta = np.clip(eta, -8, 8)
    slope = np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
    return special.ndtr(eta), slope, -eta * slope


def _from_cloglog(eta: Array) -> tuple[Array, Array, Array]:
    hazard = np.exp(np.clip(eta, -35, 3.5))
    slope = hazard * np.exp(-hazard)
    return -np.expm1(-hazard), slope, slope * (1 - hazard)


def _to_cloglog(mean: Array) -> Array:
    return np.log(-np.log1p(-mean))


LOG = Link("log", np.log, _from_log)
INVERSE = Link("inverse", np.reciprocal, _from_reciprocal)
IDENTITY = Link("identity", np.positive, _from_identity)
PROBIT = Link("probit", special.ndtri, _from_probit)
CLOGLOG = Link("cloglog", _to_cloglog, _from_cloglog)


class Linked(Density):
    """A subclass gives its `link`, the `limits` of the mean, V and V', and the log density.

    Some links can put the mean beyond its limits, as at a far candidate for a missing covariate.
    The mean then stays at the limit, and no longer moves with eta.
    """

    link: ClassVar[Link]
    limits: ClassVar[tuple[float, float]]

    @cached_property
    def _curve(self) -> tuple[Array, Array, Array]:
        mean, slope, bend = self.link.inverse(self.predictor)
        inside = np.clip(mean, *self.limits)
        return inside, slope * (inside == mean), bend * (inside == mean)

    @cached_property
    def mean(self) -> Array:
        return self._curve[0]

    @cached_property
    def slope(self) -> Array:
        return self._curve[1]

    @property
    def variance_slope(self) -> Array:
        """dV / dm."""
        raise NotImplementedError

    @property
    def precision(self) -> float:
        return 1.0

    @cached_property
    def residual(self) -> Array:
        return self.precision * (self.y - self.mean) * self.slope / self.variance

    @cached_property
    def curvature(self) -> Array:
        ratio = self.slope / self.variance
        change = self._curve[2] / self.variance - ratio**2 * self.variance_slope
        return self.precision * (ratio * self.slope - (self.y - self.mean) * change)
