"""The small-sample correction of a dose's means.

As with arms, it allows for the leverage of the outcome model, and here also for that of a weighted
mean or curve. It does not allow for what the dose's own model absorbs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cmformula.data.frame import Array
from cmformula.effects.doses.bases import Basis, marginal_basis, spline
from cmformula.effects.doses.rows import Group
from cmformula.effects.doses.weights import DoseWeights
from cmformula.effects.estimators import ESTIMATORS, computed
from cmformula.effects.estimators.estimator import Estimator
from cmformula.effects.target import Target
from cmformula.effects.working import regression_of, shows_response, unit_sums, working_rows
from cmformula.inference.small_sample import Adjustment, Regression, adjustment
from cmformula.tables.analysis import Analysis


@dataclass(frozen=True, eq=False)
class DoseWorking:
    """`means` are in the order of the means. `regression` is None if no estimator predicts."""

    means: Adjustment
    regression: Regression | None


def dose_working_model(analysis: Analysis, target: Target, predicts: bool) -> DoseWorking:
    regression = regression_of(analysis.outcome, analysis.run.weights) if predicts else None
    return DoseWorking(Adjustment.joined(list(_of_means(analysis, target, regression))), regression)


def _of_means(
    analysis: Analysis, target: Target, regression: Regression | None
) -> Iterator[Adjustment]:
    (count, times, arms), sample = target.layout.shape, analysis.table[0].block.sample
    weights, contrasts = DoseWeights(analysis, target.layout), linalg.helmert(arms)
    groups = [Group(weights, number, False) for number in range(count)]
    gradients = [] if regression is None else [_gradients(group) for group in groups]
    for estimator in map(ESTIMATORS.__getitem__, computed(target)):
        for group in groups:
            direct, own = np.zeros((arms, len(sample))), None
            if estimator.weights:
                direct, weighted = _weighted(group, estimator)
                own = adjustment(direct, contrasts, weighted, sample)
            if estimator.predicts and regression is not None:
                direct = direct * regression.stretch
                left = gradients[group.number] - (direct * regression.variance) @ regression.x.T
                fitted = adjustment(direct + left @ regression.pulls, contrasts, regression, sample)
                own = fitted if own is None or target.layout.shifted else _both(fitted, own)
            assert own is not None
            yield from [own] * times


def _both(first: Adjustment, second: Adjustment) -> Adjustment:
    """For residuals that two regressions have shrunk in turn."""
    leverage = 1 - (1 - first.leverage) * (1 - second.leverage)
    return Adjustment(first.spreads, leverage, first.factors * second.factors)


def _gradients(group: Group) -> Array:
    """Of the mean predictions in the working regression's coefficients: (arms, columns)."""
    analysis, layout = group.analysis, group.weights.layout
    name, sums, size = analysis.treatment.model.name, np.zeros(()), 0.0
    for rows in group.rows():
        if not rows.augments:
            blocks = (layout.under(rows.block, name, arm) for arm in range(len(layout.arms)))
            each = (working_rows(analysis.outcome, block, None) for block in blocks)
            sums = sums + np.array([x @ (rows.counts * slope) for x, _, slope in each])
            size += rows.counts.sum()
    return sums / size


def _weighted(group: Group, estimator: Estimator) -> tuple[Array, Regression]:
    """Each unit's weight in each arm's weighted mean, and the regression that gives those means."""
    analysis, layout = group.analysis, group.weights.layout
    basis: Basis = _constant
    if not layout.shifted:
        basis = spline(group.seen) if estimator.predicts else marginal_basis(analysis, group.seen)
    at_arms, sampling = basis(np.array(layout.values)), analysis.run.weights
    x, (plain, weights) = np.zeros((len(at_arms), len(sampling))), np.zeros((2, len(sampling)))
    for rows in group.rows():
        if not rows.augments:
            part, units, own = rows.part, rows.block.rows, rows.inside * rows.weights
            counts = sampling[units] * shows_response(part, analysis.outcome.model.name)
            plain[units] += unit_sums(part, rows.inside) * counts
            weights[units] += unit_sums(part, own) * counts
            x[:, units] += unit_sums(part, basis(rows.doses) * own) * counts
    ones = np.ones(len(weights))
    regression = Regression(x / np.where(weights > 0, weights, 1), ones, weights, ones)
    direct = at_arms.T @ regression.pulls
    if layout.shifted:
        direct[0] = plain / plain.sum()
    return direct, regression


def _constant(doses: Array) -> Array:
    return np.ones((1, len(doses)))
