"""The cumulative probit model: P(y <= k) = Phi(t_k - eta). Its shape is the thresholds t.

`y` counts the levels from zero. A row at level k has the probability Phi(upper) - Phi(lower), with
upper = t_k - eta and lower = t_(k-1) - eta. The design has no constant, for the thresholds hold it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.data.ranks import normal_scores
from cmformula.models import rules
from cmformula.models.arrays import below
from cmformula.models.density import Chunk, Density, Inputs
from cmformula.models.family import Family, Values
from cmformula.models.gaussian import GAUSSIAN
from cmformula.models.least_squares import least_squares

_FAR = 1e6  # the thresholds beyond the first and the last level
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True, eq=False)
class _Pairs:
    """A matrix (thresholds, rows) that is zero but at each row's lower and upper threshold."""

    levels: Array
    lower: Array
    upper: Array
    size: int
    flipped: bool = False
    __array_ufunc__ = None  # so that `array @ self` comes here

    @property
    def T(self) -> _Pairs:
        return _Pairs(self.levels, self.lower, self.upper, self.size, not self.flipped)

    def __rmatmul__(self, left: Array) -> Array:
        if not self.flipped:
            padded = np.zeros((*left.shape[:-1], self.size + 2))
            padded[..., 1:-1] = left
            under, over = padded[..., :-1], padded[..., 1:]
            return (
                under.take(self.levels, -1) * self.lower + over.take(self.levels, -1) * self.upper
            )
        if left.ndim == 1:
            return self.by_level(left * self.lower)[1:] + self.by_level(left * self.upper)[:-1]
        return np.reshape([row @ self for row in left], (*left.shape[:-1], self.size))

    def by_level(self, values: Array) -> Array:
        return np.bincount(self.levels, values, self.size + 1)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        full, rows = np.zeros((self.size + 2, len(self.levels))), np.arange(len(self.levels))
        full[self.levels, rows], full[self.levels + 1, rows] = self.lower, self.upper
        return full[1:-1]


class Ordinal(Density):
    @staticmethod
    def _cumulative(edge: Array) -> Array:
        return special.ndtr(edge)

    @staticmethod
    def _log_height(edge: Array) -> Array:
        """The log density of the latent error."""
        return -0.5 * edge * edge - _LOG_ROOT_TWO_PI

    @staticmethod
    def _fall(edge: Array) -> Array:
        """Minus the derivative of that log density."""
        return edge

    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        """The linear regression of each level's normal score, put on the scale of its residuals."""
        width = len(chunks[0][0].x)
        counts = (
            sum(np.bincount(i.y.astype(np.intp), w, size - width + 1) for i, w in chunks) + 1e-3
        )
        shares = np.cumsum(counts) / np.sum(counts)
        scores = normal_scores(np.asarray(counts))
        scored = [(Inputs(i.x, scores[i.y.astype(np.intp)]), weights) for i, weights in chunks]
        linear = least_squares(scored, width + 1, total).theta
        sigma = np.sqrt(max(1 - linear[:-1] @ linear[:-1], 0.1))
        return np.append(linear[:-1], special.ndtri(shares[:-1])) / sigma

    @cached_property
    def _levels(self) -> Array:
        return self.y.astype(np.intp, copy=False)

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        thresholds = np.concatenate([[-_FAR], self.shape, [_FAR]])
        lower, upper = thresholds[:-1].take(self._levels), thresholds[1:].take(self._levels)
        return lower - self.predictor, upper - self.predictor

    @cached_property
    def log_density(self) -> Array:
        """Not finite if the thresholds are out of order, which turns the solver back."""
        lower, upper = self._edges
        # Mirrored into the left tail, where Phi keeps its relative accuracy.
        near, far = np.minimum(upper, -lower), np.minimum(lower, -upper)
        if near.min(initial=0) > -35:
            return np.log(special.ndtr(near) - special.ndtr(far))
        log_near = special.log_ndtr(near)
        return log_near + np.log(-np.expm1(special.log_ndtr(far) - log_near))

    @cached_property
    def _ratios(self) -> tuple[Array, Array]:
        """The latent error's density at each edge, over the row's probability."""
        logs = (self._log_height(edge) - self.log_density for edge in self._edges)
        lower, upper = (np.exp(np.maximum(each, -300)) for each in logs)
        return lower, upper

    @cached_property
    def residual(self) -> Array:
        return self._ratios[0] - self._ratios[1]

    @cached_property
    def shape_scores(self) -> _Pairs:
        return _Pairs(self._levels, -self._ratios[0], self._ratios[1], len(self.shape))

    @cached_property
    def shape_cross(self) -> _Pairs:
        (lower, upper), (under, over) = map(self._fall, self._edges), self._ratios
        pair = under * (lower - self.residual), over * (self.residual - upper)
        return _Pairs(self._levels, *pair, len(self.shape))

    @cached_property
    def curvature(self) -> Array:
        return -(self.shape_cross.lower + self.shape_cross.upper)

    def shape_information(self, weights: Array) -> Array:
        """Tridiagonal. Moving eta and all the thresholds together changes nothing."""
        both = self.shape_cross.by_level(weights * self._ratios[0] * self._ratios[1])
        diagonal = both[:-1] + both[1:] - weights @ self.shape_cross.T
        return np.diag(diagonal) - np.diag(both[1:-1], 1) - np.diag(both[1:-1], -1)

    def shape_change(self, change: Array, moved: Array) -> Array:
        cross, scores = self.shape_cross, self.shape_scores
        lower = change[0] * cross.lower - moved * scores.lower
        upper = change[0] * cross.upper - moved * scores.upper
        return cross.by_level(lower)[1:] + cross.by_level(upper)[:-1]

    def probabilities(self) -> Array:
        """Of every level: (levels, rows)."""
        cumulative = self._cumulative(self.shape[:, None] - self.predictor)
        return np.diff(cumulative, axis=0, prepend=0, append=1)

    def quantile(self, uniforms: Array) -> Array:
        return self.from_normal(special.ndtri(uniforms))

    def from_normal(self, normals: Array) -> Array:
        return below(np.sort(self.shape), self.predictor + normals).astype(float)


ORDINAL = Family(
    "ordinal",
    "ordinal probit",
    Values.ORDERED,
    "probit",
    Ordinal,
    regression=GAUSSIAN,
    prior_precision=(rules.LOGITS_PER_PROBIT / rules.PRIOR_SPREAD) ** 2,
)
