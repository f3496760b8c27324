"""Parquet files."""

from __future__ import annotations

import io
from typing import Any

import pandas as pd

from cmformula.data.backends import as_in_polars
from cmformula.readers.request import MAX_BYTES, Request
from cmformula.readers.typed import plain
from cmformula.support.extras import require


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "files", "Reading a Parquet file")
    file = parquet.ParquetFile(io.BytesIO(content))
    meta = file.metadata
    groups = [meta.row_group(group) for group in range(meta.num_row_groups)]
    request.check_size(
        size=sum(group.total_byte_size for group in groups),
        cells=meta.num_rows * meta.num_columns,
        columns=meta.num_columns,
    )
    chunks = [[group.column(j) for group in groups] for j in range(meta.num_columns)]
    request.check_size(cells=sum(chunk.num_values for column in chunks for chunk in column))
    _count_text(parquet, content, file, chunks, request)
    request.check_names(file.schema_arrow.names)
    frame = file.read().to_pandas(integer_object_nulls=True)
    # A named index that pandas saved is a variable like any other.
    if named := [name for name in frame.index.names if name and name not in frame]:
        frame = frame.reset_index(named)
    index = frame.index
    frame = frame.reset_index(drop=True)
    for field in file.schema_arrow:
        if field.name in frame and isinstance(frame[field.name].dtype, pd.CategoricalDtype):
            frame[field.name] = as_in_polars(frame[field.name], field.metadata)
    columns = {str(name): plain(str(name), values, request) for name, values in frame.items()}
    return pd.DataFrame(columns).set_axis(index)


def _count_text(
    parquet: Any, content: bytes, file: Any, chunks: list[list[Any]], request: Request
) -> None:
    """Measure the text without writing it out: a dictionary stores it once for many rows."""
    import pyarrow as pa

    factors = {field.name for field in file.schema_arrow if pa.types.is_dictionary(field.type)}
    texts = {}
    for j, column in enumerate(chunks):
        leaf = file.schema.column(j)
        if leaf.physical_type == "FIXED_LEN_BYTE_ARRAY":
            request.count(text=leaf.length * sum(chunk.num_values for chunk in column))
        elif leaf.physical_type == "BYTE_ARRAY" and leaf.path not in factors:
            texts[leaf.path] = column
    most = sum(
        c.num_values * c.total_uncompressed_size for column in texts.values() for c in column
    )
    for path, column in texts.items() if most > MAX_BYTES else ():
        # pyarrow cannot keep the delta encodings as a dictionary, so it gets few rows at a time.
        delta = any("DELTA" in name for chunk in column for name in chunk.encodings)
        longest = max(chunk.total_uncompressed_size for chunk in column)
        rows = max(64, MAX_BYTES // longest) if delta else 1 << 18
        packed = parquet.ParquetFile(io.BytesIO(content), read_dictionary=None if delta else [path])
        for batch in packed.iter_batches(rows, columns=[path], use_threads=False):
            request.count(text=sum(map(_text_bytes, batch.columns)))


def _text_bytes(array: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if pa.types.is_nested(array.type) else int(array.nbytes)
