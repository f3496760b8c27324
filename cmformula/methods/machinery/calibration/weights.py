"""Raked weights, after Deville and Sarndal: the complete rows weigh exp(lambda'h) / pi, where

    sum over all rows of (R exp(lambda'h) / pi - 1) h = 0.

That is the gradient of a convex function, which has no minimum if the totals are out of reach.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods.machinery.calibration.auxiliaries import Auxiliaries, Derivatives
from cmformula.models.arrays import bounded, gram
from cmformula.models.newton import RIDGE, maximise
from cmformula.models.regression import Sums
from cmformula.tables.equations import Equations
from cmformula.tables.table import Part, Slopes
from cmformula.tables.weighting import InverseWeighted

_GAP = 1e-6  # in standard deviations, by which a mean may miss the whole sample's
_STEPS = 50


class Calibration:
    """`basis` picks the columns of the auxiliaries, and `start` is the table weighted by 1 / pi."""

    def __init__(
        self,
        auxiliaries: Auxiliaries,
        basis: Array,
        start: Sequence[InverseWeighted],
        sampling: Array,
    ) -> None:
        self.auxiliaries, self.basis, self.sampling = auxiliaries, basis, sampling
        self.h, self._start = basis @ auxiliaries.values, start
        rows = np.concatenate([part.block.rows for part in start])
        inverse = np.concatenate([part.weights.ravel() for part in start])
        h, totals = self.h[:, rows], self.h @ sampling

        def evaluate(theta: Array) -> Sums:
            weights = inverse * sampling[rows] * np.exp(bounded(theta @ h))
            return Sums(theta @ totals - weights.sum(), totals - h @ weights, gram(h, weights))

        with np.errstate(all="ignore"):
            self.theta = maximise(evaluate, np.zeros(len(h)), totals[0], 1e-10, _STEPS).theta
            self._last = evaluate(self.theta)
        self.met = bool(abs(self._last.gradient).max() < _GAP * totals[0])
        self.factors = np.exp(bounded(self.theta @ self.h))
        self._weights = np.zeros(len(sampling))
        self._weights[rows] = inverse * self.factors[rows]

    @cached_property
    def table(self) -> list[Part]:
        return [_Raked(part, self) for part in self._start]

    @cached_property
    def _derivatives(self) -> tuple[Derivatives, Derivatives]:
        excess = (self._weights - 1) * self.sampling
        return self.auxiliaries.derivatives(excess, self.theta @ self.basis)

    @cached_property
    def equations(self) -> Equations:
        ridge = RIDGE * self.sampling.sum() * np.eye(len(self.h))
        equations = Equations(self._last.information + ridge)
        equations.add(np.arange(len(self.sampling)), (1 - self._weights) * self.h)
        equations.depend((e, -self.basis @ slope) for e, slope in self._derivatives[0].items())
        for part in self._start:
            block = part.block
            equations.depend(
                self.slopes(part, -self.h[:, None, block.rows], self.sampling[block.rows])
            )
        return equations

    def slopes(self, start: Part, values: Array, sampling: Array) -> Slopes:
        """As a part's, through pi and h but not through lambda."""
        rows = start.block.rows
        weighted = values[:, 0] * (self._weights[rows] * sampling)
        through_h = [(e, weighted @ each[:, rows].T) for e, each in self._derivatives[1].items()]
        return [*start.slopes(values * self.factors[rows], sampling), *through_h]


class _Raked(Part):
    def __init__(self, start: Part, calibration: Calibration) -> None:
        super().__init__(start.block, start.weights * calibration.factors[start.block.rows])
        self.start, self.calibration = start, calibration

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        found = self.calibration
        own = (values[:, 0] * (self.weights * sampling)) @ found.h[:, self.block.rows].T
        return [(found.equations, own), *found.slopes(self.start, values, sampling)]
