"""What an expression evaluates to, and R's rules for turning one type into another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import LOGICAL_LEVELS, Array, Kind, collation_key, number_text
from cmformula.data.ingest import level_text


class Misuse(Exception):
    """A function was given what it cannot use. The evaluator adds the place in the formula."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """A coding for a factor, as `C()` names it."""

    scheme: str
    reference: Value | None = None


@dataclass(frozen=True, eq=False)
class Value:
    """A vector of floats, NaN where missing: numbers, 0 and 1 for logicals, or codes of `levels`.

    `by_row` tells a value for each row from a constant such as `c(1, 3)`. With `suffixes`, the
    first axis runs over the columns of a basis.
    """

    data: Array
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    by_row: bool = False
    ordered: bool = False
    suffixes: tuple[str, ...] = ()
    contrast: Contrast | None = None

    @property
    def labelled(self) -> bool:
        return self.kind in ("factor", "text")

    def numbers(self) -> Array:
        if self.labelled:
            raise Misuse(
                "This needs numbers but was given text or a factor. "
                "Compare it with ==, or convert the column to numbers."
            )
        if self.suffixes:
            raise Misuse("This needs one column but was given several. Use the basis as a term.")
        return self.data

    def constants(self) -> Array:
        if self.by_row:
            raise Misuse("This argument must be a constant, such as 3 or c(1, 2), not a column.")
        return self.numbers()

    def scalar(self) -> float:
        if self.constants().size != 1 or np.isnan(self.data[0]):
            raise Misuse("This argument must be a single number, or TRUE or FALSE.")
        return float(self.data[0])

    def whole(self, least: int, most: int) -> int:
        if not least <= self.scalar() <= most or not self.scalar().is_integer():
            raise Misuse(f"This needs a whole number from {least} to {most}.")
        return int(self.scalar())

    def texts(self) -> list[str]:
        """A constant's elements as text, which is how R matches values with levels."""
        if self.by_row or np.isnan(self.data).any():
            raise Misuse('This argument must be a constant without NA, such as c("a", "b").')
        if self.levels:
            return [self.levels[int(code)] for code in self.data]
        return [number_text(number) for number in self.data]

    def lookup(self, table: Sequence[float] | Array) -> Array:
        """For each element, the entry of `table` that belongs to its level."""
        codes = np.where(np.isnan(self.data), len(table), self.data).astype(np.intp)
        return np.append(np.asarray(table, dtype=float), np.nan)[codes]

    def recoded(self, levels: Sequence[str]) -> Value:
        position = {level: float(code) for code, level in enumerate(levels)}
        data = self.lookup([position.get(level, np.nan) for level in self.levels])
        return replace(self, data=data, levels=tuple(levels))

    def as_text(self) -> Value:
        if self.levels:
            return replace(self, kind="text", ordered=False)
        support = np.unique(self.numbers()[~np.isnan(self.data)])
        spelt = tuple(number_text(number) for number in support)
        levelled = Value(codes_in(support, self.data), "text", spelt, self.by_row)
        return levelled.recoded(tuple(dict.fromkeys(spelt)))


def codes_in(support: Array, data: Array) -> Array:
    """The position of each element in the sorted `support`, or NaN."""
    if not len(support):
        return np.full(data.shape, np.nan)
    codes = np.minimum(np.searchsorted(support, data), len(support) - 1)
    return np.where(support[codes] == data, codes, np.nan)


def logical(truth: Array, *operands: Array) -> Value:
    """`truth`, unknown wherever an operand is missing."""
    data = np.asarray(truth, dtype=float)
    for operand in operands:
        data = np.where(np.isnan(operand), np.nan, data)
    return Value(data, "logical", LOGICAL_LEVELS)


def shared_text(values: Sequence[Value]) -> list[Value]:
    """The values as text, coded by one list of levels."""
    texts = [value.as_text() for value in values]
    levels = sorted({level for text in texts for level in text.levels}, key=collation_key)
    return [text.recoded(levels) for text in texts]


def from_python(thing: Any) -> Value:
    """A literal, or what the context holds or returns."""
    ordered = getattr(getattr(thing, "dtype", None), "categories", None)
    array = np.atleast_1d(np.asarray(thing))
    if array.dtype == bool:
        return logical(array)
    if array.dtype.kind in "iuf" and ordered is None:
        return Value(array.astype(float))
    codes, labels = pd.factorize(np.asarray(thing, dtype=object).ravel())
    found = tuple(level_text(label) for label in labels)
    text = Value(np.where(codes < 0, np.nan, codes).reshape(array.shape), "text", found)
    if ordered is not None:
        return text.recoded([level_text(label) for label in ordered])
    return text.recoded(sorted(set(found), key=collation_key))


def to_python(value: Value, shape: tuple[int, ...]) -> Any:
    """An argument for a function of the context: a flat array, or a scalar for a constant."""
    data = np.broadcast_to(value.data, shape).ravel() if value.by_row else value.data
    if value.labelled:
        codes = np.nan_to_num(data, nan=-1).astype(np.intp)
        result = np.array([*value.levels, None], dtype=object)[codes]
    else:
        value.numbers()
        result = data.astype(bool if value.kind == "logical" else float)
    if value.by_row or result.size != 1:
        return result
    scalar = result.tolist()[0]
    return int(scalar) if isinstance(scalar, float) and scalar.is_integer() else scalar
