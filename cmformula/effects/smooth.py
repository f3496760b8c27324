"""Arithmetic on estimates that carries their derivatives along, for the delta method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.tables.equations import Equations


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth function of solved equations' parameters.

    Each of `slopes` broadcasts to the shape (*value.shape, parameters). There are none if no
    variance is wanted.
    """

    value: Array
    slopes: Mapping[Equations, Array]

    @classmethod
    def constant(cls, value: float) -> Smooth:
        return cls(np.asarray(value), {})

    @classmethod
    def joined(cls, parts: Sequence[Smooth], axis: int) -> Smooth:
        """End to end along an axis, which is counted from the first."""
        slopes = {}
        for equations in dict.fromkeys(each for part in parts for each in part.slopes):
            pieces = [part._slope(equations) for part in parts]
            slopes[equations] = np.concatenate(pieces, axis)
        return cls(np.concatenate([part.value for part in parts], axis), slopes)

    def sum(self, axis: int) -> Smooth:
        """Along an axis, which is counted from the first and is kept."""
        slopes = {each: self._slope(each).sum(axis, keepdims=True) for each in self.slopes}
        return Smooth(self.value.sum(axis, keepdims=True), slopes)

    def through(self, value: Array, derivative: Array) -> Smooth:
        """A function of this, given its `derivative` of shape (*value.shape, *self.value.shape)."""
        axes = self.value.ndim
        return Smooth(
            value, {each: np.tensordot(derivative, self._slope(each), axes) for each in self.slopes}
        )

    def _slope(self, equations: Equations) -> Array:
        return np.broadcast_to(self.slopes.get(equations, 0.0), (*self.value.shape, equations.size))

    def __add__(self, other: Smooth) -> Smooth:
        return self._with(other, self.value + other.value, 1.0, 1.0)

    def __mul__(self, other: Smooth) -> Smooth:
        return self._with(other, self.value * other.value, other.value, self.value)

    def __truediv__(self, other: Smooth) -> Smooth:
        ratio = self.value / other.value
        return self._with(other, ratio, 1 / other.value, -ratio / other.value)

    def _with(
        self, other: Smooth, value: Array, own: Array | float, theirs: Array | float
    ) -> Smooth:
        """The chain rule, given the derivatives of `value` in the two operands."""
        slopes: dict[Equations, Array] = {}
        for operand, factor in ((self, own), (other, theirs)):
            for equations, slope in operand.slopes.items():
                change = np.asarray(factor)[..., None] * slope
                slopes[equations] = slopes.get(equations, 0.0) + change
        return Smooth(value, slopes)
