"""Raking's auxiliary variables: h = E(s | what is always observed), under the fitted law.

s holds the outcome model's scores, T, and each arm's T m_a + w_a (Y - m_a). The influence values of
the coefficients and of AIPW are linear in these, so to calibrate on them is to calibrate on those.

If nothing that is always observed bears on an incomplete outcome's residual, its expectation is
zero. It is then set so, or the weights would be calibrated to the error of its integral.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.offsets import propensity_of
from cmformula.effects.target import Target
from cmformula.effects.totals import Terms
from cmformula.effects.weights import Weighting
from cmformula.likelihood.fit import LawFit
from cmformula.methods import rules
from cmformula.support.parallel import advance
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Block
from cmformula.tables.table import Part

_DEPENDENT = 1e-8  # an eigenvalue of the correlations of s that is only rounding error
_FORESEEN = 1e-10  # the share of a direction's variance that must be known without the gaps
Derivatives = dict[Equations, Array]


class _Scores:
    """s on a block's completed rows, of shape (1 + coefficients + 1 + arms, rows)."""

    def __init__(
        self, analysis: Analysis, propensity: Fitted, target: Target, block: Block, residuals: bool
    ) -> None:
        self._share = 1.0 if residuals else 0.0
        self.outcome, self.propensity = analysis.outcome, propensity
        self.terms, self.weighting = Terms(analysis, block), Weighting(propensity, block, target)
        self.designs = [self.outcome.model.basis.matrix @ arm.x for arm in self.terms.predictions]
        weighting, errors = self.weighting, self._share * (self.terms.y - self.terms.predicted)
        scores = np.sum([x * own for x, own in zip(self.designs, weighting.arms * errors)], axis=0)
        ones = np.ones((1, scores.shape[1]))
        self._predicted = weighting.population * np.vstack(
            [ones * self.terms.size, self.terms.predicted]
        )
        self._residuals = np.vstack([0 * ones, weighting.weights * errors])
        self.values = np.vstack([ones, scores, self._predicted + self._residuals])

    def changes(self) -> Iterator[tuple[Fitted, int, Array, Array]]:
        """For each linear predictor: its model, where its coefficients start, its design, and the
        derivative of s in it."""
        weighting, size = self.weighting, 1 + len(self.designs[0])  # the row of T
        for arm, (at, x) in enumerate(zip(self.terms.predictions, self.designs)):
            change = np.zeros_like(self.values)
            of_error = -self._share * at.slope
            change[1:size] = x * (weighting.arms[arm] * of_error)
            change[size + 1 + arm] = (
                weighting.population * at.slope + weighting.weights[arm] * of_error
            )
            yield self.outcome, 0, x, change
        of_population = weighting.population_slopes
        for j, of_weights in enumerate(weighting.weight_slopes):
            change = np.zeros_like(self.values)
            change[size:] = self._residuals * of_weights
            if of_population is not None:
                change[size:] += self._predicted * of_population[j]
            yield self.propensity, j * len(weighting.x), weighting.x, change


class Auxiliaries:
    """`analysis` is FI's under `law`, and `parts` hold every row's candidates. `residuals` says
    whether the outcome's can be foreseen at all."""

    def __init__(
        self,
        law: LawFit,
        analysis: Analysis,
        parts: Sequence[Part],
        target: Target,
        residuals: bool,
    ) -> None:
        self.law, self.analysis, self.parts, self.target = law, analysis, parts, target
        self._propensity, self._weights = propensity_of(analysis), analysis.run.weights
        self._residuals = residuals

    def _each(self) -> Iterator[tuple[Part, _Scores]]:
        for part in self.parts:
            yield (
                part,
                _Scores(self.analysis, self._propensity, self.target, part.block, self._residuals),
            )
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
        """In the parameters of the law and of the two models: those of the sum of `multipliers`
        times h, (columns, parameters), and of each unit's `direction @ h`, (parameters, units)."""
        of_sum: Derivatives = {}
        of_units: Derivatives = {}

        def add(part: Part, equations: Equations, start: int, x: Array, change: Array) -> None:
            if equations not in of_sum:
                of_sum[equations] = np.zeros((len(direction), equations.size))
                of_units[equations] = np.zeros((equations.size, len(multipliers)))
            where, block = slice(start, start + len(x)), part.block
            of_sum[equations][:, where] += change @ (x * part.total_weights(multipliers)).T
            along = (direction @ change).reshape(block.shape) * part.weights
            sums = np.einsum("pkn,kn->pn", x.reshape(-1, *block.shape), along)
            of_units[equations][where, block.rows] += sums

        for part, scores in self._each():
            for fit, start, x, change in scores.changes():
                add(part, fit.equations, fit.start + start, x, change)
            # A candidate's weight changes as the law's score does, less that score's mean.
            values = scores.values.reshape(-1, *part.block.shape)
            centred = (values - part.unit_sums(values)[:, None]).reshape(len(values), -1)
            factors = self.law.law.at(self.law.theta, part.block)
            add(part, self.law.equations, 0, np.vstack([at.scores() for at in factors]), centred)
        return of_sum, of_units
