"""A family's density at given parameters and rows, with its derivatives.

A row's log density depends on its linear predictor eta = x'b and on `shape`, the parameters after
b. Designs have their columns first, shape (p, rows), so that each column is contiguous. Several
imputations can be fitted at once: parameters, and whatever else differs, then gain a first axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.arrays import combined, gram, transposed

_LEAST_LEFT = 2e-3  # of a sum of squares, in a difference that is precise enough


@dataclass(eq=False)
class Inputs:
    """A categorical `y` has a row of indicators for each level but the first. `z` is the
    design of the log spread, for a family that has one."""

    x: Array
    y: Array
    offset: Array | None = None
    z: Array | None = None
    _cross: tuple[Array, Array] | None = field(default=None, init=False)
    _moments: tuple[Array, Array, Array] | None = field(default=None, init=False)

    def cross(self, weights: Array) -> Array:
        """X'WX, kept while the same weights come again, as they do for complete rows."""
        if self._cross is None or self._cross[0] is not weights:
            self._cross = weights, gram(self.x, weights)
        return self._cross[1]

    @property
    def net_y(self) -> Array:
        return self.y if self.offset is None else self.y - self.offset

    def residual_sums(self, weights: Array, beta: Array) -> tuple[Array, Array]:
        """X'We and e'We, where e = y - offset - X beta. While the same weights come again they
        follow from kept sums, unless that would lose digits."""
        cross = self.cross(weights)
        if self._moments is None or self._moments[0] is not weights:
            self._moments = weights, *self._sums(weights, self.net_y)
        _, right, whole = self._moments
        left = right - combined(beta, cross)
        squares = whole - ((right + left) * beta).sum(axis=-1)
        if (squares >= _LEAST_LEFT * whole).all():
            return left, squares
        return self._sums(weights, self.net_y - combined(beta, self.x))

    def _sums(self, weights: Array, errors: Array) -> tuple[Array, Array]:
        weighted = weights * errors
        return combined(weighted, transposed(self.x)), np.einsum("...n,...n", weighted, errors)


Chunk = tuple[Inputs, Array]  # some rows, with their weights


class Density:
    """With l the log density, a subclass gives, for each row:

    residual      dl / d eta                  (rows,), or (predictors, rows) if it has several
    curvature     -d2l / d eta2               as `residual`
    shape_scores  dl / d shape                (shape, rows)
    shape_cross   -d2l / d shape d eta        (shape, predictors * rows)

    `slope` is the derivative of the mean in eta.
    """

    several_predictors: ClassVar[bool] = False

    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        """Parameters from which to fit these rows, whose weights add up to `total`."""
        return np.zeros(size)

    @staticmethod
    def shape_penalty(components: int, rank: int) -> Array:
        """A quadratic penalty that the shape always needs: (shape, shape)."""
        return np.empty((0, 0))

    @classmethod
    def sums(cls, theta: Array, inputs: Inputs, weights: Array) -> tuple[float, Array, Array]:
        """The weighted log likelihood, with its gradient and information."""
        at = cls(theta, inputs)
        value = float((at.log_density @ weights).sum())
        return value, at.gradient(weights), at.information(weights)

    @classmethod
    def pull(cls, theta: Array, inputs: Inputs, weights: Array) -> Array:
        """The gradient alone."""
        return cls(theta, inputs).gradient(weights)

    def __init__(self, theta: Array, inputs: Inputs) -> None:
        self.theta, self.inputs, self.x, self.y = theta, inputs, inputs.x, inputs.y
        self.predictor, self.shape = self._split(theta, inputs)

    def _split(self, theta: Array, inputs: Inputs) -> tuple[Array, Array]:
        width = inputs.x.shape[-2]
        predictor = combined(theta[..., :width], inputs.x)
        if inputs.offset is not None:
            predictor += inputs.offset
        return predictor, theta[..., width:]

    @classmethod
    def of(cls, predictor: Array, shape: Array, y: Array) -> Self:
        """The family at predictors that were computed elsewhere. It has no design."""
        at = cls.__new__(cls)
        at.predictor, at.shape, at.y = predictor, shape, y
        return at

    @cached_property
    def mean(self) -> Array:
        raise NotImplementedError

    @cached_property
    def slope(self) -> Array:
        raise NotImplementedError

    @cached_property
    def variance(self) -> Array:
        """Of the response, up to a constant factor."""
        return self.slope

    @cached_property
    def log_density(self) -> Array:
        raise NotImplementedError

    @cached_property
    def residual(self) -> Array:
        return self.y - self.mean

    @cached_property
    def curvature(self) -> Array:
        return self.slope

    @cached_property
    def shape_scores(self) -> Any:
        raise NotImplementedError

    @cached_property
    def shape_cross(self) -> Any:
        raise NotImplementedError

    def shape_information(self, weights: Array) -> Array:
        """The weighted sum of -d2l / d shape2."""
        raise NotImplementedError

    def shape_change(self, change: Array, moved: Array) -> Array:
        """The fall in the sum of the shape's scores, for a weighted `change` of the predictors,
        (predictors, rows), and weights that have `moved`."""
        return change.ravel() @ self.shape_cross.T - moved @ self.shape_scores.T

    def curved(self, change: Array) -> Array:
        """The fall in `residual` for changes of the predictors, (..., predictors, rows)."""
        return change * self.curvature

    def quadratic(self) -> tuple[Array, Array]:
        """The slope and curvature in eta of a normal curve that is near the density."""
        return self.residual, self.curvature

    def scores(self, out: Array | None = None) -> Array:
        """dl / d theta, of shape (parameters, rows)."""
        out = np.empty((len(self.theta), self.x.shape[1])) if out is None else out
        np.multiply(self.x, self.residual, out=out[: len(self.x)])
        if self.shape.size:
            out[len(self.x) :] = self.shape_scores
        return out

    def combined_scores(self, loading: Array) -> Array:
        """`loading @ scores()`, without forming the scores."""
        width = self.x.shape[-2]
        scores = loading[..., :width] @ self.x
        scores *= self.residual[..., None, :]
        if (of_shape := loading[..., width:]).any():
            scores += of_shape @ self.shape_scores
        return scores

    def gradient(self, weights: Array) -> Array:
        linear = combined(weights * self.residual, transposed(self.x))
        if not self.shape.size:
            return linear
        return np.concatenate([linear, weights @ self.shape_scores.T])

    def information(self, weights: Array) -> Array:
        """The weighted sum of -d2l / d theta2."""
        linear, width = self._linear_information(weights), self.x.shape[-2]
        if not self.shape.size:
            return linear
        information = np.empty((len(self.theta),) * 2)
        information[:width, :width] = linear
        information[:width, width:] = (self.x * weights) @ self.shape_cross.T
        information[width:, :width] = information[:width, width:].T
        information[width:, width:] = self.shape_information(weights)
        return information

    def _linear_information(self, weights: Array) -> Array:
        return gram(self.x, weights * self.curvature)

    def probabilities(self) -> Array:
        """Of every level, for a family that has levels: (levels, rows)."""
        raise NotImplementedError

    def quantile(self, uniforms: Array) -> Array:
        """Responses by inversion, so that the same uniforms give nearly the same draws."""
        raise NotImplementedError

    def from_normal(self, normals: Array) -> Array:
        """Responses at the quantiles of some standard normal values."""
        return self.quantile(np.clip(special.ndtr(normals), 1e-15, 1 - 1e-15))
