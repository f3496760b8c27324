"""The multinomial logit: P(y = k) is proportional to exp(eta_k), with eta_0 = 0."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import LARGEST_EXPONENT, gram, pick, products, squares, transposed
from cmformula.models.density import Density, Inputs
from cmformula.models.family import Family, Values


class Categorical(Density):
    """The parameters run level by level. `predictor`, `mean` and `y` have the shape
    (..., levels - 1, rows)."""

    several_predictors = True

    def _split(self, theta: Array, inputs: Inputs) -> tuple[Array, Array]:
        predictor = theta.reshape(*theta.shape[:-1], -1, inputs.x.shape[-2]) @ inputs.x
        if inputs.offset is not None:
            predictor += inputs.offset[..., None, :]
        return predictor, theta[..., :0]

    @cached_property
    def _odds(self) -> Array:
        return np.exp(self.predictor - self._top)

    @cached_property
    def _top(self) -> Array:
        """Subtracted from every predictor, where exp() would overflow."""
        if self.predictor.max(initial=0) < LARGEST_EXPONENT:
            return np.zeros(1)
        return np.maximum(self.predictor.max(axis=-2, keepdims=True), 0)

    @cached_property
    def _total(self) -> Array:
        return np.exp(-self._top) + self._odds.sum(axis=-2, keepdims=True)

    @cached_property
    def mean(self) -> Array:
        return self._odds * (1 / self._total)

    @cached_property
    def log_density(self) -> Array:
        normaliser = (self._top + np.log(self._total))[..., 0, :]
        return np.einsum("...kn,...kn->...n", self.y, self.predictor) - normaliser

    @cached_property
    def curvature(self) -> Array:
        """The diagonal of diag(p) - p p'."""
        return self.mean * (1 - self.mean)

    def curved(self, change: Array) -> Array:
        spread = self.mean * change
        return spread - self.mean * spread.sum(axis=-2, keepdims=True)

    def scores(self, out: Array | None = None) -> Array:
        out = np.empty((len(self.theta), self.x.shape[1])) if out is None else out
        np.multiply(self.residual[:, None], self.x, out=out.reshape(len(self.mean), *self.x.shape))
        return out

    def combined_scores(self, loading: Array) -> Array:
        width = self.x.shape[-2]
        return np.sum(
            [
                (loading[..., level * width : (level + 1) * width] @ self.x)
                * self.residual[..., level, None, :]
                for level in range(self.mean.shape[-2])
            ],
            axis=0,
        )

    def gradient(self, weights: Array) -> Array:
        by_level = (self.residual * weights) @ transposed(self.x)
        return by_level.reshape(*by_level.shape[:-2], -1)

    def information(self, weights: Array) -> Array:
        """The sum of w (diag(p) - p p') times x x'."""
        width, roots = self.x.shape[-2], np.sqrt(abs(weights))
        x = self.x * roots
        spread = self.mean[..., None, :] * x[..., None, :, :]
        spread = spread.reshape(*spread.shape[:-3], -1, len(weights))
        if weights.min(initial=0) >= 0:
            information, within = -squares(spread), products(spread, x)
        else:
            signs = np.sign(weights)
            information, within = -gram(spread, signs), products(spread, x * signs)
        for level in range(self.mean.shape[-2]):
            own = slice(level * width, (level + 1) * width)
            information[..., own, own] += within[..., own, :]
        return information

    def probabilities(self) -> Array:
        """Of every level, the first included: (..., levels, rows)."""
        return np.concatenate([np.exp(-self._top) / self._total, self.mean], axis=-2)

    def quantile(self, uniforms: Array) -> Array:
        return pick(np.moveaxis(self.probabilities(), -2, 0), uniforms).astype(float)


CATEGORICAL = Family(
    "categorical",
    "multinomial logistic",
    Values.UNORDERED,
    "logit",
    Categorical,
    ratio="odds ratio",
    canonical=True,
    stacks=True,
)
