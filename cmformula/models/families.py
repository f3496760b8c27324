"""Regression families with canonical links. An instance is a family at given parameters and rows.

Designs have their columns first, shape (p, rows), so that each column is contiguous. Several
imputations can be fitted at once: parameters, and whatever else differs, then gain a first axis.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array

# Far out in an integration rule a linear predictor can overflow exp(). Such rows weigh nothing.
LARGEST_EXPONENT = 150.0
_MOST_PAIRED = 30  # columns, beyond which their products take too much room


@dataclass(eq=False)
class Inputs:
    """A categorical `y` has a row of indicators for each level but the first."""

    x: Array
    y: Array
    offset: Array | None = None
    _cross: tuple[Array, Array] | None = field(default=None, init=False)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The products of pairs of columns, and where each stands in a symmetric matrix. With
        them, one matrix product gives X'WX for the weights of many imputations."""
        first, second = np.triu_indices(len(self.x))
        places = np.empty((len(self.x),) * 2, dtype=np.intp)
        places[first, second] = places[second, first] = np.arange(len(first))
        return self.x[first] * self.x[second], places

    def cross(self, weights: Array) -> Array:
        """X'WX, kept while the same weights come again, as they do for complete rows."""
        if self._cross is None or self._cross[0] is not weights:
            self._cross = weights, gram(self.x, weights)
        return self._cross[1]


def bounded(exponent: Array) -> Array:
    return np.maximum(np.minimum(exponent, LARGEST_EXPONENT), -LARGEST_EXPONENT)


def gram(x: Array, weights: Array) -> Array:
    return (x * weights[..., None, :]) @ transposed(x)


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def combined(coefficients: Array, x: Array) -> Array:
    return coefficients @ x if x.ndim == 2 else (coefficients[..., None, :] @ x)[..., 0, :]


class Family:
    """`residual` and `curvature` are the first and minus the second derivative of the log
    density in the linear predictor; `slope` is the derivative of the mean."""

    def __init__(self, theta: Array, inputs: Inputs) -> None:
        self.theta, self.inputs, self.x, self.y = theta, inputs, inputs.x, inputs.y
        self.predictor = combined(self.coefficients(), inputs.x)
        if inputs.offset is not None:
            self.predictor += inputs.offset

    def coefficients(self) -> Array:
        return self.theta

    @cached_property
    def mean(self) -> Array:
        raise NotImplementedError

    @cached_property
    def slope(self) -> Array:
        raise NotImplementedError

    @cached_property
    def log_density(self) -> Array:
        raise NotImplementedError

    @cached_property
    def residual(self) -> Array:
        return self.y - self.mean

    def scores(self, out: Array | None = None) -> Array:
        return np.multiply(self.x, self.residual, out=out)

    def combined_scores(self, loading: Array) -> Array:
        """`loading @ scores()`, without forming the scores."""
        return (loading @ self.x) * self.residual[..., None, :]

    def gradient(self, weights: Array) -> Array:
        return combined(weights * self.residual, transposed(self.x))

    def information(self, weights: Array) -> Array:
        curvature = weights * self.slope
        if curvature.ndim == self.x.ndim and len(self.x) <= _MOST_PAIRED:
            products, places = self.inputs.pairs
            return (curvature @ products.T)[:, places]
        return gram(self.x, curvature)

    def standardised(self) -> Array | None:
        """A residual that is near standard normal, where the family has one."""
        return None

    def quantile(self, uniforms: Array) -> Array:
        """Responses by inversion, so that the same uniforms give nearly the same draws."""
        raise NotImplementedError


class Gaussian(Family):
    """The last parameter is log sigma."""

    def coefficients(self) -> Array:
        return self.theta[..., :-1]

    @cached_property
    def sigma(self) -> Array:
        return np.exp(bounded(self.theta[..., -1:]))

    @cached_property
    def mean(self) -> Array:
        return self.predictor

    @cached_property
    def slope(self) -> Array:
        return np.ones(1)

    @cached_property
    def residual(self) -> Array:
        return (self.y - self.predictor) / self.sigma**2

    @cached_property
    def squares(self) -> Array:
        return np.square(self.standardised())

    @cached_property
    def log_density(self) -> Array:
        return -0.5 * self.squares - self.theta[-1]

    def standardised(self) -> Array:
        return self.residual * self.sigma

    def scores(self, out: Array | None = None) -> Array:
        out = np.empty((len(self.theta), len(self.y))) if out is None else out
        super().scores(out[:-1])
        np.subtract(self.squares, 1.0, out=out[-1])
        return out

    def combined_scores(self, loading: Array) -> Array:
        scores, of_sigma = super().combined_scores(loading[..., :-1]), loading[..., -1:]
        return scores + of_sigma * (self.squares[..., None, :] - 1) if of_sigma.any() else scores

    def gradient(self, weights: Array) -> Array:
        return np.append(super().gradient(weights), weights @ self.squares - weights.sum())

    def information(self, weights: Array) -> Array:
        information = np.empty((len(self.theta),) * 2)
        information[:-1, :-1] = self.inputs.cross(weights) / self.sigma**2
        information[-1, :-1] = information[:-1, -1] = 2 * super().gradient(weights)
        information[-1, -1] = 2 * (weights @ self.squares)
        return information

    def quantile(self, uniforms: Array) -> Array:
        return self.predictor + self.sigma * special.ndtri(uniforms)


class Binomial(Family):
    @cached_property
    def _overflows(self) -> bool:
        return not abs(self.predictor).max(initial=0) < LARGEST_EXPONENT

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


class Poisson(Family):
    @cached_property
    def mean(self) -> Array:
        return np.exp(np.minimum(self.predictor, LARGEST_EXPONENT))

    @cached_property
    def slope(self) -> Array:
        return self.mean

    @cached_property
    def log_density(self) -> Array:
        return self.y * self.predictor - self.mean - special.gammaln(self.y + 1)

    def standardised(self) -> Array:
        return (np.log(self.y + 0.5) - self.predictor) * np.sqrt(self.y)

    def quantile(self, uniforms: Array) -> Array:
        from scipy.stats import poisson

        return poisson.ppf(uniforms, self.mean)


class Categorical(Family):
    """Multinomial logit against the first level. The parameters run level by level."""

    def coefficients(self) -> Array:
        return self.theta.reshape(-1, len(self.x))

    @cached_property
    def _normaliser(self) -> Array:
        top = np.maximum(self.predictor.max(axis=0), 0)
        return top + np.log(np.exp(-top) + np.exp(self.predictor - top).sum(axis=0))

    @cached_property
    def mean(self) -> Array:
        return np.exp(self.predictor - self._normaliser)

    @cached_property
    def log_density(self) -> Array:
        return (self.y * self.predictor).sum(axis=0) - self._normaliser

    def scores(self, out: Array | None = None) -> Array:
        out = np.empty((len(self.theta), self.x.shape[1])) if out is None else out
        np.multiply(self.residual[:, None], self.x, out=out.reshape(len(self.mean), *self.x.shape))
        return out

    def combined_scores(self, loading: Array) -> Array:
        return loading @ self.scores()

    def gradient(self, weights: Array) -> Array:
        return ((self.residual * weights) @ self.x.T).ravel()

    def information(self, weights: Array) -> Array:
        size = len(self.x)
        spread = (self.mean[:, None] * self.x).reshape(len(self.theta), -1)
        information = -gram(spread, weights)
        for level, mean in enumerate(self.mean):
            own = slice(level * size, (level + 1) * size)
            information[own, own] += gram(self.x, weights * mean)
        return information

    def probabilities(self) -> Array:
        return np.vstack([np.exp(-self._normaliser), self.mean])

    def quantile(self, uniforms: Array) -> Array:
        return pick(self.probabilities(), uniforms).astype(float)


def pick(probabilities: Array, uniforms: Array) -> Array:
    """An index along the first axis of `probabilities`, by inversion."""
    cumulative = np.cumsum(probabilities, axis=0)
    return (cumulative[:-1] <= uniforms * cumulative[-1]).sum(axis=0)


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "categorical": Categorical,
}
