"""From the totals to the contrasts, and from the outcome model to its coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.effects.totals import POPULATION, WEIGHT, ratios, totals
from cmformula.errors import ConvergenceError
from cmformula.inference import sandwich
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted

Key = tuple[str, str]  # estimator, term


@dataclass(frozen=True, eq=False)
class Estimates:
    """One table's estimates, ratios as logs. `means` are each effect's two outcome means."""

    keys: tuple[Key, ...]
    values: Array
    influences: Array
    means: dict[str, Array]


def estimate(analysis: Analysis, target: Target, variance: bool = True) -> Estimates:
    """The effects, then the coefficients. IPW brings Hajek with it, as a check on its weights."""
    weights = analysis.run.weights
    names = list(target.effects)
    names += ["Hajek"] if "IPW" in names and "Hajek" not in names else []
    keys: list[Key] = [(name, analysis.treatment.model.name) for name in names]
    values, influences, means = [], [np.empty((0, len(weights)))], {}
    if names:
        sums, equations = totals(analysis, target, variance)
        if not sums[POPULATION] > 0 or (target.weights_rows and not sums[WEIGHT].all()):
            raise ConvergenceError("One arm has no rows here, so there is nothing to compare.")
        gradients = []
        for name in names:
            top, bottom = ratios(name)
            size = (bottom @ sums)[:, None]
            encoded = (top @ sums)[:, None] / size
            unit = analysis.outcome.model.variable.scale
            means[name] = unit * encoded[:, 0]
            value, slopes = _contrast(means[name], target.scale)
            values.append(value)
            gradients.append(slopes @ (unit * (top - encoded * bottom) / size))
        if variance:
            influences.append(sandwich.influence(equations, np.array(gradients), weights))
    if "regression" in target.estimators:
        keys += [("regression", term) for term in analysis.outcome.model.terms]
        values += list(coefficients(analysis.outcome))
        if variance:
            influences.append(coefficient_influences(analysis.outcome, weights))
    return Estimates(tuple(keys), np.array(values), np.vstack(influences), means)


def coefficients(fitted: Fitted) -> Array:
    return fitted.model.to_coefficients @ fitted.theta


def coefficient_influences(fitted: Fitted, weights: Array) -> Array:
    matrix = fitted.model.to_coefficients
    return sandwich.influence(*fitted.equations.widened(matrix, fitted.start), weights)


def _contrast(means: Array, scale: str) -> tuple[float, Array]:
    """The contrast of the two means, and its derivative in each. NaN outside its domain."""
    signs = np.array([1.0, -1.0])
    if scale == "difference":
        return signs @ means, signs
    if (means <= 0).any() or (scale == "odds_ratio" and (means >= 1).any()):
        return np.nan, signs * np.nan
    if scale == "ratio":
        return signs @ np.log(means), signs / means
    return signs @ np.log(means / (1 - means)), signs / (means * (1 - means))
