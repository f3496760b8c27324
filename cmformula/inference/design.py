"""The covariance of influences under the sampling design: its clusters and strata."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import squares
from cmformula.tables.sample import Sample


def covariance(influences: Array, sample: Sample) -> Array:
    """From influences (..., q, units) to their covariance (..., q, q).

    It is the sum of their squares; with G clusters, that of the clusters' totals times G / (G - 1).
    With strata the totals are taken from their stratum's mean, and G is the stratum's own. The one
    cluster of a stratum is taken from the overall mean, which is zero. Clusters outside a
    subpopulation count too, with totals of zero.
    """
    if sample.clusters is None and sample.strata is None:
        return squares(influences)
    totals = influences if sample.clusters is None else sums_by(influences, sample.clusters)
    if sample.strata is None:
        count = sample.stratum_sizes[0]
        return squares(totals) * count / (count - 1)
    strata = sample.cluster_strata
    counts = sample.stratum_sizes[: strata.max() + 1]
    means = sums_by(totals, strata) * ((counts > 1) / counts)
    factors = counts / np.maximum(counts - 1, 1)
    found = squares((totals - means[..., strata]) * np.sqrt(factors)[strata])
    if sample.outside is None:
        return found
    return found + squares(means * np.sqrt(factors * sample.outside[: len(counts)]))


def sums_by(values: Array, codes: Array) -> Array:
    sums = [np.bincount(codes, row) for row in values.reshape(-1, len(codes))]
    return np.reshape(sums, (*values.shape[:-1], int(codes.max()) + 1))
