"""The completed data as they stand in a chain, in the columns that all its models share."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.families import gram
from cmformula.tables.columns import Columns
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample
from cmformula.tables.table import Run


class Sheet:
    """`matrix` (rows, columns) is standardised, so that sums of products keep their digits. `cross`
    is its weighted sum of products, kept up to date by the rows that change."""

    def __init__(
        self, sample: Sample, columns: Columns, filled: dict[str, Array], run: Run
    ) -> None:
        self.sample, self.columns, self.filled, self.weights = sample, columns, filled, run.weights
        raw = np.nan_to_num(
            columns.matrix(Block(sample, sample.rows, filled))[:, 0], posinf=0, neginf=0
        )
        self._centre, self._scale = raw.mean(axis=1), raw.std(axis=1)
        self._centre[0], self._scale[self._scale == 0] = 0.0, 1.0
        self.matrix = np.ascontiguousarray((raw.T - self._centre) / self._scale)
        self.cross = gram(self.matrix.T, self.weights)

    def loading(self, model: Model) -> Array:
        """T, of shape (rank, columns), such that `matrix @ T'` is the model's own design."""
        raw = self.columns.loadings(model)[0]
        loading = raw * self._scale
        loading[:, 0] += raw @ self._centre
        return loading

    def block(self, rows: Array) -> Block:
        return Block(self.sample, rows, {name: v[rows] for name, v in self.filled.items()})

    def write(self, name: str, block: Block, values: Array) -> None:
        """Give a variable new values in a block's rows, and rebuild the columns that hold it."""
        rows = block.rows
        self.filled[name][rows] = values
        if not (places := self.columns.holding(name)):
            return
        block.filled = {
            n: self.filled[n][rows] for n in self.columns.beside(name) if n in self.filled
        }
        new = (self.columns.rebuilt(name, block)[:, 0].T - self._centre[places]) / self._scale[
            places
        ]
        own, weights = self.matrix[rows], block.sampling(self.weights)[:, None]
        change = -((own[:, places] * weights).T @ own)
        own[:, places] = new
        change += (new * weights).T @ own
        self.matrix[rows] = own
        change += self.cross[places]
        self.cross[places], self.cross[:, places] = change, change.T
