"""One safeguarded Newton iteration, for single regressions and for FI's joint likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from cmformula.data.frame import Array
from cmformula.support.errors import ConvergenceError

# The squared length, in standard errors, of a step that may be the last. Newton's method about
# squares it again, which for a refit is far below the noise of imputing or resampling.
TOLERANCE = 1e-8
WARM_TOLERANCE = 1e-3
# Under separation the information vanishes in some directions, and so do the scores. This ridge,
# per unit of weight, keeps steps and standard errors finite there and changes nothing elsewhere.
RIDGE = 1e-11


class Point(Protocol):
    value: float
    gradient: Array


P = TypeVar("P", bound=Point)


@dataclass(frozen=True, eq=False)
class Optimum(Generic[P]):
    """`last` is the last point evaluated, one negligible step before `theta`. `trace` holds, for
    each iteration, the log likelihood and the length of the step left, in standard errors."""

    theta: Array
    last: P
    converged: bool
    trace: tuple[tuple[float, float], ...]


def maximise(
    evaluate: Callable[[Array], P],
    start: Array,
    total: float,
    tolerance: float = TOLERANCE,
    max_iterations: int = 200,
    solve: Callable[[Any, float, float], tuple[Array, float]] | None = None,
) -> Optimum[P]:
    """Newton steps, damped as in Levenberg's method whenever the likelihood would fall.

    Parameters with a first axis are separate problems, which step together. `solve` stands in
    for `_step` where a point has no `information` matrix.
    """
    theta, point = start, evaluate(start)
    if not _finite(point):
        raise ConvergenceError(
            "The likelihood is not finite at the starting values. Look for extreme values."
        )
    trace, damping, before = [], 0.0, np.inf
    for _ in range(max_iterations):
        step, damping = (solve or _step)(point, total, damping)
        decrement = float((step * point.gradient).sum(axis=-1).max())
        trace.append((point.value, float(np.sqrt(max(decrement, 0)))))
        if decrement < tolerance and damping <= 1e-8:
            return Optimum(theta + step, point, True, tuple(trace))
        # A separated coefficient gains one logit a step, so the decrement falls by a factor e.
        crawling = not damping and decrement < 2 and 0.25 < decrement / before < 0.5
        before = decrement or np.inf
        tolerance = min(tolerance, TOLERANCE) if crawling and solve is None else tolerance
        for length in (10.0, 1.0) if crawling else (1.0, 0.3, 0.1):
            with np.errstate(all="ignore"):
                trial = evaluate(theta + length * step)
            if _finite(trial) and trial.value >= point.value - 1e-12 * (abs(point.value) + total):
                theta, point = theta + length * step, trial
                damping = damping / 30 if damping > 1e-9 else 0.0
                break
        else:
            damping = max(30 * damping, 1e-4)
    return Optimum(theta, point, False, tuple(trace))


def _finite(point: Point) -> bool:
    second = getattr(point, "information", point.gradient)
    return math.isfinite(point.value + point.gradient.sum() + second.sum())


def _step(point: Any, total: float, damping: float) -> tuple[Array, float]:
    """The Newton step, with the damping raised until the information is positive definite."""
    identity = np.eye(point.gradient.shape[-1])
    while damping < 1e200:
        matrix = point.information + (RIDGE + damping) * total * identity
        if (step := _solved(matrix, point.gradient)) is not None:
            return step, damping
        damping = max(10 * damping, 1e-10)
    return np.zeros_like(point.gradient), damping


def _solved(matrix: Array, gradient: Array) -> Array | None:
    """None unless the matrix is positive definite."""
    if matrix.ndim == 2 and matrix.size:
        _, step, failed = lapack.dposv(matrix, gradient)
        return None if failed else step
    try:
        np.linalg.cholesky(matrix)
        return np.linalg.solve(matrix, gradient[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return None
