"""Integration rules for standard normal variables, at finer and finer levels."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Literal

import numpy as np
from scipy import special

from cmformula.data.frame import Array

LEVELS = 6
Kind = Literal["smooth", "even", "scattered"]
_HERMITE = {1: (3, 8, 16, 32, 48, 64), 2: (3, 5, 8, 12, 16, 22), 3: (3, 4, 6, 8, 10, 12)}
_REACH = 5.5  # of the even grid, in standard deviations


def smooth_size(dimension: int, level: int) -> int:
    if dimension in _HERMITE:
        return _HERMITE[dimension][level] ** dimension
    return max(32, 4 << dimension.bit_length()) << level


def normal_rule(kind: Kind, dimension: int, count: int, keys: Array) -> tuple[Array, Array]:
    """Nodes (dimension, count, rows) and log weights (count, rows) for a standard normal law.

    Smooth integrands get Gauss-Hermite nodes, or in many dimensions Sobol points with exact first
    and second moments. Others may have steps or several modes. They get an even grid or scattered
    Sobol points, shifted for each row by its key so that the rows' errors cancel.
    """
    if kind == "smooth":
        nodes, log_weights = _smooth_rule(dimension, count)
        return nodes[..., None], log_weights[:, None]
    if kind == "even":
        nodes = _REACH * (2 * (np.arange(count)[:, None] + _shifts(keys, 1)) / count - 1)
        return nodes[None], -(nodes**2) / 2
    shifted = _sobol(dimension, count)[..., None] + _shifts(keys, dimension)[:, None]
    shifted -= shifted >= 1
    return special.ndtri(np.clip(shifted, 1e-10, 1 - 1e-10)), np.zeros((1, 1))


@cache
def balanced(dimension: int, count: int) -> Array:
    """Points (dimension, count) in opposite pairs, whose covariance is exactly the identity."""
    if count == 2 * dimension <= 6:
        half = np.eye(dimension)
    elif count < 4 * dimension:
        half = np.random.default_rng(count).standard_normal((dimension, count // 2))
    else:
        half = special.ndtri(_sobol(dimension, count // 2))
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([half, -half])


@cache
def _smooth_rule(dimension: int, count: int) -> tuple[Array, Array]:
    if dimension not in _HERMITE:
        return balanced(dimension, count), np.zeros(count)
    nodes, weights = np.polynomial.hermite_e.hermegauss(round(count ** (1 / dimension)))
    grid = np.array(list(product(range(len(nodes)), repeat=dimension))).T
    return nodes[grid], np.log(weights)[grid].sum(axis=0)


@cache
def _sobol(dimension: int, count: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, seed=count).random_base2((count - 1).bit_length())[:count].T


def _shifts(keys: Array, dimension: int) -> Array:
    multipliers = np.random.default_rng(dimension).random((dimension, 1))
    return (keys * multipliers) % 1


def count_nodes(level: int) -> int:
    return 16 + 8 * level


def count_lattice(mean: Array, nodes: int, which: Array) -> tuple[Array, Array]:
    """Count number `which` of an even lattice that covers a Poisson law, and its log spacing."""
    reach = (4 + nodes / 16) * np.sqrt(mean)
    low = np.maximum(np.floor(mean - reach), 0)
    step = np.ceil((mean + reach + 3 - low) / (nodes - 1))
    return low + step * which, np.log(step)
