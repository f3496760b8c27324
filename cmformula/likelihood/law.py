"""The law t of the missing values: a product of regressions, with one vector of parameters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.models.density import Density
from cmformula.support.errors import ConvergenceError
from cmformula.tables.columns import Columns
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample

# Beyond this many parameters, Louis's information costs more to form than to work with unformed.
# That comes sooner with thresholds, whose scores are mostly zero.
_MOST_NARROW, _MOST_NARROW_IF_ORDINAL = 110, 45


class Candidates(NamedTuple):
    """Completed versions of some rows. A version's weight is proportional to t exp(offset), where
    `offset` has the shape (copies, rows). `broad` marks rows whose versions cover
    the missing values' own models too, and not just their product with the others."""

    block: Block
    offset: Array
    broad: Array | None = None

    @classmethod
    def whole(cls, block: Block) -> Candidates:
        return cls(block, np.zeros((1, 1)))


@dataclass(frozen=True, eq=False)
class Law:
    """`models` stand in an order in which each variable follows its predictors.

    `integrands` are the other designs that will be evaluated at imputed values. `first_fits` are
    the models fitted one by one, from which the joint fit starts.
    """

    sample: Sample
    models: tuple[Model, ...]
    integrands: tuple[Design, ...] = ()
    first_fits: tuple[FirstFit, ...] = ()

    @cached_property
    def positions(self) -> dict[Model, slice]:
        """Of each model's parameters."""
        return _slices({model: model.size for model in self.models})

    @cached_property
    def shapes(self) -> dict[Model, slice]:
        """Of those that follow its coefficients."""
        return {m: slice(at.start + m.linear, at.stop) for m, at in self.positions.items()}

    @cached_property
    def predictors(self) -> dict[Model, slice]:
        """Of its linear predictors, among all of them."""
        return _slices({m: m.equations + (m.spread is not None) for m in self.models})

    @cached_property
    def factor_of(self) -> Array:
        """For each linear predictor, its model's number."""
        counts = [at.stop - at.start for at in self.predictors.values()]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def size(self) -> int:
        return sum(model.size for model in self.models)

    @cached_property
    def wide(self) -> bool:
        ordinal = any(model.family.ordered for model in self.models)
        return self.size > (_MOST_NARROW_IF_ORDINAL if ordinal else _MOST_NARROW)

    @cached_property
    def imputed(self) -> dict[str, Model]:
        return {m.name: m for m in self.models if self.sample.frame[m.name].incomplete}

    @cached_property
    def designs(self) -> tuple[Design, ...]:
        return tuple(dict.fromkeys((*(model.design for model in self.models), *self.integrands)))

    @cached_property
    def columns(self) -> Columns:
        return Columns(model.design for model in self.models)

    @cached_property
    def _loadings(self) -> list[tuple[slice, slice, Array]]:
        """The parameters and the predictors of each design, and the matrix between them."""
        found = []
        for model in self.models:
            first, row = self.positions[model].start, self.predictors[model].start
            for matrix, count in zip(self.columns.loadings(model), (model.equations, 1)):
                last = first + count * len(matrix)
                found.append((slice(first, last), slice(row, row + count), matrix))
                first, row = last, row + count
        return found

    def coefficients(self, theta: Array) -> Array:
        """From (..., parameters) to the coefficients of `columns`: (..., predictors, width)."""
        return np.concatenate(
            [
                theta[..., at].reshape(*theta.shape[:-1], rows.stop - rows.start, -1) @ matrix
                for at, rows, matrix in self._loadings
            ],
            axis=-2,
        )

    def add_linear(self, gradient: Array, raw: Array) -> Array:
        """Add derivatives in `coefficients`, (r, predictors, width), to (r, parameters)."""
        for at, rows, matrix in self._loadings:
            gradient[:, at] += (raw[:, rows] @ matrix.T).reshape(len(raw), -1)
        return gradient

    def family_at(
        self, model: Model, theta: Array, predictors: Array, y: Array, offset: Array | None
    ) -> Density:
        """One factor, from its own linear predictors, (predictors, rows), which it may change."""
        if offset is not None:
            predictors[: model.equations] += offset
        density = model.family.density
        own = predictors if density.several_predictors else predictors[0]
        return density.of(own, theta[self.shapes[model]], y)

    def is_leaf(self, name: str) -> bool:
        return not any(name in model.predictors for model in self.models)

    def at(self, theta: Array, block: Block) -> list[Density]:
        """The factors with their own designs, as Louis's matrix needs them."""
        return [model.at(theta[where], block) for model, where in self.positions.items()]

    def predict(self, name: str, theta: Array, block: Block) -> Density:
        model = self.imputed[name]
        return model.predict(theta[self.positions[model]], block)

    def moved(self, theta: Array, drawn: Array) -> Array:
        """`drawn`, but with the gaps between thresholds moved on the log scale, so that they stay
        in order."""
        drawn = drawn.copy()
        for model, where in self.shapes.items():
            if model.family.ordered:
                gaps, middle = np.diff(theta[where]), (where.stop - where.start) // 2
                stretch = np.clip(np.diff(drawn[where]) / gaps - 1, -3, 2)
                edges = np.append(0, np.cumsum(gaps * np.exp(stretch)))
                drawn[where] = edges - edges[middle] + drawn[where][middle]
        return drawn

    def check_spread(self, theta: Array) -> None:
        for model, where in self.positions.items():
            if model.family.normal and theta[where][-1] < np.log(1e-6):
                raise exact_function(model)


class FirstFit(NamedTuple):
    theta: Array
    information: Array
    separated: tuple[str, ...]


def exact_function(model: Model) -> ConvergenceError:
    return ConvergenceError(
        f"{model.name!r} is an exact function of the terms in {model.design.formula}, "
        "so it has no density. Compute it from them, or remove it."
    )


def _slices(sizes: dict[Model, int]) -> dict[Model, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {model: slice(end - size, end) for (model, size), end in zip(sizes.items(), ends)}


def normalised(densities: Iterable[Array], offset: Array) -> tuple[Array, Array]:
    """The candidates' weights, (copies, units), and each unit's observed-data log likelihood:

    w_k = t_k exp(offset_k) / L,   L = sum over k of t_k exp(offset_k).

    `densities` are the logs of t's factors.
    """
    logs = offset.copy()
    for density in densities:
        logs += density.reshape(offset.shape)
    top = logs.max(axis=0)
    logs -= top
    logs[logs < -350] = -np.inf  # subnormal numbers would slow every product
    weights = np.exp(logs, out=logs)
    total = weights.sum(axis=0)
    weights /= total
    return weights, top + np.log(total)
