"""From the totals to the contrasts, and from the outcome model to its coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.effects.totals import POPULATION, WEIGHT, ratios, totals
from cmformula.inference import sandwich
from cmformula.support.errors import ConvergenceError
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted

Key = tuple[str, str]  # estimator, term


@dataclass(frozen=True, eq=False)
class Estimates:
    """One table's estimates, ratios as logs. `means` are each effect's two outcome means."""

    keys: tuple[Key, ...]
    values: Array
    influences: Array
    means: Array


def estimate(analysis: Analysis, target: Target, variance: bool = True) -> Estimates:
    """The effects, then the coefficients. IPW brings Hajek with it, as a check on its weights."""
    weights, stacked = analysis.run.weights, analysis.stacked
    names = list(target.effects)
    names += ["Hajek"] if "IPW" in names and "Hajek" not in names else []
    keys: list[Key] = [(name, analysis.treatment.model.name) for name in names]
    values, influences, means = (
        [],
        [np.empty((*stacked, 0, len(weights)))],
        np.empty((*stacked, 0, 2)),
    )
    if names:
        sums, equations = totals(analysis, target, variance)
        if not sums[..., POPULATION].all() or (target.weights_rows and not sums[..., WEIGHT].all()):
            raise ConvergenceError("One arm has no rows here, so there is nothing to compare.")
        top, bottom = (np.array(part) for part in zip(*map(ratios, names)))
        above, below = (np.einsum("eat,...t->...ea", part, sums) for part in (top, bottom))
        unit = analysis.outcome.model.variable.scale
        means = unit * above / below
        contrasts, slopes = _contrast(means, target.scale)
        values.append(contrasts)
        if variance:
            of_means = (unit * top - means[..., None] * bottom) / below[..., None]
            gradient = (slopes[..., None] * of_means).sum(axis=-2)
            influences.append(sandwich.influence(equations, gradient, weights))
    if "regression" in target.estimators:
        keys += [("regression", term) for term in analysis.outcome.model.terms]
        values.append(coefficients(analysis.outcome))
        if variance:
            influences.append(coefficient_influences(analysis.outcome, weights))
    return Estimates(tuple(keys), np.concatenate(values, -1), np.concatenate(influences, -2), means)


def coefficients(fitted: Fitted) -> Array:
    return fitted.theta @ fitted.model.to_coefficients.T


def finite_coefficients(fitted: Fitted) -> Array:
    """Marks the coefficients that separation has not sent to infinity."""
    return fitted.model.finite(fitted.separated)


def coefficient_influences(fitted: Fitted, weights: Array) -> Array:
    matrix = fitted.model.to_coefficients
    each = np.broadcast_to(matrix, (*fitted.theta.shape[:-1], *matrix.shape))
    return sandwich.influence(*fitted.equations.widened(each, fitted.start), weights)


def _contrast(means: Array, scale: str) -> tuple[Array, Array]:
    """The contrast of each pair of means, and its derivative in them. NaN outside its domain."""
    signs = np.array([1.0, -1.0])
    if scale == "difference":
        return means @ signs, signs
    if scale == "ratio":
        means = np.where(means > 0, means, np.nan)
        return np.log(means) @ signs, signs / means
    means = np.where((means > 0) & (means < 1), means, np.nan)
    return np.log(means / (1 - means)) @ signs, signs / (means * (1 - means))
