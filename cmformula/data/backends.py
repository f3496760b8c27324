"""Frames of polars and pyarrow, and pandas' Arrow columns, as ordinary pandas series."""

from __future__ import annotations

import re
import sys
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import LONG_NUMBER, collation_key
from cmformula.data.levels import trimmed
from cmformula.support.errors import DataError

_SAVED_INDEX = re.compile(r"__index_level_\d+__")  # pandas' row labels in an Arrow table


class Foreign:
    """A frame that is not pandas': an Arrow table, Dask's, or whatever narwhals reads."""

    def __init__(self, data: Any) -> None:
        arrow = sys.modules.get("pyarrow")
        if arrow and isinstance(data, arrow.RecordBatch):
            data = arrow.Table.from_batches([data])
        self._is_arrow = bool(arrow and isinstance(data, arrow.Table))
        if is_dask(data):
            self._data = data.compute().reset_index(drop=True)
        else:
            self._data = data if self._is_arrow else _wrapped(data)
        names = data.column_names if self._is_arrow else self._data.columns
        self.columns = [name for name in names if not _SAVED_INDEX.fullmatch(str(name))]

    def __len__(self) -> int:
        return len(self._data)

    def __getitem__(self, name: str) -> pd.Series:
        if self._is_arrow:
            return from_arrow(self._data[name], self._data.schema.field(name).metadata)
        if isinstance(self._data, pd.DataFrame):
            return unbacked(self._data[name])
        return _from_narwhals(self._data[name])


def is_dask(data: Any, kind: str = "DataFrame") -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, getattr(module, kind))


def _wrapped(data: Any) -> Any:
    import narwhals

    try:
        frame = narwhals.from_native(data)
    except TypeError:
        raise DataError(
            f"The data must be a data frame (pandas, polars or pyarrow), not {type(data).__name__}."
            " Use pandas.DataFrame(...) for arrays, or cmformula.read(path) for a file."
        ) from None
    return frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame


def _from_narwhals(series: Any) -> pd.Series:
    import narwhals

    native = narwhals.to_native(series)
    if isinstance(native, pd.Series):
        return unbacked(native.reset_index(drop=True))
    if series.dtype.is_numeric():
        floats = series.cast(narwhals.Float64).to_numpy()
        if not series.dtype.is_integer() or not (np.abs(floats) >= LONG_NUMBER).any():
            return pd.Series(floats)
    values = pd.Series(series.to_list(), dtype=object)
    if series.dtype == narwhals.Enum:
        return values.astype(pd.CategoricalDtype(list(native.dtype.categories)))
    return (
        _sorted_as_text(values.astype("category"))
        if series.dtype == narwhals.Categorical
        else values
    )


def _sorted_as_text(values: pd.Series) -> pd.Series:
    """The order of a polars Categorical is an accident of which text came first."""
    order = sorted(values.cat.categories, key=lambda level: collation_key(trimmed(str(level))))
    return values.cat.reorder_categories(order)


def unbacked(series: pd.Series) -> pd.Series:
    """A pandas series whose type does not depend on the backend that stores it."""
    if isinstance(series.dtype, pd.ArrowDtype):
        return from_arrow(series.array.__arrow_array__()).set_axis(series.index)
    return series.sparse.to_dense() if isinstance(series.dtype, pd.SparseDtype) else series


def from_arrow(array: Any, metadata: dict[bytes, bytes] | None = None) -> pd.Series:
    """A chunked array. A dictionary is a factor in the dictionary's order."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        return as_in_polars(_dictionary(array), metadata)
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        numbers = array.to_numpy()
        if numbers.dtype.kind != "f" or not pa.types.is_integer(array.type):
            return pd.Series(numbers)
        if not (np.abs(numbers) >= LONG_NUMBER).any():
            return pd.Series(numbers)
    if pa.types.is_temporal(array.type):
        return array.to_pandas()
    return pd.Series(array.to_pylist(), dtype=object)


def _dictionary(array: Any) -> pd.Series:
    """Each chunk may have a dictionary of its own, and a dictionary may hold null or repeats."""
    position: dict[Any, int] = {}
    codes = []
    for chunk in array.chunks:
        table = [
            -1 if pd.isna(level) else position.setdefault(level, len(position))
            for level in chunk.dictionary.to_pylist()
        ]
        indices = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(np.array([*table, -1])[indices])
    ordered = bool(array.type.ordered)
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), list(position), ordered))


def as_in_polars(values: pd.Series, metadata: dict[bytes, bytes] | None) -> pd.Series:
    """Categories that polars wrote to Arrow or Parquet, in the order that they had in polars."""
    for key, entry in (metadata or {}).items():
        if key.startswith(b"_PL_CATEGORICAL"):
            return _sorted_as_text(values)
        if key.startswith(b"_PL_ENUM_VALUES"):
            levels = []
            while entry:  # each level is its length in bytes, a semicolon and its text
                length, _, entry = entry.partition(b";")
                levels.append(entry[: int(length)].decode())
                entry = entry[int(length) :]
            known = set(values.cat.categories) <= set(levels)
            return values.cat.set_categories(levels, ordered=False) if known else values
    return values
