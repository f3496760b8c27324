"""Paths, compression, limits and options."""

import bz2
import gzip
import lzma
import sys
import zipfile

import pytest

from cmformula.readers import read, request
from cmformula.support.errors import CmformulaError, DataError

CSV = b"x,y\n" + b"1,2.5\n" * 500


@pytest.fixture(params=["plain", "gzip", "bzip2", "xz", "zip"])
def packed(request, tmp_path):
    path = tmp_path / "data"
    if request.param == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data.csv", CSV)
    else:
        pack = {"plain": bytes, "gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}
        path.write_bytes(pack[request.param](CSV))
    return path


def test_compressed_files(packed):
    assert read(packed).sum().to_dict() == {"x": 500, "y": 1250}


def test_the_limit_is_on_the_uncompressed_size(packed, monkeypatch):
    monkeypatch.setattr(request, "MAX_BYTES", 1000)
    with pytest.raises(DataError, match="over the limit"):
        read(packed)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.csv", bytes(range(256)), "binary data"),
        ("a.csv.gz", gzip.compress(CSV, mtime=0)[:-9], "cannot be decompressed"),
        ("a.xls", b"<html><table>", "HTML"),
        ("a.json", b'[{"x": 1,\n"y": 2}]', "JSON"),
        ("a.dta", CSV, "not that of a .dta file"),
        ("a.xls", b"\xd0\xcf\x11\xe0 and no more", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_without_a_table(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=message):
        read(tmp_path / name)


def test_paths_without_a_file(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(DataError, match="only local files"):
        read((tmp_path / "absent.csv").as_uri())


@pytest.mark.parametrize("option", ["sep", "decimal", "encoding"])
def test_bad_options(tmp_path, option):
    with pytest.raises(DataError, match=f"--{option}"):
        read(tmp_path / "a.csv", **{option: "nonsense"})


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "a.sav").write_bytes(b"$FL2")
    with pytest.raises(CmformulaError, match=r"\[files\]"):
        read(tmp_path / "a.sav")
