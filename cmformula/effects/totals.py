"""Nine weighted totals, of which every estimator of the two means is a ratio.

With T marking the target population, w_a the weight of a row in arm a (zero in the other arm)
and m_a the predicted outcome, the totals are those of T, w_a, w_a Y, T m_a and w_a m_a. Arms run
in the order treated, control.
"""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.models.families import Family, transposed
from cmformula.support.parallel import advance
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Block
from cmformula.tables.table import Part
from cmformula.tables.variable import Variable

COUNT = SIZE = 9
POPULATION = 0
WEIGHT, WEIGHTED_Y, PREDICTED, WEIGHTED_PREDICTED = (slice(j, j + 2) for j in (1, 3, 5, 7))


def totals(analysis: Analysis, target: Target, variance: bool) -> tuple[Array, Equations]:
    """The totals and, if `variance`, their equations."""
    result, equations = np.zeros((*analysis.stacked, COUNT)), Equations(np.eye(COUNT))
    for part in analysis.table:
        result += _add_part(part, analysis, target, equations if variance else None)
        advance()
    return _with_census(analysis, target, result, equations)


def _with_census(
    analysis: Analysis, target: Target, sums: Array, equations: Equations
) -> tuple[Array, Equations]:
    """Append the size of the target population, by which IPW divides."""
    passed = np.eye(COUNT + 1, COUNT)
    passed[SIZE, POPULATION] = analysis.census is None
    extended = Equations(np.eye(COUNT + 1), slopes={equations: passed})
    sums = sums @ passed.T
    for part in analysis.census or ():
        values = np.zeros((COUNT + 1, len(part.block.rows)))
        values[SIZE] = target.population(analysis.treatment.model.response(part.block))
        sums += values @ part.total_weights(analysis.run.weights)
        part.add_to(extended, values, analysis.run.weights)
    return sums, extended


def _add_part(part: Part, analysis: Analysis, target: Target, equations: Equations | None) -> Array:
    block, treatment, outcome = part.block, analysis.treatment, analysis.outcome
    weights = part.total_weights(analysis.run.weights)
    treated, y = treatment.model.response(block), outcome.model.response(block)
    values = np.zeros((COUNT, *analysis.stacked, len(weights)))
    values[POPULATION] = target.population(treated)
    if target.weights_rows:
        propensity = treatment.model.at(treatment.theta, block)
        values[WEIGHT], slopes = target.arm_weights(treated, propensity.predictor)
        np.multiply(values[WEIGHT], y, out=values[WEIGHTED_Y])
    if target.predicts:
        arms = _predictions(outcome, block, treatment.model.variable)
        means = np.array([arm.mean for arm in arms])
        np.multiply(means, values[POPULATION], out=values[PREDICTED])
        np.multiply(means, values[WEIGHT], out=values[WEIGHTED_PREDICTED])
    if equations is None:
        return (values @ weights).T

    part.add_to(equations, values.swapaxes(0, -2), analysis.run.weights)
    if target.weights_rows:
        slope, slopes = np.zeros((*values.shape[:-1], treatment.model.size)), slopes * weights
        slope[WEIGHT] = _projected(slopes, propensity.x)
        slope[WEIGHTED_Y] = _projected(slopes * y, propensity.x)
        if target.predicts:
            slope[WEIGHTED_PREDICTED] = _projected(slopes * means, propensity.x)
        equations.depend([treatment.equations.widened(slope.swapaxes(0, -2), treatment.start)])
    if target.predicts:
        basis = outcome.model.basis.matrix
        slope = np.zeros((*values.shape[:-1], basis.shape[1]))
        for j, arm in enumerate(arms):
            multipliers = values[[POPULATION, WEIGHT.start + j]] * (weights * arm.slope)
            slope[[PREDICTED.start + j, WEIGHTED_PREDICTED.start + j]] = _projected(
                multipliers, arm.x
            )
        equations.depend(
            [outcome.equations.widened(slope.swapaxes(0, -2) @ basis.T, outcome.start)]
        )
    return (values @ weights).T


def _projected(multipliers: Array, x: Array) -> Array:
    """The sum over rows of each multiplier times each column of the design."""
    if x.ndim == 2:
        return multipliers @ x.T
    return (multipliers.swapaxes(0, 1) @ transposed(x)).swapaxes(0, 1)


def _predictions(outcome: Fitted, block: Block, treatment: Variable) -> list[Family]:
    """The outcome model with everyone treated, and with no one."""
    assert treatment.support is not None
    model, key = outcome.model, (outcome.model, "arms")
    arms = block.cache.get(key) or [
        model.raw_predictors_in(block.setting(treatment.name, value))
        for value in treatment.support[::-1]
    ]
    if block.keep and block.copies == 1:
        block.cache[key] = arms
    theta = model.raw_parameters(outcome.theta)
    return [model.family(theta, inputs) for inputs in arms]


def ratios(estimator: str) -> tuple[Array, Array]:
    """The numerators and denominators of an estimator's two means, as weights on the totals."""
    unit = np.eye(COUNT + 1)
    population = unit[[POPULATION, POPULATION]]
    return {
        "IPW": (unit[WEIGHTED_Y], unit[[SIZE, SIZE]]),
        "Hajek": (unit[WEIGHTED_Y], unit[WEIGHT]),
        "AIPW": (unit[PREDICTED] + unit[WEIGHTED_Y] - unit[WEIGHTED_PREDICTED], population),
        "gformula": (unit[PREDICTED], population),
    }[estimator]
