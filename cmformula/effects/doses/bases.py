"""The functions of the dose on which a weighted curve is fitted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import rules
from cmformula.support.errors import ConvergenceError
from cmformula.tables.analysis import Analysis

# From doses to columns, of shape (columns, doses). They span the constant.
Basis = Callable[[Array], Array]

_ALIASED = 1e-7  # a singular value, as a share of the largest


def spline(doses: Array, df: int | None = None) -> Basis:
    """A natural cubic spline with knots at the doses' ends and quantiles. A heap counts for no more
    than half the rows between two knots. With few distinct doses, each has a mean of its own."""
    values, counts = np.unique(doses, return_counts=True)
    if len(values) < 2:
        raise ConvergenceError("The rows in use show one dose, so there is no curve to fit.")
    df = df or max(rules.CURVE_FEWEST_DF, round(len(doses) ** rules.CURVE_DF_POWER))
    knots = values
    if len(values) > df + 1:
        sizes = np.minimum(counts, len(doses) / (2 * df))
        ranks = np.cumsum(sizes) - sizes / 2
        knots = np.interp(np.linspace(ranks[0], ranks[-1], df + 1), ranks, values)
    return _orthonormal(partial(_natural, knots), values, counts)


def _natural(knots: Array, doses: Array) -> Array:
    """A constant, a line, and truncated cubes that are straight beyond the last knot."""
    places, at = ((each - knots[0]) / (knots[-1] - knots[0]) for each in (knots, doses))
    beyond = np.maximum(at - places[:, None], 0)
    cubes = beyond * beyond * beyond
    cubes = (cubes[:-1] - cubes[-1]) / (1 - places[:-1, None])
    return np.vstack([np.ones(len(at)), at, cubes[:-1] - cubes[-1]])


def written(analysis: Analysis, doses: Array) -> Basis | None:
    """The outcome formula's terms in the dose alone, or None if they are no more than a line."""
    columns = partial(_own_columns, analysis)
    values, counts = np.unique(doses, return_counts=True)
    own = columns(values)[1:]
    own -= own.mean(axis=1, keepdims=True)
    line = (values - values.mean()) / max(np.linalg.norm(values - values.mean()), 1e-300)
    bends = np.linalg.norm(own - np.outer(own @ line, line), axis=1)
    if not (bends > _ALIASED * np.linalg.norm(own, axis=1)).any():
        return None
    return _orthonormal(columns, values, counts)


def marginal_basis(analysis: Analysis, doses: Array) -> Basis:
    """Of the marginal structural model: the user's curve if there is one, and else a spline."""
    return written(analysis, doses) or spline(doses)


def _own_columns(analysis: Analysis, doses: Array) -> Array:
    design, name = analysis.outcome.model.design, analysis.treatment.model.name
    own = [j for j, held in enumerate(design.variables_of) if held == (name,)]
    columns = np.ones((len(own) + 1, 1, len(doses)))
    rows = analysis.table[0].block.sample.cells({name: doses[None]}, len(doses))
    design.write(dict(zip(own, columns[1:])), rows)
    return columns[:, 0]


def _orthonormal(columns: Basis, values: Array, counts: Array) -> Basis:
    """Over doses that take these `values` so often. Aliased directions are dropped."""
    raw, shares = columns(values), counts / counts.sum()
    centre = np.append(0, raw[1:] @ shares)[:, None]
    weighted = (raw - centre) * np.sqrt(shares)
    sizes = np.maximum(np.linalg.norm(weighted, axis=1), 1e-300)
    turn, lengths, _ = np.linalg.svd(weighted / sizes[:, None], full_matrices=False)
    kept = lengths > _ALIASED * lengths[0]
    matrix = (turn[:, kept] / lengths[kept]).T / sizes
    return lambda doses: matrix @ (columns(doses) - centre)
