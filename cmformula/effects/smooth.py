"""Arithmetic on estimates that carries their derivatives along, for the delta method."""

from __future__ import annotations

from collections.abc import Mapping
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
