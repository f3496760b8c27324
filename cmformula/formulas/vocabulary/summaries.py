"""Functions that reduce the observed values of a column to constants."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.observed import Observed
from cmformula.formulas.vocabulary.values import Function, Misuse, State, Value


def present(x: Value) -> Observed:
    """The values that are not missing, infinite ones included."""
    own = x.numbers()[~np.isnan(x.data)]
    return some(x.everywhere or Observed(own))


def some(values: Observed) -> Observed:
    if not values.size:
        raise Misuse("This has no observed value to learn from. Check the column.")
    return values


def _median(values: Observed) -> float:
    return float(values.quantiles(np.array([0.5]))[0])


def _variance(values: Observed) -> float:
    return values.squares(values.mean) / np.float64(values.size - 1)


def _summary(function: Callable[[Observed], Array | list[float] | float]) -> Function:
    def summarise(state: State, x: Value, *, na_rm: Value | None = None) -> Value:
        return Value(np.atleast_1d(function(present(x))))

    return summarise


def _pooled(function: Callable[[Observed], float], by_row: str) -> Function:
    def pool(state: State, x: Value, *rest: Value, na_rm: Value | None = None) -> Value:
        values = present(x)
        if rest:
            if any(value.by_row for value in (x, *rest)):
                raise Misuse(f"This gives one number for all rows. For each row use {by_row}.")
            values = Observed(np.concatenate([present(v).values for v in (x, *rest)]))
        return Value(np.array([function(values)]))

    return pool


def _quantile(
    state: State,
    x: Value,
    probs: Value | None = None,
    na_rm: Value | None = None,
    names: Value | None = None,
) -> Value:
    values, shares = present(x), probs.constants() if probs else np.linspace(0, 1, 5)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise Misuse("Probabilities lie between 0 and 1.")
    return Value(values.quantiles(shares))


SUMMARIES: dict[str, Function] = {
    "mean": _summary(lambda x: x.mean),
    "median": _summary(_median),
    "sd": _summary(lambda x: np.sqrt(_variance(x))),
    "var": _summary(_variance),
    "IQR": _summary(lambda x: np.diff(x.quantiles(np.array([0.25, 0.75])))),
    "mad": _summary(lambda x: 1.4826 * _median(x.distances(_median(x)))),
    "range": _summary(lambda x: list(x.ends)),
    "min": _pooled(lambda x: x.ends[0], "pmin()"),
    "max": _pooled(lambda x: x.ends[1], "pmax()"),
    "sum": _pooled(lambda x: x.total, "I(a + b)"),
    "quantile": _quantile,
}
