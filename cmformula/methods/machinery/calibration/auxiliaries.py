"""Raking's auxiliary variables: h = E(s | what is always observed), under the fitted law.

The estimates' influence values are linear in s, so to calibrate on h is to calibrate on theirs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.fit import LawFit
from cmformula.methods import rules
from cmformula.methods.machinery.calibration.scores import Scores, Slope, through_predictor
from cmformula.support.parallel import advance
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block
from cmformula.tables.table import Part

_DEPENDENT = 1e-8  # an eigenvalue of the correlations of s that is only rounding error
_FORESEEN = 1e-10  # the share of a direction's variance that must be known without the gaps
Derivatives = dict[Equations, Array]


class Auxiliaries:
    """`parts` hold every row's candidates under `law`, and `scores` gives s on their blocks."""

    def __init__(
        self, law: LawFit, parts: Sequence[Part], scores: Callable[[Block], Scores]
    ) -> None:
        self.law, self.parts, self._scores, self._weights = law, parts, scores, law.run.weights

    def _each(self) -> Iterator[tuple[Part, Scores]]:
        for part in self.parts:
            yield part, self._scores(part.block)
            advance()

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """h, of shape (columns of s, units), and the weighted sum of s s'."""
        pieces, cross = [], np.zeros(())
        for part, scores in self._each():
            pieces.append(part.unit_sums(scores.values.reshape(-1, *part.block.shape)))
            cross = cross + (scores.values * part.total_weights(self._weights)) @ scores.values.T
        order = np.argsort(np.concatenate([part.block.rows for part in self.parts]))
        return np.hstack(pieces)[:, order], cross

    @property
    def values(self) -> Array:
        return self._moments[0]

    def basis(self, scattered: bool) -> Array:
        """A matrix that takes h to a constant and to uncorrelated columns of variance one.

        It leaves out what the observed variables cannot foresee: that part of h is zero. If the
        candidates are `scattered`, it also leaves out what is lost in the error of their sum.
        """
        (values, cross), shares = self._moments, self._weights / self._weights.sum()
        mean, cross = values @ shares, cross / self._weights.sum()
        scaled = np.diag(1 / np.sqrt(np.maximum(np.diag(cross), 1e-12)))
        scaled[:, 0] -= scaled @ mean
        sizes, directions = np.linalg.eigh(scaled @ cross @ scaled.T)
        whitened = (directions[:, sizes > _DEPENDENT] / sizes[sizes > _DEPENDENT] ** 0.5).T @ scaled
        known = whitened @ values
        sizes, directions = np.linalg.eigh((known * shares) @ known.T)
        clear = sizes > (
            min(rules.RAKING_FAINT_SHARE, rules.RAKING_FAINT_ROWS / len(shares))
            if scattered
            else _FORESEEN
        )
        kept = (directions[:, clear] / sizes[clear] ** 0.5).T @ whitened
        return np.vstack([np.eye(1, len(mean)), kept])

    def derivatives(self, multipliers: Array, direction: Array) -> tuple[Derivatives, Derivatives]:
        """In the parameters of the law and of the models: those of the sum of `multipliers`
        times h, (columns, parameters), and of each unit's `direction @ h`, (parameters, units)."""
        of_sum: Derivatives = {}
        of_units: Derivatives = {}

        def add(part: Part, slope: Slope) -> None:
            equations = slope.equations
            if equations not in of_sum:
                of_sum[equations] = np.zeros((len(direction), equations.size))
                of_units[equations] = np.zeros((equations.size, len(multipliers)))
            where = slice(slope.start, slope.start + len(slope.of_units))
            of_sum[equations][:, where] += slope.of_sum
            of_units[equations][where, part.block.rows] += slope.of_units

        for part, scores in self._each():
            for slope in scores.slopes(part, multipliers, direction):
                add(part, slope)
            # A candidate's weight changes as the law's score does, less that score's mean.
            values = scores.values.reshape(-1, *part.block.shape)
            centred = (values - part.unit_sums(values)[:, None]).reshape(len(values), -1)
            x = np.vstack([at.scores() for at in self.law.law.at(self.law.theta, part.block)])
            sums = through_predictor(part, x, centred, multipliers, direction)
            add(part, Slope(self.law.equations, 0, *sums))
        return of_sum, of_units
