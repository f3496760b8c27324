"""Proper imputation by chained equations: draw a model's parameters, then the missing values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, special

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.inference.sandwich import normal_draw, parameter_covariance
from cmformula.likelihood.sampler import open_uniforms
from cmformula.likelihood.support import refuse, undefined_terms
from cmformula.methods.machinery.imputed import Imputation, copies_of
from cmformula.support.errors import ConvergenceError
from cmformula.support.parallel import advance
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample
from cmformula.tables.table import Run, plain

BURN_IN = 20


def chained(
    sample: Sample,
    models: Sequence[Model],
    rows: Array,
    integrands: Sequence[Design],
    run: Run,
    rng: np.random.Generator,
    spacing: int,
) -> Iterator[Imputation]:
    """Imputations of `rows` without end, `spacing` cycles apart in one chain."""
    filled = copies_of(sample, [model.name for model in models])
    designs = [*integrands, *(model.design for model in models)]
    steps = [_Step(sample, model, rows, set(filled), designs, run) for model in models]
    for step in steps:
        column = filled[step.model.name]
        column[step.missing] = rng.choice(column[step.observed], len(step.missing))
    linked = any(step.linked for step in steps)
    cycles = BURN_IN if linked else 1
    while True:
        for _ in range(cycles):
            for step in steps:
                step.impute(filled, rng)
            advance()
        yield filled, [step.posterior.fit for step in steps if step.posterior]
        cycles = spacing if linked else 1


class _Step:
    """One variable's turn. Its model is fitted again only if other imputed values enter it."""

    def __init__(
        self,
        sample: Sample,
        model: Model,
        rows: Array,
        imputed: set[str],
        designs: list[Design],
        run: Run,
    ) -> None:
        self.model, self.run = model, run
        self.designs = [design for design in designs if design.computed_from({model.name})]
        self.observed, self.missing = sample.split(rows, [model.name])
        self.blocks = sample.blocks(self.observed), sample.blocks(self.missing)
        self.linked = bool(imputed.intersection(model.predictors))
        self.kind = _Saturated if _is_saturated(model, sample) else _Posterior
        self.posterior: _Posterior | None = None

    def impute(self, filled: dict[str, Array], rng: np.random.Generator) -> None:
        name = self.model.name
        if self.linked or self.posterior is None:
            observed, missing = ([b.refilled(filled) for b in blocks] for blocks in self.blocks)
            fit = TableFit(self.model, plain(observed), self.run, steadied=True)
            self.posterior = self.kind(fit, missing)
        for block, drawn in zip(self.posterior.missing, self.posterior.draw(rng)):
            if not abs(drawn).max() < 1e15:
                raise ConvergenceError(
                    f"The chained imputations of {name!r} run away. Use SMC or FI."
                )
            filled[name][block.rows] = self.model.variable.decode(drawn)
        for block in self.blocks[1] if self.designs else ():
            refuse(undefined_terms(self.designs, block.refilled(filled), [name]), [name])


class _Posterior:
    """Exact for a Gaussian model under the usual flat prior, and otherwise normal.

    With sampling weights or clusters the spread is the sandwich's, which counts the design.
    """

    def __init__(self, fit: TableFit, missing: list[Block]) -> None:
        self.fit, self.missing, self.sample = fit, missing, fit.table[0].block.sample

    @cached_property
    def _variance(self) -> Array:
        return parameter_covariance(self.fit.equations, self.fit.run.weights, self.sample)

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.fit.bread)

    def _parameters(self, rng: np.random.Generator) -> Array:
        fit = self.fit
        if self.sample.design_based:
            return normal_draw(fit.theta, self._variance, rng)
        noise = linalg.solve_triangular(
            self._root,
            rng.standard_normal(len(fit.theta)),
            lower=True,
            trans="T",
            check_finite=False,
        )
        if fit.model.variable.family != "gaussian":
            return fit.theta + noise
        chi_square = special.chdtri(max(fit.total - fit.model.rank, 1), open_uniforms(rng, 1)[0])
        stretch = np.sqrt(fit.total / chi_square)
        return fit.theta + np.append(stretch * noise[:-1], np.log(stretch))

    def draw(self, rng: np.random.Generator) -> Iterator[Array]:
        theta, model = self._parameters(rng), self.fit.model
        for block in self.missing:
            if "predictors" not in block.cache:
                block.cache["predictors"] = model.predictors_in(block)
            at = model.family(theta, block.cache["predictors"])
            yield at.quantile(open_uniforms(rng, len(block.rows)))


class _Saturated(_Posterior):
    """A binary variable with a free chance in each cell gets independent Beta(1, 1) priors."""

    @cached_property
    def _counts(self) -> Array:
        model, size = self.fit.model, _cell_count(self.fit.model, self.sample)
        counts = np.ones(2 * size)
        for part in self.fit.table:
            outcomes = part.block.encoded(model.name).ravel().astype(np.intp)
            cells = _cells(model, part.block) + size * outcomes
            counts += np.bincount(cells, part.total_weights(self.fit.run.weights), 2 * size)
        return counts.reshape(2, size)

    def draw(self, rng: np.random.Generator) -> Iterator[Array]:
        failures, successes = self._counts
        chances = special.betaincinv(successes, failures, open_uniforms(rng, len(failures)))
        for block in self.missing:
            yield 1.0 * (rng.random(len(block.rows)) < chances[_cells(self.fit.model, block)])


def _cell_count(model: Model, sample: Sample) -> int:
    return math.prod(len(sample.frame[name].support) for name in model.predictors)


def _cells(model: Model, block: Block) -> Array:
    cells = np.zeros(len(block.rows), dtype=np.intp)
    for name in model.predictors:
        support = block.sample.frame[name].support
        cells = cells * len(support) + np.searchsorted(support, block.values(name).ravel())
    return cells


def _is_saturated(model: Model, sample: Sample) -> bool:
    formula = model.design.formula
    if model.variable.family != "binomial" or sample.design_based:
        return False
    if (
        formula.indicators
        or formula.offsets
        or (count := _cell_count(model, sample)) > len(model.design.names)
    ):
        return False
    imputed = [sample.variables[n] for n in model.predictors if sample.frame[n].incomplete]
    if any(variable.support is None for variable in imputed):
        return False
    grid = np.array(list(product(*(sample.frame[name].support for name in model.predictors))))
    matrix = sample.cells(dict(zip(model.predictors, grid.T)), count).design(model.design)[0]
    return bool(np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) == count)
