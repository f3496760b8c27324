"""Weighted maximum likelihood for one regression, over rows that come in chunks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.density import Chunk
from cmformula.models.family import Family
from cmformula.models.least_squares import Sums, least_squares
from cmformula.models.newton import TOLERANCE, WARM_TOLERANCE, Optimum, maximise

_GUIDED = 8  # parameters, from which the information costs much more than the gradient
_GUIDED_STEPS = 6
_HOLD = 1e-6  # a ridge for each unit of weight, which leaves separated coefficients where they are


def regress(
    family: Family,
    chunks: Sequence[Chunk],
    size: int,
    start: Array | None = None,
    penalty: Array | None = None,
    tolerance: float | None = None,
    guide: Array | None = None,
) -> Optimum[Sums]:
    """Maximise the sum of weight times log density, less theta' penalty theta / 2.

    `guide` is the information of the fit from which this one starts.
    """
    total = sum(float(weights.sum()) for _, weights in chunks)
    if family.normal:
        return least_squares(chunks, size, total, start)

    def evaluate(theta: Array) -> Sums:
        sums = Sums.zeros(theta.shape)
        for inputs, weights in chunks:
            value, gradient, information = family.density.sums(theta, inputs, weights)
            sums.value += value
            sums.gradient += gradient
            sums.information += information
        if penalty is not None:
            pull = theta @ penalty
            sums.value -= float((pull * theta).sum()) / 2
            sums.gradient -= pull
            sums.information += penalty
        return sums

    def gradient_at(theta: Array) -> Array:
        pull = sum(family.density.pull(theta, inputs, weights) for inputs, weights in chunks)
        return np.asarray(pull) if penalty is None else pull - theta @ penalty

    tolerance = tolerance or (TOLERANCE if start is None else WARM_TOLERANCE)
    if start is None:
        start, guide = family.density.start(chunks, size, total), None
    theta = np.zeros((*max(inputs.x.shape[:-2] for inputs, _ in chunks), size)) + start
    if guide is not None and family.canonical and size >= _GUIDED:
        theta = _approached(gradient_at, theta, guide + _HOLD * total * np.eye(size), tolerance)
    return maximise(evaluate, theta, total, tolerance)


def _approached(
    gradient_at: Callable[[Array], Array], theta: Array, information: Array, tolerance: float
) -> Array:
    """Steps with a fixed information, for as long as they gain fast. They cost far less than
    Newton's, of which one is then usually enough."""
    inverse, before, most = np.linalg.inv(information), theta, np.inf
    for _ in range(_GUIDED_STEPS):
        gradient = gradient_at(theta)
        step = gradient @ inverse
        decrement = float((step * gradient).sum(axis=-1).max())
        if not (0 <= decrement < most and abs(step).max() < 1):
            return before
        before, theta = theta, theta + step
        # The next decrement is foreseen from the last two.
        if decrement * min(decrement / most, 1) < tolerance and most < np.inf:
            break
        most = decrement / 2
    return theta
