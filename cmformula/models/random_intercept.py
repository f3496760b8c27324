"""A regression with a normal random intercept, by maximum likelihood.

Row i of cluster j has the linear predictor x'b + tau z_j, with z_j standard normal. The parameters
are the family's own and then tau. The likelihood is even in tau, so a variance of zero is an
ordinary maximum. Each cluster's z is integrated by Gauss-Hermite nodes about its own mode (Liu and
Pierce), and the information is that of Louis. For a normal response three nodes are exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.density import Density, Inputs
from cmformula.models.family import Family
from cmformula.models.newton import RIDGE, maximise

NODES = (7, 15, 31, 63, 127)
_CHUNK_ROWS = 7_000
_NEAR = 0.05  # a squared step, in standard errors, from which plain Newton steps finish the fit
_DONE, _SAME = 1e-7, 1e-6  # a squared step that ends them, and one by which two rules agree
_FINISHING_STEPS, _MODE_STEPS, _MODE_TOLERANCE = 25, 100, 1e-3


@cache
def normal_nodes(count: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of a standard normal variable."""
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, weights / weights.sum()


@dataclass(eq=False)
class Clustered:
    """Rows in the order of their clusters, which begin at `starts` and have `weights`."""

    inputs: Inputs
    starts: Array
    weights: Array
    modes: Array = field(init=False)

    def __post_init__(self) -> None:
        self.modes = np.zeros(len(self.starts))

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.starts, append=len(self.inputs.y))

    def sums(self, values: Array) -> Array:
        """From (..., rows) to (..., clusters)."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def by_row(self, values: Array) -> Array:
        return np.repeat(values, self.sizes, axis=-1)


def in_clusters(inputs: Inputs, codes: Array, weights: Array) -> list[Clustered]:
    """Chunks of whole clusters, in the order of their `codes`. `weights` are the rows'."""
    order = np.argsort(codes, kind="stable")
    edges = np.flatnonzero(np.diff(codes[order], prepend=-1, append=-1))
    cuts = np.flatnonzero(np.diff(edges[:-1] // _CHUNK_ROWS, prepend=-1, append=-1))
    chunks = []
    for first, end in pairwise(cuts):
        rows, starts = order[edges[first] : edges[end]], edges[first:end] - edges[first]
        offset = None if inputs.offset is None else inputs.offset[rows]
        own = Inputs(inputs.x.take(rows, 1), inputs.y[rows], offset)
        chunks.append(Clustered(own, starts, weights[rows[starts]]))
    return chunks


@dataclass(eq=False)
class Integral:
    """The log likelihood with its derivatives. `scores` are each cluster's, (parameters, clusters),
    `curvatures` what its rows tell of its intercept, as a precision, and `modes` those of its z."""

    value: float
    gradient: Array
    information: Array
    scores: Array
    curvatures: Array
    modes: Array

    def step(self) -> tuple[Array, float]:
        """Newton's, and its squared length in standard errors."""
        ridge = RIDGE * len(self.curvatures) * np.eye(len(self.gradient))
        step = np.linalg.solve(self.information + ridge, self.gradient)
        return step, abs(float(step @ self.gradient))


class Solution(NamedTuple):
    theta: Array
    last: Integral
    converged: bool
    nodes: int


def fitted(
    family: Family,
    chunks: Sequence[Clustered],
    start: Array,
    penalty: Array | None = None,
    nodes: int | None = None,
) -> Solution:
    """With the given number of `nodes`, or else with the fewest that more would not change."""
    if family.normal or nodes:
        return _maximised(family, chunks, start, penalty, nodes or 3)
    for count, finer in pairwise(NODES):
        found = _maximised(family, chunks, start, penalty, count)
        start = found.theta
        if integral(family, chunks, start, penalty, finer).step()[1] < _SAME and found.converged:
            return found
    return _maximised(family, chunks, start, penalty, NODES[-1])


def _maximised(
    family: Family, chunks: Sequence[Clustered], start: Array, penalty: Array | None, nodes: int
) -> Solution:
    """The nodes move with the parameters, so near the maximum the value is too rough to judge a
    step by. The last steps therefore only look for the zero of the gradient."""

    def evaluate(theta: Array) -> Integral:
        return integral(family, chunks, theta, penalty, nodes)

    total = sum(float(chunk.weights.sum()) for chunk in chunks)
    near = maximise(evaluate, start, total, _NEAR, max_iterations=60)
    theta, point = near.theta, near.last
    for _ in range(_FINISHING_STEPS if near.converged else 0):
        point = evaluate(theta)
        step, length = point.step()
        if not length < 1:
            break
        theta = theta + step
        if length < _DONE:
            return Solution(theta, point, True, nodes)
    return Solution(near.theta, near.last, False, nodes)


def integral(
    family: Family, chunks: Sequence[Clustered], theta: Array, penalty: Array | None, nodes: int
) -> Integral:
    each = [_integral(family, chunk, theta, nodes) for chunk in chunks]
    pull = np.zeros((len(theta),) * 2) if penalty is None else np.pad(penalty, (0, 1))
    return Integral(
        sum(one.value for one in each) - float(theta @ pull @ theta) / 2,
        np.sum([one.gradient for one in each], axis=0) - pull @ theta,
        np.sum([one.information for one in each], axis=0) + pull,
        np.hstack([one.scores for one in each]),
        np.hstack([one.curvatures for one in each]),
        np.hstack([one.modes for one in each]),
    )


def _integral(family: Family, chunk: Clustered, theta: Array, count: int) -> Integral:
    tau, fixed = theta[-1], family.density(theta[:-1], chunk.inputs)
    curvatures = _find_modes(fixed, chunk, tau, exact=family.normal)
    nodes, weights = normal_nodes(count)
    spreads = 1 / np.sqrt(1 + tau**2 * curvatures)
    z = chunk.modes + spreads * nodes[:, None]
    predictors = fixed.predictor + chunk.by_row(tau * z)
    at = fixed.of(predictors.ravel(), fixed.shape, np.tile(fixed.y, count))
    logs = chunk.sums(at.log_density.reshape(count, -1)) - z**2 / 2 + np.log(spreads)
    logs += (np.log(weights) + nodes**2 / 2)[:, None]
    top = logs.max(axis=0)
    posterior = np.exp(logs - top)
    values = top + np.log(totals := posterior.sum(axis=0))
    posterior /= totals
    scores = _scores(at, chunk, z)
    means = np.einsum("pkj,kj->pj", scores, posterior)
    centred = (scores - means[:, None]).reshape(len(theta), -1)
    posterior *= chunk.weights
    information = _information(at, chunk, z, posterior) - (centred * posterior.ravel()) @ centred.T
    value, gradient = float(values @ chunk.weights), means @ chunk.weights
    return Integral(value, gradient, information, means, curvatures, chunk.modes)


def _find_modes(fixed: Density, chunk: Clustered, tau: float, exact: bool) -> Array:
    """Move `chunk.modes` to the modes of z, and give the clusters' curvatures there."""
    if not np.isfinite(chunk.modes).all():
        chunk.modes = np.zeros(len(chunk.starts))
    for _ in range(_MODE_STEPS):
        at = fixed.of(fixed.predictor + chunk.by_row(tau * chunk.modes), fixed.shape, fixed.y)
        curvatures = chunk.sums(np.broadcast_to(np.maximum(at.curvature, 0), fixed.y.shape))
        precisions = 1 + tau**2 * curvatures
        step = (tau * chunk.sums(at.residual) - chunk.modes) / precisions
        if not exact:  # at most one unit of the link, for Newton's step can overshoot
            step = step / np.maximum(abs(tau * step), 1)
        chunk.modes = chunk.modes + step
        if exact or not (abs(step) * np.sqrt(precisions)).max() > _MODE_TOLERANCE:
            break
    return curvatures


def _scores(at: Density, chunk: Clustered, z: Array) -> Array:
    """Each cluster's, were its z known: (parameters, nodes, clusters)."""
    residuals = at.residual.reshape(len(z), -1)
    scores = [chunk.sums(column * residuals) for column in chunk.inputs.x]
    if at.shape.size:
        scores += list(chunk.sums(at.shape_scores.reshape(-1, *residuals.shape)))
    return np.array([*scores, z * chunk.sums(residuals)])


def _information(at: Density, chunk: Clustered, z: Array, posterior: Array) -> Array:
    """Were z known, averaged over it. The design is then x and z."""
    x, width = chunk.inputs.x, len(chunk.inputs.x)
    weights, z = chunk.by_row(posterior), chunk.by_row(z)
    curved = weights * np.broadcast_to(at.curvature, at.y.shape).reshape(weights.shape)
    upper = np.zeros((width + at.shape.size + 1,) * 2)
    upper[:width, :width] = (x * curved.sum(axis=0)) @ x.T
    curved *= z
    upper[:width, -1], upper[-1, -1] = x @ curved.sum(axis=0), np.vdot(curved, z)
    if at.shape.size:
        cross = at.shape_cross.reshape(-1, *weights.shape) * weights
        upper[:width, width:-1] = x @ cross.sum(axis=1).T
        upper[width:-1, width:-1] = at.shape_information(weights.ravel())
        upper[width:-1, -1] = np.einsum("skn,kn->s", cross, z)
    return np.triu(upper) + np.triu(upper, 1).T
