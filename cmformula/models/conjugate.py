"""Conjugate gradients, for an information matrix that is too large to form."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from cmformula.data.frame import Array

Operator = Callable[[Array], Array]  # from (problems, parameters) to the same shape


class Blockwise:
    """Multiplies by a matrix that is zero but for square blocks on its diagonal."""

    def __init__(self, blocks: Sequence[Array]) -> None:
        self._blocks, self._ends = blocks, np.cumsum([len(block) for block in blocks]).tolist()

    def __call__(self, loading: Array) -> Array:
        pairs = zip(self._blocks, self._ends)
        return np.hstack([loading[:, end - len(block) : end] @ block for block, end in pairs])


class Updated:
    """A guess at H^-1, made exact along conjugate `steps` for which H gave these `changes`.

    This is the update of Broyden, Fletcher, Goldfarb and Shanno. It shortens later solutions with
    matrices that are near H.
    """

    def __init__(self, earlier: Operator, steps: Array, changes: Array) -> None:
        sizes = np.sqrt((steps * changes).sum(axis=1, keepdims=True))
        self._earlier, self._steps, self._changes = earlier, steps / sizes, changes / sizes

    def __call__(self, loading: Array) -> Array:
        amounts = loading @ self._steps.T
        rest = self._earlier(loading - amounts @ self._changes)
        return rest + (amounts - rest @ self._changes.T) @ self._steps


def conjugate_gradients(
    times: Operator, guess: Operator, right: Array, tolerance: float, most: int
) -> tuple[Array, bool]:
    """Solve x H = right, row by row, given `times(v)` = v H and `guess(v)`, near v H^-1.

    It stops when each residual has shrunk by the factor `tolerance`, and says whether it got there.
    Where H is not positive it stops short, at a point that still leads uphill. The rows are first
    turned into orthogonal ones, of which the small need few iterations.
    """
    guessed = guess(right)
    lengths = np.sqrt(np.maximum((right * guessed).sum(axis=1, keepdims=True), 1e-300))
    turn = np.linalg.eigh((right / lengths) @ (guessed / lengths).T)[1]
    solution, converged = _iterate(times, guess, turn.T @ (right / lengths), tolerance**2, most)
    return turn @ solution * lengths, converged


def _iterate(
    times: Operator, guess: Operator, residual: Array, goal: float, most: int
) -> tuple[Array, bool]:
    solution, direction = np.zeros_like(residual), guess(residual)
    size = (residual * direction).sum(axis=1)
    for iteration in range(most):
        active = size > goal
        if not active.any():
            return solution, True
        moving = direction[active]
        change = times(moving)
        curvature = (moving * change).sum(axis=1)
        if not (curvature > 0).all():
            return solution if iteration else direction, False
        length = (size[active] / curvature)[:, None]
        solution[active] += length * moving
        residual[active] -= length * change
        guessed = guess(residual[active])
        now = (residual[active] * guessed).sum(axis=1)
        direction[active] = guessed + (now / size[active])[:, None] * moving
        size[active] = now
    return solution, bool((size <= goal).all())
