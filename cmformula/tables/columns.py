"""The columns of many designs in one matrix, each column once.

The models of a law, or of a chain, share nearly all their terms. One product with this matrix then
gives all their linear predictors, and a new imputation changes only a few of its rows.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.models.arrays import products
from cmformula.tables.model import Model
from cmformula.tables.sample import Block

_WORTH_PARTING = 10  # columns
_Sources = dict[Design, dict[int, int]]  # from a design's own positions to those in a result


class Columns:
    """The matrix has the shape (width, copies, rows), and its first column is the constant."""

    def __init__(self, designs: Iterable[Design]) -> None:
        known: dict[Hashable, int] = {frozenset(): 0}
        self._places: dict[Design, Array] = {}
        self._sources: _Sources = {}
        self._holders: dict[str, tuple[list[int], _Sources]] = {}
        self._beside: dict[str, set[str]] = {}
        for design in dict.fromkeys(designs):
            keys = design.keys
            for own, key in enumerate(keys):
                if key in known:
                    continue
                place = known[key] = len(known)
                self._sources.setdefault(design, {})[own] = place
                for name in design.variables_of[own]:
                    places, sources = self._holders.setdefault(name, ([], {}))
                    sources.setdefault(design, {})[own] = len(places)
                    places.append(place)
                    self._beside.setdefault(name, set()).update(design.variables_of[own])
            self._places[design] = np.array([known[key] for key in keys], dtype=np.intp)
        self.width = len(known)

    def matrix(self, block: Block) -> Array:
        matrix = np.empty((self.width, *block.shape))
        matrix[0] = 1.0
        return _written(matrix, self._sources, block)

    def parted(self, names: frozenset[str]) -> tuple[Array, Array]:
        """The positions of the columns that hold none of these variables, and of the others."""
        held = np.zeros(self.width, dtype=bool)
        held[[place for name in names for place in self.holding(name)]] = True
        return np.flatnonzero(~held), np.flatnonzero(held)

    def some(self, places: Array, block: Block) -> Array:
        """The columns at these positions."""
        numbers = dict(zip(places.tolist(), range(len(places))))
        sources = {
            design: {own: numbers[place] for own, place in found.items() if place in numbers}
            for design, found in self._sources.items()
        }
        matrix = np.empty((len(places), *block.shape))
        matrix[places == 0] = 1.0
        return _written(matrix, {design: own for design, own in sources.items() if own}, block)

    def holding(self, name: str) -> list[int]:
        """The positions of the columns in which a variable stands."""
        return self._holders[name][0] if name in self._holders else []

    def beside(self, name: str) -> set[str]:
        """All the variables in those columns."""
        return self._beside[name]

    def rebuilt(self, name: str, block: Block) -> Array:
        """Those columns alone."""
        places, sources = self._holders[name]
        return _written(np.empty((len(places), *block.shape)), sources, block)

    def loadings(self, model: Model) -> list[Array]:
        """Matrices (parameters, width) that give the model's design, and its spread's if any."""
        places, found = self._places[model.design], []
        for own in (model.basis.matrix, model.spread):
            if own is not None:
                found.append(np.zeros((len(own), self.width)))
                found[-1][:, places] = own[:, -len(places) :]
        if model.spread is not None:
            found[-1][:, 0] += model.spread[:, 0]
        return found


class BlockColumns:
    """A block's columns, for products with them. If many are the same in all of a row's versions,
    those are held only once."""

    def __init__(self, columns: Columns, block: Block) -> None:
        self._shape, self._width = block.shape, columns.width
        self._same, self._varied = columns.parted(frozenset(block.filled))
        self._once: Array | None = None
        if block.copies > 1 and len(self._same) >= _WORTH_PARTING:
            rows = Block(block.sample, block.rows, gathered=block.gathered)
            self._once, matrix = (
                columns.some(self._same, rows)[:, 0],
                columns.some(self._varied, block),
            )
        else:
            matrix = columns.matrix(block)
        self._each = matrix.reshape(len(matrix), math.prod(block.shape))

    def times(self, coefficients: Array) -> Array:
        """From (predictors, width) to (predictors, completed rows)."""
        if self._once is None:
            return coefficients @ self._each
        found = coefficients[:, self._varied] @ self._each
        found.reshape(-1, *self._shape)[...] += (coefficients[:, self._same] @ self._once)[:, None]
        return found

    def sums(self, weights: Array) -> Array:
        """From (predictors, completed rows) to (predictors, width)."""
        if self._once is None:
            return products(weights, self._each)
        found = np.empty((len(weights), self._width))
        found[:, self._varied] = products(weights, self._each)
        by_row = np.ones(self._shape[0]) @ weights.reshape(-1, *self._shape)
        found[:, self._same] = by_row @ self._once.T
        return found


def _written(matrix: Array, sources: _Sources, block: Block) -> Array:
    for design, places in sources.items():
        design.write({own: matrix[place] for own, place in places.items()}, block)
    return matrix
