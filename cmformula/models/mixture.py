"""A linear model whose errors are a mixture of normals: y = eta + exp(s) u, with E(u) = 0.

The log spread s = z'g is a second linear predictor. With up to three components,

    u ~ sum of pi_j N(mu_j, exp(2 l_j)),   pi = softmax(b),   mu = m - pi'm.

The shape is (b, m, l). It has three parameters to spare, which a light ridge settles.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.arrays import bounded, gram, products
from cmformula.models.density import Chunk, Density, Inputs
from cmformula.models.family import Family, Values
from cmformula.models.gaussian import GAUSSIAN, Gaussian
from cmformula.models.least_squares import least_squares


class Mixture(Density):
    """`predictor` holds eta and s: (2, rows). Derivatives are first taken in u and in the natural
    shape (log pi, mu, l), and then carried through the chain rule."""

    several_predictors = True

    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        """Least squares, and the regression of the residuals' log size."""
        width = len(chunks[0][0].x)
        linear = least_squares(chunks, width + 1, total).theta
        errors = [Gaussian(linear, i).residual * np.exp(2 * linear[-1]) for i, _ in chunks]
        floor = 0.2 * np.exp(linear[-1])
        logs = [
            (Inputs(i.z, np.log(abs(e) + floor)), w)
            for (i, w), e in zip(chunks, errors)
            if i.z is not None
        ]
        spread = least_squares(logs, len(logs[0][0].x) + 1, total).theta[:-1]
        u = np.concatenate([e * np.exp(-spread @ i.x) for (i, _), e in zip(logs, errors)])
        shares = np.concatenate([weights for _, weights in chunks]) / total
        skew = shares @ (np.concatenate(errors) / np.exp(linear[-1])) ** 3
        shape, log_size = cls.first_shape((size - width - len(spread)) // 3, u, shares, skew)
        spread[0] += log_size  # the first column is the constant
        return np.concatenate([linear[:-1], spread, shape])

    @staticmethod
    def shape_penalty(components: int, rank: int) -> Array:
        """The logs are held firmly to a sum of zero, which leaves the overall size to s.

        A mean of `rank` terms can pass through as many rows, so the ridge that keeps a component
        from collapsing on to them grows with it.
        """
        penalty = np.diag(np.repeat([1.0, 1.0, 1 + rank / 3], components))
        penalty[2 * components :, 2 * components :] += 1e3
        return penalty

    @staticmethod
    def first_shape(components: int, u: Array, shares: Array, skew: float) -> tuple[Array, float]:
        """A start from some errors and their shares of the rows, with what to add to s.

        Two components take a side each. Three are a narrow, a middling and a rare wide one, which
        leans as the errors do.
        """
        if components == 1:
            return np.zeros(3), 0.0
        if components == 3:
            means = np.tanh(skew) * np.array([-0.6, 0.0, 1.0])
            return np.concatenate([[0.4, 0.4, -0.8], means, [-0.5, -0.1, 0.6]]), 0.0
        sides = np.array([u < 0, u >= 0]) * shares
        sizes = sides.sum(axis=1) + 1e-6
        means, logits = sides @ u / sizes, np.log(sizes)
        within = np.sqrt((sides * (u - means[:, None]) ** 2).sum() + 1e-4)
        centred = logits - logits.mean(), (means - means.mean()) / within
        return np.concatenate([*centred, np.zeros(2)]), float(np.log(within))

    @cached_property
    def _count(self) -> int:
        return len(self.shape) // 3

    def _split(self, theta: Array, inputs: Inputs) -> tuple[Array, Array]:
        assert inputs.z is not None
        mean, rest = super()._split(theta, inputs)
        return np.array([mean, rest[: len(inputs.z)] @ inputs.z]), rest[len(inputs.z) :]

    @cached_property
    def _components(self) -> tuple[Array, Array, Array]:
        """pi, mu and the inverse standard deviations, as columns."""
        logits, means, logs = bounded(self.shape).reshape(3, self._count, 1)
        shares = np.exp(logits - logits.max())
        shares /= shares.sum()
        return shares, means - (shares * means).sum(), np.exp(-logs)

    @cached_property
    def _jacobian(self) -> Array:
        """d natural / d shape."""
        (shares, means, _), jacobian = self._components, np.eye(3 * self._count)
        b, m = slice(self._count), slice(self._count, 2 * self._count)
        jacobian[b, b] = jacobian[m, m] = np.eye(self._count) - shares.T
        jacobian[m, b] = -(shares * means).T
        return jacobian

    @cached_property
    def mean(self) -> Array:
        return self.predictor[0]

    @cached_property
    def _inverse_spread(self) -> Array:
        return np.exp(-self.predictor[1].clip(-50, 50))

    @cached_property
    def _u(self) -> Array:
        return (self.y - self.predictor[0]) * self._inverse_spread

    @cached_property
    def _t(self) -> Array:
        """The error in each component's own units: (components, rows)."""
        return (self._u - self._components[1]) * self._components[2]

    @cached_property
    def _membership(self) -> tuple[Array, Array]:
        """Each component's posterior share of a row, and the log density of u."""
        shares, _, sharpness = self._components
        logs = np.log(shares * sharpness) - 0.5 * self._t**2
        top = logs.max(axis=0)
        parts = np.exp(np.maximum(logs - top, -300))
        total = parts.sum(axis=0)
        return parts / total, top + np.log(total)

    @cached_property
    def log_density(self) -> Array:
        return self._membership[1] - self.predictor[1]

    @cached_property
    def _natural_scores(self) -> Array:
        """(3, components, rows)."""
        tau, t, scores = self._membership[0], self._t, np.empty((3, *self._t.shape))
        scores[0], tilted = tau, tau * t
        np.multiply(tilted, self._components[2], out=scores[1])
        np.subtract(tilted * t, tau, out=scores[2])
        return scores

    @cached_property
    def _first(self) -> Array:
        """dl / du."""
        return -self._natural_scores[1].sum(axis=0)

    @cached_property
    def residual(self) -> Array:
        return np.array([-self._inverse_spread * self._first, -1 - self._u * self._first])

    @cached_property
    def _curvatures(self) -> Array:
        """-d2l in (eta, s): (2, 2, rows)."""
        c, u, first = self._inverse_spread, self._u, self._first
        fall = first**2 - (self._components[2] ** 2 * self._natural_scores[2]).sum(axis=0)
        mixed = u * fall - first
        return np.array([[c * c * fall, c * mixed], [c * mixed, u * mixed]])

    def curved(self, change: Array) -> Array:
        return np.einsum("ijn,...jn->...in", self._curvatures, change)

    def quadratic(self) -> tuple[Array, Array]:
        """The widest component's curve, which covers the others and is not led off by outliers."""
        precision = (self._inverse_spread * self._components[2].min()) ** 2
        pair = precision * (self.y - self.mean), precision
        return np.stack([pair[0], 0 * precision]), np.stack([pair[1], 0 * precision])

    @cached_property
    def shape_scores(self) -> Array:
        return self._jacobian.T @ self._natural_scores.reshape(3 * self._count, -1)

    @cached_property
    def shape_cross(self) -> Array:
        (_, of_mean, of_log), sharpness = self._natural_scores, self._components[2]
        natural = self._natural_scores * -self._first
        natural[0] -= of_mean
        natural[1] -= sharpness**2 * of_log
        natural[2] += of_mean * (3 - self._t**2)
        in_u = self._jacobian.T @ natural.reshape(3 * self._count, -1)
        return (in_u[:, None] * np.array([self._inverse_spread, self._u])).reshape(len(in_u), -1)

    def shape_information(self, weights: Array) -> Array:
        (shares, means, sharpness), own = self._components, np.arange(self._count)
        tau, t, p = self._membership[0], self._t, sharpness[:, 0]
        t0, t1, t2 = tau @ weights, (tilted := tau * t) @ weights, (tilted := tilted * t) @ weights
        t3, t4 = (tilted := tilted * t) @ weights, (tilted * t) @ weights
        second = np.zeros((3, self._count, 3, self._count))
        within = [
            [t0, p * t1, t2 - t0],
            [p * t1, p * p * (t2 - t0), p * (t3 - 3 * t1)],
            [t2 - t0, p * (t3 - 3 * t1), t4 - 4 * t2 + t0],
        ]
        second[:, own, :, own] = np.array(within).transpose(2, 0, 1)
        information = gram(self.shape_scores, weights)
        information -= self._jacobian.T @ second.reshape(3 * self._count, -1) @ self._jacobian
        # The bend of the map from the shape to the natural shape.
        spread, pull = np.diagflat(shares) - shares * shares.T, p @ t1
        b, m = slice(self._count), slice(self._count, 2 * self._count)
        information[b, b] += t0.sum() * spread + pull * (
            spread * means - shares * (shares * means).T
        )
        information[b, m] += pull * spread
        information[m, b] += pull * spread
        return information

    @property
    def _designs(self) -> tuple[Array, Array]:
        assert self.inputs.z is not None
        return self.x, self.inputs.z

    def scores(self, out: Array | None = None) -> Array:
        linear = [design * residual for design, residual in zip(self._designs, self.residual)]
        return np.concatenate([*linear, self.shape_scores], out=out)

    def combined_scores(self, loading: Array) -> Array:
        return loading @ self.scores()

    def gradient(self, weights: Array) -> Array:
        linear = [design @ (weights * r) for design, r in zip(self._designs, self.residual)]
        return np.concatenate([*linear, self.shape_scores @ weights])

    def information(self, weights: Array) -> Array:
        (x, z), curvatures = self._designs, self._curvatures * weights
        crosses, p, q = self.shape_cross.reshape(-1, 2, len(weights)), len(x), len(x) + len(z)
        lower, right = np.zeros((len(self.theta),) * 2), np.empty((len(self.theta), len(weights)))
        np.multiply(x, curvatures[0, 0], out=right[:p])
        np.multiply(z, curvatures[0, 1], out=right[p:q])
        np.multiply(crosses[:, 0], weights, out=right[q:])
        lower[:, :p] = products(right, x)
        np.multiply(z, curvatures[1, 1], out=right[p:q])
        np.multiply(crosses[:, 1], weights, out=right[q:])
        lower[p:, p:q] = products(right[p:], z)
        lower[q:, q:] = self.shape_information(weights)
        return np.tril(lower) + np.tril(lower, -1).T

    def quantile(self, uniforms: Array) -> Array:
        return self.from_normal(special.ndtri(uniforms))

    def from_normal(self, normals: Array) -> Array:
        """By interpolation in a fine table of u against its normal score."""
        shares, means, sharpness = self._components
        grid = np.unique(means + np.linspace(-7, 7, 561) / sharpness)
        t = (grid - means) * sharpness
        below, above = (shares * special.ndtr(t)).sum(0), (shares * special.ndtr(-t)).sum(0)
        scores = np.where(below < 0.5, special.ndtri(below), -special.ndtri(np.minimum(above, 1)))
        return self.mean + np.interp(normals, scores, grid) / self._inverse_spread


MIXTURE = Family(
    "mixture",
    "normal-mixture",
    Values.REAL,
    "identity",
    Mixture,
    shapes=3,
    regression=GAUSSIAN,
    spread=True,
)
