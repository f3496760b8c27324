"""The columns of many designs in one matrix, each column once.

The models of a law, or of a chain, share nearly all their terms. One product with this matrix then
gives all their linear predictors, and a new imputation changes only a few of its rows.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.tables.model import Model
from cmformula.tables.sample import Block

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


def _written(matrix: Array, sources: _Sources, block: Block) -> Array:
    for design, places in sources.items():
        design.write({own: matrix[place] for own, place in places.items()}, block)
    return matrix
