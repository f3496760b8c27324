"""A block's completed rows, as the estimators of a time to an event see them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.doses.weights import DoseWeights
from cmformula.effects.target import Target
from cmformula.effects.weights import Weighting
from cmformula.models.arrays import bounded
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block
from cmformula.tables.table import Part, plain


def outcome_of(analysis: Analysis) -> CoxFit:
    assert isinstance(analysis.outcome, CoxFit)
    return analysis.outcome


def censoring_of(analysis: Analysis) -> CoxFit | None:
    """If its variables are complete, the fit needs no imputed value and no weight for missingness,
    and serves a whole run."""
    model, run = outcome_of(analysis).model.censoring, analysis.run
    if model is None:
        return None
    sample = analysis.table[0].block.sample
    if any(sample.frame[name].incomplete for name in model.predictors):
        if run.kept.get(model, (None,))[0] is not analysis.described:
            run.kept[model] = analysis.described, CoxFit(model, analysis.described, run)
        return run.kept[model][1]
    table = analysis.completeness.table if analysis.completeness else analysis.table
    used = np.zeros(len(sample), dtype=bool)
    for part in table:
        used[part.block.rows] = True
    if (key := (model, used.tobytes())) not in run.kept:
        run.kept[key] = CoxFit(model, plain(sample.blocks(np.flatnonzero(used))), run)
    return run.kept[key]


class Predicted:
    """Under one Cox model: the design, the stratum, and the `risks` exp(eta), (causes, rows)."""

    def __init__(self, fit: CoxFit, block: Block) -> None:
        model: CoxModel = fit.model
        inputs = block.cache.get(model) or model.predictors_in(block)
        self.x, self.strata = inputs.x, model.response(block)
        predictors = np.array([each.theta for each in fit.every]) @ self.x
        self.risks = np.exp(bounded(predictors + (0 if inputs.offset is None else inputs.offset)))

    def spread(self, table: Array) -> Array:
        """From (..., strata) to (..., rows)."""
        return table if table.shape[-1] == 1 else table.take(self.strata, -1)


class Rows:
    """`marks` (groups, rows) has everyone first, and `weights` include the sampling weights."""

    def __init__(self, analysis: Analysis, target: Target, part: Part) -> None:
        self._analysis, self._target, self.part, block = analysis, target, part, part.block
        model = outcome_of(analysis).model
        self.units = model.variable.units(block)
        self.ranks, self.causes = (
            model.survival.ranks[self.units],
            model.survival.causes[self.units],
        )
        self.weights = part.total_weights(analysis.run.weights)
        self.marks = np.ones((1, len(self.units)))
        if target.layout.by is not None:
            self.marks = np.vstack([self.marks, target.layout.membership(block)])

    @cached_property
    def weighting(self) -> Weighting:
        return Weighting(self._analysis.treatment, self.part.block, self._target)

    @property
    def population(self) -> Array:
        return self.weighting.population

    @property
    def balancing(self) -> Array:
        """Each row's weight in each arm: (arms, rows)."""
        return self.weighting.weights

    @cached_property
    def arm(self) -> Array:
        """The arms in which each row counts: (rows,), or (arms, rows) if that is all of them."""
        return self.weighting.arms.argmax(axis=0)

    @property
    def own_weights(self) -> Array:
        """Its balancing weights there."""
        return self.balancing.sum(axis=0)

    def enter(self, equations: Equations, values: Array, weighted: Array | bool) -> None:
        """Enter the summands (q, rows) of some totals. Those that are `weighted` hold a balancing
        weight, and the others the row's part in the population."""
        fit, weighting = self._analysis.treatment, self.weighting
        self.part.add_to(equations, values, self._analysis.run.weights)
        marks = np.broadcast_to(weighted, len(values))
        slope = np.zeros((len(values), len(weighting.arms) - 1, len(weighting.x)))
        for own, changes in (
            (marks, weighting.weight_slopes),
            (~marks, weighting.population_slopes),
        ):
            for logit, change in enumerate(() if changes is None or not own.any() else changes):
                slope[own, logit] = values[own] @ (weighting.x * (change * self.weights)).T
        equations.depend([fit.equations.widened(slope.reshape(len(values), -1), fit.start)])


class DoseRows(Rows):
    """The population is everyone. Under a shift, a row counts both as observed and as shifted."""

    def __init__(self, weights: DoseWeights, target: Target, part: Part) -> None:
        super().__init__(weights.analysis, target, part)
        self._of_dose = weights

    @property
    def population(self) -> Array:
        return np.ones(1)

    @property
    def balancing(self) -> Array:
        return self._of_dose.by_arm(self.part.block)

    @cached_property
    def arm(self) -> Array:
        return np.arange(len(self._target.layout.arms))[:, None]

    @property
    def own_weights(self) -> Array:
        return self.balancing

    def enter(self, equations: Equations, values: Array, weighted: Array | bool) -> None:
        """The summands run through the arms fastest, and only a shifted arm's weights were
        estimated."""
        self.part.add_to(equations, values, self._analysis.run.weights)
        if np.any(weighted):
            shifted = (np.arange(len(values)) % 2 == 1) & weighted
            own = values * shifted[:, None] * self.weights
            equations.depend(self._of_dose.slopes(self.part.block, own))


def rows_of(analysis: Analysis, target: Target) -> Iterator[Rows]:
    """Of each part of the table."""
    if not target.layout.dose:
        return (Rows(analysis, target, part) for part in analysis.table)
    weights = DoseWeights(analysis, target.layout)
    return (DoseRows(weights, target, part) for part in analysis.table)
