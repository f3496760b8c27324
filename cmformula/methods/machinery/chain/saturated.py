"""A binary variable with a free chance in each cell gets independent Beta(1, 1) priors."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.likelihood.sampler import open_uniforms
from cmformula.methods.machinery.chain.sheet import Gaps, Sheet
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample


class Saturated:
    def __init__(self, model: Model, sheet: Sheet, withheld: Array) -> None:
        self.model, self.sheet, self._size = model, sheet, _cell_count(model, sheet.sample)
        self._observed = np.flatnonzero(~withheld)

    def refit(self) -> None:
        block, size = self.sheet.first(self._observed), self._size
        cells = _cells(self.model, block)[0] + size * self.model.response(block).astype(np.intp)
        counts = np.bincount(cells, self.sheet.weights[self._observed], 2 * size)
        self._counts = 1 + counts.reshape(2, size)

    def draw(self, gaps: Gaps, rng: np.random.Generator) -> Array:
        (failures, successes), block = self._counts, self.sheet.block(gaps, self.model.predictors)
        uniforms = open_uniforms(rng, (block.copies, len(failures)))
        chances = special.betaincinv(successes, failures, uniforms)
        own = np.take_along_axis(chances, _cells(self.model, block), axis=1)
        return self.model.variable.decode(rng.random(block.shape) < own)


def _cell_count(model: Model, sample: Sample) -> int:
    return math.prod(len(sample.frame[name].support) for name in model.predictors)


def _cells(model: Model, block: Block) -> Array:
    cells = np.zeros(block.shape, dtype=np.intp)
    for name in model.predictors:
        support = block.sample.frame[name].support
        cells = cells * len(support) + np.searchsorted(support, block.values(name))
    return cells


def is_saturated(model: Model, sample: Sample) -> bool:
    formula = model.design.formula
    if not model.family.binary or sample.design_based:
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
