"""Integration rules for standard normal variables, in a ladder of finer and finer levels."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np
from scipy import special

from cmformula.data.frame import Array

LEVELS = 6
_HERMITE = {1: (3, 8, 16, 32, 48, 64), 2: (3, 5, 8, 12, 16, 22), 3: (3, 4, 6, 8, 10, 12)}
_REACH = 5.5  # of the even grid, in standard deviations
_WIDENING = 1.2  # of Sobol points, so that the integrand fades out at the edge of the cube


def size(dimension: int, level: int, curved: bool) -> int:
    if not dimension:
        return 1
    if curved:
        return (16 if dimension == 1 else 64) << level
    if dimension in _HERMITE:
        return _HERMITE[dimension][level] ** dimension
    return max(32, 4 << dimension.bit_length()) << level


def normal_rule(dimension: int, level: int, keys: Array | None) -> tuple[Array, Array]:
    """Nodes (dimension, count, rows) and log weights (count, rows) for integrating over space.

    Smooth integrands get Gauss-Hermite nodes, or in many dimensions Sobol points with exact first
    and second moments. With `keys`, the integrand may have steps or several modes: it gets evenly
    spread nodes, shifted for each row by its key so that the rows' errors cancel.
    """
    count = size(dimension, level, keys is not None)
    if keys is not None and dimension == 1:
        positions = (np.arange(count)[:, None] + _shifts(keys, 1)) / count
        return _REACH * (2 * positions[None] - 1), np.zeros((1, 1))
    if keys is not None:
        return widened(uniforms(dimension, count, keys))
    nodes, log_weights = _smooth_rule(dimension, level, count)
    return nodes[..., None], (log_weights + (nodes**2).sum(axis=0) / 2)[:, None]


@cache
def _smooth_rule(dimension: int, level: int, count: int) -> tuple[Array, Array]:
    if dimension in _HERMITE:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE[dimension][level])
        grid = np.array(list(product(range(len(nodes)), repeat=dimension))).T
        return nodes[grid], np.log(weights)[grid].sum(axis=0)
    half = special.ndtri(_sobol(dimension, count // 2))
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([half, -half]), np.zeros(count)


@cache
def _sobol(dimension: int, count: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, seed=count).random(count).T


def uniforms(dimension: int, count: int, keys: Array) -> Array:
    """Scrambled Sobol points, (dimension, count, rows), shifted for each row."""
    shifted = (_sobol(dimension, count)[..., None] + _shifts(keys, dimension)[:, None]) % 1
    return np.clip(shifted, 1e-10, 1 - 1e-10)


def widened(points: Array) -> tuple[Array, Array]:
    nodes = special.ndtri(points)
    return _WIDENING * nodes, (nodes**2).sum(axis=0) / 2


def _shifts(keys: Array, dimension: int) -> Array:
    multipliers = np.random.default_rng(dimension).random((dimension, 1))
    return (keys * multipliers) % 1


def count_nodes(level: int) -> int:
    return 16 + 8 * level


def count_lattice(mean: Array, level: int) -> tuple[Array, Array]:
    """Evenly spaced counts that cover a Poisson law, with the log of their spacing."""
    nodes, reach = count_nodes(level), (5 + level / 2) * np.sqrt(mean)
    low = np.maximum(np.floor(mean - reach), 0)
    step = np.ceil((mean + reach + 3 - low) / (nodes - 1))
    return low + step * np.arange(nodes)[:, None, None], np.log(step)
