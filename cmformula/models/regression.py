"""Weighted maximum likelihood for one regression, over rows that come in chunks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import combined, transposed
from cmformula.models.families import Family, Gaussian, Inputs, Poisson
from cmformula.models.newton import RIDGE, TOLERANCE, WARM_TOLERANCE, Optimum, maximise

Chunk = tuple[Inputs, Array]
SMALLEST_SIGMA = 1e-9


@dataclass
class Sums:
    value: float
    gradient: Array
    information: Array

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> Sums:
        return cls(0.0, np.zeros(shape), np.zeros((*shape, shape[-1])))


def regress(
    family: type[Family], chunks: Sequence[Chunk], size: int, start: Array | None = None
) -> Optimum[Sums]:
    total = sum(float(weights.sum()) for _, weights in chunks)
    if family is Gaussian:
        return _least_squares(chunks, size, total, start)

    def evaluate(theta: Array) -> Sums:
        sums = Sums.zeros(theta.shape)
        for inputs, weights in chunks:
            at = family(theta, inputs)
            sums.value += float((at.log_density @ weights).sum())
            sums.gradient += at.gradient(weights)
            sums.information += at.information(weights)
        return sums

    tolerance = TOLERANCE if start is None else WARM_TOLERANCE
    if start is None and family is Poisson:
        logs = [(replace(i, y=np.log(i.y + 0.5)), weights) for i, weights in chunks]
        start = _least_squares(logs, size + 1, total).theta[..., :-1]
    shape = (*max(inputs.x.shape[:-2] for inputs, _ in chunks), size)
    return maximise(evaluate, np.zeros(shape) + (0 if start is None else start), total, tolerance)


def _least_squares(
    chunks: Sequence[Chunk], size: int, total: float, start: Array | None = None
) -> Optimum[Sums]:
    """Where a replicate has no rows to decide a coefficient, it keeps its value from `start`."""
    origin = np.zeros(size - 1) if start is None else start[:-1]
    responses = [i.y if i.offset is None else i.y - i.offset for i, _ in chunks]
    if start is not None:
        responses = [y - combined(origin, i.x) for (i, _), y in zip(chunks, responses)]
    cross = sum(inputs.cross(weights) for inputs, weights in chunks)
    right = sum(combined(w * y, transposed(i.x)) for (i, w), y in zip(chunks, responses))
    ridged = cross + (1e-3 if start is None else 1) * RIDGE * total * np.eye(size - 1)
    beta = np.linalg.solve(ridged, np.asarray(right)[..., None])[..., 0]
    squares = sum(np.square(y - combined(beta, i.x)) @ w for (i, w), y in zip(chunks, responses))
    sigma = np.maximum(np.sqrt(squares / total), SMALLEST_SIGMA)[..., None]
    theta = np.concatenate([origin + beta, np.log(sigma)], axis=-1)
    sums = Sums.zeros(theta.shape)
    sums.information[..., :-1, :-1] = ridged / sigma[..., None] ** 2
    sums.information[..., -1, -1] = 2 * total
    return Optimum(theta, sums, True, ())


def with_pseudo_observations(family: type[Family], chunks: Sequence[Chunk]) -> list[Chunk]:
    """Give each row its leverage in extra weight, shared equally among the responses.

    In a saturated binary model this adds a half to each count, as Jeffreys' prior does. It keeps
    the estimates finite under perfect prediction, and fades as the sample grows.
    """
    if family is Gaussian:
        return list(chunks)
    total = sum(float(weights.sum()) for _, weights in chunks)
    result = []
    for inputs, weights in chunks:
        leverage = np.einsum("pn,pn->n", inputs.x, inputs.x) / total
        share = 1 / (len(inputs.y) + 1) if inputs.y.ndim == 2 else 0.5
        y = (inputs.y + share * leverage) / (1 + leverage)
        result.append((replace(inputs, y=y), weights * (1 + leverage)))
    return result
