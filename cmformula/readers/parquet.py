"""Parquet files."""

from __future__ import annotations

import io

import pandas as pd

from cmformula.readers.request import Request
from cmformula.readers.typed import plain
from cmformula.support.extras import require


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "files", "Reading a Parquet file")
    file = parquet.ParquetFile(io.BytesIO(content))
    meta = file.metadata
    request.check_size(
        size=sum(meta.row_group(group).total_byte_size for group in range(meta.num_row_groups)),
        cells=meta.num_rows * meta.num_columns,
    )
    request.check_names(file.schema_arrow.names)
    frame = file.read().to_pandas(integer_object_nulls=True)
    # A named index that pandas saved is a variable like any other.
    if named := [name for name in frame.index.names if name and name not in frame]:
        frame = frame.reset_index(named)
    index = frame.index
    frame = frame.reset_index(drop=True)
    columns = {str(name): plain(str(name), values, request) for name, values in frame.items()}
    return pd.DataFrame(columns).set_axis(index)
