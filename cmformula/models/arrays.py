"""Small array operations. Designs have their columns first: (..., p, rows)."""

from __future__ import annotations

from functools import reduce

import numpy as np

from cmformula.data.frame import Array

# Far out in an integration rule a linear predictor can overflow exp(). Such rows weigh nothing.
LARGEST_EXPONENT = 150.0
# OpenBLAS multiplies up to six times as fast within this size of result and count of products.
_SMALL, _SMALL_WORK = 1_200, 1_000_000
_FEW_EDGES, _MANY_VALUES = 64, 100_000


def bounded(exponent: Array) -> Array:
    return np.maximum(np.minimum(exponent, LARGEST_EXPONENT), -LARGEST_EXPONENT)


def gram(x: Array, weights: Array) -> Array:
    """X'WX, of shape (..., p, p)."""
    if x.shape[-2] ** 2 > _SMALL and weights.min(initial=0) >= 0:
        return squares(x * np.sqrt(weights)[..., None, :])
    return products(x * weights[..., None, :], x)


def squares(x: Array) -> Array:
    """X'X. BLAS halves the work of a product with its own transpose, which pays if X is wide."""
    if x.shape[-2] ** 2 > _SMALL:
        return x @ transposed(x)
    step = _step(x, x)
    pieces = (x[..., start : start + step] for start in range(0, max(x.shape[-1], 1), step))
    return reduce(np.add, (piece.copy() @ transposed(piece) for piece in pieces))


def products(left: Array, right: Array) -> Array:
    """The sums over rows of products of columns: from (..., p, rows) and (..., q, rows)."""
    step, rows = _step(left, right), left.shape[-1]
    if rows <= step or left.shape[-2] * right.shape[-2] > _SMALL:
        return left @ transposed(right)
    pieces = (slice(start, start + step) for start in range(0, rows, step))
    return reduce(np.add, (left[..., at] @ transposed(right[..., at]) for at in pieces))


def _step(left: Array, right: Array) -> int:
    return _SMALL_WORK // max(left.shape[-2] * right.shape[-2], 1)


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def combined(coefficients: Array, x: Array) -> Array:
    """X b, from (..., p) to (..., rows)."""
    return coefficients @ x if x.ndim == 2 else (coefficients[..., None, :] @ x)[..., 0, :]


def below(edges: Array, values: Array) -> Array:
    """How many of the sorted `edges` lie below each value, as `np.searchsorted` gives it. With few
    edges it is several times as quick to count them."""
    if len(edges) > _FEW_EDGES or not _FEW_EDGES * 8 < values.size < _MANY_VALUES:
        return np.searchsorted(edges, values)
    above = np.greater_equal.outer(edges, values).view(np.uint8).sum(axis=0, dtype=np.uint8)
    return len(edges) - above.astype(np.intp)


def pick(probabilities: Array, uniforms: Array) -> Array:
    """An index along the first axis of `probabilities`, by inversion."""
    cumulative = np.cumsum(probabilities, axis=0)
    return (cumulative[:-1] <= uniforms * cumulative[-1]).sum(axis=0)
