"""The completed data as they stand in a chain, in the columns that all its models share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import gram
from cmformula.tables.columns import Columns
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample
from cmformula.tables.table import Run


class Sheet:
    """The incomplete rows come in several copies, which are imputed side by side. The models are
    fitted to the first.

    `matrix` (rows, columns) holds that copy, standardised so that sums of products keep their
    digits. `cross` is its weighted sum of products, kept up to date by the rows that change.
    `filled` has its whole columns, and `values` every copy's: (copies, incomplete rows).
    """

    def __init__(
        self, sample: Sample, columns: Columns, filled: dict[str, Array], run: Run
    ) -> None:
        self.sample, self.columns, self.filled, self.weights = sample, columns, filled, run.weights
        raw = columns.matrix(Block(sample, sample.rows, filled))[:, 0]
        np.nan_to_num(raw, copy=False, posinf=0, neginf=0)
        self._centre, self._scale = raw.mean(axis=1), raw.std(axis=1)
        self._centre[0], self._scale[self._scale == 0] = 0.0, 1.0
        self.matrix = np.ascontiguousarray((raw.T - self._centre) / self._scale)
        self.cross = gram(self.matrix.T, self.weights)
        self.incomplete, self.copies = sample.split(sample.rows, filled)[1], 1
        self.values = {name: column[None, self.incomplete] for name, column in filled.items()}
        self._copies = self.matrix[None, self.incomplete]

    def branch(self, copies: int) -> None:
        self.copies, self._copies = copies, np.repeat(self._copies, copies, axis=0)
        self.values = {name: np.repeat(v, copies, axis=0) for name, v in self.values.items()}

    def loading(self, model: Model) -> Array:
        """T, of shape (rank, columns), such that `matrix @ T'` is the model's own design."""
        raw = self.columns.loadings(model)[0]
        loading = raw * self._scale
        loading[:, 0] += raw @ self._centre
        return loading

    def first(self, rows: Array) -> Block:
        """Any rows of the first copy."""
        return Block(self.sample, rows, {name: v[rows] for name, v in self.filled.items()})

    def gaps(self, rows: Array) -> Gaps:
        return Gaps(Block(self.sample, rows), np.searchsorted(self.incomplete, rows))

    def block(self, gaps: Gaps, names: Iterable[str] | None = None) -> Block:
        """Every copy of some incomplete rows, with the imputed variables among `names`."""
        wanted = self.values if names is None else self.values.keys() & names
        gaps.block.filled = {name: self.values[name].take(gaps.places, 1) for name in wanted}
        gaps.block.copies = self.copies
        return gaps.block

    def predictors(self, raw: Array, gaps: Gaps) -> Array:
        """From each copy's coefficients, (copies, predictors, columns), to (..., rows)."""
        every = len(gaps.places) == len(self.incomplete)
        return raw @ (self._copies if every else self._copies.take(gaps.places, 1)).swapaxes(1, 2)

    def write(self, name: str, gaps: Gaps, values: Array, summed: bool) -> None:
        """Give a variable new values, (copies, rows), and rebuild the columns that hold it. Unless
        `summed`, no model will be fitted again, so the first copy's sums are left."""
        rows = gaps.block.rows
        self.values[name][:, gaps.places], self.filled[name][rows] = values, values[0]
        if not (places := self.columns.holding(name)):
            return
        rebuilt = self.columns.rebuilt(name, self.block(gaps, self.columns.beside(name)))
        new = (rebuilt.transpose(1, 2, 0) - self._centre[places]) / self._scale[places]
        if len(gaps.places) == len(self.incomplete):
            self._copies[:, :, places] = new
        else:
            self._copies[:, gaps.places[:, None], places] = new
        if summed:
            old, now = self.matrix[rows], self._copies[0, gaps.places]
            weights = gaps.block.sampling(self.weights)[:, None]
            change = (new[0] * weights).T @ now - (old[:, places] * weights).T @ old
            change += self.cross[places]
            self.matrix[rows], self.cross[places], self.cross[:, places] = now, change, change.T


class Gaps(NamedTuple):
    """Some incomplete rows, and their `places` among all those."""

    block: Block
    places: Array
