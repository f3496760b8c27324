"""Small array operations. Designs have their columns first: (..., p, rows)."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array

# Far out in an integration rule a linear predictor can overflow exp(). Such rows weigh nothing.
LARGEST_EXPONENT = 150.0
_WIDE = 35  # columns, from which it pays that BLAS halves the work of X'X


def bounded(exponent: Array) -> Array:
    return np.maximum(np.minimum(exponent, LARGEST_EXPONENT), -LARGEST_EXPONENT)


def gram(x: Array, weights: Array) -> Array:
    """X'WX, of shape (..., p, p)."""
    if x.ndim == 2 and len(x) >= _WIDE and weights.ndim == 1 and weights.min(initial=0) >= 0:
        return squares(x * np.sqrt(weights))
    return products(x * weights[..., None, :], x)


def squares(x: Array) -> Array:
    """X'X."""
    return products(x, x)


def products(left: Array, right: Array) -> Array:
    """The sums over rows of products of columns: from (..., p, rows) and (..., q, rows)."""
    return left @ transposed(right)


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def combined(coefficients: Array, x: Array) -> Array:
    """X b, from (..., p) to (..., rows)."""
    return coefficients @ x if x.ndim == 2 else (coefficients[..., None, :] @ x)[..., 0, :]


def pick(probabilities: Array, uniforms: Array) -> Array:
    """An index along the first axis of `probabilities`, by inversion."""
    cumulative = np.cumsum(probabilities, axis=0)
    return (cumulative[:-1] <= uniforms * cumulative[-1]).sum(axis=0)
