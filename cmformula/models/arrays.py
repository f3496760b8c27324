"""Small array operations. Designs have their columns first: (..., p, rows)."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array

# Far out in an integration rule a linear predictor can overflow exp(). Such rows weigh nothing.
LARGEST_EXPONENT = 150.0


def bounded(exponent: Array) -> Array:
    return np.maximum(np.minimum(exponent, LARGEST_EXPONENT), -LARGEST_EXPONENT)


def gram(x: Array, weights: Array) -> Array:
    """X'WX, of shape (..., p, p)."""
    if x.shape[-2] > 24 and x.ndim == 2 and weights.ndim == 1 and weights.min(initial=0) >= 0:
        scaled = x * np.sqrt(weights)
        return scaled @ scaled.T  # BLAS halves the work of a product with its own transpose
    return (x * weights[..., None, :]) @ transposed(x)


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def combined(coefficients: Array, x: Array) -> Array:
    """X b, from (..., p) to (..., rows)."""
    return coefficients @ x if x.ndim == 2 else (coefficients[..., None, :] @ x)[..., 0, :]


def pick(probabilities: Array, uniforms: Array) -> Array:
    """An index along the first axis of `probabilities`, by inversion."""
    cumulative = np.cumsum(probabilities, axis=0)
    return (cumulative[:-1] <= uniforms * cumulative[-1]).sum(axis=0)
