"""Small files that would unfold beyond a limit are refused before they do."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from cmformula.readers import labelled, read, request, splitting
from cmformula.readers.columns import RawColumn
from cmformula.support.errors import DataError


@pytest.mark.parametrize("row", ["1,2,3,4,5", '"a,b",2,3,4,5', "1  2  3  4  5"])
def test_the_cells_of_text_are_counted_before_it_is_split(tmp_path, monkeypatch, row):
    header = "a,b,c,d,e" if "," in row else "a  b  c  d  e"
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress((f"{header}\n" + f"{row}\n" * 200_000).encode()))
    monkeypatch.setattr(request, "MAX_CELLS", 1_010_000)
    assert read(path).shape == (200_000, 5)
    monkeypatch.setattr(request, "MAX_CELLS", 990_000)
    monkeypatch.setattr(pd, "read_csv", None)
    with pytest.raises(DataError, match="limit of 990,000 cells"):
        read(path)


def test_text_that_must_be_read_cell_by_cell(tmp_path):
    (tmp_path / "a.csv").write_text("x\n" + "1\n" * 20_000_000)
    with pytest.raises(DataError, match="cell by cell.*limit of 8 GB"):
        read(tmp_path / "a.csv")


def test_a_line_of_too_many_cells(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("x," * 200_000)
    monkeypatch.setattr(splitting, "split", None)
    with pytest.raises(DataError, match="limit of 100,000 columns"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize("nested", [False, True])
def test_parquet_text_that_is_stored_once(tmp_path, nested):
    rows = 300_000
    text = pa.DictionaryArray.from_arrays(np.zeros(rows, dtype=np.int32), ["x" * 3000])
    column = pa.ListArray.from_arrays(np.arange(rows + 1), text) if nested else text
    pq.write_table(pa.table({"a": column}), tmp_path / "text", store_schema=False)
    with pytest.raises(DataError, match="limit of 500 MB"):
        read(tmp_path / "text")
    if not nested:  # a factor stays as small as it is
        pq.write_table(pa.table({"a": column}), tmp_path / "factor")
        assert len(read(tmp_path / "factor")) == rows


def test_parquet_text_that_shares_its_start(tmp_path, monkeypatch):
    table = pa.table({"a": ["x" * 3000] * 1000})
    options = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    pq.write_table(table, tmp_path / "text", **options)
    monkeypatch.setattr("cmformula.readers.parquet.MAX_BYTES", 10**6)
    assert len(read(tmp_path / "text")) == 1000
    monkeypatch.setattr(request, "MAX_BYTES", 10**6)
    with pytest.raises(DataError, match="limit of 1 MB"):
        read(tmp_path / "text")


def test_a_long_text_that_many_cells_of_a_sheet_share(monkeypatch):
    monkeypatch.setattr(request, "MAX_BYTES", 1000)
    with pytest.raises(DataError, match="over the limit"):
        RawColumn("a", ["x" * 100] * 11, request.Request("book.xlsx")).text()


def test_a_long_text_that_stata_stores_once(tmp_path, monkeypatch):
    table = pd.DataFrame({"a": ["x" * 20_000] * 2000, "b": np.arange(2000.0)})
    table.to_stata(tmp_path / "a.dta", version=118, convert_strl=["a"], write_index=False)
    monkeypatch.setattr(labelled, "MAX_BYTES", 10**6)
    assert read(tmp_path / "a.dta")["b"].equals(table["b"])
    monkeypatch.setattr(request, "MAX_BYTES", 10**6)
    tracemalloc.start()
    with pytest.raises(DataError, match="limit of 1 MB"):
        read(tmp_path / "a.dta")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


@pytest.mark.parametrize("kind", ["dta", "sav", "por", "xport"])
@pytest.mark.parametrize("rows", [100, 103])
def test_a_file_read_in_parts_is_whole(tmp_path, monkeypatch, kind, rows):
    table = pd.DataFrame({"X": np.arange(float(rows))})
    getattr(pyreadstat, f"write_{kind}")(table, str(tmp_path / "file"))
    monkeypatch.setattr(labelled, "MAX_CELLS", 25)
    pd.testing.assert_frame_equal(read(tmp_path / "file"), table)
