"""Regressions on the dose under its stabilised weights, read at the arms' doses."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.doses.bases import marginal_basis, spline
from cmformula.effects.doses.rows import Group, Rows, Summand
from cmformula.effects.smooth import Smooth
from cmformula.models.arrays import gram
from cmformula.models.binomial import BINOMIAL
from cmformula.models.density import Inputs
from cmformula.models.poisson import POISSON
from cmformula.models.regression import regress
from cmformula.support.errors import ConvergenceError
from cmformula.tables.table import Slopes

_SINGULAR = 1e-12  # an eigenvalue, as a share of the largest


def weighted_curve(group: Group) -> Smooth:
    """The marginal structural model: logistic for a binary outcome, log-linear for one with a log
    link, and otherwise linear. It is for a unit of exposure, and net of an offset that adds."""
    basis, outcome = marginal_basis(group.analysis, group.seen), group.analysis.outcome.model.family
    at_arms = basis(np.array(group.weights.layout.values))

    def inputs(rows: Rows) -> Inputs:
        return Inputs(basis(rows.doses), rows.y - rows.offset, np.log(rows.exposure))

    chunks = [(inputs(rows), rows.counts * rows.weights) for rows in group.rows()]
    cross = _checked(np.sum([each.cross(weights) for each, weights in chunks], axis=0))
    family = BINOMIAL if outcome.binary else POISSON if outcome.multiplicative else None
    if family is None:
        beta = np.linalg.solve(cross, sum(each.x @ (w * each.y) for each, w in chunks))
        value, slope = beta @ at_arms, np.ones(1)
    else:
        optimum = regress(family, chunks, len(at_arms), tolerance=1e-10)
        if not optimum.converged:
            raise ConvergenceError(
                "The weighted curve did not converge: some doses have too few events. Use "
                "gformula or AIPW, or a simpler curve in the outcome formula."
            )
        beta, cross = optimum.theta, optimum.last.information
        curve = family.density(beta, Inputs(at_arms, np.empty(0)))
        value, slope = curve.mean, curve.slope

    def scores(rows: Rows) -> Summand:
        own = inputs(rows)
        fitted = beta @ own.x if family is None else family.density(beta, own).mean
        values = own.x * (rows.weights * (own.y - fitted))
        return values, lambda: rows.through_weights(values)

    if not group.variance:
        return Smooth(value, {})
    return group.total(scores).through(value, np.linalg.solve(cross, at_arms * slope).T)


def residual_curve(group: Group) -> Smooth:
    """The outcome model's residuals on a spline, for a unit of exposure. The rows that augment DR's
    table may have negative weights, so they add residuals but take no part in the design."""
    basis = spline(group.seen)
    at_arms = basis(np.array(group.weights.layout.values))
    cross, right = np.zeros((len(at_arms),) * 2), np.zeros(len(at_arms))
    for rows in group.rows():
        x, weights = basis(rows.doses), rows.counts * rows.weights
        right += x @ (weights * (rows.y - rows.predicted().mean))
        if not rows.augments:
            cross += gram(x, weights * rows.exposure)
    gamma = np.linalg.solve(_checked(cross), right)

    def scores(rows: Rows) -> Summand:
        x, at = basis(rows.doses), rows.predicted()
        fitted = 0.0 if rows.augments else rows.exposure * (gamma @ x)
        values = x * (rows.weights * (rows.y - at.mean - fitted))

        def slopes() -> Slopes:
            raw = -(x * (rows.counts * rows.weights * at.slope)) @ at.x.T
            return [*rows.through_weights(values), *rows.through_outcome(raw)]

        return values, slopes

    if not group.variance:
        return Smooth(gamma @ at_arms, {})
    return group.total(scores).through(gamma @ at_arms, np.linalg.solve(cross, at_arms).T)


def _checked(cross: Array) -> Array:
    values = np.linalg.eigvalsh(cross)
    if not values[0] > _SINGULAR * values[-1]:
        raise ConvergenceError(
            "The weights rest on too few doses to fit a curve. Use gformula, or a shift."
        )
    return cross
