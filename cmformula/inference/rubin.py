"""Estimates with their uncertainty, and Rubin's rules for combining them over imputations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.inference.small_sample import Freedom


@dataclass(frozen=True, eq=False)
class Inference:
    """Estimates on the scale where they are tested. `between` is set only by Rubin's rules.

    `complete_df` are the degrees of freedom had nothing been imputed. If there is a `freedom`, it
    gives those of each linear combination, and `df` holds only for the result of `combined`.
    """

    estimate: Array
    covariance: Array
    df: Array
    between: Array | None = None
    imputations: int = 1
    complete_df: Array | float = np.inf
    freedom: Freedom | None = None

    @classmethod
    def single(cls, estimate: Array, covariance: Array, df: Array | float) -> Inference:
        return cls(estimate, covariance, np.full(len(estimate), df), complete_df=df)

    @classmethod
    def pooled(
        cls, estimate: Array, total: Array, between: Array, count: int, complete_df: Array | float
    ) -> Inference:
        """With the degrees of freedom of Barnard and Rubin."""
        share = _share((1 + 1 / count) * np.diag(between), np.diag(total))
        with np.errstate(divide="ignore", invalid="ignore"):
            observed = (1 + 2 / (complete_df + 1)) / (complete_df * (1 - share))
            inverse = share**2 / (count - 1) + np.where(np.isfinite(complete_df), observed, 0)
            return cls(estimate, total, 1 / inverse, between, count, complete_df)

    def combined(self, matrix: Array) -> Inference:
        """Of `matrix @ estimate`. A combination is undefined if one of its terms is."""
        estimate = applied(matrix, self.estimate)
        known = np.flatnonzero(np.isfinite(self.estimate))
        rows = np.where(np.isnan(estimate)[:, None], np.nan, matrix[:, known])

        def spread(covariance: Array) -> Array:
            found = rows @ covariance[known][:, known] @ rows.T
            np.fill_diagonal(found, np.maximum(np.diag(found), 0))  # rounding, in an exact fit
            return found

        total = spread(self.covariance)
        df = self.complete_df if self.freedom is None else self.freedom(matrix)
        if self.between is None:
            return self.single(estimate, total, df)
        between = spread(self.between)
        return self.pooled(estimate, total, between, self.imputations, df)

    @property
    def std_error(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def added(self) -> Array:
        """The variance that is due to the missing values."""
        assert self.between is not None
        return (1 + 1 / self.imputations) * np.diag(self.between)

    @property
    def missing_share(self) -> Array:
        """Lambda: the share of the total variance that is due to the missing values."""
        return _share(self.added, np.diag(self.covariance))

    @property
    def missing_information(self) -> Array:
        return self.missing_share + (1 - self.missing_share) * 2 / (self.df + 3)

    @property
    def monte_carlo_error(self) -> Array:
        assert self.between is not None
        return np.sqrt(np.diag(self.between) / self.imputations)

    def columns(self, level: float) -> dict[str, Array]:
        """Tests and intervals by Student's t, which is the normal at infinite df."""
        finite = np.isfinite(self.df)
        df = np.where(finite, self.df, 1.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = self.estimate / self.std_error
        tail = np.where(finite, special.stdtr(df, -abs(statistic)), special.ndtr(-abs(statistic)))
        upper = (1 + level) / 2
        quantile = np.where(finite, special.stdtrit(df, upper), special.ndtri(upper))
        margin = np.where(self.df == 0, np.inf, quantile * self.std_error)
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "statistic": statistic,
            "p_value": np.where(self.df == 0, 1.0, 2 * tail),
            "conf_low": self.estimate - margin,
            "conf_high": self.estimate + margin,
        }


def applied(matrix: Array, vectors: Array) -> Array:
    """`matrix @ vector` for each of `vectors`, in which a NaN spoils only the rows that use it."""
    if not (undefined := ~np.isfinite(vectors)).any():
        return vectors @ matrix.T
    found = np.where(undefined, 0, vectors) @ matrix.T
    return np.where(undefined @ (matrix != 0).T, np.nan, found)


def _share(part: Array, whole: Array) -> Array:
    return np.minimum(np.divide(part, whole, out=np.zeros(len(part)), where=whole != 0), 1)


def rubin(
    estimates: Sequence[Array], covariances: Sequence[Array], complete_df: float
) -> Inference:
    """Rubin's rules: the mean estimate, with the covariance mean(U) + (1 + 1/m) B."""
    count = len(estimates)
    if count == 1:
        return Inference.single(estimates[0], covariances[0], complete_df)
    shifts = np.array(estimates) - estimates[0]  # so that equal estimates give exactly zero
    centred = shifts - shifts.mean(axis=0)
    between = centred.T @ centred / (count - 1)
    total = np.mean(covariances, axis=0) + (1 + 1 / count) * between
    return Inference.pooled(estimates[0] + shifts.mean(axis=0), total, between, count, complete_df)
