"""A group's completed rows, and sums over them that carry their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.doses.weights import DoseWeights, seen_doses
from cmformula.effects.smooth import Smooth
from cmformula.models.density import Density
from cmformula.support.parallel import advance
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block
from cmformula.tables.table import Part, Slopes


class Rows:
    """One part of the table. `inside` marks the group's completed rows, and `counts` are their
    weights in a sum. Outcomes are on the scale on which they are modelled."""

    def __init__(self, group: Group, part: Part) -> None:
        analysis, layout = group.analysis, group.weights.layout
        self.part, self.block, self._group = part, part.block, group
        self._outcome = analysis.outcome
        self.inside = np.ones(part.weights.size)
        if group.number:
            self.inside = 1.0 * layout.membership(part.block)[group.number - 1]
        self.counts = part.total_weights(analysis.run.weights) * self.inside
        self.augments = analysis.augments(part)

    @property
    def doses(self) -> Array:
        return self.block.flat(self.block.values(self._group.analysis.treatment.model.name))

    @property
    def weights(self) -> Array:
        return self._group.weights.of(self.block)

    @cached_property
    def y(self) -> Array:
        return self._outcome.model.response(self.block)

    @cached_property
    def exposure(self) -> Array:
        """One, unless an offset multiplies the mean."""
        model = self._outcome.model
        offset = model.offset(self.block) if model.family.multiplicative else None
        return np.ones(len(self.counts)) if offset is None else np.exp(offset)

    @cached_property
    def offset(self) -> Array:
        """Zero, unless an offset adds to the mean."""
        model = self._outcome.model
        offset = model.offset(self.block) if model.family.additive else None
        return np.zeros(len(self.counts)) if offset is None else offset

    def predicted(self, arm: int | None = None) -> Density:
        """In an arm, or at the rows' own doses. Its design is the raw one."""
        model, block = self._outcome.model, self._in(arm)
        theta = model.raw_parameters(self._outcome.theta)
        return model.family.density(theta, model.raw_predictors_in(block))

    def _in(self, arm: int | None) -> Block:
        if arm is None:
            return self.block
        name = self._group.analysis.treatment.model.name
        return self._group.weights.layout.under(self.block, name, arm)

    def through_outcome(self, raw: Array) -> Slopes:
        """From derivatives (q, columns) along the raw design."""
        fit = self._outcome
        return [fit.equations.widened(raw @ fit.model.basis.matrix.T, fit.start)]

    def through_weights(self, values: Array) -> Slopes:
        """Of the sums of `values` (q, rows), which are multiples of `weights`."""
        return self._group.weights.slopes(self.block, values * self.counts)


# Some rows' values (q, rows), and a function that gives their sums' slopes in the fitted models.
Summand = tuple[Array, Callable[[], Slopes]]


@dataclass(frozen=True, eq=False)
class Group:
    """Everyone, whose `number` is 0, or one level of `by`."""

    weights: DoseWeights
    number: int
    variance: bool

    @property
    def analysis(self) -> Analysis:
        return self.weights.analysis

    @cached_property
    def seen(self) -> Array:
        return seen_doses(self.analysis, self.weights.layout, self.number)

    def rows(self) -> Iterator[Rows]:
        return (Rows(self, part) for part in self.analysis.table)

    def total(self, summand: Callable[[Rows], Summand]) -> Smooth:
        sums, equations = np.zeros(()), None
        for rows in self.rows():
            values, slopes = summand(rows)
            sums = sums + values @ rows.counts
            if self.variance:
                equations = equations or Equations(np.eye(len(values)))
                rows.part.add_to(equations, values * rows.inside, self.analysis.run.weights)
                equations.depend(slopes())
            advance()
        return Smooth(sums, {} if equations is None else {equations: np.eye(len(sums))})


def picked(totals: Smooth, places: int | slice) -> Smooth:
    return totals.through(totals.value[places], np.eye(len(totals.value))[places])
