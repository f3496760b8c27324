"""The default learner: the formula's own model, stacked with curves and boosted trees that start
from it.

    predictor = constant + a (formula - constant) + b curves + c trees,   with a, b and c in [0, 1].

The trees grow in stages, each a Newton step on the deviance, in all folds together. The held-out
rows choose a, b, c and the number of stages, as in short-stacking. So a right formula costs one
stage and loses little, and one with too many terms is shrunk.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.learning.curves import Curves, curves
from cmformula.methods.machinery.learning.task import (
    Learnt,
    Points,
    Task,
    lead,
    mean_of,
    no_threads,
)
from cmformula.support.parallel import in_batches

_Stage = list[list[Any]]  # by fold, a regressor for each of the k predictors


@dataclass(frozen=True, eq=False)
class _Stack:
    """`constants` has the shape (k, folds), and `shares` holds a, b and c."""

    edges: list[Array]
    constants: Array
    curves: list[Curves]
    stages: list[_Stage]
    shares: Array

    def __call__(self, points: Points) -> Array:
        constant = self.constants[:, points.fold] + points.offset
        found = constant + self.shares[0] * (points.base - constant)
        for fold in np.unique(points.fold):
            own = points.features[:, rows := np.flatnonzero(points.fold == fold)]
            change = self.shares[1] * self.curves[fold](own)
            x = _binned(own, self.edges) if self.stages else None
            with no_threads():
                for stage in self.stages:
                    change += self.shares[2] * np.array([each.predict(x) for each in stage[fold]])
            found[:, rows] += change
        return found


def boosted(task: Task, n_jobs: int) -> Learnt:
    points, own = task.points, (task.points.fold, slice(None), np.arange(len(task.weights)))
    constants = np.array([_constant(task, task.training(fold)) for fold in task.folds]).T
    constant = constants[:, points.fold] + points.offset
    stacked = partial(_stacked, task, constant, points.base - constant)
    fitted = [curves(task, fold) for fold in task.folds]
    smooth, trees = np.array([each(points.features) for each in fitted]), np.zeros_like(task.bases)
    rival, (shares, best) = stacked()[1], stacked(smooth[own].T)
    edges, start = [_edges(row) for row in points.features], task.bases + shares[1] * smooth
    x, stages = _binned(points.features, edges), []
    for count in rules.BOOSTING_STAGES if edges else ():
        grow = partial(_grown, task, x, start + trees, count)
        stage, steps = zip(*in_batches(grow, task.folds, n_jobs))
        trees = trees + np.array(steps)
        trial, found = stacked(smooth[own].T, trees[own].T)
        gain = lead(task.losses(found), task.losses(best))
        if gain > rules.STAGE_KEPT:
            shares, best = trial, found
            stages.append(list(stage))
        if gain < rules.STAGE_CONTINUED:
            break
    return Learnt(_Stack(edges, constants, fitted, stages, shares), best, rival)


def _edges(values: Array) -> Array:
    """The trees bin their features anew at each stage, which is quick only for a few values."""
    distinct = np.unique(values)
    if len(distinct) <= rules.TREE_BINS:
        return distinct[:-1] / 2 + distinct[1:] / 2
    return np.unique(np.quantile(values, np.arange(1, rules.TREE_BINS) / rules.TREE_BINS))


def _binned(features: Array, edges: list[Array]) -> Array:
    return np.array([np.searchsorted(*pair) for pair in zip(edges, features)], float).T


def _constant(task: Task, rows: Array) -> Array:
    y, weights, offset = task.y[:, rows], task.weights[rows], task.points.offset[rows]
    if task.link == "identity":
        return (y - offset) @ weights / weights.sum()
    events = y @ weights + weights.mean() / 2
    if task.link == "log":
        return np.log(events / (np.exp(offset) @ weights))
    others = (1 - y.sum(axis=0)) @ weights + weights.mean() / 2
    return np.log(events / others) - offset @ weights / weights.sum()


def _grown(task: Task, x: Array, predictors: Array, count: int, fold: int) -> tuple[list, Array]:
    """Trees fitted to the working residuals of the other folds, and their values at every row."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    rows = task.training(fold)
    with no_threads():
        fitted = [
            HistGradientBoostingRegressor(
                learning_rate=rules.LEARNING_RATE,
                max_iter=count,
                max_leaf_nodes=rules.TREE_LEAVES,
                min_samples_leaf=int(
                    np.clip(
                        len(rows) // rules.LEAF_DIVISOR, rules.FEWEST_LEAF_ROWS, rules.LEAF_ROWS
                    )
                ),
                l2_regularization=rules.LEAF_PENALTY,
                max_bins=rules.TREE_BINS,
                early_stopping=False,
                random_state=task.seed,
            ).fit(x[rows], residuals, sample_weight=weights)
            for residuals, weights in zip(*task.working(predictors[fold][:, rows], rows))
        ]
        return fitted, np.array([each.predict(x) for each in fitted])


def _stacked(task: Task, constant: Array, *given: Array) -> tuple[Array, Array]:
    """The members' shares with the least held-out deviance, and the predictor that they give."""
    members, size = np.array(given), max(task.losses(constant).sum(), 1e-300)

    def loss(shares: Array) -> tuple[float, Array]:
        predictor = constant + np.tensordot(shares, members, 1)
        errors = (mean_of(task.link, predictor) - task.y) * task.weights / task.weights.sum()
        return task.losses(predictor).sum() / size, 2 * np.tensordot(members, errors, 2) / size

    start, bounds = np.full(len(given), 0.5), [(0, 1)] * len(given)
    shares = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-8).x
    return shares, constant + np.tensordot(shares, members, 1)
