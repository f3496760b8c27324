"""Draws of one regression's parameters and random intercepts, given its completed data.

The linear predictor is x'b + u_j, with u_j normal about zero with the standard deviation tau. A
plain Gibbs sampler would crawl, because u is tied to b in large clusters and to tau in small ones.
So b moves together with the part of u that it determines, and tau is drawn twice: given u, and
given u / tau (the interweaving of Yu and Meng).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.models.density import Density, Inputs
from cmformula.models.family import Family
from cmformula.models.random_intercept import fitted, in_clusters
from cmformula.models.regression import regress

_LEAST_SPREAD, _FIRST_SPREAD, _NODES = 1e-4, 0.5, 15
_ACCEPTED = 0.7  # the share of steps that their length is tuned to


@dataclass(frozen=True, eq=False)
class Clusters:
    """`codes` give each row's cluster, and `weights` are the clusters' own."""

    codes: Array
    weights: Array

    @property
    def count(self) -> int:
        return len(self.weights)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def _indicators(self) -> sparse.csr_array:
        rows = len(self.codes)
        return sparse.csr_array((np.ones(rows), (self.codes, np.arange(rows))), (self.count, rows))

    def sums(self, values: Array) -> Array:
        """From (rows,) or (columns, rows) to the same for clusters."""
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.count)
        return (self._indicators @ values.T).T


def accepted(log_ratio: Array | float, rng: np.random.Generator) -> Array:
    """Metropolis's rule. A ratio that is undefined is refused."""
    return np.asarray(log_ratio > -rng.exponential(size=np.shape(log_ratio)))


class Sampled:
    """A regression on the rows of `clusters`, with the prior precision `penalty` on `theta`.

    Unless it is `random` it has no intercepts. While `tuning` the steps adapt, so they are not yet
    draws from the posterior.
    """

    def __init__(
        self, family: Family, inputs: Inputs, clusters: Clusters, penalty: Array, random: bool
    ) -> None:
        self.family, self.clusters, self.penalty, self.random = family, clusters, penalty, random
        self.weights, self.width = clusters.weights[clusters.codes], len(inputs.x)
        self.theta = self._first(inputs)
        self.intercepts, self.spread = np.zeros(clusters.count), _FIRST_SPREAD if random else 0.0
        self.curvatures = np.zeros(clusters.count)
        self._prior_spread = rules.INTERCEPT_PRIOR_SPREAD

    def _first(self, inputs: Inputs) -> Array:
        raise NotImplementedError

    def update(self, inputs: Inputs, rng: np.random.Generator, tuning: bool) -> None:
        raise NotImplementedError

    @property
    def reliability(self) -> Array:
        """The share of each intercept that its own cluster's rows determine."""
        signal = self.spread**2 * self.curvatures
        return signal / (1 + signal)

    def _at(self, theta: Array, intercepts: Array, inputs: Inputs) -> Density:
        offset = intercepts[self.clusters.codes]
        offset = offset if inputs.offset is None else offset + inputs.offset
        return self.family.density(theta, Inputs(inputs.x, inputs.y, offset))

    def _draw_spread(self, rng: np.random.Generator) -> None:
        """Given the intercepts, under a half-normal prior."""
        weights = self.clusters.weights
        squares = weights @ self.intercepts**2 / rng.chisquare(max(weights.sum() - 1, 1))
        if accepted((self.spread**2 - squares) / (2 * self._prior_spread**2), rng):
            self.spread = max(float(np.sqrt(squares)), _LEAST_SPREAD)

    def _rescale(self, spread: float) -> None:
        if abs(spread) > _LEAST_SPREAD:
            self.intercepts, self.spread = self.intercepts * (spread / self.spread), abs(spread)


def _normal_step(root: Array, gradient: Array, noise: Array) -> Array:
    """H^-1 gradient + H^-1/2 noise, for H = root root'."""
    if not len(root):
        return noise
    half = lapack.dtrtrs(root, gradient, lower=True)[0]
    return lapack.dtrtrs(root, half + noise, lower=True, trans=1)[0]


class Linear(Sampled):
    """Exact draws for a normal response. The coefficients' has the intercepts integrated out."""

    def _first(self, inputs: Inputs) -> Array:
        return np.zeros(self.width + 1)

    def update(self, inputs: Inputs, rng: np.random.Generator, tuning: bool) -> None:
        clusters, x, y = self.clusters, inputs.x, inputs.net_y
        precision = np.exp(-2 * self.theta[-1])
        weighted = x * self.weights
        cross, right = weighted @ x.T, weighted @ y
        if self.random:
            self.curvatures = precision * clusters.sizes
            shrinkage = self.reliability / np.maximum(clusters.sizes, 1)
            sums = clusters.sums(x)
            shrunk = sums * (shrinkage * clusters.weights)
            cross, right = cross - shrunk @ sums.T, right - shrunk @ clusters.sums(y)
        root = np.linalg.cholesky(precision * cross + self.penalty[:-1, :-1])
        beta = _normal_step(root, precision * right, rng.standard_normal(self.width))
        errors = y - beta @ x
        if self.random:
            totals = clusters.sums(errors)
            noise = (
                self.spread * np.sqrt(1 - self.reliability) * rng.standard_normal(clusters.count)
            )
            self.intercepts = shrinkage * totals + noise
            self._draw_spread(rng)
            self._draw_scale(precision * totals, rng)
            errors = errors - self.intercepts[clusters.codes]
        squares = self.weights @ errors**2 + rules.PRIOR_SQUARES
        self.theta = np.append(beta, np.log(squares / rng.chisquare(self.weights.sum())) / 2)

    def _draw_scale(self, scores: Array, rng: np.random.Generator) -> None:
        """The spread as the coefficient of the standardised intercepts."""
        z, weights = self.intercepts / self.spread, self.clusters.weights
        precision = (weights * self.curvatures) @ z**2 + 1 / self._prior_spread**2
        self._rescale(float(((weights * z) @ scores + precision**0.5 * rng.normal()) / precision))


class Metropolis(Sampled):
    """For any other family. Each proposal is a Newton step with normal noise.

    The information that shapes the coefficients' step is frozen once tuning ends.
    """

    _length, _updates = 1.0, 0

    def _first(self, inputs: Inputs) -> Array:
        chunks = [(inputs, self.weights)]
        return regress(self.family, chunks, len(self.penalty), None, self.penalty, 1.0).theta

    def update(self, inputs: Inputs, rng: np.random.Generator, tuning: bool) -> None:
        self._updates += 1
        settling = self._updates <= rules.SETTLING_SWEEPS
        if self._updates == rules.SETTLING_SWEEPS and self.random and not self.family.ordered:
            self._go_to_maximum(inputs, rng)
        at = self._at(self.theta, self.intercepts, inputs)
        if self.random:
            self._draw_intercepts(at, rng, settling)
            self._draw_spread(rng)
            at = self._draw_scale(self._at(self.theta, self.intercepts, inputs), inputs, rng)
        if tuning and (settling or not self._updates % rules.SETTLING_SWEEPS):
            self._learn(at)
        moved = self._draw_coefficients(at, inputs, rng, settling)
        if tuning and not settling:
            self._length = min(self._length * np.exp(0.2 * (moved - _ACCEPTED)), 1.0)

    def _go_to_maximum(self, inputs: Inputs, rng: np.random.Generator) -> None:
        """In small clusters a large spread would take the chain hundreds of cycles to reach."""
        chunks = in_clusters(inputs, self.clusters.codes, self.weights)
        start = np.append(self.theta, max(self.spread, _FIRST_SPREAD))
        found = fitted(self.family, chunks, start, self.penalty, _NODES)
        spread, shown = found.theta[-1], self.clusters.sizes > 0
        if found.converged and _FIRST_SPREAD < abs(spread) < 3 * self._prior_spread:
            z = rng.standard_normal(self.clusters.count)
            z[shown] = found.last.modes + z[shown] / np.sqrt(1 + spread**2 * found.last.curvatures)
            self.theta, self.intercepts, self.spread = found.theta[:-1], spread * z, abs(spread)

    def _terms(self, at: Density) -> tuple[Array, Array, Array]:
        """Each cluster's log likelihood, with its slope and curvature in the intercept."""
        sums = self.clusters.sums
        return sums(at.log_density), sums(at.residual), sums(np.maximum(at.curvature, 0))

    def _draw_intercepts(self, at: Density, rng: np.random.Generator, settling: bool) -> None:
        def proposal(at: Density, u: Array) -> tuple[Array, Array, Array]:
            value, slope, curvature = self._terms(at)
            precision = curvature + self.spread**-2
            step = np.clip((slope - u / self.spread**2) / precision, -1, 1)
            return value - (u / self.spread) ** 2 / 2, u + step, precision

        old = self.intercepts
        value, centre, precision = proposal(at, old)
        noise = rng.standard_normal(len(old))
        new = centre + noise / np.sqrt(precision)
        moved = at.of(at.predictor + (new - old)[self.clusters.codes], at.shape, at.y)
        new_value, back, back_precision = proposal(moved, new)
        ratio = new_value - value + _reversal(noise, precision, old - back, back_precision)
        self.intercepts = np.where(settling & np.isfinite(ratio) | accepted(ratio, rng), new, old)

    def _draw_scale(self, at: Density, inputs: Inputs, rng: np.random.Generator) -> Density:
        z, weights = self.intercepts / self.spread, self.clusters.weights

        def proposal(at: Density, spread: float) -> tuple[float, float, float]:
            value, slope, curvature = self._terms(at)
            prior = self._prior_spread**-2
            precision = (weights * curvature) @ z**2 + prior
            step = ((weights * slope) @ z - prior * spread) / precision
            return weights @ value - prior * spread**2 / 2, spread + step, precision

        old, noise = self.spread, rng.normal()
        value, centre, precision = proposal(at, old)
        new = centre + noise / np.sqrt(precision)
        moved = self._at(self.theta, new * z, inputs)
        new_value, back, back_precision = proposal(moved, new)
        ratio = new_value - value + _reversal(noise, precision, old - back, back_precision)
        if abs(new) > _LEAST_SPREAD and accepted(ratio, rng):
            self._rescale(new)
            return moved
        return at

    def _learn(self, at: Density) -> None:
        """The information given the intercepts, and each cluster's share in its cross terms."""
        information = at.information(self.weights)
        values, vectors = np.linalg.eigh(information)
        self._information = (vectors * abs(values)) @ vectors.T + self.penalty
        if self.random:
            curvature = np.maximum(at.curvature, 0)
            cross = [at.x * curvature, *([np.asarray(at.shape_cross)] if at.shape.size else [])]
            self._cross = self.clusters.sums(np.vstack(cross))
            self.curvatures = self.clusters.sums(curvature)

    def _draw_coefficients(
        self, at: Density, inputs: Inputs, rng: np.random.Generator, settling: bool
    ) -> bool:
        """By the preconditioned Crank-Nicolson Langevin step, which is exact for a normal
        posterior at any length. `follow` is how far each intercept gives way."""
        weights, information = self.clusters.weights, self._information
        follow, prior = np.zeros((len(self.theta), len(weights))), 0.0
        if self.random:
            prior = self.spread**-2
            follow = self._cross / (self.curvatures + prior)
            information = information - (follow * weights) @ self._cross.T
        root = _root(information)
        pull = 1 - np.sqrt(1 - self._length**2)

        def slope(at: Density, theta: Array, u: Array) -> tuple[float, Array]:
            value = at.log_density @ self.weights - theta @ self.penalty @ theta / 2
            in_u = weights * (self.clusters.sums(at.residual) - prior * u)
            gradient = at.gradient(self.weights) - self.penalty @ theta - follow @ in_u
            return value - prior * (weights @ u**2) / 2, gradient

        value, gradient = slope(at, self.theta, self.intercepts)
        noise = rng.standard_normal(len(self.theta))
        step = _normal_step(root, pull * gradient, self._length * noise)
        theta, u = self.theta + step, self.intercepts - step @ follow
        new_value, new_gradient = slope(self._at(theta, u, inputs), theta, u)
        if not np.isfinite(new_value + new_gradient.sum()):
            return False
        back = root.T @ (step + _normal_step(root, pull * new_gradient, 0 * noise)) / self._length
        ratio = new_value - value + (len(noise) if settling else (noise @ noise - back @ back) / 2)
        if moved := bool(accepted(ratio, rng)):
            self.theta, self.intercepts = theta, u
        return moved


def _reversal(
    noise: Array | float,
    precision: Array | float,
    gap: Array | float,
    back_precision: Array | float,
) -> Array:
    """The log of a normal proposal's density backwards, over its density forwards."""
    return (np.log(back_precision / precision) + noise**2 - gap**2 * back_precision) / 2


def _root(information: Array) -> Array:
    """Of a matrix that may have lost its smallest eigenvalues to rounding."""
    try:
        return np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(information)
        return np.linalg.cholesky(
            (vectors * np.maximum(abs(values), 1e-8 * values[-1])) @ vectors.T
        )


def sampled(
    family: Family, inputs: Inputs, clusters: Clusters, penalty: Array, random: bool
) -> Sampled:
    return (Linear if family.normal else Metropolis)(family, inputs, clusters, penalty, random)
