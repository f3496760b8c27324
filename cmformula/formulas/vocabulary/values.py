"""What an expression evaluates to, and R's rules for turning one type into another."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import LOGICAL_LEVELS, Array, Kind, collation_key, level_text, number_text
from cmformula.data.levels import composed
from cmformula.formulas.vocabulary.observed import Observed


class Misuse(Exception):
    """A function was given what it cannot use. The evaluator adds the place in the formula."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """A coding for a factor, as `C()` names it.

    A reference given by position counts from `first`. `size` is the number of levels, if stated.
    """

    scheme: str
    reference: Value | None = None
    first: int = 0
    numbered: bool = False
    size: int = 0


@dataclass(frozen=True, eq=False)
class Value:
    """A vector of floats, NaN where missing: numbers, 0 and 1 for logicals, or codes of `levels`.

    `by_row` tells a value for each row from a constant such as `c(1, 3)`. With `suffixes`, the
    first axis runs over the columns of a basis. If the rows are only some of the data's,
    `everywhere` stands for the values in all of them, from which a function then learns.
    """

    data: Array
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    by_row: bool = False
    ordered: bool = False
    suffixes: tuple[str, ...] = ()
    contrast: Contrast | None = None
    everywhere: Observed | None = None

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
        if self.contrast:
            raise Misuse("A coding belongs inside C(), as in C(g, contr.sum).")
        return self.data

    def constants(self) -> Array:
        if self.by_row:
            raise Misuse("This argument must be a constant, such as 3 or TRUE, not a column.")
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
        return [number_text(number) for number in self.numbers()]

    def lookup(self, table: Sequence[float] | Array) -> Array:
        """For each element, the entry of `table` that belongs to its level. A table with several
        rows gives a first axis."""
        entries = np.asarray(table, dtype=float)
        codes = np.fmin(self.data, entries.shape[-1]).astype(np.intp)  # NaN comes last
        undefined = np.full((*entries.shape[:-1], 1), np.nan)
        return np.concatenate([entries, undefined], axis=-1).take(codes, axis=-1)

    def seen_levels(self) -> tuple[str, ...]:
        return tuple(self.levels[int(code)] for code in np.unique(self.data[~np.isnan(self.data)]))

    def recoded(self, levels: Sequence[str]) -> Value:
        if tuple(levels) == self.levels and len(set(levels)) == len(levels):
            return self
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


State = dict[str, Any]
Function = Callable[..., Value]


def codes_in(support: Array, data: Array) -> Array:
    """The position of each element in the sorted `support`, or NaN."""
    if not len(support):
        return np.full(data.shape, np.nan)
    last = len(support) - 1
    if support[-1] - support[0] == last and (np.diff(support) == 1).all():  # no search is needed
        codes = np.fmax(np.fmin(data - support[0], last), 0).round().astype(np.intp)
    else:
        codes = np.minimum(np.searchsorted(support, data), last)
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
    if isinstance(thing, Contrast):
        return Value(np.zeros(1), contrast=thing)
    if isinstance(thing, float) and thing != thing:  # R's NA is a logical
        return logical(np.array([thing]))
    if isinstance(dtype := getattr(thing, "dtype", None), pd.CategoricalDtype):
        codes = np.asarray(pd.Categorical(thing).codes)
        levels = tuple(level_text(label) for label in dtype.categories)
        data = np.where(codes < 0, np.nan, codes)
        return Value(data, "factor", levels, ordered=bool(dtype.ordered))
    array = np.atleast_1d(np.asarray(list(thing) if isinstance(thing, Set) else thing))
    if array.dtype == bool:
        return logical(array)
    return Value(array.astype(float)) if array.dtype.kind in "iuf" else _from_objects(array)


def _from_objects(array: Array) -> Value:
    missing = pd.isna(array)
    present = array[~missing].astype(object)
    content = pd.api.types.infer_dtype(present)
    data = np.full(array.shape, np.nan)
    if content == "string":
        data[~missing], labels = pd.factorize(np.array(list(map(composed, present)), dtype=object))
        text = Value(data, "text", tuple(map(str, labels)))
        return text.recoded(sorted(text.levels, key=collation_key))
    if content not in ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"):
        raise Misuse("A value from the context must be all numbers, all logicals or all text.")
    data[~missing] = present.astype(float)
    return logical(data) if content == "boolean" else Value(data)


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
