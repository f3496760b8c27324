"""A model fitted to a table. Nothing is computed until it is asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.density import Chunk, Density
from cmformula.models.least_squares import Sums
from cmformula.models.newton import RIDGE, Optimum
from cmformula.models.regression import regress
from cmformula.support.errors import ConvergenceError
from cmformula.tables.equations import Equations
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Run, Table


class Fitted(Protocol):
    """A model's parameters, which stand in `equations` from position `start` on."""

    model: Model
    start: int

    @property
    def theta(self) -> Array: ...

    @property
    def equations(self) -> Equations: ...

    @property
    def table(self) -> Table: ...

    @property
    def converged(self) -> bool: ...

    @property
    def separated(self) -> tuple[str, ...]: ...


class TableFit:
    """Weighted maximum likelihood. With `steadied`, a weak penalty keeps it finite."""

    start = 0

    def __init__(
        self,
        model: Model,
        table: Table,
        run: Run,
        steadied: bool = False,
        tolerance: float | None = None,
    ) -> None:
        self.model, self.table, self.run = model, table, run
        self.steadied, self._tolerance = steadied and not model.family.normal, tolerance

    @cached_property
    def _chunks(self) -> list[Chunk]:
        if not self.total > 0:
            raise ConvergenceError(f"No rows are left to fit {self.model.title}.")
        return [(self.model.inputs(block), weights) for block, weights in self._weighted]

    @cached_property
    def _weighted(self) -> list[tuple[Block, Array]]:
        return [(part.block, part.total_weights(self.run.weights)) for part in self.table]

    @cached_property
    def optimum(self) -> Optimum[Sums]:
        model, key = self.model, (self.model, self.steadied)
        chunks, start = self._chunks, self.run.starts.get(key)
        penalised = model.steadied(part.block for part in self.table) if self.steadied else model
        guide = self.run.starts.get((key, "information"))
        optimum = regress(
            model.family, chunks, model.size, start, penalised.penalty, self._tolerance, guide
        )
        if optimum.theta.ndim == 1:
            self.run.starts[key] = optimum.theta
            self.run.starts[key, "information"] = optimum.last.information
        return optimum

    @property
    def theta(self) -> Array:
        return self.optimum.theta

    @cached_property
    def total(self) -> float:
        return sum(float(weights.sum()) for _, weights in self._weighted)

    @property
    def converged(self) -> bool:
        return self.optimum.converged

    @cached_property
    def separated(self) -> tuple[str, ...]:
        """Negative weights count by their size, so that the design stays positive definite."""
        sizes = [(block, abs(w) if w.min(initial=0) < 0 else w) for block, w in self._weighted]
        return self.model.separated(self.optimum.last.information, sizes)

    @cached_property
    def bread(self) -> Array:
        return self.optimum.last.information + RIDGE * self.total * np.eye(self.model.size)

    @cached_property
    def equations(self) -> Equations:
        equations = Equations(self.bread)
        for part, (inputs, _) in zip(self.table, self._chunks):
            at = partial(self.model.family.density, self.theta, inputs)
            if part.unweighted:
                equations.scores.append((part.block.rows, partial(_combined_scores, at)))
            else:
                part.add_to(equations, at().scores(), self.run.weights)
        return equations


def _combined_scores(at: Callable[[], Density], loading: Array) -> Array:
    return at().combined_scores(loading)
