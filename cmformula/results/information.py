"""How much the missing values cost: the fraction of missing information, and numerical error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects.estimates import estimate
from cmformula.inference.sandwich import covariance
from cmformula.missing.study import analysis_on
from cmformula.results.method import MethodResult
from cmformula.tables.table import Run, plain


def information_table(method: MethodResult) -> pd.DataFrame:
    estimation, plan = method._estimation, method._plan
    found, nothing = estimation.analytic, np.full(len(estimation.keys), np.nan)
    fraction = monte_carlo = nothing
    if plan.tables > 1:
        fraction, monte_carlo = found.missing_information, found.monte_carlo_error
    elif not plan.study.structure.incomplete:
        fraction = np.zeros(len(nothing))
    elif plan.fractional:
        fraction = np.maximum(1 - _complete_data_variance(method) / np.diag(found.covariance), 0)
    error = plan.integrated.error if plan.integrated else np.nan
    table = {
        "method": method.label,
        "estimator": [name for name, _ in estimation.keys],
        "term": [term for _, term in estimation.keys],
        "fmi": fraction,
        "monte_carlo_error": monte_carlo,
        "integration_error": error * found.std_error,
    }
    return pd.DataFrame(table).iloc[estimation.reported]


def _complete_data_variance(method: MethodResult) -> Array:
    """The complete-data sandwich, averaged over the law of the missing values.

    Each completed row is analysed as a unit of its own. A unit's versions exclude one another, so
    they add their mean square, not the square of their mean.
    """
    sample, analysis = method._study.sample, next(method._analyses())
    parts = analysis.table
    fractions = np.concatenate([part.weights.ravel() for part in parts])
    kept = fractions > 1e-12
    units = np.concatenate([part.block.flat(part.block.rows) for part in parts])[kept]
    filled = {
        name: np.concatenate([part.block.flat(part.block.stored(name)) for part in parts])[kept]
        for name in method._study.structure.incomplete
    }
    long = replace(sample, frame=sample.frame.take(units))
    blocks = long.blocks(long.rows, filled)
    for block in blocks:
        block.keep = False
    run = Run(fractions[kept] * sample.weights[units])
    known = analysis_on(plain(blocks), run, analysis.treatment.model, analysis.outcome.model)
    influences = estimate(known, method._estimation.target).influences
    means = np.array([np.bincount(units, row, len(sample)) for row in influences])
    within = (influences**2 / fractions[kept]).sum(axis=1) - (means**2).sum(axis=1)
    return np.diag(covariance(means, sample.clusters)) + within
