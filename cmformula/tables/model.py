"""A formula made ready to fit: its design, its family and its basis on given rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.models.basis import Basis
from cmformula.models.density import Density, Inputs
from cmformula.models.family import Family
from cmformula.models.penalty import leverage_penalty
from cmformula.tables import rules
from cmformula.tables.bases import basis_on, covariance_on, spread_on
from cmformula.tables.sample import Block, Sample
from cmformula.tables.variable import Variable

_COLLINEAR = 1e-13  # a mean square that is no more than rounding error
Weighted = Sequence[tuple[Block, Array]]  # blocks, each with the weights of its completed rows


@dataclass(frozen=True, eq=False)
class Model:
    """`title` names it in notes. `unlearnt` are the columns that are aliased only because the
    response is missing wherever they vary. A `redundant` design has aliases by construction.

    `spread` maps a constant and the design's columns to those of a mixture's log spread.
    `penalty` is a matrix Q: a fit maximises its log likelihood less theta'Q theta / 2. It
    holds the weak penalty against separation if the model is `steady`. If it is `judged`, it is
    settled already whether its rows are so few as to need that.
    """

    title: str
    design: Design
    variable: Variable
    basis: Basis
    unlearnt: tuple[str, ...] = ()
    redundant: bool = False
    spread: Array | None = None
    penalty: Array | None = None
    steady: bool = False
    judged: bool = False

    @classmethod
    def on(
        cls, title: str, design: Design, variable: Variable, sample: Sample, rows: Array
    ) -> Model:
        observed = sample.split(rows, [variable.name])[0]
        basis = basis_on(design, sample, observed)
        lost = np.zeros(len(basis.kept), dtype=bool)
        if len(observed) < len(rows) and not basis.kept.all():
            lost = basis_on(design, sample, rows).kept & ~basis.kept
        unlearnt = tuple(name for name, gone in zip(design.names, lost) if gone)
        if unlearnt:
            basis = basis.averaging(covariance_on(design, sample, rows, lost))
        return cls(title, design, variable, basis, unlearnt)

    def extended(self, sample: Sample) -> Model:
        """For use on all rows, although it was made ready on some. Levels that those lack get the
        average of the others, whatever their names."""
        if self.basis.kept.all():
            return self
        lost = basis_on(self.design, sample, sample.rows).kept & ~self.basis.kept
        if not lost.any():
            return self
        return replace(
            self, basis=self.basis.averaging(covariance_on(self.design, sample, sample.rows, lost))
        )

    def under(self, variable: Variable, sample: Sample) -> Model:
        """The same terms, with any thresholds, spread or penalty of this variable's family."""
        model = replace(self, variable=variable)
        if variable.family.ordered:
            return replace(model, basis=self.basis.centred())
        if variable.family.spread:
            model = replace(model, spread=spread_on(self.design, sample, variable.spread))
        own = model.family.density.shape_penalty(variable.components, model.rank)
        return replace(model, penalty=np.pad(own, (model.linear, 0))) if own.size else model

    def steadied(self, blocks: Iterable[Block], firmness: float = 1.0) -> Model:
        """With the weak penalty that ends separation, sized on these rows."""
        strength = self.family.prior_precision
        own = leverage_penalty(
            [self.predictors_in(b).x for b in blocks], self.equations, firmness * strength
        )
        penalty = np.pad(own, (0, self.size - len(own)))
        own = penalty if self.penalty is None else penalty + self.penalty
        return replace(self, penalty=own, steady=True)

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def family(self) -> Family:
        return self.variable.family

    @property
    def predictors(self) -> tuple[str, ...]:
        return self.design.formula.variables

    @property
    def rank(self) -> int:
        return len(self.basis.matrix)

    @cached_property
    def equations(self) -> int:
        """The number of linear predictors that share the design."""
        support = self.variable.support
        return len(support) - 1 if self.family.per_level and support is not None else 1

    @cached_property
    def linear(self) -> int:
        """The number of parameters before the family's shape."""
        return self.rank * self.equations + (0 if self.spread is None else len(self.spread))

    @cached_property
    def size(self) -> int:
        if self.family.ordered and self.variable.support is not None:
            return self.linear + len(self.variable.support) - 1
        return self.linear + self.family.shapes * self.variable.components

    @property
    def terms(self) -> list[str]:
        return [name for name, kept in zip(self.design.names, self.basis.kept) if kept]

    @property
    def aliased(self) -> list[str]:
        return [name for name, kept in zip(self.design.names, self.basis.kept) if not kept]

    def coefficient_names(self, spell: Callable[[float], str]) -> tuple[list[str], Array]:
        """Every coefficient's name, and the positions of those in `to_coefficients`."""
        names, support, kept = self.design.names, self.variable.support, self.basis.kept
        if self.family.per_level and support is not None:
            names = [f"{level}:{name}" for level in map(spell, support[1:]) for name in names]
        if self.family.ordered and support is not None:
            levels = [spell(float(f"{value:.8g}")) for value in support]
            names = [*names[1:], *(f"{low}|{high}" for low, high in pairwise(levels))]
            kept = np.append(kept[1:], np.ones(len(levels) - 1, dtype=bool))
        return names, np.flatnonzero(np.tile(kept, self.equations))

    def coefficient_labels(self, sample: Sample) -> tuple[str, ...]:
        """The names of the coefficients in `to_coefficients`."""
        names, kept = self.coefficient_names(sample.frame[self.name].spell)
        return tuple(names[j] for j in kept)

    def finite(self, separated: tuple[str, ...]) -> Array:
        """Marks the coefficients that separation has not sent to infinity."""
        finite = np.tile([term not in separated for term in self.terms], self.equations)
        if self.family.ordered:
            return np.append(finite[1:], np.ones(self.size - self.linear, dtype=bool))
        return finite

    @cached_property
    def _to_terms(self) -> Array:
        one = self.basis.dropped[:, self.basis.kept].T * self.variable.scale
        (rows, columns), matrix = one.shape, np.zeros((len(one) * self.equations, self.size))
        for j in range(self.equations):
            matrix[j * rows : (j + 1) * rows, j * columns : (j + 1) * columns] = one
        return matrix

    @cached_property
    def to_coefficients(self) -> Array:
        """Maps the parameters to the coefficients of `terms`, in the data's own units. An ordinal
        model has thresholds after them in place of an intercept, as in R's polr."""
        if not self.family.ordered:
            return self._to_terms
        return np.vstack([self._to_terms[1:], np.eye(self.size)[self.linear :] - self._to_terms[0]])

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
        if self.spread is not None:
            inputs.z = self.spread[:, :1] + self.spread[:, 1:] @ inputs.x
        inputs.x = self.basis.matrix @ inputs.x
        return inputs

    def raw_predictors_in(self, block: Block) -> Inputs:
        """The design's own columns, which go with `raw_parameters`."""
        matrix, offset = block.design(self.design)
        return Inputs(matrix, np.empty(0), None if offset is None else offset / self.variable.scale)

    def offset(self, block: Block) -> Array | None:
        offset = self.design.offset(block)
        return None if offset is None else block.flat(offset) / self.variable.scale

    def raw_parameters(self, theta: Array) -> Array:
        return np.concatenate(
            [theta[..., : self.rank] @ self.basis.matrix, theta[..., self.rank :]], -1
        )

    def response(self, block: Block) -> Array:
        if self in block.cache:
            return block.cache[self].y
        return self.coded(block.flat(self.variable.encode(block.stored(self.name))))

    def coded(self, y: Array) -> Array:
        """Encoded values as the family takes them."""
        if self.family.per_level:
            return 1.0 * (y[..., None, :] == np.arange(1, self.equations + 1)[:, None])
        return y

    def at(self, theta: Array, block: Block) -> Density:
        return self.family.density(theta, self.inputs(block))

    def predict(self, theta: Array, block: Block) -> Density:
        return self.family.density(theta, self.predictors_in(block))

    def separated(self, information: Array, table: Weighted) -> tuple[str, ...]:
        """The columns whose coefficients are infinite, because they predict some rows perfectly.

        The information is small in such a direction although the weighted design is not. If both
        are small, the columns are collinear. With stacked imputations, it is those of any of them.
        """
        width = self.rank * self.equations
        if not self.family.separable or not width:
            return ()
        total, linear = sum(float(w.sum()) for _, w in table), information[..., :width, :width]
        least, flat = rules.SEPARATED * total * np.eye(width), np.empty((width, 0))
        for copy, own in enumerate(linear.reshape(-1, width, width)):
            # Directions that an earlier imputation has shown, and this one shares, are made steep.
            known = flat[:, (flat * (own @ flat)).sum(axis=0) <= rules.SEPARATED]
            if not lapack.dpotrf(own - least + total**2 * known @ known.T)[1]:
                continue
            crosses = (self.inputs(block).cross(weights) for block, weights in table)
            design = np.sum([cross[copy] if cross.ndim > 2 else cross for cross in crosses], axis=0)
            design = np.kron(np.eye(self.equations), design) if self.equations > 1 else design
            floor = _COLLINEAR * total * np.eye(width)
            values, vectors, failed = lapack.dsygvd(own, design + floor)
            if failed:
                raise np.linalg.LinAlgError(f"{self.title} is singular")
            real = np.einsum("pk,pk->k", vectors, design @ vectors) > 0.99
            flat = np.hstack([flat, vectors[:, real & (values <= rules.SEPARATED)]])
        return self._involved(flat)

    def _involved(self, directions: Array) -> tuple[str, ...]:
        """The terms that take part in some directions, (linear parameters, directions)."""
        if not directions.size:
            return ()
        raw = self._to_terms[:, : len(directions)] @ directions
        shares = np.linalg.norm(raw.reshape(self.equations, len(self.terms), -1), axis=(0, 2))
        shares *= self.basis.sizes[self.basis.kept]
        return tuple(
            name
            for name, share in zip(self.terms, shares)
            if share > rules.SEPARATED_SHARE * shares.max()
        )

    def holds(self, columns: tuple[str, ...], names: set[str]) -> bool:
        """Is one of the variables `names` in one of these columns?"""
        pairs = zip(self.design.names, self.design.variables_of)
        return any(column in columns and names.intersection(held) for column, held in pairs)
