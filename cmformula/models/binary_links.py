"""Binary regression under the probit, complementary log-log and log links."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.models import rules
from cmformula.models.binomial import BINOMIAL
from cmformula.models.density import Chunk
from cmformula.models.family import Family
from cmformula.models.least_squares import least_squares
from cmformula.models.links import CLOGLOG, LOG, PROBIT, Linked


class Probit(Linked):
    link, limits = PROBIT, (1e-15, 1 - 1e-15)

    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        """One chance for all rows, which every link allows."""
        share = (sum(weights @ inputs.y for inputs, weights in chunks) + 0.5) / (total + 1)
        level = [(replace(i, y=cls.link.forward(np.full(len(w), share))), w) for i, w in chunks]
        return least_squares(level, size + 1, total).theta[:-1]

    @cached_property
    def variance(self) -> Array:
        return self.mean * (1 - self.mean)

    @property
    def variance_slope(self) -> Array:
        return 1 - 2 * self.mean

    @cached_property
    def log_density(self) -> Array:
        return self.y * np.log(self.mean) + (1 - self.y) * np.log1p(-self.mean)

    def probabilities(self) -> Array:
        return np.stack([1 - self.mean, self.mean])

    def quantile(self, uniforms: Array) -> Array:
        return (uniforms > 1 - self.mean).astype(float)


class ComplementaryLogLog(Probit):
    link = CLOGLOG


class LogBinomial(Probit):
    link = LOG


def _binomial(density: type[Probit], words: str, ratio: str = "") -> Family:
    link = density.link.name
    return replace(
        BINOMIAL,
        name=f"binomial({link})",
        words=words,
        link=link,
        density=density,
        ratio=ratio,
        canonical=False,
        stacks=False,
    )


BINOMIALS = (
    replace(
        _binomial(Probit, "probit"),
        prior_precision=(rules.LOGITS_PER_PROBIT / rules.PRIOR_SPREAD) ** 2,
    ),
    _binomial(ComplementaryLogLog, "complementary log-log", "hazard ratio"),
    _binomial(LogBinomial, "log-binomial", "risk ratio"),
)
