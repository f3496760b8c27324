"""Where a law's fit starts, and which of its models need the weak penalty."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood import rules
from cmformula.likelihood.law import FirstFit, Law
from cmformula.support.errors import DataError, counted
from cmformula.support.parallel import advance
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample
from cmformula.tables.table import Run, plain
from cmformula.tables.variable import Variable

_KEPT_NUMBERS = 1e6  # in the designs of a wide law, which are used again only for its matrix
_ROUGH, _NEAR = 1.0, 0.05  # tolerances, for a fit that only starts the law's


class Start(NamedTuple):
    """`complete` are the blocks of the rows that lack nothing, and `incomplete` the other rows."""

    law: Law
    theta: Array
    complete: list[Block]
    incomplete: Array

    @classmethod
    def at(cls, law: Law, theta: Array, rows: Array) -> Start:
        complete, incomplete = law.sample.split(rows, law.imputed)
        return cls(law, theta, law.sample.blocks(complete), incomplete)


def started(law: Law, rows: Array, run: Run) -> Start:
    """Fit each model to the rows that show its response, with typical values in the gaps.

    The law comes back with the penalty on those models that are sparse or separated.
    """
    sample = law.sample
    complete, incomplete = sample.split(rows, law.imputed)
    filled = typical_values(sample, [model.variable for model in law.imputed.values()])
    shared, models, fits = sample.blocks(complete), [], []
    every = [*shared, *sample.blocks(incomplete, filled)]
    for model in law.models:
        check_levels(model, sample)
    for model in law.models:
        blocks = every
        if model.name in law.imputed:
            blocks = [*shared, *sample.blocks(sample.split(incomplete, [model.name])[0], filled)]
        sparse = not model.judged and is_sparse(model, sample, rows)
        fit = None if sparse else _fit(model, blocks, run)
        # Separation that the filling may have caused would trap the iteration on a plateau.
        if fit is None or not fit.converged or _is_trap(fit, law):
            # Rows that lack the response count too, for it is there that a model extrapolates.
            scarcity = (
                rules.FIRM_ROWS_PER_COLUMN * model.rank / sum(len(block.rows) for block in blocks)
            )
            firmness = 1.0 if model.design in law.integrands else max(scarcity, 1.0) ** 2
            fit = _fit(model.steadied(every, firmness), blocks, run)
        models.append(fit.model)
        fits.append(FirstFit(fit.theta, fit.bread, fit.separated))
        for block in every if law.wide and len(rows) * law.size > _KEPT_NUMBERS else ():
            block.cache.clear()
        advance()
    law = replace(law, models=tuple(models), first_fits=tuple(fits))
    theta = np.concatenate([fit.theta for fit in fits])
    law.check_spread(theta)
    return Start(law, theta, shared, incomplete)


def typical_values(sample: Sample, variables: Iterable[Variable]) -> dict[str, Array]:
    """Whole columns, with a typical value in each gap."""
    frame = sample.frame
    return {
        v.name: np.where(frame[v.name].missing, v.typical, frame.values(v.name)) for v in variables
    }


def _fit(model: Model, blocks: list[Block], run: Run) -> TableFit:
    rough = model.penalty is not None or model.family.ordered
    tolerance = _ROUGH if rough else _NEAR if model.family.spread else None
    return TableFit(model, plain(blocks), Run(run.weights), tolerance=tolerance)


def _is_trap(fit: TableFit, law: Law) -> bool:
    own = fit.model.name in law.imputed and fit.model.design not in law.integrands
    return bool(fit.separated) and (own or fit.model.holds(fit.separated, set(law.imputed)))


def is_sparse(model: Model, sample: Sample, rows: Array) -> bool:
    """Judged on the rows that show all of the model's variables, which alone keep it finite."""
    variable = model.variable
    if variable.support is None:
        return False
    counts, needed = level_counts(model, sample, rows), rules.ROWS_PER_COLUMN * model.rank
    if not variable.family.ordered:
        return bool(model.rank > rules.MANY_COLUMNS and counts.min() < needed)
    nearly_constant = counts.sum() - counts.max() < min(needed, counts.max())
    return bool(nearly_constant or (model.rank > rules.MANY_COLUMNS and counts.sum() < 2 * needed))


def level_counts(model: Model, sample: Sample, rows: Array) -> Array:
    """The rows at each level of a discrete model, among those that show all its variables."""
    variable, seen = model.variable, sample.split(rows, (model.name, *model.predictors))[0]
    assert variable.support is not None
    levels = variable.encode(sample.frame.values(model.name)[seen]).astype(np.intp)
    return np.bincount(levels, None, len(variable.support))


def check_levels(model: Model, sample: Sample) -> None:
    """Refuse a categorical model that the rows could not support, before any work is spent."""
    levels, rows = model.equations + 1, len(sample.frame[model.name].observed)
    sparse = levels > rules.MANY_LEVELS and rows < rules.ROWS_PER_COLUMN * levels
    if model.family.per_level and (sparse or model.size > rules.MOST_PARAMETERS):
        raise DataError(
            f"{model.name!r} has too many sparse levels to impute: {levels:,} in "
            f"{counted(rows, 'row')}, whose model would have {model.size:,} parameters. Merge its "
            "rare levels, give it a shorter formula, or pass it as cluster= if it marks groups."
        )
