"""Tables reweighted by the inverse of a fitted chance of being complete."""

from __future__ import annotations

from cmformula.data.frame import Array
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Block
from cmformula.tables.table import Part, Slopes, Table


class InverseWeighted(Part):
    """`inner` times R / pi, or with `augmenting` times 1 - R / pi."""

    def __init__(self, inner: Part, completeness: Fitted, augmenting: bool = False) -> None:
        self.inner, self.completeness, block = inner, completeness, inner.block
        self.augmenting = augmenting
        varies = block.copies == 1 or set(completeness.model.predictors) & set(block.filled)
        self._rows = block if varies else Block(block.sample, block.rows, keep=False)
        at = completeness.model.at(completeness.theta, self._rows)
        ratio = (at.y / at.mean).reshape(self._rows.shape)
        self._factor = 1 - ratio if augmenting else ratio
        self._slope = (1 if augmenting else -1) * ratio * (1 - at.mean.reshape(ratio.shape))
        super().__init__(block, inner.weights * self._factor)

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        fit = self.completeness
        if self._rows is self.block:
            change = values * (self.inner.weights * self._slope * sampling)
        else:
            change = self.inner.unit_sums(values) * (self._slope * sampling)
        own = change.reshape(len(values), -1) @ fit.model.inputs(self._rows).x.T
        inner = self.inner.slopes(values * self._factor, sampling)
        return [fit.equations.widened(own, fit.start), *inner]


class Among(Part):
    """`inner` for the sample's units that are `marked`, and no weight for the others."""

    def __init__(self, inner: Part, marked: Array) -> None:
        self.inner, self._marked = inner, marked[inner.block.rows]
        super().__init__(inner.block, inner.weights * self._marked)

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        return self.inner.slopes(values * self._marked, sampling)


def without_augmentation(table: Table) -> Table:
    """The parts whose weights cannot be negative."""
    return [part for part in table if not _augments(part)]


def _augments(part: Part) -> bool:
    if isinstance(part, Among):
        return _augments(part.inner)
    return isinstance(part, InverseWeighted) and part.augmenting
