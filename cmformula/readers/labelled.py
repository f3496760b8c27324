"""Stata, SPSS and SAS files, whose values may have labels and several kinds of missing."""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmformula.readers.request import MAX_BYTES, MAX_CELLS, Request
from cmformula.readers.typed import with_labels
from cmformula.support.extras import require

_CUT_SHORT = "this SAS transport file is cut short or damaged. Copy it again."


def read_stata(content: bytes, request: Request) -> pd.DataFrame:
    frame = _read("read_dta", "Stata", content, request)
    # Before version 14 (format 118), Stata wrote in the code page of the computer.
    if request.encoding is None and not re.search(rb"<release>1(1[89]|2)", content[:64]):
        for name, values in frame.select_dtypes(exclude="number").items():
            if words := [word for word in values.unique() if not str(word).isascii()]:
                request.note(
                    f"This Stata format names no encoding, and cp1252 gives {words[0]!r} in "
                    f"column {name!r}. Confirm or correct this with --encoding.",
                    code="encoding-guessed",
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
        raise request.error(_CUT_SHORT)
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
            if function == "read_xport":
                _check_whole(content, meta, request)
            # Special and user-defined missing values become NaN by default.
            read = partial(reader, str(path), **options)
            frame, meta = _in_parts(read, _widest_row(content, meta), meta.number_columns, request)
            if program != "Stata":
                frame = _with_durations(frame, read)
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


def _widest_row(content: bytes, meta: Any) -> int:
    """The most bytes that a row can hold. Stata stores a long text once, for any number of rows."""
    widths = list(meta.variable_storage_width.values())
    if (start := content.find(b"<strls>GSO")) < 0:
        return sum(max(width, 8) for width in widths)
    end = content.rfind(b"</strls>")
    entries = re.finditer(rb"(?s)GSO.{8,12}[\x81\x82]", content[start:end])
    gaps = np.diff([*(entry.start() for entry in entries), end - start])
    texts = sum(kind == "string" for kind in meta.readstat_variable_types.values())
    return sum(widths) + texts * int(gaps.max(initial=0))


def _in_parts(
    read: Callable[..., Any], row_bytes: int, columns: int, request: Request
) -> tuple[pd.DataFrame, Any]:
    """Read no more rows at once than the limits allow for, since the content may be compressed."""
    step = max(1, min(MAX_BYTES // max(row_bytes, 1), MAX_CELLS // max(columns, 1)))
    parts: list[pd.DataFrame] = []
    while not parts or len(parts[-1]) == step:
        part, meta = read(row_offset=step * len(parts), row_limit=step)
        kinds = meta.readstat_variable_types
        texts = (part[name].dropna().tolist() for name in part if kinds[name] == "string")
        request.count(text=sum(len(str(cell)) for text in texts for cell in text), cells=part.size)
        parts.append(part)
    filled = [part for part in parts if len(part)] or parts
    return (pd.concat(filled, ignore_index=True) if len(filled) > 1 else filled[0]), meta


def _with_durations(frame: pd.DataFrame, read: Callable[..., Any]) -> pd.DataFrame:
    """SPSS and SAS count a time in seconds, which pyreadstat would wrap at 24 hours."""
    names = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "time"]
    if names:
        seconds, _ = read(usecols=names, disable_datetime_conversion=True)
        for name in names:
            frame[name] = pd.to_timedelta(seconds[name], unit="s")
    return frame


def _check_whole(content: bytes, meta: Any, request: Request) -> None:
    """A transport file ends in a whole row and blanks. Version 8 also counts its rows."""
    header = re.search(
        rb"HEADER RECORD\*{7}OBS(?:V8| {2}) {3}HEADER RECORD!{7}(.{32})", content, re.S
    )
    width = sum(meta.variable_storage_width.values())
    if header is None or not width:
        return
    rows, rest = divmod(len(content) - header.end(), width)
    stated = header[1][:15].strip() if b"OBSV8" in header[0] else b""
    if (
        rest >= 80
        or content[len(content) - rest :].strip(b" \0")
        or (stated.isdigit() and rows < int(stated))
    ):
        raise request.error(_CUT_SHORT)


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859")
    return {"MAC-ROMAN": "MACINTOSH", "UTF-8-SIG": "UTF-8"}.get(name, name)
