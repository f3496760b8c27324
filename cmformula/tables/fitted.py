"""A model fitted to a table. Nothing is computed until it is asked for."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.newton import RIDGE, Optimum
from cmformula.models.regression import Chunk, Sums, regress, with_pseudo_observations
from cmformula.support.errors import ConvergenceError
from cmformula.tables.equations import Equations
from cmformula.tables.model import Model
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
    def converged(self) -> bool: ...

    @property
    def separated(self) -> tuple[str, ...]: ...


class TableFit:
    """Weighted maximum likelihood. With `steadied`, pseudo-observations keep it finite."""

    start = 0

    def __init__(self, model: Model, table: Table, run: Run, steadied: bool = False) -> None:
        self.model, self.table, self.run, self.steadied = model, table, run, steadied

    @cached_property
    def _chunks(self) -> list[Chunk]:
        chunks = [
            (self.model.inputs(p.block), p.total_weights(self.run.weights)) for p in self.table
        ]
        if not self.total > 0:
            raise ConvergenceError(f"No rows are left to fit {self.model.title}.")
        return with_pseudo_observations(self.model.family, chunks) if self.steadied else chunks

    @cached_property
    def optimum(self) -> Optimum[Sums]:
        model, key = self.model, (self.model, self.steadied)
        optimum = regress(model.family, self._chunks, model.size, self.run.starts.get(key))
        if optimum.theta.ndim == 1:
            self.run.starts[key] = optimum.theta
        return optimum

    @property
    def theta(self) -> Array:
        return self.optimum.theta

    @cached_property
    def total(self) -> float:
        return sum(float(part.total_weights(self.run.weights).sum()) for part in self.table)

    @property
    def converged(self) -> bool:
        return self.optimum.converged

    @property
    def separated(self) -> tuple[str, ...]:
        return self.model.separated(self.optimum.last.information, self.total)

    @cached_property
    def bread(self) -> Array:
        return self.optimum.last.information + RIDGE * self.total * np.eye(self.model.size)

    @cached_property
    def equations(self) -> Equations:
        equations = Equations(self.bread)
        for part, (inputs, _) in zip(self.table, self._chunks):
            at = self.model.family(self.theta, inputs)
            if part.unweighted:
                equations.scores.append((part.block.rows, at.combined_scores))
            else:
                part.add_to(equations, at.scores(), self.run.weights)
        return equations
