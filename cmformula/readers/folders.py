"""A folder of Parquet files, as a Dask frame that is read only when it is needed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cmformula.support.errors import DataError
from cmformula.support.extras import require

_SUFFIXES = (".parquet", ".parq", ".pq")


@contextmanager
def parquet_folder(folder: Path) -> Iterator[Any]:
    """A file may prove damaged at any time within the block, since it is read there."""
    arrow = require("pyarrow", "dask", "Reading a folder of Parquet files")
    frames = require("dask.dataframe", "dask", "Reading a folder of Parquet files")
    if not any(path.suffix in _SUFFIXES for path in folder.rglob("*")):
        raise DataError(
            f"{folder} is a folder, and holds no file that ends in .parquet. Name a data file, or "
            "a folder of Parquet files."
        )
    try:
        try:
            frame = frames.read_parquet(str(folder.resolve()))
        except ValueError as error:
            raise OSError(error) from error
        # A named index that pandas saved is a variable like any other.
        named = frame.index.name is not None and frame.index.name not in frame.columns
        yield frame.reset_index() if named else frame
    except (arrow.ArrowException, OSError) as error:
        raise DataError(
            f"Cannot read {folder}: {error} Check that its files are whole and have the same "
            "columns, and that every worker can see them."
        ) from error
