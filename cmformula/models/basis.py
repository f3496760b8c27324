"""A near-orthonormal basis for a design, which drops aliased columns as R does.

All fitting happens in this basis, so tolerances and results do not depend on units, and a
calendar year or its square does no harm.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from cmformula.data.frame import Array

_TOLERANCE = 1e-7  # that of R's lm


@dataclass(frozen=True, eq=False)
class Basis:
    """`matrix @ design` has orthogonal columns of mean square one; `sizes` are the raw columns'.

    `dropped` is the same basis with zero for each aliased column, which is how R reports it.
    """

    matrix: Array
    kept: Array
    sizes: Array
    dropped: Array
    aliases: Array  # (aliased, columns): combinations of the columns that are zero in every row

    @classmethod
    def of(cls, chunks: Iterable[Array], width: int) -> Basis:
        triangle, count = np.zeros((width, width)), 0
        for chunk in chunks:
            stacked = (
                np.hstack([triangle.T, chunk]) if count or chunk.shape[1] < width else chunk
            ).T
            triangle = _triangle(stacked)
            count += chunk.shape[1]
        norms = np.linalg.norm(triangle, axis=0)
        kept = np.abs(np.diag(triangle)) > _TOLERANCE * norms
        whole = triangle
        if not kept.all():
            kept = _independent(triangle, norms, int(kept.argmin()))
            triangle = _triangle(triangle[:, kept])
        rank = int(kept.sum())
        matrix = np.zeros((rank, width))
        if rank:
            triangle = triangle * np.sign(np.diag(triangle))[:, None]
            matrix[:, kept] = lapack.dtrtri(triangle)[0].T * np.sqrt(count)
        aliases = np.eye(width)[~kept]
        if rank < width:
            aliases -= (whole[:, ~kept].T @ whole @ matrix.T) @ matrix / max(count, 1)
        return cls(matrix, kept, norms / np.sqrt(max(count, 1)), matrix, aliases)

    def centred(self) -> Basis:
        """Without the constant, which must be the first column."""
        return replace(self, matrix=self.matrix[1:], dropped=self.dropped[1:])

    def averaging(self, covariance: Array) -> Basis:
        """The same predictions on the rows that it was learnt from. On others, where the aliases
        no longer hold, it gives those that make b' covariance b least, whatever the coding."""
        pull = covariance @ self.aliases.T
        amounts = self.matrix @ pull @ np.linalg.pinv(self.aliases @ pull, 1e-10, hermitian=True)
        return replace(self, matrix=self.matrix - amounts @ self.aliases)


def _triangle(tall: Array) -> Array:
    """R of the QR factorisation, by the routine that is quickest on few columns. Spoils `tall`."""
    if not (width := tall.shape[1]):
        return np.empty((0, 0))
    panel = min(width, 8 if width < 100 else 32)
    return np.triu(lapack.dgeqrt(panel, tall, overwrite_a=True)[0][:width])


def _independent(triangle: Array, norms: Array, first: int) -> Array:
    """Marks each column that those before it do not explain. Those before `first` are such."""
    kept, rank, found = np.arange(len(norms)) < first, first, np.eye(len(norms))
    for j, column in enumerate(triangle.T[first:], first):
        for _ in range(2):  # twice, to restore the orthogonality that rounding loses
            column = column - (found[:rank] @ column) @ found[:rank]
        if (length := np.linalg.norm(column)) > _TOLERANCE * norms[j]:
            kept[j], found[rank] = True, column / length
            rank += 1
    return kept
