"""McCullagh's proportional odds: logit P(y <= k) = t_k - eta, signed as in R's polr."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models import rules
from cmformula.models.density import Chunk
from cmformula.models.family import Family, Values
from cmformula.models.ordinal import Ordinal


class ProportionalOdds(Ordinal):
    """With F the logistic distribution function, a level's probability F(upper) - F(lower) is
    F(upper) F(-lower) (1 - exp(lower - upper)), and F' = F (1 - F)."""

    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        return rules.LOGITS_PER_PROBIT * super().start(chunks, size, total)

    @cached_property
    def log_density(self) -> Array:
        lower, upper = self._edges
        return (
            special.log_expit(upper) + special.log_expit(-lower) + np.log(-np.expm1(lower - upper))
        )

    @staticmethod
    def _log_height(edge: Array) -> Array:
        return special.log_expit(edge) + special.log_expit(-edge)

    @staticmethod
    def _fall(edge: Array) -> Array:
        return np.tanh(edge / 2)

    @staticmethod
    def _cumulative(edge: Array) -> Array:
        return special.expit(edge)

    def from_normal(self, normals: Array) -> Array:
        errors = special.log_ndtr(normals) - special.log_ndtr(-normals)
        return np.searchsorted(np.sort(self.shape), self.predictor + errors).astype(float)


PROPORTIONAL_ODDS = Family(
    "ordered", "proportional-odds", Values.ORDERED, "logit", ProportionalOdds, ratio="odds ratio"
)
