"""The rows of a study, and blocks of them with their missing values filled in."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.design import Design
from cmformula.tables.variable import Variable

BLOCK_ROWS = 7_000  # small enough that a block's vectors stay in the processor's cache
# Many rows go in larger blocks, each a small share of them, to save on each block's fixed cost.
_FEWEST_BLOCKS, _LARGEST_BLOCK = 20, 4 * BLOCK_ROWS


@dataclass(frozen=True, eq=False)
class Sample:
    """`weights` have mean one; `clusters` and `strata` are codes from zero, and nested.

    A subpopulation keeps its survey's design. `outside` then counts, by stratum, the sampling units
    that have no row in use. Strata that have no such row at all come last.
    """

    frame: Frame
    variables: Mapping[str, Variable]
    weights: Array
    clusters: Array | None = None
    weighted: bool = False
    strata: Array | None = None
    outside: Array | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def folded(self) -> set[str]:
        return {name for name, variable in self.variables.items() if variable.folded}

    @property
    def design_based(self) -> bool:
        return self.weighted or self.clusters is not None or self.strata is not None

    @property
    def degrees_of_freedom(self) -> float:
        """Of the rows in use: clusters, or rows if there are only strata, less strata. A
        subpopulation with one cluster in each stratum has a variance all the same, and gets 1."""
        if self.clusters is None and self.strata is None:
            return np.inf
        return float(max(len(self.cluster_strata) - self.cluster_strata.max() - 1, 1))

    @cached_property
    def cluster_strata(self) -> Array:
        """Each cluster's stratum. Without clusters each row is one, and without strata all are."""
        strata = np.zeros(len(self), dtype=np.intp) if self.strata is None else self.strata
        if self.clusters is None:
            return strata
        found = np.empty(self.clusters.max() + 1, dtype=np.intp)
        found[self.clusters] = strata
        return found

    @cached_property
    def stratum_sizes(self) -> Array:
        """The sampling units in each stratum of the whole design, in use or not."""
        if self.outside is None:
            return np.bincount(self.cluster_strata)
        return np.bincount(self.cluster_strata, minlength=len(self.outside)) + self.outside

    @cached_property
    def design_strata(self) -> Array:
        """`cluster_strata`, and then the stratum of each unit that has no row in use."""
        if self.outside is None:
            return self.cluster_strata
        others = np.repeat(np.arange(len(self.outside)), self.outside)
        return np.concatenate([self.cluster_strata, others])

    @property
    def rows(self) -> Array:
        return np.arange(len(self))

    def split(self, rows: Array, names: Iterable[str]) -> tuple[Array, Array]:
        """Those of `rows` that show all of `names`, and the others."""
        if not (gappy := [name for name in names if self.frame[name].incomplete]):
            return rows, rows[:0]
        seen = self.frame.observed_in(gappy).take(rows)
        return rows.compress(seen), rows.compress(~seen)

    def blocks(self, rows: Array, filled: Mapping[str, Array] | None = None) -> list[Block]:
        """`rows`, once each. `filled` holds whole columns in place of the frame's."""
        size = min(max(len(self) // _FEWEST_BLOCKS, BLOCK_ROWS), _LARGEST_BLOCK)
        return [
            Block(self, part, {name: v[part][None] for name, v in (filled or {}).items()})
            for part in in_chunks(rows, size=size)
        ]

    def cells(self, values: Mapping[str, Array], count: int) -> Block:
        """Combinations of values in place of rows, for a design that uses no other variable."""
        return Block(self, np.zeros(count, dtype=np.intp), values)


def in_chunks(rows: Array, copies: int = 1, size: int = BLOCK_ROWS) -> Iterator[Array]:
    step = max(1, size // copies)
    return (rows[start : start + step] for start in range(0, len(rows), step))


@dataclass(eq=False)
class Block:
    """Some rows, each in `copies` completed versions. Arrays have the shape (copies, rows)."""

    sample: Sample
    rows: Array
    filled: Mapping[str, Array] = field(default_factory=dict)
    copies: int = 1
    keep: bool = True
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)
    gathered: dict[str, Array] = field(default_factory=dict, repr=False)
    templates: dict[Any, Array] | None = field(default=None, repr=False)
    fixed: tuple[Any, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.copies, len(self.rows)

    def stored(self, name: str) -> Array:
        if name in self.filled:
            return self.filled[name]
        if name not in self.gathered:
            self.gathered[name] = self.sample.frame.columns[name].values[self.rows]
        return self.gathered[name]

    def values(self, name: str) -> Array:
        stored = self.stored(name)
        return np.abs(stored) if name in self.sample.folded else stored

    def sampling(self, weights: Array) -> Array:
        """These rows' weights: the same array each time, so that sums over it can be kept."""
        if self.cache.get("weights", (None,))[0] is not weights:
            self.cache["weights"] = weights, weights[self.rows]
        return self.cache["weights"][1]

    def encoded(self, name: str) -> Array:
        return self.sample.variables[name].encode(self.stored(name))

    def was_missing(self, name: str) -> Array:
        return self.sample.frame.was_missing(name)[self.rows]

    def flat(self, values: Array) -> Array:
        if values.size == self.copies * len(self.rows):
            return values.ravel()
        whole = np.empty(self.shape, values.dtype)
        whole[:] = values
        return whole.ravel()

    def design(self, design: Design) -> tuple[Array, Array | None]:
        """The design's matrix and offset, with a column for each completed row."""
        if self.templates is None:
            matrix = design.matrix(self)
        elif (key := (design, self.fixed)) in self.templates:
            changed = frozenset(self.filled).difference(self.fixed[:1])
            matrix = design.rebuilt(self.templates[key], self, changed)
        else:
            matrix = self.templates[key] = design.matrix(self)
        offset = design.offset(self)
        return matrix.reshape(len(matrix), -1), None if offset is None else self.flat(offset)

    def refilled(self, filled: Mapping[str, Array]) -> Block:
        """These rows in another imputation, of which `filled` holds the whole columns. Blocks made
        so share their designs' other columns."""
        if self.templates is None:
            self.templates = {}
        own = {name: values[self.rows][None] for name, values in filled.items()}
        return Block(self.sample, self.rows, own, 1, True, {}, self.gathered, self.templates)

    def setting(self, name: str, value: float) -> Block:
        """The same rows, with one variable set for all of them."""
        block = copy.copy(self)
        block.filled, block.fixed = {**self.filled, name: np.array([value])}, (name, value)
        block.cache, block.gathered, block.templates = {}, self.gathered, self.templates
        return block

    def replacing(self, name: str, values: Array) -> Block:
        """The same rows, each with another value of one variable."""
        block = copy.copy(self)
        block.filled, block.cache = {**self.filled, name: np.atleast_2d(values)}, {}
        block.gathered, block.templates = self.gathered, None
        return block

    def spread(self) -> tuple[Block, Array]:
        """The block with real values in every cell, and the share of each version."""
        return self, np.ones((1, 1))

    def release(self) -> None:
        """Free the designs and columns, which can be built again."""
        self.cache.clear()
        self.gathered.clear()
        if self.templates:
            self.templates.clear()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}, "gathered": {}, "templates": None}


class Stack(Block):
    """A block whose copies are separate imputations, to be analysed side by side."""

    def flat(self, values: Array) -> Array:
        return np.broadcast_to(values, self.shape)

    def design(self, design: Design) -> tuple[Array, Array | None]:
        matrix, offset = super().design(design)
        return matrix.reshape(-1, *self.shape).swapaxes(0, 1), offset
