"""The weights that a dose's model gives, with f(a | x) its density.

For a shift d they are f(A - d | x) / f(A | x), after Diaz and van der Laan. For a curve they are
g(A) / f(A | x), where g is fitted to the doses alone, after Robins, Hernan and Brumback.

An ordinal model gives the chances of bins in place of a density. A shift then moves each bin's
chance from its mean dose, and shares it between the two bins on either side of where it lands, so
that the mean dose is right. That is exact for whole doses and a whole shift, and it lets a heap
move as one. Nothing is moved beyond the observed range.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.layout import Layout
from cmformula.effects.offsets import propensity_of
from cmformula.models.density import Density, Inputs
from cmformula.models.ordinal import Ordinal
from cmformula.support.errors import ConvergenceError
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block
from cmformula.tables.table import Slopes

_LARGEST_LOG, _LEAST_LOG_SPREAD = 100.0, np.log(1e-6)
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def seen_doses(analysis: Analysis, layout: Layout, group: int = 0) -> Array:
    """The observed doses of a group's rows in use. They are the same in every replicate."""
    frame = analysis.described[0].block.sample.frame
    rows = np.concatenate([part.block.rows for part in analysis.described])
    if group:
        rows = rows[frame.values(str(layout.by))[rows] == layout.levels[group - 1]]
    doses = frame.values(analysis.treatment.model.name)[rows]
    return doses[~np.isnan(doses)]


class DoseWeights:
    """One weight for each completed row. For a shift it is that of the shifted arm, and the arm as
    observed has weight one. For a curve it serves every dose."""

    def __init__(self, analysis: Analysis, layout: Layout) -> None:
        self.analysis, self.layout = analysis, layout
        self.fit = propensity_of(analysis)
        self._weights: dict[Block, Array] = {}

    @classmethod
    def stabilised(cls, analysis: Analysis, layout: Layout) -> DoseWeights:
        """Those of a curve, whatever was asked for. They leave the dose unrelated to the rest."""
        return cls(analysis, replace(layout, shifted=False))

    def of(self, block: Block) -> Array:
        """Of shape (completed rows,)."""
        if block not in self._weights:
            at = self.fit.model.at(self._theta, block)
            if not self.layout.shifted:
                logs = self._marginal.log_density(at.y) - at.log_density
            elif isinstance(at, Ordinal):
                arriving = (self._arrivals(at) * at.probabilities()).sum(axis=0)
                with np.errstate(divide="ignore"):
                    logs = np.log(np.maximum(arriving, 0)) - at.log_density
            else:
                logs = self._before_shift(at).log_density - at.log_density
            self._weights[block] = np.exp(np.minimum(logs, _LARGEST_LOG))
        return self._weights[block]

    def by_arm(self, block: Block) -> Array:
        """Of shape (arms, completed rows)."""
        weights = self.of(block)
        if self.layout.shifted:
            return np.array([np.ones(len(weights)), weights])
        return np.broadcast_to(weights, (len(self.layout.arms), len(weights)))

    def slopes(self, block: Block, values: Array) -> Slopes:
        """The derivative of the sums of `values` (q, completed rows) through the weights, of which
        they are multiples. They must hold the table's weights and the sampling weights too."""
        at, slopes = self.fit.model.at(self._theta, block), []
        in_logs = -at.scores()
        if not self.layout.shifted:
            slopes.append((self._marginal.equations, values @ self._marginal.slopes(at.y).T))
        elif isinstance(at, Ordinal):
            in_logs += self._arrival_scores(at)
        else:
            in_logs += self._before_shift(at).scores()
        return [self.fit.equations.widened(values @ in_logs.T, self.fit.start), *slopes]

    @cached_property
    def units(self) -> int:
        return sum(len(part.block.rows) for part in self.analysis.described)

    @cached_property
    def _theta(self) -> Array:
        """A normal model's variance is on its residual degrees of freedom, as in R's lm."""
        model, theta = self.fit.model, self.fit.theta.copy()
        if model.family.normal:
            if theta[-1] < _LEAST_LOG_SPREAD:
                raise ConvergenceError(
                    f"The terms of {model.design.formula} fix the dose exactly, so no two like "
                    "rows differ in it. Remove the term that it was computed from."
                )
            theta[-1] += 0.5 * np.log(self.units / max(self.units - model.rank, 1))
        return theta

    def _before_shift(self, at: Density) -> Density:
        inputs, model = at.inputs, self.fit.model
        earlier = inputs.y - self.layout.values[1] / model.variable.scale
        return model.family.density(at.theta, Inputs(inputs.x, earlier, inputs.offset, inputs.z))

    def _arrivals(self, at: Ordinal) -> Array:
        """The share of each bin's chance that lands in each row's own bin: (bins, rows)."""
        return self._moves.take(at.y.astype(np.intp), axis=1)

    def _arrival_scores(self, at: Ordinal) -> Array:
        """The derivative of the log of the chance of landing in each row's own bin."""
        arrivals, edges = self._arrivals(at), at.shape[:, None] - at.predictor
        chances = (arrivals * at.probabilities()).sum(axis=0)
        of_edges = -np.diff(arrivals, axis=0) * np.exp(-0.5 * edges * edges) / _ROOT_TWO_PI
        of_edges /= np.where(chances > 0, chances, np.inf)
        return np.vstack([-at.x * of_edges.sum(axis=0), of_edges])

    @cached_property
    def _moves(self) -> Array:
        """From each bin to each bin. An end bin's doses reach past its mean, and so may a move."""
        variable = self.fit.model.variable
        assert variable.support is not None
        doses = seen_doses(self.analysis, self.layout)
        bins, size = variable.encode(doses).astype(np.intp), len(variable.support)
        counts, sums = np.bincount(bins, None, size), np.bincount(bins, doses, size)
        means = np.where(counts > 0, sums / np.maximum(counts, 1), variable.support)
        landing = np.clip(means + self.layout.values[1], doses.min(), doses.max())
        lower = np.clip(np.searchsorted(means, landing) - 1, 0, size - 2)
        share = (landing - means[lower]) / np.diff(means)[lower]
        return np.eye(size)[lower] * (1 - share[:, None]) + np.eye(size)[lower + 1] * share[:, None]

    @cached_property
    def _marginal(self) -> _Marginal:
        return _Marginal(self)


class _Marginal:
    """g: the bins' shares for an ordinal dose, and otherwise a normal law. Its parameters are the
    means of `_statistics`. Any g removes the confounding; one near the truth steadies the weights.
    """

    def __init__(self, weights: DoseWeights) -> None:
        analysis, self._model = weights.analysis, weights.fit.model
        self._table, self._sampling = analysis.described, analysis.run.weights
        variable = self._model.variable
        self._bins = 0 if variable.support is None else len(variable.support)
        self._centre = variable.typical / variable.scale
        self._unbiased = weights.units / (weights.units - 1)
        rows = [part.total_weights(self._sampling) for part in self._table]
        sums = [
            self._statistics(self._model.response(part.block)) @ own
            for part, own in zip(self._table, rows)
        ]
        self._total = sum(float(own.sum()) for own in rows)
        self._means = np.sum(sums, axis=0) / self._total

    def _statistics(self, y: Array) -> Array:
        if self._bins:
            return 1.0 * (y == np.arange(self._bins)[:, None])
        return np.array([y - self._centre, (y - self._centre) ** 2])

    def _standardised(self, y: Array) -> tuple[Array, float]:
        spread = np.sqrt(self._unbiased * (self._means[1] - self._means[0] ** 2))
        return (y - self._centre - self._means[0]) / spread, spread

    def log_density(self, y: Array) -> Array:
        if self._bins:
            return np.log(np.maximum(self._means, 1e-300))[y.astype(np.intp)]
        z, spread = self._standardised(y)
        return -0.5 * z * z - np.log(spread)

    def slopes(self, y: Array) -> Array:
        """Of `log_density` in the parameters."""
        if self._bins:
            return self._statistics(y) / np.maximum(self._means, 1e-300)[:, None]
        z, spread = self._standardised(y)
        of_variance = self._unbiased * (z * z - 1) / (2 * spread**2)
        return np.array([z / spread - 2 * self._means[0] * of_variance, of_variance])

    @cached_property
    def equations(self) -> Equations:
        equations = Equations(self._total * np.eye(len(self._means)))
        for part in self._table:
            statistics = self._statistics(self._model.response(part.block))
            part.add_to(equations, statistics - self._means[:, None], self._sampling)
        return equations
