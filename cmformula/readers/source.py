"""Getting the bytes of a file, within the size limit, and telling its format from them."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from cmformula.readers.request import Request
from cmformula.support.errors import listing

_SIGNATURES = {
    "Excel": rb"PK\x03\x04",
    "Excel 97-2003": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{0,200}SPSS PORT FILE",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Parquet": rb"PAR1[\x00-\x08\x15]",
    "R": rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_OTHER_FORMATS = {
    "PDF": rb"%PDF-",
    "HTML or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)",
    "JSON": rb'\s*(\[\s*)?\{\s*"',
    "Feather": rb"ARROW1\x00",
    "a Git LFS pointer": rb"version https://git-lfs",
}
_BINARY_SUFFIXES = {".xlsx", ".dta", ".sav", ".sas7bdat", ".xpt", ".parquet", ".rds", ".rda"}


def load(request: Request) -> bytes:
    """The content of the file, decompressed."""
    if re.match(r"[A-Za-z][\w+.-]+://", request.name):
        raise request.error("only local files are read. Download it and give its path.")
    path = Path(os.path.expanduser(request.name))
    try:
        if path.is_dir():
            raise request.error("it is a folder. Name a data file in it.")
        request.check_size(size=path.stat().st_size)
        if not path.is_file():
            raise request.error("it is not a regular file. Save the data to a file first.")
        content = path.read_bytes()
    except FileNotFoundError as error:
        raise request.error("there is no such file. Check its name and folder.") from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise request.error(f"{reason}. Check the path and its permissions.") from error
    try:
        # Two rounds, since a zip archive may hold a workbook or an R file, both compressed.
        content = _decompressed(_decompressed(content, request), request)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as e:
        raise request.error(
            f"it cannot be decompressed ({e}). It may be damaged or cut short: copy it again."
        ) from e
    if not content:
        raise request.error("it is empty. Check that it was saved in full.")
    return content


def format_of(content: bytes, request: Request) -> str:
    start = content[:512]
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    for kind, signature in _OTHER_FORMATS.items():
        if re.match(signature, start):
            raise request.error(f"it is {kind}, which is not read. Export the table as CSV.")
    suffix = Path(request.name).suffix.lower()
    if suffix in _BINARY_SUFFIXES:
        raise request.error(
            f"its content is not that of a {suffix} file. Save it again or, if it is text, "
            "rename it to end in .csv."
        )
    return "text"


def _decompressed(content: bytes, request: Request) -> bytes:
    packed = io.BytesIO(content)
    if content.startswith(b"\x1f\x8b"):
        return _drain(gzip.GzipFile(fileobj=packed), request)
    if re.match(rb"BZh\d1AY&SY", content):
        return _drain(bz2.BZ2File(packed), request)
    if content.startswith(b"\xfd7zXZ\x00"):
        return _drain(lzma.LZMAFile(packed), request)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(packed) as archive:
        # zipfile never yields more than the size that a member declares.
        request.check_size(size=sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "xl/workbook.bin" in names or "content.xml" in names:
            raise request.error(".xlsb and OpenDocument files are not read. Save it as .xlsx.")
        if "[Content_Types].xml" in names:
            return content
        if len(names) != 1:
            raise request.error(f"the archive holds {listing(names)}. Unpack the file you need.")
        with archive.open(names[0]) as member:
            return _drain(member, request)


def _drain(stream: io.BufferedIOBase | IO[bytes], request: Request) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(1 << 22):
        content.write(chunk)
        request.check_size(size=content.tell())
    return content.getvalue()
