"""The test that several contrasts are all zero."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.inference.rubin import Inference

_NEGLIGIBLE = 1e-12  # of the variance of the estimates that are contrasted


class JointTest(NamedTuple):
    """An F statistic, which at infinite `df_denominator` is a chi-square over `df`."""

    statistic: float = np.nan
    df: int = 0
    df_denominator: float = np.nan
    p_value: float = np.nan


def joint_test(found: Inference, matrix: Array) -> JointTest:
    """Wald's test of q = matrix @ estimate = 0: F = q' inverse(U) q / (k (1 + r)).

    After m imputations U is the mean covariance within them and r = (1 + 1/m) trace(B inverse(U))
    / k, which is the D1 of Li, Raghunathan and Rubin. Otherwise r is zero. Contrasts that the model
    itself holds at zero do not count towards k. There is no test if one is undefined, or if there
    are too few clusters or replicates to give them all a variance.
    """
    tested = found.combined(matrix)
    if np.isnan(tested.estimate).any():
        return JointTest()
    between = np.zeros_like(tested.covariance) if tested.between is None else tested.between
    added = (1 + 1 / tested.imputations) * between
    size = np.diag(found.covariance)[matrix.any(axis=0)].max()
    values, vectors = np.linalg.eigh(tested.covariance - added)
    kept, rotated = values > _NEGLIGIBLE * size, tested.estimate @ vectors
    k = int(kept.sum())
    if not 0 < k <= found.complete_df or (rotated[~kept] ** 2 > 1e-6 * size).any():
        return JointTest()
    r = float((np.diag(vectors.T @ added @ vectors)[kept] / values[kept]).mean())
    statistic = float((rotated[kept] ** 2 / values[kept]).mean() / (1 + r))
    complete = found.freedom.together(matrix) if found.freedom else float(found.complete_df)
    df = _denominator(k * (tested.imputations - 1), k, r, complete)
    tail = special.fdtrc(k, df, statistic) if df < 1e9 else special.chdtrc(k, k * statistic)
    return JointTest(statistic, k, df, float(tail))


def wald_test(found: Inference, matrix: Array) -> JointTest:
    """`joint_test` of rows that must each count, whatever their units. They are first made
    uncorrelated with unit variance, so the degrees of freedom do not depend on the coding."""
    tested = found.combined(matrix)
    errors = tested.std_error
    if not (errors > 0).all():
        return JointTest()
    values, vectors = np.linalg.eigh(tested.covariance / np.outer(errors, errors))
    if values[0] <= _NEGLIGIBLE * values[-1]:
        return JointTest()
    whitened = (vectors / np.sqrt(values)).T @ (matrix / errors[:, None])
    test = joint_test(of_combinations(found, whitened), np.eye(len(matrix)))
    return test if test.df == len(matrix) else JointTest()


def of_combinations(found: Inference, matrix: Array) -> Inference:
    """As `found.combined(matrix)`, but fit to be combined again or tested jointly."""
    freedom = found.freedom and replace(found.freedom, loading=matrix @ found.freedom.loading)
    return replace(found.combined(matrix), complete_df=found.complete_df, freedom=freedom)


def _denominator(t: int, k: int, r: float, complete: float) -> float:
    """Li, Raghunathan and Rubin's degrees of freedom, or with few clusters Reiter's."""
    if not t or r < 1e-12:
        return complete
    large = (
        4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        if t > 4
        else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    )
    if not np.isfinite(complete):
        return large
    observed = (complete + 1) / (complete + 3) * complete
    if t <= 4 or observed <= 4 * (1 + r * t / (t - 2)):  # where Reiter's expansion fails
        return 1 / (1 / large + (1 + r) / observed)
    a = r * t / (t - 2)
    first, second = observed - 2 * (1 + a), observed - 4 * (1 + a)
    terms = (
        first / ((1 + a) ** 2 * second)
        + 8 * first / ((1 + a) * second**2)
        + 4 / ((1 + a) * second)
        + 4 / (second * first)
        + 16 * first / second**3
        + 8 / second**2
    )
    return 4 + 1 / (1 / second + a**2 * terms / (t - 4))
