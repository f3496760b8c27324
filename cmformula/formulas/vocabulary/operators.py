"""R's operators inside a call, with its rules for missing values."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.values import Misuse, Value, logical, shared_text

MAX_SEQUENCE = 10_000


def aligned(*values: Value) -> None:
    """R would recycle a short vector along the rows, which depends on their order."""
    if any(v.by_row for v in values) and any(not v.by_row and v.data.size != 1 for v in values):
        raise Misuse("A column is combined with a vector here. To test membership use %in%.")


def _arithmetic(function: Callable[[Array, Array], Array], left: Value, right: Value) -> Value:
    aligned(left, right)
    return Value(function(left.numbers(), right.numbers()))


def _power(base: Array, exponent: Array) -> Array:
    return base ** float(exponent[0]) if exponent.shape == (1,) else base**exponent


def _compare(function: Callable[[Array, Array], Array], left: Value, right: Value) -> Value:
    aligned(left, right)
    if left.labelled or right.labelled:
        left, right = _comparable(left, right, function in (operator.eq, operator.ne))
        return logical(function(left.data, right.data), left.data, right.data)
    return logical(function(left.numbers(), right.numbers()), left.data, right.data)


def _comparable(left: Value, right: Value, equality: bool) -> list[Value]:
    if not equality and (left.ordered or right.ordered):
        levels = (left if left.ordered else right).levels
        return [side.as_text().recoded(levels) for side in (left, right)]
    if not equality and not left.kind == right.kind == "text":
        raise Misuse("These levels have no order. Use == or %in%, or make the factor ordered.")
    return shared_text([left, right])


def _connective(decisive: float, left: Value, right: Value) -> Value:
    """`&` is decided by one FALSE and `|` by one TRUE, even beside NA."""
    aligned(left, right)
    a, b = (logical(side.numbers() != 0, side.data).data for side in (left, right))
    undecided = logical(np.array(1 - decisive), a, b).data
    return logical(np.where((a == decisive) | (b == decisive), decisive, undecided))


def _member(left: Value, right: Value) -> Value:
    """Unlike R's, this is unknown for a missing value, which is yet to be imputed."""
    if right.by_row:
        raise Misuse("Inside a call, the right side of %in% must be constants, such as c(1, 3).")
    if left.labelled or right.labelled:
        left, right = shared_text([left, right])
        return logical(np.isin(left.data, right.data), left.data)
    return logical(np.isin(left.numbers(), right.numbers()), left.data)


def _range(left: Value, right: Value) -> Value:
    if left.by_row or right.by_row:
        raise Misuse("Inside a call, : makes a range of numbers. For a product use *.")
    return sequence(left.scalar(), right.scalar(), 1 if right.scalar() >= left.scalar() else -1)


def sequence(start: float, stop: float, step: float) -> Value:
    count = (stop - start) / step if step else -1
    if not 0 <= count <= MAX_SEQUENCE:
        raise Misuse(f"A sequence must step towards its end, in at most {MAX_SEQUENCE:,} steps.")
    return Value(start + step * np.arange(int(count + 1e-10) + 1.0))


UNARY: dict[str, Callable[[Value], Value]] = {
    "+": lambda x: Value(x.numbers()),
    "-": lambda x: Value(-x.numbers()),
    "!": lambda x: logical(x.numbers() == 0, x.data),
}
BINARY: dict[str, Callable[[Value, Value], Value]] = {
    "+": partial(_arithmetic, np.add),
    "-": partial(_arithmetic, np.subtract),
    "*": partial(_arithmetic, np.multiply),
    "/": partial(_arithmetic, np.divide),
    "^": partial(_arithmetic, _power),
    "%%": partial(_arithmetic, np.mod),
    "%/%": partial(_arithmetic, np.floor_divide),
    "==": partial(_compare, operator.eq),
    "!=": partial(_compare, operator.ne),
    "<": partial(_compare, operator.lt),
    ">": partial(_compare, operator.gt),
    "<=": partial(_compare, operator.le),
    ">=": partial(_compare, operator.ge),
    "&": partial(_connective, 0.0),
    "|": partial(_connective, 1.0),
    "%in%": _member,
    ":": _range,
}
