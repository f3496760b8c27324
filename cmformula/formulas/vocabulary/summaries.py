"""Functions that reduce the observed values of a column to constants.

Each follows R's arithmetic, because the last bit decides on which side of a cut a tie falls.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.values import Function, Misuse, State, Value


def present(x: Value) -> Array:
    """The values that are not missing, infinite ones included."""
    values = x.numbers()[~np.isnan(x.data)]
    if not values.size:
        raise Misuse("This has no observed value to learn from. Check the column.")
    return values


def mean(values: Array) -> float:
    return float(values.mean(dtype=np.longdouble))


def quantiles(values: Array, probabilities: Array) -> Array:
    """R's default, type 7."""
    if not ((probabilities >= 0) & (probabilities <= 1)).all():
        raise Misuse("Probabilities lie between 0 and 1.")
    index, ranked = 1 + (len(values) - 1) * probabilities, np.sort(values)
    low, high = (ranked[end(index).astype(np.intp) - 1] for end in (np.floor, np.ceil))
    share = index - np.floor(index)
    return np.where(low == high, low, (1 - share) * low + share * high)


def _median(values: Array) -> float:
    return float(quantiles(values, np.array([0.5]))[0])


def _variance(values: Array) -> float:
    return ((values - mean(values)) ** 2).sum() / np.float64(len(values) - 1)


def _summary(function: Callable[[Array], Array | list[float] | float]) -> Function:
    def summarise(state: State, x: Value, *, na_rm: Value | None = None) -> Value:
        return Value(np.atleast_1d(function(present(x))))

    return summarise


def _pooled(function: Callable[[Array], float], by_row: str) -> Function:
    def pool(state: State, x: Value, *rest: Value, na_rm: Value | None = None) -> Value:
        if rest and any(value.by_row for value in (x, *rest)):
            raise Misuse(f"This gives one number for all rows. For each row use {by_row}.")
        return Value(np.array([function(np.concatenate([present(v) for v in (x, *rest)]))]))

    return pool


def _quantile(
    state: State,
    x: Value,
    probs: Value | None = None,
    na_rm: Value | None = None,
    names: Value | None = None,
) -> Value:
    return Value(quantiles(present(x), probs.constants() if probs else np.linspace(0, 1, 5)))


SUMMARIES: dict[str, Function] = {
    "mean": _summary(mean),
    "median": _summary(_median),
    "sd": _summary(lambda x: np.sqrt(_variance(x))),
    "var": _summary(_variance),
    "IQR": _summary(lambda x: np.diff(quantiles(x, np.array([0.25, 0.75])))),
    "mad": _summary(lambda x: 1.4826 * _median(abs(x - _median(x)))),
    "range": _summary(lambda x: [x.min(), x.max()]),
    "min": _pooled(np.min, "pmin()"),
    "max": _pooled(np.max, "pmax()"),
    "sum": _pooled(np.sum, "I(a + b)"),
    "quantile": _quantile,
}
