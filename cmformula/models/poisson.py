"""Poisson regression, with mean exp(eta)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.arrays import LARGEST_EXPONENT
from cmformula.models.density import Chunk, Density
from cmformula.models.family import Family, Values
from cmformula.models.least_squares import least_squares


class Poisson(Density):
    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        logs = [(replace(i, y=np.log(i.y + 0.5)), weights) for i, weights in chunks]
        return least_squares(logs, size + 1, total).theta[..., :-1]

    @cached_property
    def mean(self) -> Array:
        return np.exp(np.minimum(self.predictor, LARGEST_EXPONENT))

    @cached_property
    def slope(self) -> Array:
        return self.mean

    @cached_property
    def log_density(self) -> Array:
        return self.y * self.predictor - self.mean - special.gammaln(self.y + 1)

    def quadratic(self) -> tuple[Array, Array]:
        """Taken at the count itself, since the log link bends sharply away from it."""
        precision = 1 / (1 / (self.y + 0.5) + self.dispersion)
        return precision * (np.log(self.y + 0.5) - self.predictor), precision

    @property
    def dispersion(self) -> float:
        """The variance is mean + dispersion * mean^2."""
        return 0.0

    def quantile(self, uniforms: Array) -> Array:
        from scipy.stats import poisson

        return poisson.ppf(uniforms, self.mean)


POISSON = Family(
    "poisson",
    "Poisson",
    Values.COUNT,
    "log",
    Poisson,
    ratio="rate ratio",
    canonical=True,
    stacks=True,
)
