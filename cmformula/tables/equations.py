"""Solved estimating equations, as the sandwich needs them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import transposed

# Gives linear combinations of some units' scores: from (q, parameters) to (q, units).
Scores = Callable[[Array], Array]


@dataclass(frozen=True)
class Deferred:
    """A slope that is too dear to form: the sum of some functions that each give `loading @ it`."""

    products: tuple[Callable[[Array], Array], ...]
    __array_ufunc__ = None  # so that `array @ self` and `array + self` come here

    def __rmatmul__(self, loading: Array) -> Array:
        return np.sum([product(loading) for product in self.products], axis=0)

    def __add__(self, other: Any) -> Deferred:
        if isinstance(other, Deferred):
            return Deferred((*self.products, *other.products))
        return Deferred((*self.products, other.__rmatmul__)) if np.ndim(other) else self

    __radd__ = __add__


@dataclass(eq=False)
class Equations:
    """Parameters that solve: the sum over units of weight times score is zero.

    `scores` holds (rows, function) pieces that add up to each unit's score, before its sampling
    weight. `bread` is minus the derivative of the weighted sum in these parameters, and `slopes`
    its derivatives in parameters that were fitted earlier.
    """

    bread: Array
    scores: list[tuple[Array, Scores]] = field(default_factory=list)
    slopes: dict[Equations, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.bread.shape[-1]

    def solve(self, derivative: Array) -> Array:
        """`derivative @ inverse(bread)`, of shape (..., q, parameters)."""
        if self.bread.ndim != derivative.ndim:
            return derivative @ np.linalg.inv(self.bread)
        return transposed(np.linalg.solve(transposed(self.bread), transposed(derivative)))

    def add(self, rows: Array, scores: Array) -> None:
        self.scores.append((rows, scores.__rmatmul__))

    def depend(self, slopes: Iterable[tuple[Equations, Any]]) -> None:
        for earlier, slope in slopes:
            self.slopes[earlier] = self.slopes.get(earlier, 0.0) + slope

    def widened(self, matrix: Array, start: int) -> tuple[Equations, Array]:
        """A derivative in the parameters from `start` on, as one in all of them."""
        wide = np.zeros((*matrix.shape[:-1], self.size))
        wide[..., start : start + matrix.shape[-1]] = matrix
        return self, wide
