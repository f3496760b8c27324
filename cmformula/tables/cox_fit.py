"""A Cox model fitted to a table. A unit's completed versions are not ties."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import bounded
from cmformula.models.cox import Partial, Residuals, RiskSets, cox
from cmformula.models.newton import RIDGE, TOLERANCE, WARM_TOLERANCE, Optimum
from cmformula.support.errors import ConvergenceError
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.cox_versions import Averaged, Versions
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block
from cmformula.tables.table import Part, Run, Table


class _Rows(NamedTuple):
    """A table's completed rows, end to end."""

    x: Array
    weights: Array
    offset: Array | float
    units: Array
    strata: Array


class CoxFit:
    """Of the model's first cause, with the others as censoring. `every` has a fit for each."""

    start = 0
    model: Any  # a CoxModel

    def __init__(self, model: CoxModel, table: Table, run: Run, cause: int | None = None) -> None:
        self.model, self.table, self.run = model, table, run
        self.cause = model.causes[0] if cause is None else cause

    @cached_property
    def _others(self) -> list[CoxFit]:
        fits = [CoxFit(self.model, self.table, self.run, cause) for cause in self.model.causes[1:]]
        for fit in fits:
            fit._rows = self._rows
        return fits

    @property
    def every(self) -> list[CoxFit]:
        return [self, *self._others]

    @cached_property
    def _rows(self) -> _Rows:
        model, blocks = self.model, [part.block for part in self.table]
        weights = np.concatenate([part.total_weights(self.run.weights) for part in self.table])
        if not weights.sum() > 0:
            raise ConvergenceError(f"No rows are left to fit {model.title}.")
        inputs = [model.inputs(block) for block in blocks]
        offsets = [each.offset for each in inputs if each.offset is not None]
        return _Rows(
            np.hstack([each.x for each in inputs]),
            weights,
            np.concatenate(offsets) if offsets else 0.0,
            np.concatenate([model.variable.units(block) for block in blocks]),
            np.concatenate([each.y for each in inputs]),
        )

    @cached_property
    def optimum(self) -> Optimum[Partial]:
        (x, weights, offset, units, strata), survival = self._rows, self.model.survival
        span, count = 2 * len(survival.distinct) + 2, len(survival.times)
        events = survival.causes[units] == self.cause
        pairs = np.unique((strata * count + units)[events & (weights > 0)])
        tied = pairs // count * span + survival.order[pairs % count]
        keys = strata * span + survival.order[units]
        entries = strata * span + survival.entry_order[units] if survival.delayed else None
        sets = RiskSets(keys, events, tied, span, self.model.strata, entries)
        start = self.run.starts.get(key := (self.model, "cause", self.cause))
        tolerance = TOLERANCE if start is None else WARM_TOLERANCE
        found = cox(sets, x, weights, offset, start, tolerance, self._likelihood())
        self.run.starts[key] = found.theta
        return found

    def _likelihood(self) -> Callable[..., Partial]:
        rows = self._rows
        if (
            len(rows.x)
            and self.model.is_corrected(rows.strata)
            and np.bincount(rows.units).max() > 1
        ):
            return partial(Averaged, Versions(rows.units, rows.strata))
        return Partial

    @property
    def at(self) -> Partial:
        return self.optimum.last

    @property
    def theta(self) -> Array:
        return self.optimum.theta

    @property
    def converged(self) -> bool:
        return self.optimum.converged

    def _pieces(self) -> Iterator[tuple[Part, slice]]:
        end = 0
        for part in self.table:
            yield part, slice(end, end := end + part.weights.size)

    @cached_property
    def separated(self) -> tuple[str, ...]:
        weighted = [(part.block, self._rows.weights[rows]) for part, rows in self._pieces()]
        return self.model.separated(self.at.information, weighted)

    @cached_property
    def equations(self) -> Equations:
        ridge = RIDGE * self._rows.weights.sum() * np.eye(self.model.size)
        equations = Equations(self.at.information + ridge)
        self.enter(equations, self.at.residuals())
        return equations

    def enter(self, equations: Equations, residuals: Residuals) -> None:
        """Make `equations` depend on the table, by these derivatives in its rows' weights."""
        for part, rows in self._pieces():
            part.add_to(equations, residuals[rows], self.run.weights)

    def cells(self, strata: Array, order: Array) -> Array:
        """Where the cumulative baseline of these strata stands, at places in `Survival.order`."""
        return self.at.sets.cell_of(strata * self.at.sets.span + order)

    def expected_events(self, block: Block) -> tuple[Array, Array]:
        """A block's design, and the events that were to be expected in each row's time."""
        model = self.model
        inputs = block.cache.get(model) or model.predictors_in(block)
        predictor = self.theta @ inputs.x + (0 if inputs.offset is None else inputs.offset)
        strata, units = model.response(block), model.variable.units(block)
        at_entry, at_exit = (
            self.at.cumulative[self.cells(strata, order[units])]
            for order in (model.survival.entry_order, model.survival.order)
        )
        return inputs.x, (at_exit - at_entry) * np.exp(bounded(predictor))

    def add_slopes(self, equations: Equations, in_baseline: Array, in_theta: Array) -> None:
        """Make `equations` depend on this fit, by their derivatives in the cumulative baseline,
        (q, cells), and at a fixed baseline in the parameters, (q, parameters)."""
        residuals, through = self.at.through_baseline(in_baseline)
        self.enter(equations, residuals)
        if self.model.size:
            equations.depend([(self.equations, in_theta + through)])
