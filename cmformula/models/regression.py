"""Weighted maximum likelihood for one regression, over rows that come in chunks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.density import Chunk
from cmformula.models.family import Family
from cmformula.models.least_squares import Sums, least_squares
from cmformula.models.newton import TOLERANCE, WARM_TOLERANCE, Optimum, maximise


def regress(
    family: Family,
    chunks: Sequence[Chunk],
    size: int,
    start: Array | None = None,
    penalty: Array | None = None,
    tolerance: float | None = None,
) -> Optimum[Sums]:
    """Maximise the sum of weight times log density, less theta' penalty theta / 2."""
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

    tolerance = tolerance or (TOLERANCE if start is None else WARM_TOLERANCE)
    if start is None:
        start = family.density.start(chunks, size, total)
    shape = (*max(inputs.x.shape[:-2] for inputs, _ in chunks), size)
    return maximise(evaluate, np.zeros(shape) + start, total, tolerance)
