"""The weak penalty that keeps an imputation model finite where its rows are too few."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import gram


def leverage_penalty(designs: Sequence[Array], predictors: int, strength: float) -> Array:
    """Q, where b'Qb = strength * sum over rows of h (eta - mean of eta)^2, and h is the leverage.

    `designs` are chunks (p, rows) of a near-orthonormal design. A level of a factor has a total
    leverage of one however rare it is, so Q holds rare levels firmly and common ones hardly at all.
    It is Firth's correction to second order, and does not depend on how the terms are coded. With
    several `predictors`, every pair of levels is treated alike.
    """
    count = sum(x.shape[1] for x in designs)
    mean = np.sum([x.sum(axis=1) for x in designs], axis=0)[:, None] / count
    one = np.sum([gram(x - mean, np.einsum("pn,pn->n", x, x) / count) for x in designs], axis=0)
    return np.kron(level_contrasts(predictors), strength * one)


def level_contrasts(predictors: int) -> Array:
    return 2 * (np.eye(predictors) - 1 / (predictors + 1))
