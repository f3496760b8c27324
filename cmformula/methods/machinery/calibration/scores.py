"""The values s whose expectations raking calibrates on, on a block's completed rows.

If nothing that is always observed bears on an incomplete outcome's residual, its expectation is
zero. Without `residuals` it is set so, or the weights would be calibrated to the error of its
integral.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.effects.totals import Terms
from cmformula.effects.weights import Weighting
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_model import CoxModel, StepModel
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample
from cmformula.tables.table import Part

_STEP = 1e-5  # of a central difference, in parameters of an orthonormal basis


class Slope(NamedTuple):
    """Derivatives in the parameters of `equations` from `start` on: of the sum of some multipliers
    times h, (columns, parameters), and of each unit's h in some direction, (parameters, units)."""

    equations: Equations
    start: int
    of_sum: Array
    of_units: Array


class Scores(Protocol):
    """`values` is s, of shape (columns, rows). Its first column is one."""

    values: Array

    def slopes(self, part: Part, multipliers: Array, direction: Array) -> Iterator[Slope]: ...


def through_predictor(
    part: Part, x: Array, change: Array, multipliers: Array, direction: Array
) -> tuple[Array, Array]:
    """The arrays of a `Slope`, from a linear predictor's design and the derivative of s in it."""
    shape = part.block.shape
    along = (direction @ change).reshape(shape) * part.weights
    of_units = np.einsum("pkn,kn->pn", x.reshape(-1, *shape), along)
    return change @ (x * part.total_weights(multipliers)).T, of_units


class EffectScores:
    """The outcome model's scores, T, and each arm's T m_a + w_a (Y - m_a). The influence values of
    the coefficients and of AIPW are linear in these."""

    def __init__(
        self, analysis: Analysis, propensity: Fitted, target: Target, residuals: bool, block: Block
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

    def _changes(self) -> Iterator[tuple[Fitted, int, Array, Array]]:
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

    def slopes(self, part: Part, multipliers: Array, direction: Array) -> Iterator[Slope]:
        for fit, start, x, change in self._changes():
            sums = through_predictor(part, x, change, multipliers, direction)
            yield Slope(fit.equations, fit.start + start, *sums)


class CoefficientScores:
    """`loading` times the scores of a regression."""

    def __init__(self, fit: Fitted, loading: Array, block: Block) -> None:
        self._fit, self._loading, self._inputs = fit, loading, fit.model.inputs(block)
        self._at = fit.model.family.density(fit.theta, self._inputs)
        scores = loading @ self._at.scores()
        self.values = np.vstack([np.ones(scores.shape[1]), scores])

    def slopes(self, part: Part, multipliers: Array, direction: Array) -> Iterator[Slope]:
        """A row's second derivatives are symmetric, so one difference gives them in a direction."""
        fit, along = self._fit, direction[1:] @ self._loading
        of_sum = -self._loading @ self._at.information(part.total_weights(multipliers))
        step = _STEP / max(float(np.linalg.norm(along)), _STEP)
        above, below = (
            fit.model.family.density(fit.theta + move * along, self._inputs).scores()
            for move in (step, -step)
        )
        of_units = part.unit_sums((above - below).reshape(-1, *part.block.shape)) / (2 * step)
        yield Slope(fit.equations, fit.start, np.pad(of_sum, ((1, 0), (0, 0))), of_units)


def with_density(model: Model, sample: Sample) -> Model:
    """A Cox model has no score of a row's own, so steps stand for its baseline, as in the law."""
    return model.stepped(sample) if isinstance(model, CoxModel) else model


def influence_loading(model: Model, residuals: bool) -> Array:
    """Takes the scores to values in which the coefficients' influence values are linear.

    A total for each step of a baseline would be too many. The steps serve only to centre the
    covariates on their means among those at risk, so two totals follow those means by a line.
    """
    if not residuals:
        return np.empty((0, model.size))
    if isinstance(model, StepModel):
        first_cause, clock = model.ends < 2 * model.strata, model.ends % 2
        line = np.pad([1.0 * first_cause, first_cause * clock], ((0, 0), (model.linear, 0)))
        return np.vstack([np.eye(model.rank, model.size), line])
    return np.eye(model.size)[model.to_coefficients.any(axis=0)]
