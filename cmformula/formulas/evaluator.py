"""Evaluates the factors of a formula on any rows, with what it first learnt from the data."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.bases import State
from cmformula.formulas.formula import Formula
from cmformula.formulas.operators import BINARY, UNARY
from cmformula.formulas.syntax import Node
from cmformula.formulas.values import Misuse, Value, from_python, logical, to_python
from cmformula.formulas.vocabulary import SUMMARIES, known_function, plain_name


class Rows(Protocol):
    """Raw values of the variables, each of which broadcasts to `shape`."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def values(self, name: str) -> Array: ...

    def was_missing(self, name: str) -> Array: ...


@contextmanager
def located(node: Node) -> Iterator[None]:
    """Report a misuse as a FormulaError that underlines `node`."""
    try:
        yield
    except Misuse as error:
        raise node.span.error(f"In {node.text[:80]}: {error}") from None
    except (ValueError, IndexError, OverflowError, ZeroDivisionError) as error:
        raise node.span.error(
            f"{node.text[:80]} cannot be computed ({error}). Check its arguments."
        ) from error


class Evaluator:
    """The first evaluation of each factor must be on the whole frame: that is when it learns."""

    def __init__(self, formula: Formula, frame: Frame) -> None:
        self._formula = formula
        self._types = {
            name: Value(
                np.empty(0), frame[name].kind, frame[name].levels, True, frame[name].ordered
            )
            for name in formula.variables
        }
        self._states: dict[str, State] = {}
        self._constants: dict[str, Value] = {}

    def __call__(self, node: Node, rows: Rows) -> Value:
        if node.kind == "name":
            typed = self._types[node.value]
            return Value(rows.values(node.value), typed.kind, typed.levels, True, typed.ordered)
        if node.text in self._constants:
            return self._constants[node.text]
        with located(node), np.errstate(all="ignore"):
            value = self._compute(node, rows)
        if not value.by_row:
            self._constants[node.text] = value
        return value

    def _compute(self, node: Node, rows: Rows) -> Value:
        if node.kind in ("constant", "given"):
            literal = node.value if node.kind == "constant" else self._formula.given(node)
            if literal is None:
                raise Misuse("NULL is not a value. Leave it out.")
            return from_python(literal)
        if node.calls("is.na") and [arg.kind for arg in node.args] == ["name"]:
            return replace(logical(rows.was_missing(node.args[0].value)), by_row=True)
        if node.kind == "call":
            return self._call(node, rows)
        args = [self(arg, rows) for arg in node.args]
        value = (
            UNARY[node.value](args[0]) if node.kind == "operator" and len(args) == 1 else args[0]
        )
        for symbol, arg in zip(node.keys[1:] or [node.value], args[1:]):
            value = replace(BINARY[symbol](value, arg), by_row=value.by_row or arg.by_row)
        return replace(value, by_row=any(arg.by_row for arg in args))

    def _call(self, node: Node, rows: Rows) -> Value:
        pairs = [
            (k, self(a, rows)) for k, a in zip(node.keys, node.args) if not k or a.text != "NULL"
        ]
        args = [value for key, value in pairs if not key]
        named = {key: value for key, value in pairs if key}
        if len(args) + len(named) < len(pairs):
            raise Misuse("An argument is named twice. Name it once.")
        by_row = any(value.by_row for _, value in pairs)
        learning = node.text not in self._states
        state = self._states.setdefault(node.text, {})
        if callable(own := self._formula.context.get(node.value)):
            return _call_own(own, args, named, state, rows.shape if by_row else ())
        function = known_function(node.value)
        assert function is not None
        named = {"from_" if k == "from" else k.replace(".", "_"): v for k, v in named.items()}
        if learning:
            _check_arguments(function, args, named)
        by_row &= plain_name(node.value) not in SUMMARIES
        return replace(function(state, *args, **named), by_row=by_row)


def _check_arguments(function: Callable[..., Value], args: list[Value], named: State) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind({}, *args, **named)
    except TypeError as error:
        names = [name.strip("_").replace("_", ".") for name in list(signature.parameters)[1:]]
        raise Misuse(f"{str(error).capitalize()}. The arguments are {', '.join(names)}.") from None


def _call_own(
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
        if shape and (len(result.data) != chosen.sum() or result.data.ndim > 2):
            raise Misuse("Your function must return one value, or one row, for each row given.")
        return (
            result.recoded(state.setdefault("levels", result.levels)) if result.levels else result
        )

    learning, result = "checked" not in state, on(known)
    state["checked"] = True
    if not shape:
        return result
    if learning:
        _check_row_by_row(on, known, result)
    data = np.full((*shape, *result.data.shape[1:]), np.nan)
    data[known] = result.data
    if result.data.ndim == 1:
        return replace(result, data=data, by_row=True)
    suffixes = tuple(str(j + 1) for j in range(result.data.shape[1]))
    return Value(np.moveaxis(data, -1, 0), by_row=True, suffixes=suffixes)


def _check_row_by_row(on: Callable[[Array], Value], known: Array, whole: Value) -> None:
    """A function such as x - x.mean() would mean something else in every imputation."""
    for start in range(3):
        positions = np.arange(start, known.sum(), 3)[: max(2, known.sum() // 10)]
        chosen = np.zeros_like(known)
        chosen.flat[np.flatnonzero(known)[positions]] = True
        if len(positions) and not np.allclose(
            on(chosen).data, whole.data[positions], rtol=1e-9, atol=0, equal_nan=True
        ):
            raise Misuse(
                "Your function's value for a row depends on the other rows, so it would change "
                "between imputations. Pass it constants instead, as in f(x, mean(x))."
            )
