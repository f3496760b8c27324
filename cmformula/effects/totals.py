"""Nine weighted totals, of which every estimator of the two means is a ratio.

With T marking the target population, w_a the weight of a row in arm a (zero in the other arm)
and m_a the predicted outcome, the totals are those of T, w_a, w_a Y, T m_a and w_a m_a. Arms run
in the order treated, control.
"""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.models.families import Family
from cmformula.parallel import advance
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Block, Variable
from cmformula.tables.table import Part

COUNT = 9
POPULATION = 0
WEIGHT, WEIGHTED_Y, PREDICTED, WEIGHTED_PREDICTED = (slice(j, j + 2) for j in (1, 3, 5, 7))


def totals(analysis: Analysis, target: Target, variance: bool) -> tuple[Array, Equations]:
    """The totals and, if `variance`, their equations."""
    result, equations = np.zeros(COUNT), Equations(np.eye(COUNT))
    for part in analysis.table:
        result += _add_part(part, analysis, target, equations if variance else None)
        advance()
    return result, equations


def _add_part(part: Part, analysis: Analysis, target: Target, equations: Equations | None) -> Array:
    block, treatment, outcome = part.block, analysis.treatment, analysis.outcome
    weights = part.total_weights(analysis.run.weights)
    treated, y = treatment.model.response(block), outcome.model.response(block)
    values = np.zeros((COUNT, len(y)))
    values[POPULATION] = target.population(treated)
    if target.weights_rows:
        propensity = treatment.model.at(treatment.theta, block)
        values[WEIGHT], slopes = target.arm_weights(treated, propensity.predictor)
        np.multiply(values[WEIGHT], y, out=values[WEIGHTED_Y])
    if target.predicts:
        arms = _predictions(outcome, block, treatment.model.variable)
        means = np.stack([arm.mean for arm in arms])
        np.multiply(means, values[POPULATION], out=values[PREDICTED])
        np.multiply(means, values[WEIGHT], out=values[WEIGHTED_PREDICTED])
    if equations is None:
        return values @ weights

    part.add_to(equations, values.reshape(COUNT, *block.shape), analysis.run.weights)
    if target.weights_rows:
        slope, slopes = np.zeros((COUNT, treatment.model.size)), slopes * weights
        slope[WEIGHT] = slopes @ propensity.x.T
        slope[WEIGHTED_Y] = (slopes * y) @ propensity.x.T
        if target.predicts:
            slope[WEIGHTED_PREDICTED] = (slopes * means) @ propensity.x.T
        equations.depend([treatment.equations.widened(slope, treatment.start)])
    if target.predicts:
        slope = np.zeros((COUNT, len(arms[0].x)))
        for j, arm in enumerate(arms):
            multipliers = values[[POPULATION, WEIGHT.start + j]] * (weights * arm.slope)
            slope[[PREDICTED.start + j, WEIGHTED_PREDICTED.start + j]] = multipliers @ arm.x.T
        equations.depend(
            [outcome.equations.widened(slope @ outcome.model.basis.matrix.T, outcome.start)]
        )
    return values @ weights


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
    unit = np.eye(COUNT)
    population = unit[[POPULATION, POPULATION]]
    return {
        "IPW": (unit[WEIGHTED_Y], population),
        "Hajek": (unit[WEIGHTED_Y], unit[WEIGHT]),
        "AIPW": (unit[PREDICTED] + unit[WEIGHTED_Y] - unit[WEIGHTED_PREDICTED], population),
        "gformula": (unit[PREDICTED], population),
    }[estimator]
