"""Data frames as they come, turned into columns without touching the original."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import LOGICAL_LEVELS, Array, Column, Frame, collation_key, number_text
from cmformula.support.errors import DataError, suggestion

_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_TEMPORAL = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}


class Source:
    """A pandas frame, or any frame that narwhals reads, whose columns are converted on demand."""

    def __init__(self, data: Any) -> None:
        self._data = data if isinstance(data, pd.DataFrame) else _foreign(data)
        self.names = [str(name) for name in self._data.columns]
        self.index: pd.Index = (
            data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(self._data))
        )
        self._rows: Array | slice = slice(None)
        if not len(self.index):
            raise DataError("The data have no rows. Check the file or the filter that made them.")

    def series(self, name: str) -> pd.Series:
        if not isinstance(name, str):
            raise DataError(f"A column is given by its name, not as a {type(name).__name__}.")
        if name not in self.names:
            raise DataError(f"The data have no column {name!r}.{suggestion(name, self.names)}")
        if self.names.count(name) > 1:
            raise DataError(f"Several columns are called {name!r}. Rename all but one.")
        if isinstance(self._data, pd.DataFrame):
            label = self._data.columns[self.names.index(name)]
            series = self._data[label]
        else:
            series = _foreign_series(self._data[name])
        return series if isinstance(self._rows, slice) else series.iloc[self._rows]

    @property
    def positions(self) -> Array:
        return np.arange(len(self._data))[self._rows]

    def take(self, rows: Array) -> Source:
        """Some rows of a source that is still whole."""
        part = copy.copy(self)
        part._rows, part.index = rows, self.index[rows]
        return part

    def column(self, name: str) -> Column:
        column = _convert(name, self.series(name))
        if (infinite := np.isinf(column.values)).any():
            rows = Frame({}, self.index).name_rows(infinite)
            raise DataError(
                f"{name!r} is infinite in {rows}. Correct those values, or set them to missing."
            )
        return column

    def frame(self, names: Iterable[str]) -> Frame:
        return Frame({name: self.column(name) for name in dict.fromkeys(names)}, self.index)


def _foreign(data: Any) -> Any:
    import narwhals

    try:
        frame = narwhals.from_native(data)
    except TypeError:
        raise DataError(
            f"The data must be a data frame (pandas, polars or pyarrow), not {type(data).__name__}."
            " Use pandas.DataFrame(...) for arrays, or cmformula.read(path) for a file."
        ) from None
    return frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame


def _foreign_series(series: Any) -> pd.Series:
    import narwhals

    if series.dtype.is_numeric():
        return pd.Series(series.cast(narwhals.Float64).to_numpy())
    values = pd.Series(series.to_list(), dtype=object)
    if series.dtype == narwhals.Enum:
        return values.astype(pd.CategoricalDtype(list(series.dtype.categories)))
    return values.astype("category") if series.dtype == narwhals.Categorical else values


def _convert(name: str, series: pd.Series) -> Column:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return Column(np.array(series.to_numpy(), dtype=float))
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
        labels = sorted(series.dropna().unique(), key=collation_key)
        codes = pd.Index(labels, dtype=object).get_indexer(series)
        return Column(np.where(codes < 0, np.nan, codes), "text", tuple(labels), tuple(labels))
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


def _factor(name: str, series: pd.Series) -> Column:
    declared, series = series.cat.categories, series.cat.remove_unused_categories()
    labels = tuple(series.cat.categories)
    ranks = tuple(declared.get_indexer(series.cat.categories) + 1)
    levels = tuple(level_text(label) for label in labels)
    if len(set(levels)) < len(levels):
        raise DataError(f"Two categories of {name!r} are spelt alike. Merge or rename them.")
    codes = series.cat.codes.to_numpy()
    return Column(
        np.where(codes < 0, np.nan, codes), "factor", levels, labels, series.cat.ordered, ranks
    )


def level_text(label: Any) -> str:
    if isinstance(label, bool | np.bool_):
        return LOGICAL_LEVELS[bool(label)]
    return number_text(float(label)) if isinstance(label, float | np.floating) else str(label)
