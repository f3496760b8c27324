"""The normal linear model: y = eta + sigma e. Its shape is log sigma."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.arrays import bounded
from cmformula.models.density import Density, Inputs
from cmformula.models.family import Family, Values


class Gaussian(Density):
    @classmethod
    def sums(cls, theta: Array, inputs: Inputs, weights: Array) -> tuple[float, Array, Array]:
        left, squares = inputs.residual_sums(weights, theta[:-1])
        precision, total = np.exp(-2 * bounded(theta[-1])), weights.sum()
        gradient, information = np.empty(len(theta)), np.empty((len(theta),) * 2)
        gradient[:-1], gradient[-1] = precision * left, precision * squares
        information[:-1, :-1] = precision * inputs.cross(weights)
        information[-1] = information[:, -1] = 2 * gradient
        gradient[-1] -= total
        return float(-precision * squares / 2 - total * theta[-1]), gradient, information

    @classmethod
    def pull(cls, theta: Array, inputs: Inputs, weights: Array) -> Array:
        return cls.sums(theta, inputs, weights)[1]

    @cached_property
    def sigma(self) -> Array:
        return np.exp(bounded(self.shape))

    @cached_property
    def mean(self) -> Array:
        return self.predictor

    @cached_property
    def slope(self) -> Array:
        return np.ones(1)

    @cached_property
    def curvature(self) -> Array:
        return 1 / (self.sigma * self.sigma)

    @cached_property
    def residual(self) -> Array:
        return (self.y - self.predictor) * self.curvature

    @cached_property
    def _squares(self) -> Array:
        return np.square(self.residual * self.sigma)

    @cached_property
    def log_density(self) -> Array:
        return -0.5 * self._squares - self.shape

    @cached_property
    def shape_scores(self) -> Array:
        return self._squares[..., None, :] - 1

    @cached_property
    def shape_cross(self) -> Array:
        return 2 * self.residual[None]

    def shape_information(self, weights: Array) -> Array:
        return np.full((1, 1), 2 * (weights @ self._squares))

    def information(self, weights: Array) -> Array:
        information = np.empty((len(self.theta),) * 2)
        information[:-1, :-1] = self.inputs.cross(weights) * self.curvature
        information[-1, :-1] = information[:-1, -1] = 2 * (self.x @ (weights * self.residual))
        information[-1:, -1:] = self.shape_information(weights)
        return information

    def quantile(self, uniforms: Array) -> Array:
        return self.from_normal(special.ndtri(uniforms))

    def from_normal(self, normals: Array) -> Array:
        return self.predictor + self.sigma * normals


GAUSSIAN = Family(
    "gaussian",
    "linear",
    Values.REAL,
    "identity",
    Gaussian,
    shapes=1,
    normal=True,
    canonical=True,
    stacks=True,
)
