"""The weighted completed table, which every missing-data method yields."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.tables.equations import Deferred, Equations
from cmformula.tables.sample import Block, Sample, Stack

Slopes = list[tuple[Equations, Array | Deferred]]


class Part:
    """A block with a weight for each completed row. Sampling weights are not in these.

    A subclass that has `slopes` must pass its weights, even if they are all one.
    """

    def __init__(self, block: Block, weights: Array | None = None) -> None:
        self.block = block
        self.unweighted = weights is None and (block.copies == 1 or isinstance(block, Stack))
        self.weights = np.full(block.shape, 1 / block.copies) if weights is None else weights

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        """The derivative of the sum of weights times `values`, through the weights alone.

        `values` has the shape (q, copies, rows); `sampling` multiplies it.
        """
        return []

    def unit_sums(self, values: Array) -> Array:
        if self.unweighted:
            return values[:, 0]
        return np.einsum("qkn,kn->qn", values, self.weights)

    def total_weights(self, sampling: Array) -> Array:
        own = self.block.sampling(sampling)
        return own if self.unweighted else (self.weights * own).ravel()

    def add_to(self, equations: Equations, values: Array, sampling: Array) -> None:
        """Enter an estimating function's values, a column for each row, into its equations."""
        if self.unweighted:
            return equations.add(self.block.rows, values)
        values = values.reshape(len(values), *self.block.shape)
        equations.add(self.block.rows, self.unit_sums(values))
        equations.depend(self.slopes(values, self.block.sampling(sampling)))


Table = Sequence[Part]


def plain(blocks: Iterable[Block]) -> list[Part]:
    return [Part(block) for block in blocks]


def rows_of(table: Table) -> Array:
    """The sample's rows that it holds, in order."""
    held = np.zeros(len(table[0].block.sample), dtype=bool)
    for part in table:
        held[part.block.rows] = True
    return np.flatnonzero(held)


@dataclass(eq=False)
class Run:
    """One pass through a method: the units' weights, and where each model's fit may start.

    A resampling replicate is a run with other weights. It is `close` if they hardly differ from
    the sample's, as in a jackknife: its imputations must then hardly differ either. `kept`
    holds what all of the run's tables can share. `cut_short` says, by group and time, where an
    augmented hazard had to end early in any of them.
    """

    weights: Array
    starts: dict[Any, Array] = field(default_factory=dict)
    close: bool = False
    kept: dict[Any, Any] = field(default_factory=dict)
    cut_short: dict[tuple[int, int], float] = field(default_factory=dict)

    def cut(self, place: tuple[int, int], end: float) -> None:
        self.cut_short[place] = min(end, self.cut_short.get(place, end))

    def is_first(self, sample: Sample) -> bool:
        """Does it have the sample's own weights, so that what was fitted to those still serves?"""
        return self.weights is sample.weights
