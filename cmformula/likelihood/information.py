"""The fraction of missing information in a table weighted by a law."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates
from cmformula.inference.sandwich import covariance, parameter_covariance
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.equations import Equations
from cmformula.tables.table import Run, plain


def missing_information(analysis: Analysis, estimate: Callable[[Analysis], Estimates]) -> Array:
    """The limit of MI's fraction as imputations from FI's law grow in number: B / (W + B).

    W is the complete-data sandwich, averaged over the missing values. B is the variance of the
    complete-data estimate over them, and over the parameters of their law.
    """
    sample, parts = analysis.table[0].block.sample, analysis.table
    influences = _complete_data_influences(analysis, estimate)
    means = np.zeros((len(influences[0]), len(sample)))
    spread, through_law = np.zeros(len(means)), Equations(np.eye(len(means)))
    for part, values in zip(parts, influences):
        sampling, mean = part.block.sampling(sample.weights), part.unit_sums(values)
        means[:, part.block.rows] = mean * sampling
        spread += part.unit_sums((values - mean[:, None]) ** 2) @ sampling**2
        through_law.depend(part.slopes(values, sampling))
    within = spread + np.diag(covariance(means, sample))
    between = spread + np.diag(parameter_covariance(through_law, sample.weights, sample))
    return between / (within + between)


def _complete_data_influences(
    analysis: Analysis, estimate: Callable[[Analysis], Estimates]
) -> list[Array]:
    """For each part of FI's table, the influences of its rows as if they had been observed."""
    sample = analysis.table[0].block.sample
    blocks = [part.block for part in analysis.table]
    units = np.concatenate([block.flat(block.rows) for block in blocks])
    filled = {
        name: np.concatenate([block.flat(block.stored(name)) for block in blocks])
        for name in dict.fromkeys(name for block in blocks for name in block.filled)
    }
    weights = (
        np.concatenate([part.total_weights(sample.weights) for part in analysis.table]) + 1e-100
    )
    long = replace(sample, frame=sample.frame.take(units))
    table = plain(replace(block, keep=False) for block in long.blocks(long.rows, filled))
    known = analysis_on(table, Run(weights), analysis.models)
    influences = estimate(known).influences / weights
    ends = np.cumsum([part.weights.size for part in analysis.table])[:-1]
    return [v.reshape(-1, *b.shape) for v, b in zip(np.split(influences, ends, axis=1), blocks)]
