"""Column spans, with lengths measured as root mean squares over the probes."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array


def length(columns: Array) -> Array:
    return np.sqrt((columns**2).mean(axis=0))


def outside(basis: Array, columns: Array) -> Array:
    """The part of `columns` that the orthonormal `basis` does not span."""
    return columns - basis @ (basis.T @ columns)


def span(columns: Array, negligible: float) -> Array:
    """An orthonormal basis."""
    basis, sizes, _ = np.linalg.svd(columns[:, length(columns) > negligible], full_matrices=False)
    return basis[:, sizes > negligible * np.sqrt(len(columns))]


def least_squares(columns: Array, target: Array, negligible: float) -> Array:
    """The shortest solution."""
    used = length(columns) > negligible
    basis, sizes, turn = np.linalg.svd(columns[:, used], full_matrices=False)
    kept = sizes > negligible * np.sqrt(len(columns))
    solution = np.zeros(columns.shape[1])
    solution[used] = turn[kept].T @ (basis[:, kept].T @ target / sizes[kept])
    return solution


def null_space(matrix: Array, cutoff: float) -> Array:
    """An orthonormal basis of the vectors that `matrix` shrinks below `cutoff`."""
    _, sizes, turn = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return turn[(sizes > cutoff).sum() :].T
