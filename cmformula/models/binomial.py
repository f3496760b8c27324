"""Logistic regression: P(y = 1) = 1 / (1 + exp(-eta))."""

from __future__ import annotations

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.arrays import LARGEST_EXPONENT, bounded
from cmformula.models.family import Family
from cmformula.support.caching import cached_property


class Binomial(Family):
    @cached_property
    def _overflows(self) -> bool:
        return (
            not max(self.predictor.max(initial=0), -self.predictor.min(initial=0))
            < LARGEST_EXPONENT
        )

    @cached_property
    def _odds_against(self) -> Array:
        return np.exp(-(bounded(self.predictor) if self._overflows else self.predictor))

    @cached_property
    def mean(self) -> Array:
        return 1 / (1 + self._odds_against)

    @cached_property
    def slope(self) -> Array:
        return self._odds_against * self.mean * self.mean

    @cached_property
    def log_density(self) -> Array:
        log_mean = special.log_expit(self.predictor) if self._overflows else np.log(self.mean)
        return log_mean - (1 - self.y) * self.predictor

    def probabilities(self) -> Array:
        return np.stack([self._odds_against * self.mean, self.mean])

    def quantile(self, uniforms: Array) -> Array:
        return (uniforms > 1 - self.mean).astype(float)
