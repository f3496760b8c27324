"""Weighted maximum likelihood for one regression, over rows that come in chunks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.data.ranks import normal_scores
from cmformula.models.families import Family, Gaussian, Inputs, Poisson
from cmformula.models.hazards import Hazards, hazards_start
from cmformula.models.mixture import Mixture
from cmformula.models.negbin import NegativeBinomial
from cmformula.models.newton import RIDGE, TOLERANCE, WARM_TOLERANCE, Optimum, maximise
from cmformula.models.ordinal import Ordinal

Chunk = tuple[Inputs, Array]
SMALLEST_SIGMA = 1e-9
_FEW_ROWS = 7_000


@dataclass
class Sums:
    value: float
    gradient: Array
    information: Array

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> Sums:
        return cls(0.0, np.zeros(shape), np.zeros((*shape, shape[-1])))


def regress(
    family: type[Family],
    chunks: Sequence[Chunk],
    size: int,
    start: Array | None = None,
    penalty: Array | None = None,
    tolerance: float | None = None,
) -> Optimum[Sums]:
    """Maximise the sum of weight times log density, less theta' penalty theta / 2."""
    total = sum(float(weights.sum()) for _, weights in chunks)
    if family is Gaussian:
        return _least_squares(chunks, size, total, start)
    chunks = _joined(chunks) if start is None else chunks

    def evaluate(theta: Array) -> Sums:
        sums = Sums.zeros(theta.shape)
        for inputs, weights in chunks:
            value, gradient, information = family.sums(theta, inputs, weights)
            sums.value += value
            sums.gradient += gradient
            sums.information += information
        if penalty is not None:
            pull = theta @ penalty
            sums.value -= float((pull * theta).sum()) / 2
            sums.gradient -= pull
            sums.information += penalty
        return sums

    tolerance = tolerance or (TOLERANCE if start is None else WARM_TOLERANCE)
    if start is None and family in _STARTS:
        start = _STARTS[family](chunks, size, total)
    shape = (*max(inputs.x.shape[:-2] for inputs, _ in chunks), size)
    return maximise(evaluate, np.zeros(shape) + (0 if start is None else start), total, tolerance)


def _joined(chunks: Sequence[Chunk]) -> Sequence[Chunk]:
    """Few rows as one chunk, since a fit from afar takes many steps and each chunk has its cost."""
    inputs, weights = zip(*chunks)
    if len(chunks) < 2 or sum(map(len, weights)) > _FEW_ROWS or any(i.x.ndim > 2 for i in inputs):
        return chunks
    columns = zip(*((i.x, i.y, i.offset, i.z) for i in inputs))
    x, y, offset, z = (None if each[0] is None else np.concatenate(each, -1) for each in columns)
    assert x is not None and y is not None
    return [(Inputs(x, y, offset, z), np.concatenate(weights))]


def _least_squares(
    chunks: Sequence[Chunk], size: int, total: float, start: Array | None = None
) -> Optimum[Sums]:
    """Where a replicate has no rows to decide a coefficient, it keeps its value from `start`."""
    origin = np.zeros(size - 1) if start is None else start[:-1]
    cross = sum(inputs.cross(weights) for inputs, weights in chunks)
    right = sum(inputs.residual_sums(weights, origin)[0] for inputs, weights in chunks)
    ridged = cross + (1e-3 if start is None else 1) * RIDGE * total * np.eye(size - 1)
    beta = origin + np.linalg.solve(ridged, np.asarray(right)[..., None])[..., 0]
    squares = sum(inputs.residual_sums(weights, beta)[1] for inputs, weights in chunks)
    sigma = np.maximum(np.sqrt(squares / total), SMALLEST_SIGMA)[..., None]
    theta = np.concatenate([beta, np.log(sigma)], axis=-1)
    sums = Sums.zeros(theta.shape)
    sums.information[..., :-1, :-1] = ridged / sigma[..., None] ** 2
    sums.information[..., -1, -1] = 2 * total
    return Optimum(theta, sums, True, ())


def _poisson_start(chunks: Sequence[Chunk], size: int, total: float) -> Array:
    logs = [(replace(i, y=np.log(i.y + 0.5)), weights) for i, weights in chunks]
    return _least_squares(logs, size + 1, total).theta[..., :-1]


def _negbin_start(chunks: Sequence[Chunk], size: int, total: float) -> Array:
    """Poisson's coefficients, and the dispersion that their residuals show."""
    beta = regress(Poisson, chunks, size - 1, tolerance=1.0).theta
    fits = [(Poisson(beta, inputs), weights) for inputs, weights in chunks]
    excess = sum(w @ (at.residual**2 - at.mean) for at, w in fits)
    return np.append(beta, -np.log(max(excess / sum(w @ at.mean**2 for at, w in fits), 1e-3)))


def _ordinal_start(chunks: Sequence[Chunk], size: int, total: float) -> Array:
    """The linear regression of each level's normal score, put on the scale of its residuals."""
    width = len(chunks[0][0].x)
    counts = sum(np.bincount(i.y.astype(np.intp), w, size - width + 1) for i, w in chunks) + 1e-3
    shares = np.cumsum(counts) / np.sum(counts)
    scores = normal_scores(np.asarray(counts))
    scored = [(Inputs(i.x, scores[i.y.astype(np.intp)]), weights) for i, weights in chunks]
    linear = _least_squares(scored, width + 1, total).theta
    sigma = np.sqrt(max(1 - linear[:-1] @ linear[:-1], 0.1))
    return np.append(linear[:-1], special.ndtri(shares[:-1])) / sigma


def _mixture_start(chunks: Sequence[Chunk], size: int, total: float) -> Array:
    """Least squares, and the regression of the residuals' log size."""
    width = len(chunks[0][0].x)
    linear = _least_squares(chunks, width + 1, total).theta
    errors = [Gaussian(linear, i).residual * np.exp(2 * linear[-1]) for i, _ in chunks]
    floor = 0.2 * np.exp(linear[-1])
    logs = [
        (Inputs(i.z, np.log(abs(e) + floor)), w)
        for (i, w), e in zip(chunks, errors)
        if i.z is not None
    ]
    spread = _least_squares(logs, len(logs[0][0].x) + 1, total).theta[:-1]
    u = np.concatenate([e * np.exp(-spread @ i.x) for (i, _), e in zip(logs, errors)])
    shares = np.concatenate([weights for _, weights in chunks]) / total
    skew = shares @ (np.concatenate(errors) / np.exp(linear[-1])) ** 3
    shape, log_size = Mixture.first_shape((size - width - len(spread)) // 3, u, shares, skew)
    spread[0] += log_size  # the first column is the constant
    return np.concatenate([linear[:-1], spread, shape])


_STARTS: dict[type[Family], Callable[[Sequence[Chunk], int, float], Array]] = {
    Poisson: _poisson_start,
    NegativeBinomial: _negbin_start,
    Ordinal: _ordinal_start,
    Mixture: _mixture_start,
    Hazards: hazards_start,
}
