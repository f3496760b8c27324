"""Data frames as they come, turned into columns without touching the original."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.backends import Foreign, unbacked
from cmformula.data.frame import (
    LOGICAL_LEVELS,
    LONG_NUMBER,
    Array,
    Column,
    Frame,
    collation_key,
    level_text,
)
from cmformula.data.levels import Label, cleaned
from cmformula.data.times import dates_in_days, durations_in_days
from cmformula.support.errors import DataError, suggestion

_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_TEMPORAL = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}


class Source:
    """A pandas frame, or any frame that narwhals reads, whose columns are converted on demand."""

    def __init__(self, data: Any) -> None:
        self._data = data if isinstance(data, pd.DataFrame) else Foreign(data)
        self._labels = list(self._data.columns)
        self.names = [str(name) for name in self._labels]
        self.index: pd.Index = (
            data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(self._data))
        )
        self._rows: Array | slice = slice(None)
        self._timed: frozenset[str] = frozenset()
        if not len(self.index):
            raise DataError("The data have no rows. Check the file or the filter that made them.")

    def series(self, name: str) -> pd.Series:
        """A column in pandas' ordinary types, with text trimmed and blank text missing."""
        return cleaned(self._stored(name))

    def _stored(self, name: str) -> pd.Series:
        if not isinstance(name, str):
            raise DataError(f"A column is given by its name, not as a {type(name).__name__}.")
        if name not in self.names:
            raise DataError(f"The data have no column {name!r}.{suggestion(name, self.names)}")
        if self.names.count(name) > 1:
            raise DataError(f"Several columns are called {name!r}. Rename all but one.")
        series = unbacked(self._data[self._labels[self.names.index(name)]])
        return series if isinstance(self._rows, slice) else series.iloc[self._rows]

    @property
    def positions(self) -> Array:
        return np.arange(len(self._data))[self._rows]

    def take(self, rows: Array) -> Source:
        """Some rows of a source that is still whole."""
        part = copy.copy(self)
        part._rows, part.index = rows, self.index[rows]
        return part

    def with_times(self, names: Iterable[str]) -> Source:
        """The same data, in which these columns may hold durations or dates."""
        timed = copy.copy(self)
        timed._timed = frozenset(names)
        return timed

    def column(self, name: str) -> Column:
        stored = self._stored(name)
        if name in self._timed and (days := _in_days(stored)) is not None:
            return days
        series = stored if _plain(stored) else cleaned(stored)
        column = _convert(name, series)
        if column.kind == "number" and (np.abs(column.values) >= LONG_NUMBER).any():
            if (infinite := np.isinf(column.values)).any():
                rows = Frame({}, self.index).name_rows(infinite)
                raise DataError(
                    f"{name!r} is infinite in {rows}. Correct those values, or set them to missing."
                )
            column = (
                replace(column, inexact=True) if lost_digits(series) else _whole(series, column)
            )
        if series is stored:
            return column
        return replace(column, blanks=int(series.isna().sum() - stored.isna().sum()))

    def frame(self, names: Iterable[str]) -> Frame:
        return Frame({name: self.column(name) for name in dict.fromkeys(names)}, self.index)


def _plain(series: pd.Series) -> bool:
    dtype = series.dtype
    return isinstance(dtype, np.dtype) and dtype.kind in "iuf"


def _in_days(series: pd.Series) -> Column | None:
    content = pd.api.types.infer_dtype(series.dropna(), skipna=True)
    if content in ("timedelta64", "timedelta"):
        return Column(durations_in_days(series), temporal="duration")
    if content in ("datetime64", "datetime", "date"):
        return Column(dates_in_days(series), temporal="date")
    return None


def _convert(name: str, series: pd.Series) -> Column:
    if _plain(series):
        return Column(np.array(series.values, dtype=float))
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _factor(name, series)
    if not isinstance(series.dtype, np.dtype) and not pd.api.types.is_numeric_dtype(series):
        series = series.astype(object)
    content = pd.api.types.infer_dtype(
        series.dropna() if series.dtype == object else series, skipna=True
    )
    if content == "boolean":
        return Column(_floats(series), "logical", LOGICAL_LEVELS, (False, True))
    if content in _NUMERIC:
        return Column(_floats(series))
    if content == "string":
        found = sorted(series.dropna().unique(), key=collation_key)
        codes = pd.Index(found, dtype=object).get_indexer(series)
        column = Column(np.where(codes < 0, np.nan, codes), "text", tuple(map(str, found)))
        return replace(column, labels=tuple(found), codes=_codes(found))
    if content in _TEMPORAL:
        raise DataError(
            f"{name!r} holds dates or times. Convert it to a number first, such as the year or "
            "the days since the study began."
        )
    kinds = sorted({type(value).__name__ for value in series.dropna()})
    raise DataError(
        f"{name!r} holds values of type {' and '.join(kinds)}. Make it all numbers "
        "(pandas.to_numeric) or all text (astype('string'))."
    )


def _floats(series: pd.Series) -> Array:
    if series.dtype == object:
        series = series.where(series.notna(), np.nan)
    if isinstance(series.dtype, np.dtype):
        return np.array(series, dtype=float)
    return np.array(series.to_numpy(dtype=float, na_value=np.nan))


def lost_digits(series: pd.Series) -> bool:
    """Are these floats too large to hold every whole number? Long identifiers then run together."""
    if series.dtype.kind != "f":
        return False
    return bool((series.abs() > (2**24 if series.dtype.itemsize <= 4 else 2**53)).any())


def _whole(series: pd.Series, numbers: Column) -> Column:
    """Whole numbers as a factor, if they differ only beyond the 15 digits that spell a number."""
    codes, distinct = pd.factorize(series, sort=True)
    labels = tuple(int(number) for number in distinct.tolist())
    if list(labels) != distinct.tolist():
        return numbers
    if len({f"{float(label):.15g}" for label in labels}) == len(labels):
        return numbers
    return Column(np.where(codes < 0, np.nan, codes), "factor", tuple(map(str, labels)), labels)


def _factor(name: str, series: pd.Series) -> Column:
    declared, codes = list(series.cat.categories), series.cat.codes.to_numpy()
    used = np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(declared)))
    spelt = [level_text(label) for label in declared]
    levels = tuple(spelt[code] for code in used)
    if len(set(levels)) < len(levels):
        raise DataError(f"Two categories of {name!r} are spelt alike. Merge or rename them.")
    position = np.full(len(declared) + 1, np.nan)
    position[used] = np.arange(len(used))
    labels = tuple(declared[code] for code in used)
    return Column(
        position[codes],
        kind="factor",
        levels=levels,
        labels=labels,
        ordered=series.cat.ordered,
        ranks=tuple(used + 1),
        declared=tuple(spelt),
        codes=_codes(labels),
    )


def _codes(labels: Iterable[Any]) -> tuple[float | str, ...]:
    codes = [label.code if isinstance(label, Label) else None for label in labels]
    return () if None in codes else tuple(code for code in codes if code is not None)
