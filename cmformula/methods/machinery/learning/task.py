"""One thing to learn, as plain arrays. Predictors are on the scale of a link: shape (k, rows),
where k is 1 but for several arms, which have a logit for each arm after the first."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special
from threadpoolctl import ThreadpoolController

from cmformula.data.frame import Array
from cmformula.models.arrays import bounded

Link = Literal["identity", "log", "logit"]


class Points(NamedTuple):
    """Rows to predict, along each array's last axis. `base` is the formula's predictor, with its
    `offset`, from the fit that left out the row's `fold`."""

    features: Array
    fold: Array
    base: Array
    offset: Array

    def take(self, rows: Array) -> Points:
        return Points(*(each[..., rows] for each in self))


@dataclass(frozen=True, eq=False)
class Task:
    """`bases` (folds, k, rows) are the formula's predictors from each fold's fit. `y` times `scale`
    is in the data's units."""

    title: str
    link: Link
    points: Points
    y: Array
    weights: Array
    bases: Array
    seed: int
    scale: float = 1.0

    @property
    def folds(self) -> range:
        return range(len(self.bases))

    def training(self, fold: int) -> Array:
        return np.flatnonzero(self.points.fold != fold)

    def working(self, predictor: Array, rows: Array) -> tuple[Array, Array]:
        """The residuals and weights of these rows, (k, rows), whose least squares fit is a Newton
        step from `predictor`."""
        mean, weights = mean_of(self.link, predictor), self.weights[rows]
        slope = np.ones_like(mean) if self.link == "identity" else mean
        slope = slope * (1 - mean) if self.link == "logit" else slope
        slope = np.maximum(slope, 0.02 * slope.mean(axis=1, keepdims=True) + 1e-12)
        return (self.y[:, rows] - mean) / slope, slope * weights / weights.mean()

    def losses(self, predictor: Array) -> Array:
        """Each row's share of the mean deviance."""
        return deviance(self.link, predictor, self.y) * self.weights / self.weights.sum()


class Learnt(NamedTuple):
    """`held_out` is `predict` of the task's own rows. `rival` is what the formula alone gives them
    at its best, by which the learner is judged."""

    predict: Callable[[Points], Array]
    held_out: Array
    rival: Array


def log_chances(logits: Array) -> Array:
    """Of every level: shape (k + 1, rows)."""
    every = np.vstack([np.zeros((1, logits.shape[1])), bounded(logits)])
    return every - np.log(np.exp(every).sum(axis=0))


def mean_of(link: Link, predictor: Array) -> Array:
    if link == "identity":
        return predictor
    rate = np.exp(bounded(predictor))
    return rate if link == "log" else rate / (1 + rate.sum(axis=0))


def deviance(link: Link, predictor: Array, y: Array) -> Array:
    if link == "identity":
        return np.square(y - predictor)[0]
    rate = np.exp(bounded(predictor))
    if link == "log":
        return 2 * special.kl_div(y, rate)[0]
    return 2 * (np.log1p(rate.sum(axis=0)) - (y * bounded(predictor)).sum(axis=0))


def lead(losses: Array, others: Array) -> float:
    """By how many standard errors some rows' losses are below `others`."""
    gaps = others - losses
    return float(gaps.sum() / max(gaps.std() * np.sqrt(len(gaps)), 1e-9 * others.sum(), 1e-300))


@cache
def _controller() -> ThreadpoolController:
    import sklearn.ensemble  # noqa: F401  (its OpenMP must be loaded in order to be found)

    return ThreadpoolController()


def no_threads() -> AbstractContextManager[Any]:
    """Threads add up in no fixed order, so a seed would not fix the result."""
    return _controller().limit(limits=1)
