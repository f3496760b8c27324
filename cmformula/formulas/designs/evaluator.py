"""Evaluates the factors of a formula on any rows, with what it first learnt from the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.arguments import check_distinct, match_arguments
from cmformula.formulas.vocabulary.context import call_own
from cmformula.formulas.vocabulary.functions import (
    FACTOR_MAKERS,
    SUMMARIES,
    known_function,
    plain_name,
)
from cmformula.formulas.vocabulary.observed import Observed
from cmformula.formulas.vocabulary.operators import BINARY, UNARY
from cmformula.formulas.vocabulary.values import (
    Function,
    Misuse,
    State,
    Value,
    from_python,
    logical,
)

COMPARISONS = ("==", "!=", "<", ">", "<=", ">=", "%in%")
_TRANSPARENT = ("I", "as.character", "as.vector")  # a labelled column keeps its codes in these
_ON_LEVELS = (
    *_TRANSPARENT,
    *FACTOR_MAKERS,
    *("droplevels", "paste", "paste0", "substr", "tolower", "toupper", "trimws"),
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
    """The first evaluation of each factor must be on the whole frame: that is when it learns,
    unless the frame brings the lesson with it."""

    def __init__(self, formula: Formula, frame: Frame) -> None:
        self._formula = formula
        on_left = formula.left.variables if formula.left else ()
        names = (*formula.variables, *(name for name in on_left if name in frame.columns))
        self._types = {
            name: Value(
                np.empty(0),
                frame[name].kind,
                frame[name].levels,
                by_row=True,
                ordered=frame[name].ordered,
            )
            for name in names
        }
        self._ranks = {name: frame[name].ranks for name in names}
        self._codes = {name: frame[name].codes for name in names if frame[name].codes}
        lessons = frame.lessons.items()
        self._states: dict[str, State] = {k: v for k, v in lessons if not isinstance(v, Value)}
        self._parameters: dict[str, list[str]] = {}
        self._constants: dict[str, Value] = {k: v for k, v in lessons if isinstance(v, Value)}

    def lesson(
        self, node: Node, rows: Rows, whole: Callable[[Node, Value], Observed]
    ) -> State | Value:
        """What a call learns from all the data, of which `rows` are some: its state, or a constant.
        `whole` gives the values of one of its arguments in all rows."""
        with located(node), np.errstate(all="ignore"):
            value = self._call(node, rows, whole)
        return self._states[node.text] if value.by_row else value

    def argument(self, node: Node, rows: Rows) -> Array:
        """The numbers that a function which learns is given."""
        with located(node):
            return self._by_code(node, self(node, rows)).numbers()

    def __call__(self, node: Node, rows: Rows) -> Value:
        if node.kind == "name":
            typed = self._types[node.value]
            return Value(
                rows.values(node.value),
                typed.kind,
                typed.levels,
                by_row=True,
                ordered=typed.ordered,
            )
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
            ranks = self._ranks[inner.value] if inner.kind == "name" else ()
            if ranks and not self.labelled_column(inner):
                return Value(self(inner, rows).lookup(ranks), by_row=True)
        if node.kind == "call":
            return self._call(node, rows)
        args = self.operands(node, rows)
        value = (
            UNARY[node.value](args[0]) if node.kind == "operator" and len(args) == 1 else args[0]
        )
        for symbol, arg in zip(node.keys[1:] or [node.value], args[1:]):
            value = replace(BINARY[symbol](value, arg), by_row=value.by_row or arg.by_row)
        return replace(value, by_row=any(arg.by_row for arg in args))

    def labelled_column(self, node: Node) -> str | None:
        """The name of the column of Stata or SPSS labels that `node` stands for, if any."""
        while len(node.args) == 1 and (node.kind == "group" or node.calls(*_TRANSPARENT)):
            node = node.args[0]
        return node.value if node.kind == "name" and node.value in self._codes else None

    def _by_code(self, node: Node, value: Value) -> Value:
        """A labelled column as its codes, which is what R's haven computes with."""
        if not (name := self.labelled_column(node)):
            return value
        codes = from_python(list(self._codes[name]))
        table = dict(zip(self._types[name].levels, codes.data))
        data = value.lookup([table[level] for level in value.levels])
        return replace(codes, data=data, by_row=True)

    def operands(self, node: Node, rows: Rows) -> list[Value]:
        """The sides of an operator. Labels become codes, unless they are compared with labels."""
        args = [self(arg, rows) for arg in node.args]
        if not self._codes or node.kind == "group":
            return args
        coded = [self._by_code(arg, value) for arg, value in zip(node.args, args)]
        if node.value not in COMPARISONS or len(args) != 2:
            return coded
        if all(new is not old for old, new in zip(args, coded)):
            return coded
        for own in (0, 1):
            other = args[1 - own]
            if coded[own] is not args[own] and other.labelled:
                as_codes = coded[own].labelled and set(other.levels) <= set(coded[own].levels)
                return coded if as_codes else args
        return coded

    def _arguments(
        self, node: Node, rows: Rows, keys: list[str], own: bool
    ) -> list[tuple[str, Value]]:
        given = [(key, arg) for key, arg in zip(keys, node.args) if _given(key, arg)]
        pairs = [(key, self(arg, rows)) for key, arg in given]
        if not self._codes or own:
            return pairs
        numbered = any(key == "levels" and value.kind == "number" for key, value in pairs)
        words = node.calls("ifelse") and any(v.labelled and not v.by_row for _, v in pairs)
        if words or (plain_name(node.value) in _ON_LEVELS and not numbered):
            return pairs
        return [(key, self._by_code(arg, value)) for (key, arg), (_, value) in zip(given, pairs)]

    def _call(
        self, node: Node, rows: Rows, whole: Callable[[Node, Value], Observed] | None = None
    ) -> Value:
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
        pairs = self._arguments(node, rows, self._parameters[node.text], is_own)
        if whole is not None:
            given = [
                arg for key, arg in zip(self._parameters[node.text], node.args) if _given(key, arg)
            ]
            pairs = [
                (key, replace(value, everywhere=whole(arg, value)) if value.by_row else value)
                for arg, (key, value) in zip(given, pairs)
            ]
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
