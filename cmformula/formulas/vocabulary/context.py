"""Calls to the user's own functions, which must work row by row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.values import Misuse, State, Value, from_python, to_python


def call_own(
    function: Callable[..., Any],
    args: list[Value],
    named: dict[str, Value],
    state: State,
    shape: tuple[int, ...],
) -> Value:
    """Call a function of the context on the rows where its arguments are known."""
    known = np.ones(shape, dtype=bool)
    for value in (*args, *named.values()):
        if value.by_row:
            value.labelled or value.numbers()
            known &= ~np.isnan(value.data)

    def on(chosen: Array) -> Value:
        def argument(value: Value) -> Any:
            if value.by_row:
                value = replace(value, data=np.broadcast_to(value.data, shape)[chosen])
            return to_python(value, value.data.shape)

        try:
            thing = function(*map(argument, args), **{k: argument(v) for k, v in named.items()})
        except Exception as error:
            raise Misuse(f"Your function raised {error!r}. It is given NumPy arrays.") from error
        result = from_python(thing)
        if not shape and (result.data.ndim != 1 or not result.data.size):
            raise Misuse("Given constants, your function must return a value or a flat list.")
        if shape and (len(result.data) != chosen.sum() or result.data.ndim > 2):
            raise Misuse("Your function must return one value, or one row, for each row given.")
        return (
            result.recoded(state.setdefault("levels", result.levels)) if result.levels else result
        )

    learning = "blank" not in state
    result = on(known) if learning or known.any() else state["blank"]
    state["blank"] = replace(result, data=result.data[:0])
    if not shape:
        return result
    if learning:
        _check_row_by_row(on, known, result)
    data = np.full((*shape, *result.data.shape[1:]), np.nan)
    data[known] = result.data
    if result.data.ndim == 1:
        return replace(result, data=data, by_row=True)
    if result.labelled or not (count := result.data.shape[1]):
        raise Misuse("When your function returns several columns, they must be numbers.")
    suffixes = tuple(str(j + 1) for j in range(count)) if count > 1 else ("",)
    return Value(np.moveaxis(data, -1, 0), by_row=True, suffixes=suffixes)


def _check_row_by_row(on: Callable[[Array], Value], known: Array, whole: Value) -> None:
    """A function such as x - x.mean() would mean something else in every imputation."""
    tolerance = 1e-12 * np.abs(whole.data[np.isfinite(whole.data)]).max(initial=0)
    for start in range(3):
        positions = np.arange(start, known.sum(), 3)[: max(2, known.sum() // 10)]
        chosen = np.zeros_like(known)
        chosen.flat[np.flatnonzero(known)[positions]] = True
        if len(positions) and not np.allclose(
            on(chosen).data, whole.data[positions], rtol=1e-9, atol=tolerance, equal_nan=True
        ):
            raise Misuse(
                "Your function's value for a row depends on the other rows, so it would change "
                "between imputations. Pass it constants instead, as in f(x, mean(x))."
            )
