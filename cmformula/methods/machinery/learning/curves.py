"""Smooth terms that a formula lacks: squares, cubes, hinges and products, chosen one at a time.

Trees follow a smooth curve only roughly, and fall short of it in the treatment and the outcome
alike, which leaves confounding. A few terms that are fitted without shrinkage do not.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.learning.task import Task
from cmformula.models.arrays import gram

_SEARCHED = 20_000  # rows
_NEWTON_STEPS = 4


class _Term(NamedTuple):
    """The product of some features, or with a `knot` its excess over that."""

    features: tuple[int, ...]
    knot: float | None = None


def _design(x: Array, terms: list[_Term]) -> Array:
    """A constant, the features and the terms: shape (columns, rows)."""
    own = [x[list(term.features)].prod(axis=0) for term in terms]
    own = [v if t.knot is None else np.maximum(v - t.knot, 0) for t, v in zip(terms, own)]
    return np.vstack([np.ones(x.shape[1]), x, *own])


@dataclass(frozen=True, eq=False)
class Curves:
    """A correction to the formula's predictor. Beyond the training rows' range it is flat."""

    limits: Array
    centre: Array
    spread: Array
    terms: list[_Term]
    coefficients: Array

    def __call__(self, features: Array) -> Array:
        if not self.terms:
            return np.zeros((len(self.coefficients), features.shape[1]))
        x = (np.clip(features, *self.limits) - self.centre) / self.spread
        return self.coefficients @ _design(x, self.terms)


def curves(task: Task, fold: int) -> Curves:
    """Learnt from the other folds."""
    rows = task.training(fold)
    raw, base = task.points.features[:, rows], task.bases[fold][:, rows]
    limits = np.array([raw.min(axis=1), raw.max(axis=1)])[..., None]
    centre, spread = raw.mean(axis=1, keepdims=True), raw.std(axis=1, keepdims=True)
    spread[limits[0] == limits[1]] = 1
    x, some = (raw - centre) / spread, slice(None, None, len(rows) // _SEARCHED + 1)
    found = (_chosen(x[:, some], z[some], w[some]) for z, w in zip(*task.working(base, rows)))
    terms = list(dict.fromkeys(term for chosen in found for term in chosen))
    design = _design(x, terms)
    coefficients = np.zeros((len(base), len(design)))
    steps = 1 if task.link == "identity" else _NEWTON_STEPS
    for _ in range(steps if terms else 0):
        for j, own in enumerate(coefficients):
            z, w = (each[j] for each in task.working(base + coefficients @ design, rows))
            own += np.linalg.solve(gram(design, w) + np.eye(len(own)), design @ (w * z) - own)
    return Curves(limits, centre, spread, terms, coefficients)


def _chosen(x: Array, z: Array, weights: Array) -> list[_Term]:
    """Forward selection for working residuals `z`, while a term's score test passes both the
    Bayesian and the risk inflation criterion."""
    terms = []
    for j in (j for j, values in enumerate(x) if len(np.unique(values[:500])) > 2):
        knots = np.unique(np.quantile(x[j], rules.CURVE_KNOTS))
        terms += [_Term((j, j)), _Term((j, j, j)), *(_Term((j,), knot) for knot in knots)]
    first, second = np.triu_indices(len(x), 1)
    scores = gram(x, weights * z) ** 2 / (gram(x * x, weights) + 1e-12)
    best = np.argsort(-scores[first, second], kind="stable")[: rules.PRODUCTS_TRIED]
    terms += [_Term((first[k], second[k])) for k in best]
    cross, fixed = gram(np.vstack([_design(x, terms), z]), weights), 1 + len(x)
    floor = 1e-6 * np.diag(cross) + 1e-12
    # Unequal weights make a score's variance this share of the weighted sum of squares.
    share = np.square(weights * z).sum() / weights.sum() / max(cross[-1, -1], 1e-300)
    threshold, chosen = max(np.log(len(z)), 2 * np.log(len(terms) + 1)), list[_Term]()
    for step in range(
        fixed + min(rules.MOST_ADDED_TERMS, len(z) // rules.ROWS_PER_ADDED_TERM, len(terms))
    ):
        j, sizes = step, np.diag(cross)
        if step >= fixed:
            gains = (cross[-1] ** 2 / np.where(sizes > floor, sizes, np.inf))[:-1]
            j = fixed + int(gains[fixed:].argmax())
            if gains[j] <= threshold * share * max(cross[-1, -1], floor[-1]):
                break
            chosen.append(terms[j - fixed])
        if sizes[j] > floor[j]:
            cross = cross - np.outer(cross[j], cross[j]) / sizes[j]
    return chosen
