"""Comparisons of the arms' distributions over ordered levels, with their derivatives.

Each takes one group's table (levels, arms), and the counts of its observed rows, which say where a
ratio is zero or infinite although a model may put every chance above zero. For each pair of arms
it gives a value, a log if it is a ratio, and the derivative in the table. An undefined value is
NaN, and its derivative zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from cmformula.data.frame import Array
from cmformula.effects.layout import Pair
from cmformula.effects.smooth import Smooth
from cmformula.models.density import Inputs
from cmformula.models.proportional_odds import PROPORTIONAL_ODDS
from cmformula.models.regression import regress

Comparison = Callable[[Array, Array, Sequence[Pair]], tuple[Array, Array]]
_EMPTY, _TOLERANCE = 1e-8, 1e-14  # a level's share of the table, and Newton's


def compared(how: Comparison, tables: Smooth, seen: Array, pairs: Sequence[Pair]) -> Smooth:
    """Group by group: from (groups, levels, arms) to (groups, pairs)."""
    values = np.empty((len(seen), len(pairs)))
    derivative = np.zeros((*values.shape, *seen.shape))
    for group, (table, counts) in enumerate(zip(tables.value, seen)):
        values[group], derivative[group, :, group] = how(table, counts, pairs)
    return tables.through(values, derivative)


def _above(levels: int) -> Array:
    """With it, `p @ above @ q` is the chance that a draw from p exceeds one from q."""
    return np.tri(levels, k=-1)


def _win(chances: Array, arm: int, other: int) -> tuple[float, Array]:
    above, slope = _above(len(chances)), np.zeros(chances.shape)
    slope[:, arm], slope[:, other] = above @ chances[:, other], chances[:, arm] @ above
    return float(chances[:, arm] @ slope[:, arm]), slope


def _ever_above(seen: Array) -> Array:
    """Marks where some row of one arm has a higher level than some row of another."""
    return seen.T @ _above(len(seen)) @ seen > 0


def net_benefit(chances: Array, seen: Array, pairs: Sequence[Pair]) -> tuple[Array, Array]:
    """The chance of a higher level less that of a lower."""
    values, slopes = np.empty(len(pairs)), np.empty((len(pairs), *chances.shape))
    for j, (arm, other) in enumerate(pairs):
        (win, of_win), (loss, of_loss) = _win(chances, arm, other), _win(chances, other, arm)
        values[j], slopes[j] = win - loss, of_win - of_loss
    return values, slopes


def log_win_ratio(chances: Array, seen: Array, pairs: Sequence[Pair]) -> tuple[Array, Array]:
    """The chance of a higher level over that of a lower."""
    values, slopes = np.full(len(pairs), np.nan), np.zeros((len(pairs), *chances.shape))
    above = _ever_above(seen)
    for j, (arm, other) in enumerate(pairs):
        (win, of_win), (loss, of_loss) = _win(chances, arm, other), _win(chances, other, arm)
        if above[arm, other] and above[other, arm] and min(win, loss) > 0:
            values[j], slopes[j] = np.log(win / loss), of_win / win - of_loss / loss
    return values, slopes


def log_odds_ratio(table: Array, seen: Array, pairs: Sequence[Pair]) -> tuple[Array, Array]:
    """From the proportional odds regression of the table's levels on its arms.

    Arms that lie wholly above others would have infinite coefficients. In that limit each set of
    overlapping arms has its own fit.
    """
    sets = csgraph.connected_components(_ever_above(seen), connection="strong")[1]
    effects, of_effects = np.full(len(sets), np.nan), np.zeros((len(sets), *table.shape))
    for each in np.flatnonzero(np.bincount(sets) > 1):
        arms = np.flatnonzero(sets == each)
        if (found := _proportional_odds(table[:, arms])) is not None:
            effects[arms], of_effects[np.ix_(arms, np.arange(len(table)), arms)] = found
    first, second = np.array(pairs).T
    values = np.where(sets[first] == sets[second], effects[first] - effects[second], np.nan)
    return values, (of_effects[first] - of_effects[second]) * np.isfinite(values)[:, None, None]


def _proportional_odds(table: Array) -> tuple[Array, Array] | None:
    """Each arm's coefficient, the first being zero, and its derivative in the cells: a cell moves
    the estimate by the inverse information times its score."""
    total, arms = table.sum(), table.shape[1]
    merged, below = _merged(table.sum(axis=1) / total)
    if not len(below):
        return None
    inputs = Inputs(np.tile(np.eye(arms)[1:], len(table)), np.repeat(merged, arms))
    weights, start = table.ravel() / total, np.append(np.zeros(arms - 1), special.logit(below))
    fit = regress(PROPORTIONAL_ODDS, [(inputs, weights)], len(start), start, tolerance=_TOLERANCE)
    if not fit.converged:
        return None
    at = PROPORTIONAL_ODDS.density(fit.theta, inputs)
    slopes = np.linalg.solve(at.information(weights), at.scores())[: arms - 1] / total
    slopes = np.vstack([np.zeros(table.size), slopes]).reshape(arms, *table.shape)
    return np.append(0.0, fit.theta[: arms - 1]), slopes


def _merged(shares: Array) -> tuple[Array, Array]:
    """A level with no positive share has no thresholds of its own, and so joins a neighbour. This
    gives each level's new number, and the share below each threshold that is left."""
    numbers, below = np.zeros(len(shares)), [0.0]
    for level, reached in enumerate(np.cumsum(shares)[:-1], start=1):
        if below[-1] + _EMPTY < reached < 1 - _EMPTY:
            below.append(reached)
        numbers[level] = len(below) - 1
    return numbers, np.array(below[1:])
