"""Stata, SPSS and SAS files, whose values may have labels and several kinds of missing."""

from __future__ import annotations

import codecs
import re
import tempfile
from pathlib import Path

import pandas as pd

from cmformula.readers.request import Request
from cmformula.readers.typed import with_labels
from cmformula.support.extras import require


def read_stata(content: bytes, request: Request) -> pd.DataFrame:
    frame = _read("read_dta", "Stata", content, request)
    # Before version 14 (format 118), Stata wrote in the code page of the computer.
    if request.encoding is None and not re.search(rb"<release>1(1[89]|2)", content[:64]):
        for name, values in frame.select_dtypes(exclude="number").items():
            if words := [word for word in values.unique() if not str(word).isascii()]:
                request.note(
                    f"This Stata format names no encoding, and cp1252 gives {words[0]!r} in "
                    f"column {name!r}. Confirm or correct this with --encoding."
                )
                break
    return frame


def read_spss(content: bytes, request: Request) -> pd.DataFrame:
    return _read("read_sav", "SPSS", content, request)


def read_spss_portable(content: bytes, request: Request) -> pd.DataFrame:
    return _read("read_por", "SPSS", content, request)


def read_sas(content: bytes, request: Request) -> pd.DataFrame:
    return _read("read_sas7bdat", "SAS", content, request)


def read_sas_transport(content: bytes, request: Request) -> pd.DataFrame:
    # The format counts neither rows nor data sets, so the library would read on regardless.
    if len(content) % 80:
        raise request.error("this SAS transport file is cut short or damaged. Copy it again.")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise request.error("it holds several SAS data sets. Export one to a file of its own.")
    return _read("read_xport", "SAS", content, request)


def _read(function: str, program: str, content: bytes, request: Request) -> pd.DataFrame:
    pyreadstat = require("pyreadstat", "files", f"Reading a {program} file")
    reader = getattr(pyreadstat, function)
    options = {}
    if request.encoding and function != "read_por":
        options["encoding"] = _iconv_name(request.encoding)
    # pyreadstat wants a path, and the content may have come out of an archive.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        try:
            _, meta = reader(str(path), metadataonly=True, **options)
            request.check_size(cells=(meta.number_rows or 0) * meta.number_columns)
            # Special and user-defined missing values become NaN by default.
            frame, meta = reader(str(path), **options)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeError) and not re.search("encod|charac", str(error)):
                raise
            raise request.error(
                f"its text cannot be decoded ({error}). Give --encoding, such as cp1252."
            ) from error
    labels = meta.variable_value_labels
    return pd.DataFrame(
        {name: with_labels(name, frame[name], labels.get(name, {}), request) for name in frame}
    )


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859")
    return {"MAC-ROMAN": "MACINTOSH", "UTF-8-SIG": "UTF-8"}.get(name, name)
