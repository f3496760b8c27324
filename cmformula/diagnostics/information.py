"""How much the missing values cost: the fraction of missing information, and numerical error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects.estimates import estimate
from cmformula.inference.sandwich import covariance, parameter_covariance
from cmformula.results.method import MethodResult
from cmformula.study.study import analysis_on
from cmformula.tables.equations import Equations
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
        fraction = _fractional(method)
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


def _fractional(method: MethodResult) -> Array:
    """The limit of MI's fraction as imputations from FI's law grow in number: B / (W + B).

    W is the complete-data sandwich, averaged over the missing values. B is the variance of the
    complete-data estimate over them, and over the parameters of their law.
    """
    sample, parts = method._study.sample, next(method._analyses()).table
    means = np.zeros((len(method._estimation.keys), len(sample)))
    spread, through_law = np.zeros(len(means)), Equations(np.eye(len(means)))
    for part, values in zip(parts, _complete_data_influences(method)):
        sampling, mean = part.block.sampling(sample.weights), part.unit_sums(values)
        means[:, part.block.rows] = mean * sampling
        spread += part.unit_sums((values - mean[:, None]) ** 2) @ sampling**2
        through_law.depend(part.slopes(values, sampling))
    within = spread + np.diag(covariance(means, sample.clusters))
    between = spread + np.diag(parameter_covariance(through_law, sample.weights, sample.clusters))
    return between / (within + between)


def _complete_data_influences(method: MethodResult) -> list[Array]:
    """For each part of FI's table, the influences of its rows as if they had been observed."""
    sample, analysis = method._study.sample, next(method._analyses())
    blocks = [part.block for part in analysis.table]
    units = np.concatenate([block.flat(block.rows) for block in blocks])
    filled = {
        name: np.concatenate([block.flat(block.stored(name)) for block in blocks])
        for name in method._study.structure.incomplete
    }
    weights = (
        np.concatenate([part.total_weights(sample.weights) for part in analysis.table]) + 1e-100
    )
    long = replace(sample, frame=sample.frame.take(units))
    table = plain(replace(block, keep=False) for block in long.blocks(long.rows, filled))
    known = analysis_on(table, Run(weights), analysis.treatment.model, analysis.outcome.model)
    influences = estimate(known, method._estimation.target).influences / weights
    ends = np.cumsum([part.weights.size for part in analysis.table])[:-1]
    return [v.reshape(-1, *b.shape) for v, b in zip(np.split(influences, ends, axis=1), blocks)]
