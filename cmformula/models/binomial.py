"""Logistic regression: P(y = 1) = 1 / (1 + exp(-eta))."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.arrays import LARGEST_EXPONENT, bounded
from cmformula.models.density import Density
from cmformula.models.family import Family, Values


class Binomial(Density):
    @cached_property
    def _overflows(self) -> bool:
        largest = max(self.predictor.max(initial=0), -self.predictor.min(initial=0))
        return not largest < LARGEST_EXPONENT

    @cached_property
    def _odds_against(self) -> Array:
        logs = -(bounded(self.predictor) if self._overflows else self.predictor)
        return np.exp(logs, out=logs)

    @cached_property
    def mean(self) -> Array:
        total = self._odds_against + 1
        return np.divide(1, total, out=total)

    @cached_property
    def slope(self) -> Array:
        slope = self._odds_against * self.mean
        slope *= self.mean
        return slope

    @cached_property
    def log_density(self) -> Array:
        log_mean = special.log_expit(self.predictor) if self._overflows else np.log(self.mean)
        density = (self.y - 1) * self.predictor
        density += log_mean
        return density

    def probabilities(self) -> Array:
        return np.stack([self._odds_against * self.mean, self.mean])

    def quantile(self, uniforms: Array) -> Array:
        return (uniforms > 1 - self.mean).astype(float)


BINOMIAL = Family(
    "binomial",
    "logistic",
    Values.BINARY,
    "logit",
    Binomial,
    ratio="odds ratio",
    canonical=True,
    stacks=True,
)
