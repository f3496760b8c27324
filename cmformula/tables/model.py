"""A formula made ready to fit: its design, its family and its basis on given rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.models.basis import Basis
from cmformula.models.families import FAMILIES, Family, Inputs
from cmformula.tables.sample import Block, Sample, in_chunks
from cmformula.tables.variable import Variable

_SEPARATED = 1e-6  # the mean of p(1 - p) in some direction, below which it has run off
_BASIS_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Model:
    """`title` names it in notes. `unlearnt` are the columns that are aliased only because the
    response is missing wherever they vary. A `redundant` design has aliases by construction."""

    title: str
    design: Design
    variable: Variable
    basis: Basis
    unlearnt: tuple[str, ...] = ()
    redundant: bool = False

    @classmethod
    def on(
        cls, title: str, design: Design, variable: Variable, sample: Sample, rows: Array
    ) -> Model:
        observed = sample.split(rows, [variable.name])[0]
        basis = _basis(design, sample, observed)
        lost = np.zeros_like(basis.kept)
        if len(observed) < len(rows) and not basis.kept.all():
            lost = _basis(design, sample, rows).kept & ~basis.kept
        unlearnt = tuple(name for name, gone in zip(design.names, lost) if gone)
        return cls(title, design, variable, basis, unlearnt)

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def family(self) -> type[Family]:
        return FAMILIES[self.variable.family]

    @property
    def predictors(self) -> tuple[str, ...]:
        return self.design.formula.variables

    @property
    def rank(self) -> int:
        return len(self.basis.matrix)

    @property
    def equations(self) -> int:
        """The number of linear predictors."""
        return 1 if self.variable.support is None else len(self.variable.support) - 1

    @cached_property
    def size(self) -> int:
        return self.rank * self.equations + (self.variable.family == "gaussian")

    @property
    def terms(self) -> list[str]:
        return [name for name, kept in zip(self.design.names, self.basis.kept) if kept]

    @property
    def aliased(self) -> list[str]:
        return [name for name, kept in zip(self.design.names, self.basis.kept) if not kept]

    def coefficient_names(self, spell: Callable[[float], str]) -> tuple[list[str], Array]:
        """Every coefficient's name, and the positions of those in `to_coefficients`."""
        names, support = self.design.names, self.variable.support
        if self.variable.family == "categorical" and support is not None:
            names = [f"{level}:{name}" for level in map(spell, support[1:]) for name in names]
        return names, np.flatnonzero(np.tile(self.basis.kept, self.equations))

    def finite(self, separated: tuple[str, ...]) -> Array:
        """Marks the coefficients that separation has not sent to infinity."""
        return np.tile([term not in separated for term in self.terms], self.equations)

    @cached_property
    def to_coefficients(self) -> Array:
        """Maps the parameters to the coefficients of `terms`, in the data's own units."""
        one = self.basis.matrix[:, self.basis.kept].T * self.variable.scale
        matrix = linalg.block_diag(*[one] * self.equations)
        return np.pad(matrix, ((0, 0), (0, self.size - matrix.shape[1])))

    def inputs(self, block: Block) -> Inputs:
        if self in block.cache:
            return block.cache[self]
        inputs = self.predictors_in(block)
        inputs.y = self.response(block)
        if block.keep:
            block.cache[self] = inputs
        return inputs

    def predictors_in(self, block: Block) -> Inputs:
        """Inputs without a response, for prediction."""
        inputs = self.raw_predictors_in(block)
        inputs.x = self.basis.matrix @ inputs.x
        return inputs

    def raw_predictors_in(self, block: Block) -> Inputs:
        """The design's own columns, which go with `raw_parameters`."""
        matrix, offset = block.design(self.design)
        return Inputs(matrix, np.empty(0), None if offset is None else offset / self.variable.scale)

    def raw_parameters(self, theta: Array) -> Array:
        return np.concatenate(
            [theta[..., : self.rank] @ self.basis.matrix, theta[..., self.rank :]], -1
        )

    def response(self, block: Block) -> Array:
        if self in block.cache:
            return block.cache[self].y
        y = block.flat(block.encoded(self.name))
        if self.variable.family == "categorical":
            return 1.0 * (y[..., None, :] == np.arange(1, self.equations + 1)[:, None])
        return y

    def at(self, theta: Array, block: Block) -> Family:
        return self.family(theta, self.inputs(block))

    def predict(self, theta: Array, block: Block) -> Family:
        return self.family(theta, self.predictors_in(block))

    def separated(self, information: Array, total: float) -> tuple[str, ...]:
        """The columns whose coefficients are infinite, because they predict some rows perfectly."""
        if self.variable.family == "gaussian" or not self.size:
            return ()
        values, vectors = np.linalg.eigh(information / total)
        if values[0] > _SEPARATED:
            return ()
        directions = self.to_coefficients @ vectors[:, values <= _SEPARATED]
        shares = np.linalg.norm(directions.reshape(self.equations, self.rank, -1), axis=(0, 2))
        shares *= self.basis.sizes[self.basis.kept]
        return tuple(name for name, share in zip(self.terms, shares) if share > 0.02 * shares.max())

    def holds(self, columns: tuple[str, ...], names: set[str]) -> bool:
        """Is one of the variables `names` in one of these columns?"""
        pairs = zip(self.design.names, self.design.variables_of)
        return any(column in columns and names.intersection(held) for column, held in pairs)


def _basis(design: Design, sample: Sample, rows: Array) -> Basis:
    """Learn from few rows and one filling of the gaps; take more only to confirm an alias."""
    width = len(design.names)
    gaps = {name for name in design.formula.variables if sample.frame[name].incomplete}
    some = rows[:: len(rows) // _BASIS_ROWS + 1]
    basis = Basis.of(_filled_designs(design, sample, some, gaps, 1), width)
    doubted = [held for held, kept in zip(design.variables_of, basis.kept) if not kept]
    if any(gaps.intersection(held) for held in doubted):
        return Basis.of(_filled_designs(design, sample, rows, gaps, 12), width)
    if doubted and len(some) < len(rows):
        return Basis.of(_filled_designs(design, sample, rows, gaps, 1), width)
    return basis


def _filled_designs(
    design: Design, sample: Sample, rows: Array, gaps: set[str], copies: int
) -> Iterator[Array]:
    """The design with arbitrary observed values in the gaps."""
    rng = np.random.default_rng(0)
    for part in in_chunks(rows):
        for copy in range(copies):
            part = sample.split(part, gaps)[1] if copy == 1 else part
            filled = {name: sample.frame.values(name)[part] for name in sorted(gaps)}
            for name, values in filled.items():
                empty = np.isnan(values)
                values[empty] = rng.choice(sample.frame[name].observed, empty.sum())
            if len(part):
                matrix = Block(sample, part, filled).design(design)[0]
                yield (
                    np.where(np.isfinite(matrix), matrix, 0.0)
                    if design.computed_from(gaps)
                    else matrix
                )
