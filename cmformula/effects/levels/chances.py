"""A level's chance is the mean of its indicator, so every estimator of means gives it.

The predictions of all levels come from the one outcome model. The analysis must not be stacked.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import offsets
from cmformula.effects.estimates import Means
from cmformula.effects.estimators import ESTIMATORS, computed
from cmformula.effects.smooth import Smooth
from cmformula.effects.target import Target
from cmformula.effects.totals import Terms, Totals
from cmformula.effects.weights import arms_of
from cmformula.models.density import Inputs
from cmformula.tables.analysis import Analysis, Predicted, Prediction
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block


def chances(analysis: Analysis, target: Target, variance: bool) -> Means:
    """Each estimator's, of shape (groups, levels, arms). They add up to one in each arm, unless
    the estimator's weights are not normalised. TMLE's, which are targeted one by one, are made
    to."""
    estimators = [ESTIMATORS[name] for name in computed(target)]
    wanted = [total for estimator in estimators for total in estimator.totals]
    levels = [
        _LevelTotals(analysis, target, wanted, variance, level)
        for level in range(len(target.layout.outcomes))
    ]
    each = []
    for estimator in estimators:
        found = Smooth.joined([estimator.means(totals) for totals in levels], axis=1)
        each.append(found if estimator.normalised else normalised(found))
    return Means(each, levels[0].tally)


def normalised(found: Smooth) -> Smooth:
    return found / found.sum(axis=1)


def arm_sizes(analysis: Analysis, target: Target, variance: bool) -> Smooth:
    """The rows of each group and arm, by their sampling weights: shape (groups, 1, arms)."""
    layout, weights = target.layout, analysis.run.weights
    count = len(layout.groups) * len(layout.arms)
    sums, equations = np.zeros(count), Equations(np.eye(count))
    for part in analysis.described:
        values = arms_of(part.block, analysis.treatment.model.name, len(layout.arms))
        if layout.by is not None:
            values = np.vstack([values, *(layout.membership(part.block)[:, None] * values)])
        sums += values @ part.total_weights(weights)
        if variance:
            part.add_to(equations, values, weights)
    shape = len(layout.groups), 1, len(layout.arms)
    slopes = {equations: np.eye(count).reshape(*shape, count)} if variance else {}
    return Smooth(sums.reshape(shape), slopes)


class _LevelTerms(Terms):
    def __init__(self, analysis: Analysis, block: Block, level: int) -> None:
        super().__init__(analysis, block)
        self._level = level

    @cached_property
    def y(self) -> Array:
        variable, block = self._analysis.outcome.model.variable, self._block
        return 1.0 * (block.flat(variable.encode(block.stored(variable.name))) == self._level)

    def _modelled(self) -> Sequence[Predicted]:
        """A chance is the density at the level, so its derivative is itself times the score."""
        outcome, model, found = self._analysis.outcome, self._analysis.outcome.model, []
        for raw in offsets.inputs_by_arm(self._analysis, self._block):
            y = model.coded(np.full(raw.x.shape[-1], float(self._level)))
            inputs = Inputs(model.basis.matrix @ raw.x, y, raw.offset)
            at = model.family.density(outcome.theta, inputs)
            chance = np.exp(at.log_density)
            found.append(Prediction(chance, chance, at.scores()))
        return found


class _LevelTotals(Totals):
    def __init__(
        self, analysis: Analysis, target: Target, names: Iterable[str], variance: bool, level: int
    ) -> None:
        self._level = level
        super().__init__(analysis, target, names, variance)

    def over(self, analysis: Analysis, names: Iterable[str]) -> Totals:
        return _LevelTotals(analysis, self.target, names, self.variance, self._level)

    def terms(self, block: Block) -> Terms:
        return _LevelTerms(self.analysis, block, self._level)

    @property
    def outcome_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _in_parameters(self, slope: Array) -> Array:
        return slope
