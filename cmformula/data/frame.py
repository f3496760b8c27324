"""Columns as float arrays, with NaN for a missing value and codes for levels."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cmformula.data.levels import categorical, trimmed
from cmformula.support.errors import listing

Array = NDArray[Any]
Kind = Literal["number", "logical", "factor", "text"]
LOGICAL_LEVELS = ("FALSE", "TRUE")
LONG_NUMBER = 1e15  # from here on, the 15 digits that spell a number do not tell it from the next


@dataclass(frozen=True, eq=False)
class Column:
    """One variable. `labels` are the user's own objects for the levels, which `levels` spell.

    Unused categories are dropped; `ranks` recall where the others stood among them, from one,
    and `declared` spells them all. Labels of Stata or SPSS have their `codes`, one for each level.
    `blanks` counts the rows that are missing because their text was blank. `inexact` numbers were
    stored as floats too large to hold every whole number. A `temporal` column counts days.
    """

    values: Array
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    labels: tuple[Any, ...] = ()
    ordered: bool = False
    ranks: tuple[int, ...] = ()
    declared: tuple[str, ...] = ()
    codes: tuple[float | str, ...] = ()
    blanks: int = 0
    inexact: bool = False
    temporal: Literal["", "duration", "date"] = ""

    @cached_property
    def missing(self) -> Array:
        return np.isnan(self.values)

    @cached_property
    def incomplete(self) -> bool:
        return bool(self.missing.any())

    def as_incomplete(self) -> Column:
        """The same values, as a shard of a column that has missing ones elsewhere."""
        column = replace(self)
        vars(column)["incomplete"] = True
        return column

    @cached_property
    def observed(self) -> Array:
        return self.values[~self.missing] if self.incomplete else self.values

    @cached_property
    def support(self) -> Array:
        """The distinct observed values, in order."""
        low, high = self.ends if len(self.observed) else (0.0, 0.0)
        if low < high and ((self.observed == low) | (self.observed == high)).all():
            return np.array([low, high])
        return np.sort(pd.unique(self.observed))

    @cached_property
    def counts(self) -> Array:
        """How often each value of `support` was observed."""
        return np.unique(self.observed, return_counts=True)[1]

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest observed value."""
        return self.observed.min(), self.observed.max()

    @cached_property
    def binary(self) -> bool:
        return self.has_at_most(2) and len(self.support) == 2

    def has_at_most(self, count: int) -> bool:
        """Of distinct values. The first rows usually settle it."""
        first = set(self.observed[: 16 * count].tolist())
        return len(first) <= count and len(self.support) <= count

    def spell(self, value: float) -> str:
        return self.levels[int(value)] if self.levels else number_text(value)

    def find(self, given: Any) -> float | None:
        """The observed value that the user means by a level, its spelling or its label's code."""
        text = level_text(given)
        codes = [level_text(code) for code in self.codes]
        if codes and text in codes and not (isinstance(given, str) and text in self.levels):
            return float(codes.index(text))
        for value, label in zip(self.support, self.decode(self.support)):
            if text == self.spell(value) or np.all(given == label):
                return float(value)
        return None

    def decode(self, values: Array) -> Any:
        """Values in the user's own terms."""
        if self.kind == "number":
            return values
        codes = np.nan_to_num(values, nan=-1).astype(np.intp)
        if self.kind == "logical":
            return pd.arrays.BooleanArray(codes == 1, codes < 0) if -1 in codes else codes == 1
        return categorical(codes, list(self.labels), self.ordered)


@dataclass(frozen=True, eq=False)
class Frame:
    """The columns in use. `gaps` recalls what was missing in columns that have been filled.

    If the rows are a shard of larger data, `lessons` has what was learnt from all of those, such as
    knots and centres, by the text of the call that learnt it.
    """

    columns: Mapping[str, Column]
    index: pd.Index
    gaps: Mapping[str, Array] | None = None
    lessons: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self),)

    def values(self, name: str) -> Array:
        return self.columns[name].values

    def was_missing(self, name: str) -> Array:
        return self.gaps[name] if self.gaps and name in self.gaps else self[name].missing

    def observed_in(self, names: Iterable[str]) -> Array:
        """Marks the rows that show all of `names`."""
        seen = np.ones(len(self), dtype=bool)
        for name in names:
            if self[name].incomplete:
                seen &= ~self[name].missing
        return seen

    def take(self, rows: Array) -> Frame:
        columns = {name: replace(c, values=c.values[rows]) for name, c in self.columns.items()}
        gaps = {name: gap[rows] for name, gap in (self.gaps or {}).items()}
        return Frame(columns, self.index[rows], gaps, self.lessons)

    def filled(self, values: Mapping[str, Array]) -> Frame:
        columns = {name: replace(self[name], values=new) for name, new in values.items()}
        gaps = {name: self.was_missing(name) for name in values}
        return replace(
            self, columns={**self.columns, **columns}, gaps={**(self.gaps or {}), **gaps}
        )

    def with_column(self, name: str, column: Column) -> Frame:
        return replace(self, columns={**self.columns, name: column})

    def unused_name(self, name: str) -> str:
        while name in self.columns:
            name = "." + name
        return name

    def name_rows(self, rows: Array) -> str:
        """The index labels of some rows, for a message."""
        labels = self.index[rows].unique()
        rest = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
        return ("row " if len(labels) == 1 else "rows ") + listing(labels[:5]) + rest


class Subset:
    """Some rows of a frame, as a design reads them. A column is gathered when it is asked for."""

    def __init__(self, frame: Frame, rows: Array) -> None:
        self._frame, self._rows, self.shape = frame, rows, rows.shape
        self.filled: dict[str, Array] = {}

    def values(self, name: str) -> Array:
        if name not in self.filled:
            self.filled[name] = self._frame.values(name)[self._rows]
        return self.filled[name]

    def was_missing(self, name: str) -> Array:
        return self._frame.was_missing(name)[self._rows]


def number_text(value: float) -> str:
    """A number as R prints it: 15 digits, in the shorter of fixed and scientific notation."""
    if not np.isfinite(value):
        return "NaN" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    rounded = float(f"{value:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) else scientific


def level_text(label: Any) -> str:
    if isinstance(label, bool | np.bool_):
        return LOGICAL_LEVELS[bool(label)]
    if isinstance(label, float | np.floating):
        return number_text(float(label))
    return trimmed(str(label))


def collation_key(text: str) -> tuple[list[tuple[int, str]], str, str]:
    """Orders text as R does in an English locale: by letter, then accent, then lower case first."""
    folded = unicodedata.normalize("NFD", text.casefold())
    base = [char for char in folded if not unicodedata.combining(char)]
    ranked = [(_character_rank(char), char) for char in base]
    return ranked, folded, text.swapcase()


_PUNCTUATION = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"


def _character_rank(char: str) -> int:
    if char.isalnum():
        return 200 if char.isdigit() else 300
    return _PUNCTUATION.index(char) if char in _PUNCTUATION else 100
