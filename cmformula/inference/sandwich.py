"""The one sandwich, for any chain of estimating equations."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.families import transposed
from cmformula.support.errors import ConvergenceError
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Sample


def influence(last: Equations, derivative: Array, weights: Array) -> Array:
    """Each unit's weighted influence on some estimates, given their derivative in `last`.

    A parameter's influence is bread^-1 (score + slopes times the earlier parameters' influences).
    Running that backwards, from the estimates to the first model, counts every fit without
    forming the stacked matrices.
    """
    pending = {last: derivative}
    pieces: dict[int, tuple[Array, Array]] = {}  # summed by block, since scattering is slow
    for equations in reversed(_in_order(pending, [])):
        try:
            loading = equations.solve(pending[equations])
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "The observed data do not identify the models. Simplify the formulas."
            ) from None
        for rows, scores in equations.scores:
            piece = scores(loading)
            if id(rows) in pieces:
                piece += pieces[id(rows)][1]
            pieces[id(rows)] = rows, piece
        for earlier, slope in equations.slopes.items():
            pending[earlier] = pending.get(earlier, 0.0) + loading @ slope
    result = np.zeros((*derivative.shape[:-1], len(weights)))
    for rows, piece in pieces.values():
        for total, row in zip(result.reshape(-1, len(weights)), piece.reshape(-1, len(rows))):
            np.add.at(total, rows, row)
    result *= weights
    return result


def _in_order(wanted: Iterable[Equations], found: list[Equations]) -> list[Equations]:
    for equations in wanted:
        if equations not in found:
            _in_order(equations.slopes, found).append(equations)
    return found


def covariance(influences: Array, sample: Sample) -> Array:
    """The sum of squared influences; with G clusters, of their totals, times G / (G - 1)."""
    if (clusters := sample.clusters) is None:
        return influences @ transposed(influences)
    count = int(clusters.max()) + 1
    sums = [np.bincount(clusters, row, count) for row in influences.reshape(-1, len(clusters))]
    totals = np.reshape(sums, (*influences.shape[:-1], count))
    return totals @ transposed(totals) * count / (count - 1)


def parameter_covariance(equations: Equations, weights: Array, sample: Sample) -> Array:
    return covariance(influence(equations, np.eye(equations.size), weights), sample)


def normal_draw(mean: Array, variance: Array, rng: np.random.Generator) -> Array:
    """By the symmetric root, which moves smoothly when the variance does and may be singular."""
    values, vectors = np.linalg.eigh(variance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return mean + root @ rng.standard_normal(len(mean))
