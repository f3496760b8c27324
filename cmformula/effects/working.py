"""An analysis reduced to one row for each unit: the working model of the small-sample correction.

A unit with several completed versions, or several imputations, stands at their mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.offsets import propensity_of
from cmformula.effects.target import Target
from cmformula.effects.weights import Weighting, arms_of
from cmformula.inference.small_sample import Propensity, Regression
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.fitted import Fitted, TableFit
from cmformula.tables.learned import Learned
from cmformula.tables.mixed_fit import MixedFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Part
from cmformula.tables.weighting import without_augmentation


@dataclass(frozen=True, eq=False)
class Working:
    """`balancing` (groups, arms, units) are the weights that the treatment model gives, as shares
    of the group's population. `gradients` (groups, arms, columns) are the derivatives of the mean
    predictions in the coefficients of `regression`. A model that is not used, or that a learner
    replaced, is None."""

    balancing: Array
    gradients: Array | None
    regression: Regression | None
    propensity: Propensity | None


def averaged(each: Sequence[Any]) -> Any:
    """Working models, or any of their parts, averaged over imputations field by field."""
    if len(each) == 1 or each[0] is None:
        return each[0]
    if isinstance(each[0], np.ndarray):
        return sum(each) / len(each)
    names = (field.name for field in fields(each[0]))
    return type(each[0])(*(averaged([getattr(one, name) for one in each]) for name in names))


def unit_sums(part: Part, values: Array) -> Array:
    """From (..., completed rows) to (..., units), by the part's weights."""
    sums = part.unit_sums(values.reshape(-1, *part.block.shape))
    return sums.reshape(*values.shape[:-1], -1)


def working_rows(fit: Fitted, block: Block, treatment: str | None) -> tuple[Array, Array, Array]:
    """A block's design, the variances of its scores, and the slopes of its means.

    A Cox model counts as a Poisson one, whose baseline is a constant, or one for each arm if the
    arms are strata. Thresholds count as a constant, and several levels as their average.
    """
    model = fit.model
    if isinstance(fit, CoxFit):
        x, expected = fit.expected_events(block)
        if treatment is None or treatment not in fit.model.strata_variables:
            return np.vstack([np.ones(len(expected)), x]), expected, expected
        arms = len(block.sample.frame[treatment].support)
        return np.vstack([arms_of(block, treatment, arms), x]), expected, expected
    at = model.family.density(fit.theta, block.cache.get(model) or model.predictors_in(block))
    ones = np.ones(at.x.shape[-1])
    if model.family.ordered or model.family.per_level:
        chances = at.probabilities()
        spread = (chances * (1 - chances)).mean(axis=0)
        return np.vstack([ones, at.x]) if model.family.ordered else at.x, spread, spread
    slope = at.slope * ones
    return at.x, slope if model.family.canonical else slope**2 / at.variance, slope


def shows_response(part: Part, name: str) -> Array | bool:
    """Candidates for a response have no error of their own, whereas an imputation has."""
    return True if part.block.copies == 1 else ~part.block.was_missing(name)


def regression_of(fit: Fitted, weights: Array, treatment: str | None = None) -> Regression:
    sums, shown = np.empty((0, 0)), np.ones(len(weights))
    for part in without_augmentation(fit.table):
        x, variance, slope = working_rows(fit, part.block, treatment)
        if not sums.size:
            sums = np.zeros((len(x) + 3, len(weights)))
        rows = part.block.rows
        sums[:-3, rows] += unit_sums(part, x)
        sums[-3:, rows] += unit_sums(part, np.stack([variance, slope, np.ones(len(slope))]))
        shown[rows] = shows_response(part, fit.model.name)
    sums[:-1] /= np.where(sums[-1] > 0, sums[-1], 1.0)
    variance, slope, mass = sums[-3:]
    stretch = np.divide(slope, variance, out=np.ones(len(slope)), where=variance > 0)
    regression = Regression(sums[:-3], variance, mass * weights * shown, stretch)
    if not isinstance(fit, MixedFit):
        return regression
    unit = np.exp(fit.theta[-1]) if fit.model.family.normal else 1.0
    return regression.with_intercepts(fit.spread / unit, fit.clusters)


def coefficient_weights(model: Model, regression: Regression) -> Array:
    """Each unit's weight in each coefficient. A baseline's or thresholds' columns come first."""
    loading, pulls = model.to_coefficients, regression.pulls
    slopes = loading[:, : model.rank * model.equations].reshape(len(loading), model.equations, -1)
    weights = slopes.sum(axis=1) @ pulls[len(pulls) - model.rank :]
    if model.family.ordered:
        weights -= loading[:, model.linear :].sum(axis=1, keepdims=True) * pulls[0]
    return weights


def rough_errors(fit: Fitted, weights: Array) -> Array:
    """The coefficients' standard errors under the working model. Separated ones are infinite."""
    regression = regression_of(fit, weights)
    errors = np.sqrt(np.square(coefficient_weights(fit.model, regression)) @ regression.variance)
    if fit.model.family.normal:
        errors *= np.exp(fit.theta[-1])
    return np.where(fit.model.finite(fit.separated), errors, np.inf)


def working_model(analysis: Analysis, target: Target, predicts: bool) -> Working:
    """The analysis must not be stacked. `predicts` says whether its outcome model is used."""
    layout, weights, outcome = target.layout, analysis.run.weights, analysis.outcome
    regression = None
    if predicts and not isinstance(outcome, Learned):
        regression = regression_of(outcome, weights, *(m.name for m in analysis.models[:-1]))
    if not target.effects:
        return Working(np.empty(0), None, regression, None)
    fit, treatment = propensity_of(analysis), analysis.treatment.model
    groups, _, arms = layout.shape
    balancing, population = np.zeros((groups, arms, len(weights))), np.zeros(groups)
    gradients = None if regression is None else np.zeros((groups, arms, len(regression.x)))
    slopes = np.zeros((treatment.size, len(weights)))
    for part in analysis.described:
        block, weighting = part.block, Weighting(fit, part.block, target)
        marks = np.ones((1, part.weights.size))
        if layout.by is not None:
            marks = np.vstack([marks, layout.membership(block)])
        counts = weights[block.rows] * shows_response(part, outcome.model.name)
        balancing[..., block.rows] += unit_sums(part, marks[:, None] * weighting.weights) * counts
        inside = marks * weighting.population * part.total_weights(weights)
        population += inside.sum(axis=1)
        own = weighting.weights.sum(axis=0)
        moves = (weighting.weight_slopes * own)[:, None] * weighting.x
        slopes[:, block.rows] = unit_sums(part, moves).reshape(len(slopes), -1) / np.maximum(
            unit_sums(part, own), 1e-300
        )
        assert treatment.variable.support is not None
        if gradients is None:
            continue
        for arm, value in enumerate(treatment.variable.support):
            x, _, slope = working_rows(
                outcome, block.setting(treatment.name, value), treatment.name
            )
            gradients[:, arm] += (inside * slope) @ x.T
    sizes = np.where(population > 0, population, 1.0)[:, None, None]
    return Working(
        balancing / sizes,
        None if gradients is None else gradients / sizes,
        regression,
        None if isinstance(fit, Learned) else Propensity(_pulls(fit, weights), slopes),
    )


def _pulls(fit: Fitted, weights: Array) -> Array:
    """Each unit's influence on a model's parameters, had its completed rows been observed."""
    model = fit.model
    scores = np.zeros((model.size, len(weights)))
    for part in fit.table:
        scores[:, part.block.rows] += unit_sums(part, model.at(fit.theta, part.block).scores())
    if isinstance(fit, TableFit):
        information = fit.optimum.last.information
    else:
        information = np.zeros((model.size,) * 2) if model.penalty is None else model.penalty.copy()
        for part in fit.table:
            information += model.at(fit.theta, part.block).information(part.total_weights(weights))
    return np.linalg.pinv(information, 1e-10, hermitian=True) @ (scores * weights)
