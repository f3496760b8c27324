"""Predictions and totals that are averaged over a random intercept."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import offsets
from cmformula.effects.totals import Terms, Totals
from cmformula.models.density import Inputs
from cmformula.models.random_intercept import normal_nodes
from cmformula.tables.analysis import Analysis, Predicted, Prediction
from cmformula.tables.mixed_fit import MixedFit
from cmformula.tables.sample import Block


def marginal(fit: MixedFit, raw: Inputs) -> Prediction:
    """The design gains a last row, along which the mean moves with the intercepts' spread."""
    family, spread = fit.model.family, fit.spread
    fixed = family.density(fit.model.raw_parameters(fit.theta), raw)
    nodes, weights = normal_nodes(1 if family.additive else min(math.ceil(12 + 8 * spread**2), 200))
    at = fixed.of(fixed.predictor + spread * nodes[:, None], fixed.shape, fixed.y)
    slopes = np.broadcast_to(at.slope, at.mean.shape)
    slope = np.maximum(weights @ slopes, 1e-300)
    x = np.vstack([raw.x, (weights * nodes) @ slopes / slope])
    return Prediction(weights @ at.mean, slope, x)


class _MarginalTerms(Terms):
    def _modelled(self) -> Sequence[Predicted]:
        fit = self._analysis.outcome
        assert isinstance(fit, MixedFit)
        return [marginal(fit, raw) for raw in offsets.inputs_by_arm(self._analysis, self._block)]


class MarginalTotals(Totals):
    def over(self, analysis: Analysis, names: Iterable[str]) -> Totals:
        return MarginalTotals(analysis, self.target, names, self.variance)

    def terms(self, block: Block) -> Terms:
        return _MarginalTerms(self.analysis, block)

    def _in_parameters(self, slope: Array) -> Array:
        model = self.analysis.outcome.model
        of_shape = np.zeros((len(slope), model.size - model.rank))
        return np.hstack([super()._in_parameters(slope[:, :-1]), of_shape, slope[:, -1:]])
