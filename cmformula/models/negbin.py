"""The negative binomial, with mean m = exp(eta) and variance m + m^2 / k. Its shape is log k.

l = log Gamma(y + k) - log Gamma(k) - log y! + y log(m / k) - (y + k) log(1 + m / k)
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.density import Chunk
from cmformula.models.family import Family, Values
from cmformula.models.poisson import POISSON, Poisson
from cmformula.models.regression import regress


class NegativeBinomial(Poisson):
    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        """Poisson's coefficients, and the dispersion that their residuals show."""
        beta = regress(POISSON, chunks, size - 1, tolerance=1.0).theta
        fits = [(Poisson(beta, inputs), weights) for inputs, weights in chunks]
        excess = sum(w @ (at.residual**2 - at.mean) for at, w in fits)
        return np.append(beta, -np.log(max(excess / sum(w @ at.mean**2 for at, w in fits), 1e-3)))

    @staticmethod
    def shape_penalty(components: int, rank: int) -> Array:
        """It changes nothing unless the counts are Poisson, when it keeps k finite."""
        return np.full((1, 1), 1e-4)

    @cached_property
    def _k(self) -> float:
        return float(np.exp(np.clip(self.shape[0], -30, 30)))

    @property
    def dispersion(self) -> float:
        return 1 / self._k

    @cached_property
    def variance(self) -> Array:
        return self.mean * (1 + self.mean * self.dispersion)

    @cached_property
    def _counts(self) -> tuple[Array, Array]:
        """The distinct counts, and each row's among them: gamma functions are dear."""
        if self.y.max(initial=0) < len(self.y):
            return np.arange(self.y.max() + 1), self.y.astype(np.intp)
        return self.y, np.arange(len(self.y))

    @cached_property
    def _share(self) -> Array:
        return self.mean / (self.mean + self._k)

    @cached_property
    def _log_excess(self) -> Array:
        return np.log1p(self.mean / self._k)

    @cached_property
    def log_density(self) -> Array:
        (counts, which), k = self._counts, self._k
        ways = (-special.betaln(counts + 1, k) - np.log(counts + k))[which]
        return ways + self.y * (self.predictor - np.log(k)) - (self.y + k) * self._log_excess

    @cached_property
    def residual(self) -> Array:
        return self.y - (self.y + self._k) * self._share

    @cached_property
    def curvature(self) -> Array:
        return (self.y + self._k) * self._share * (1 - self._share)

    @cached_property
    def shape_scores(self) -> Array:
        (counts, which), k = self._counts, self._k
        gammas = (special.digamma(counts + k) - special.digamma(k))[which]
        return (k * (gammas - self._log_excess) - self.residual)[None]

    @cached_property
    def shape_cross(self) -> Array:
        return (self._k * self._share - self.curvature)[None]

    def shape_information(self, weights: Array) -> Array:
        (counts, which), k = self._counts, self._k
        gammas = (special.zeta(2, counts + k) - special.zeta(2, k))[which]
        second = self.shape_scores[0] + self.residual + k * k * gammas + k * self._share
        return np.full((1, 1), -weights @ (second + self.shape_cross[0]))

    def quantile(self, uniforms: Array) -> Array:
        """By adding up the probabilities, which is far quicker than SciPy for small counts."""
        k, counts, rows = self._k, np.zeros(len(uniforms)), np.arange(len(uniforms))
        share, chance = self._share, np.exp(-k * self._log_excess)
        left = uniforms - chance
        for count in range(1, 300):
            rows, share, chance, left = (each[left > 0] for each in (rows, share, chance, left))
            if not len(rows):
                return counts
            chance = chance * share * ((count - 1 + k) / count)
            counts[rows], left = count, left - chance
        from scipy.stats import nbinom

        counts[rows] = nbinom.ppf(uniforms[rows], k, k / (k + np.minimum(self.mean[rows], 1e12)))
        return counts


NEGBIN = Family(
    "negbin",
    "negative binomial",
    Values.COUNT,
    "log",
    NegativeBinomial,
    shapes=1,
    regression=POISSON,
    ratio="rate ratio",
)
