"""Evaluates the factors of a formula on any rows, with what it first learnt from the data."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.arguments import check_distinct, match_arguments
from cmformula.formulas.vocabulary.context import call_own
from cmformula.formulas.vocabulary.functions import SUMMARIES, known_function, plain_name
from cmformula.formulas.vocabulary.operators import BINARY, UNARY
from cmformula.formulas.vocabulary.values import (
    Function,
    Misuse,
    State,
    Value,
    from_python,
    logical,
)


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
        self._ranks = {name: frame[name].ranks for name in formula.variables}
        self._states: dict[str, State] = {}
        self._parameters: dict[str, list[str]] = {}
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
            value = from_python(literal)
            if value.data.ndim != 1 or not value.data.size:
                raise Misuse("A constant of the context is one value, or a flat list of values.")
            return value
        if node.calls("is.na") and [arg.kind for arg in node.args] == ["name"]:
            return replace(logical(rows.was_missing(node.args[0].value)), by_row=True)
        if node.calls("as.numeric", "as.integer", "as.double") and len(node.args) == 1:
            inner = node.args[0]
            if inner.kind == "name" and (ranks := self._ranks[inner.value]):
                return Value(self(inner, rows).lookup(ranks), by_row=True)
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
        own = self._formula.context.get(node.value)
        is_own = callable(own)
        function: Function | None = own if is_own else known_function(node.value)
        assert function is not None
        if node.text not in self._parameters:
            check_distinct(node.keys)
            keys = list(node.keys) if is_own else match_arguments(function, node.keys)
            if not is_own:  # what is NULL must be optional
                match_arguments(function, [k for k, a in zip(keys, node.args) if _given(k, a)])
            self._parameters[node.text] = keys
        arguments = zip(self._parameters[node.text], node.args)
        pairs = [(key, self(arg, rows)) for key, arg in arguments if _given(key, arg)]
        args = [value for key, value in pairs if not key]
        named = {key: value for key, value in pairs if key}
        by_row = any(value.by_row for _, value in pairs)
        state = self._states.setdefault(node.text, {})
        if is_own:
            return call_own(function, args, named, state, rows.shape if by_row else ())
        by_row &= plain_name(node.value) not in SUMMARIES
        return replace(function(state, *args, **named), by_row=by_row)


def _given(key: str, argument: Node) -> bool:
    return not key or argument.text != "NULL"
