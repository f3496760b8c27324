"""Weighted least squares, over rows that come in chunks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.density import Chunk
from cmformula.models.newton import RIDGE, Optimum

SMALLEST_SIGMA = 1e-9


@dataclass
class Sums:
    value: float
    gradient: Array
    information: Array

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> Sums:
        return cls(0.0, np.zeros(shape), np.zeros((*shape, shape[-1])))


def least_squares(
    chunks: Sequence[Chunk], size: int, total: float, start: Array | None = None
) -> Optimum[Sums]:
    """Where a replicate has no rows to decide a coefficient, it keeps its value from `start`."""
    origin = np.zeros(size - 1) if start is None else start[:-1]
    cross = sum(inputs.cross(weights) for inputs, weights in chunks)
    right = sum(inputs.residual_sums(weights, origin)[0] for inputs, weights in chunks)
    ridged = cross + (1e-3 if start is None else 1) * RIDGE * total * np.eye(size - 1)
    beta = origin + np.linalg.solve(ridged, np.asarray(right)[..., None])[..., 0]
    squares = sum(inputs.residual_sums(weights, beta)[1] for inputs, weights in chunks)
    sigma = np.maximum(np.sqrt(squares / total), SMALLEST_SIGMA)[..., None]
    theta = np.concatenate([beta, np.log(sigma)], axis=-1)
    sums = Sums.zeros(theta.shape)
    sums.information[..., :-1, :-1] = ridged / sigma[..., None] ** 2
    sums.information[..., -1, -1] = 2 * total
    return Optimum(theta, sums, True, ())
