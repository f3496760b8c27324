"""The values over which a mediator is summed or integrated, with their weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.density import Density
from cmformula.models.random_intercept import normal_nodes
from cmformula.tables.model import Model

_REACH = 5.5  # of the even grid, in standard deviations
_COUNT_TAIL = 1e-11  # the chance that is left beyond the last count
_MOST_COUNTS = 200  # that are listed; a count with a longer range is integrated like a number
_LEAST_LOG = -1e6
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Rule:
    """Levels and counts are listed. A number has so many `nodes`: Gauss-Hermite's, or an even grid
    if it is `rough`. Its values stay within any `bounds`.

    If there would be too many combinations, all the mediators share `scattered` points instead.
    """

    nodes: Mapping[str, int]
    rough: frozenset[str] = frozenset()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    scattered: int = 0


def at_values(model: Model, at: Density, encoded: Array) -> Density:
    """The density `at` of some rows, for values (nodes, rows) of each."""
    predictor = np.tile(at.predictor, len(encoded))
    return model.family.density.of(predictor, at.shape, model.coded(encoded.ravel()))


def log_density(at: Density) -> Array:
    """A level that a resampling replicate lacks has no chance, and so no logarithm."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(at.log_density, _LEAST_LOG)


def nodes_of(model: Model, at: Density, rule: Rule, keys: Array) -> tuple[Array, Array]:
    """Encoded values and weights, both (nodes, rows). Each row's `keys` shift an even grid, so
    that the rows' errors cancel."""
    if listed := _listed(model, at):
        values = np.repeat(np.arange(float(listed))[:, None], len(keys), axis=1)
        logs = log_density(at_values(model, at, values)).reshape(values.shape)
        return values, special.softmax(logs, axis=0)
    count = rule.nodes[model.name]
    if model.name in rule.rough:
        normals = _REACH * (2 * (np.arange(count)[:, None] + keys * _GOLDEN % 1) / count - 1)
        weights = special.softmax(-(normals**2) / 2, axis=0)
    else:
        normals, weights = (np.repeat(one[:, None], len(keys), 1) for one in normal_nodes(count))
    spread = model.family.density.of(np.tile(at.predictor, count), at.shape, np.empty(0))
    return spread.from_normal(normals.ravel()).reshape(normals.shape), weights


def _listed(model: Model, at: Density) -> int:
    """The number of values to list, or zero."""
    if model.variable.support is not None:
        return len(model.variable.support)
    if not model.family.counts:
        return 0
    widest = model.family.density.of(at.predictor.max(keepdims=True), at.shape, np.empty(0))
    if widest.mean[0] >= _MOST_COUNTS:
        return 0
    top = widest.quantile(np.array([1 - _COUNT_TAIL]))[0]
    return int(top) + 1 if top < _MOST_COUNTS else 0


def scattered_normals(dimension: int, count: int, keys: Array) -> Array:
    """Sobol points shifted for each row, in opposite pairs: (dimension, count, rows)."""
    shifts = keys * np.random.default_rng(dimension).random((dimension, 1, 1))
    uniforms = (_sobol(dimension, count // 2)[..., None] + shifts) % 1
    half = special.ndtri(np.clip(uniforms, 1e-10, 1 - 1e-10))
    return np.concatenate([half, -half], axis=1)


@cache
def _sobol(dimension: int, count: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, seed=count).random(count).T
