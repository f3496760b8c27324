"""Simultaneous bands, which hold a whole curve with the stated chance.

The sup-t band is the estimate plus or minus c standard errors, where c is a quantile of the largest
absolute t statistic along the curve. It follows from the estimates' correlations.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from cmformula.data.frame import Array

_SEED, _BINS, _PER_BIN = 0, 400, 50  # fixed directions, so that a band is the same every time
_NEGLIGIBLE = 1e-10  # of the largest variance or eigenvalue
_NORMAL_DF = 1e7


def multipliers(covariance: Array, df: Array, level: float) -> Array:
    """How many standard errors the band reaches on each side of each estimate.

    With equal `df` that is the multivariate t's quantile. Otherwise all the points share the tail
    chance that the largest `df` would give, and each has its own t quantile there. Estimates that
    are undefined or have no variance do not count.
    """
    variances, df = np.diag(covariance), np.minimum(df, _NORMAL_DF)
    known = np.isfinite(variances) & (df > 0)
    varying = known & (variances > _NEGLIGIBLE**2 * variances[known].max(initial=0))
    tail = (1 - level) / 2
    if varying.sum() > 1:
        errors, most = np.sqrt(variances[varying]), float(df[varying].max())
        correlation = covariance[np.ix_(varying, varying)] / np.outer(errors, errors)
        tail = min(tail, special.stdtr(most, -_largest_t(correlation, most, level)))
    return np.where(df == 0, np.inf, -special.stdtrit(df, tail))


def _largest_t(correlation: Array, df: float, level: float) -> float:
    """The statistics are a direction times a length, whose square over the rank has an F
    distribution. So only the directions are drawn, and a rank of one is exact."""
    from scipy.optimize import brentq

    values, vectors = np.linalg.eigh(correlation)
    kept = values > _NEGLIGIBLE * values[-1]
    values, vectors, rank = values[kept], vectors[:, kept], int(kept.sum())
    normals = np.random.default_rng(_SEED).standard_normal((len(correlation), _BINS * _PER_BIN))
    inside = vectors.T @ normals
    reach = abs((vectors * np.sqrt(values)) @ inside).max(axis=0) / np.linalg.norm(inside, axis=0)
    reach = np.sort(reach).reshape(_BINS, _PER_BIN).mean(axis=1)

    def excess(limit: float) -> float:
        return float(special.fdtr(rank, df, (limit / reach) ** 2 / rank).mean()) - level

    scheffe = np.sqrt(rank * special.fdtri(rank, df, level))
    return brentq(excess, 0, 2 * scheffe)


def risk_band(risks: Array, errors: Array, reach: Array) -> tuple[Array, Array]:
    """The band of a risk that cannot fall, from its `multipliers`.

    Early risks rest on few events, and are far from normal. So each has Clopper and Pearson's
    limits, for the number of rows that would give its standard error. A risk of 0 or 1 has none of
    its own. Every lower limit holds later too, and every upper limit earlier.
    """
    low, high = np.zeros(len(risks)), np.ones(len(risks))
    inside = (risks > 0) & (risks < 1) & (errors > 0)
    risk, tail = risks[inside], special.ndtr(-reach[inside])
    rows = risk * (1 - risk) / errors[inside] ** 2
    low[inside] = special.betaincinv(rows * risk, rows * (1 - risk) + 1, tail)
    high[inside] = 1 - special.betaincinv(rows * (1 - risk), rows * risk + 1, tail)
    return np.fmax.accumulate(low), np.fmin.accumulate(high[::-1])[::-1]


def never_falling(values: Array) -> Array:
    """The nearest sequence that never falls, by least squares: at each place, the largest over
    earlier starts of the least mean over later ends. SciPy has this only from version 1.12."""
    if not (np.diff(values) < 0).any():
        return values
    sums, places = np.append(0, np.cumsum(values)), np.arange(len(values))
    lengths = places - places[:, None] + 1
    means = (sums[1:] - sums[:-1, None]) / np.maximum(lengths, 1)
    least = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    return np.where(lengths > 0, least, -np.inf).max(axis=0)
