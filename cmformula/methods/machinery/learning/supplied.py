"""A scikit-learn estimator of the user's, fitted as it is to each fold's training rows."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.learning.task import Learnt, Link, Points, Task, no_threads
from cmformula.support.errors import ConvergenceError, SpecError
from cmformula.support.parallel import in_batches


@dataclass(frozen=True, eq=False)
class _Fits:
    """By fold: one classifier, or a regressor for each of the k predictors."""

    name: str
    link: Link
    scale: float
    least: float
    fits: list[list[Any]]

    def __call__(self, points: Points) -> Array:
        found = np.empty_like(points.base)
        for fold in np.unique(points.fold):
            own = points.take(rows := np.flatnonzero(points.fold == fold))
            with _explained(self.name):
                found[:, rows] = self._linked(self.fits[fold], own)
        return found

    def _linked(self, fits: list[Any], points: Points) -> Array:
        x = points.features.T
        if _classifies(fits[0]):
            means = np.zeros((len(points.base) + 1, len(x)))
            means[fits[0].classes_] = fits[0].predict_proba(x).T
            means = means[1:]
        else:
            means = np.array([np.ravel(each.predict(x)) for each in fits], float)
        if not np.isfinite(means).all():
            raise ValueError("some predictions are not finite")
        if self.link == "identity":
            return means / self.scale + points.offset
        if self.link == "log":
            return np.log(np.maximum(means, self.least)) + points.offset
        return np.log(
            np.maximum(means, rules.LEAST_PREDICTION)
            / np.maximum(1 - means.sum(axis=0), rules.LEAST_PREDICTION)
        )


def supplied(learner: Any, task: Task, n_jobs: int) -> Learnt:
    from sklearn import get_config

    config = get_config()  # which a worker process would not have
    name = f"The learner {type(learner).__name__} of {task.title}"
    if _classifies(learner) and task.link != "logit":
        raise SpecError(
            f"{name} is a classifier, but the outcome is a number. Give each its own, as in "
            "learner={'treatment': classifier, 'missingness': classifier, 'outcome': regressor}."
        )
    y, weights, least = task.y, task.weights, 0.0
    if task.link == "identity":
        y = (y - task.points.offset) * task.scale
    elif task.link == "log":  # a rate, weighted by its exposure
        y, weights = y / np.exp(task.points.offset), weights * np.exp(task.points.offset)
        least = rules.LEAST_PREDICTION * float(np.average(y[0], weights=weights))
    given = {}
    if np.ptp(weights) > 1e-9 * weights.max():
        if (keyword := _weights_keyword(learner, config["enable_metadata_routing"])) is None:
            raise SpecError(
                f"{name} takes no sample weights, and these rows need them (for missingness, "
                "sampling or exposure). Choose one whose fit has sample_weight."
            )
        given = {keyword: weights / weights.mean()}
    fitted = partial(_fitted, name, learner, task, y, given, config)
    fits = list(in_batches(fitted, task.folds, n_jobs))
    predict = _Fits(name, task.link, task.scale, least, fits)
    return Learnt(predict, predict(task.points), task.points.base)


def _fitted(
    name: str,
    learner: Any,
    task: Task,
    y: Array,
    given: dict[str, Array],
    config: dict[str, Any],
    fold: int,
) -> list[Any]:
    from sklearn import config_context

    rows, fits = task.training(fold), []
    targets = [(np.arange(1, len(y) + 1) @ y).astype(int)] if _classifies(learner) else y
    with _explained(name), config_context(**config):
        for target in targets:
            fit = _seeded(learner, task.seed)
            own = {key: values[rows] for key, values in given.items()}
            fit.fit(task.points.features[:, rows].T, target[rows], **own)
            fits.append(fit)
    if _classifies(learner) and not hasattr(fits[0], "predict_proba"):
        raise SpecError(f"{name} gives no probabilities. Choose one that has predict_proba.")
    return fits


def _seeded(learner: Any, seed: int) -> Any:
    """A copy in which every unset random_state is `seed`, those of its splitters too."""
    from sklearn.base import clone

    copy = clone(learner)
    for part in _parts(copy):
        if getattr(part, "random_state", 0) is None:
            part.random_state = seed
    return copy


def _parts(thing: Any) -> Iterator[Any]:
    """An estimator and all within it, among them the candidates of a search."""
    if isinstance(thing, Mapping | list | tuple):
        inner = list(thing.values() if isinstance(thing, Mapping) else thing)
    elif isinstance(thing, type):
        return
    elif hasattr(thing, "get_params"):
        yield thing
        inner = list(thing.get_params(deep=False).values())
    elif hasattr(thing, "get_n_splits") and getattr(thing, "shuffle", True):
        yield thing
        return
    else:
        return
    for each in inner:
        yield from _parts(each)


def _classifies(learner: Any) -> bool:
    from sklearn.base import BaseEstimator, is_classifier

    known = isinstance(learner, BaseEstimator) and is_classifier(learner)
    return known or hasattr(learner, "predict_proba")


def _weights_keyword(learner: Any, routed: bool) -> str | None:
    """A pipeline hands the weights to its last step, and a search to the estimator within it.
    If metadata are `routed`, they go by their own name to each step that has requested them."""
    if steps := getattr(learner, "steps", None):
        inner = _weights_keyword(steps[-1][1], routed)
        return inner if routed else inner and f"{steps[-1][0]}__{inner}"
    parameters = inspect.signature(learner.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return None
    inner = getattr(learner, "estimator", getattr(learner, "regressor", None))
    return "sample_weight" if inner is None else _weights_keyword(inner, routed)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        with no_threads():
            yield
    except Exception as error:
        reason = " ".join(str(error).split()).rstrip(".")
        raise ConvergenceError(
            f"{name} failed ({type(error).__name__}: {reason}). Change its settings, or leave "
            "learner out for the default."
        ) from error
