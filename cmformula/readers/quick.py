"""Large, clean text files, split by pandas.

pandas pads short rows and forgives stray quotation marks, so its result is accepted only after
checks that show the careful reader would give the same. Any doubt sends the file there.
"""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import deque
from functools import cache
from typing import Any

import pandas as pd

from cmformula.readers import splitting
from cmformula.readers.body import SUMMARY, drop_footer
from cmformula.readers.columns import RawColumn, evidence_in
from cmformula.readers.layout import Header, Row, filled, find_header
from cmformula.readers.numerals import numbers_among
from cmformula.readers.request import Request, TooLarge
from cmformula.readers.table import columns_of, label
from cmformula.support.errors import DataError

Clean = tuple[Header, list[RawColumn | pd.Series], dict[str, str]]

_FOOTER_LINES = 20


def read_clean(text: str, sep: str, request: Request) -> Clean | None:
    """The header, the columns and the evidence for the decimal mark, if the file is clean."""
    notes = len(request.notes)
    try:
        if clean := _read(text, sep, request):
            return clean
    except TooLarge:
        raise
    except (DataError, csv.Error, ValueError, OverflowError):
        pass
    del request.notes[notes:]
    return None


def _read(text: str, sep: str, request: Request) -> Clean | None:
    start = splitting.start_of(text)
    rows = splitting.split(start, sep, strict=True)
    header = find_header(rows, request)
    width = len(header.names)
    sample = [row for row in rows if row[0] > header.line and row[1]]
    if width == 1 or not sample or any(len(cells) != width for _, cells in sample):
        return None
    if not sep.isascii() or any(sep in marker for marker in request.missing):
        return None
    if not _ends_in_data(text, sep):
        text = _without_footer(text, sep, sample, request)
        if not _ends_in_data(text, sep):
            return None
    sampled = columns_of(sample, header, request)[not header.names[0] :]
    evidence = evidence_in(sampled)
    mark = request.decimal or next(iter(evidence), ".")
    offset = len("\n".join(start.split("\n")[: sample[0][0] - 1]).encode()) + 1
    body = text.encode()[offset:]
    if mark == sep:
        return None

    frame = _parse(body, sep, request, decimal=mark, **_exact_floats())
    if frame.shape[1] != width:
        return None
    request.check_size(cells=frame.size)
    # Whether 1.234 is a fraction is still open if the first rows did not tell.
    undecided = not (request.decimal or evidence) and b"." in body and re.search(rb"\.\d", body)
    verbatim = [bool(undecided) or not name for name in header.names]
    if doubtful := [at for at in frame if _needs_cells(frame[at], verbatim[at])]:
        cells = _parse(body, sep, request, usecols=doubtful, dtype=str)
        for at in doubtful:
            frame[at] = cells[at]

    codes = numbers_among(request.na, mark)
    columns: list[RawColumn | pd.Series] = []
    inner_separators = 0
    inner_quotes = False
    for at in range(width):
        values = frame[at]
        if values.dtype.kind in "ifb":
            coded = codes and values.dtype.kind != "b"
            columns.append(values.mask(values.isin(codes)) if coded else values)
            continue
        column = RawColumn(label(header, at), values, request)
        distinct = "\0".join(values.dropna().unique().tolist())
        if "\n" in distinct or column.name in column.cells:
            return None
        inner_quotes |= '"' in distinct
        if sep in distinct:
            inner_separators += int(values.str.count(re.escape(sep)).sum())
        columns.append(column)

    # A column that turns out to be text says nothing of the decimal mark.
    texts = {c.name for c in columns if isinstance(c, RawColumn) and not c.is_numeric}
    if evidence_in([c for c in sampled if c.name not in texts]).keys() != evidence.keys():
        return None
    if inner_quotes and not _quotes_pair_up(body, sep):
        return None
    last = columns[-1]
    if frame[width - 1].hasnans or (isinstance(last, RawColumn) and "" in last.cells[:-1]):
        # A short row ends in a missing value, and leaves the file short of separators.
        if sep == " " and (
            body.endswith(b" ") or any(b in body for b in (b"  ", b" \n", b"\n ", b"\t"))
        ):
            return None
        if body.count(sep.encode()) != len(frame) * (width - 1) + inner_separators:
            return None
    return None if _has_empty_row(columns, body, sep) else (header, columns, evidence)


def _parse(body: bytes, sep: str, request: Request, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if sep == " " else sep,
            header=None,
            skipinitialspace=True,
            keep_default_na=False,
            # pandas would match numeric markers in its own way.
            na_values=[marker for marker in request.missing if not re.search(r"\d", marker)],
            engine="c",
            **options,
        )


@cache
def _exact_floats() -> dict[str, str]:
    """Older versions of pandas round the last digit unless asked; newer ones drop the option."""
    probes = ["0.30000000000000004", "0.012345678901234567", "1.7976931348623157e-200"]
    read = pd.read_csv(io.StringIO("\n".join(probes)), header=None)[0].tolist()
    return {} if read == [float(probe) for probe in probes] else {"float_precision": "round_trip"}


def _needs_cells(values: pd.Series, verbatim: bool) -> bool:
    """Whether pandas may have lost something that the text of the cells would tell."""
    if values.dtype.kind == "f":
        return bool(verbatim and values.notna().any() or values.abs().max() >= 2**53)
    if values.dtype.kind in "ib":
        return False
    return bool(pd.api.types.infer_dtype(values, skipna=True) != "string")


def _ends_in_data(text: str, sep: str) -> bool:
    end = text[-65536:].rstrip("\n")
    cells = splitting.split(end[end.rfind("\n") + 1 :], sep, strict=True)
    used = filled(cells[0][1]) if cells else []
    return len(used) > 1 and not SUMMARY.fullmatch(str(cells[0][1][used[0]]).strip())


def _without_footer(text: str, sep: str, sample: list[Row], request: Request) -> str:
    """The text above its footer, or all of it if the last lines alone cannot tell."""
    above, *last = text.rsplit("\n", _FOOTER_LINES)
    skipped = above.count("\n") + 1
    if skipped < sample[-1][0]:
        return text
    tail = [(skipped + n, cells) for n, cells in splitting.split("\n".join(last), sep, strict=True)]
    tail = [row for row in tail if row[1]]
    if not all(filled(cells) for _, cells in tail):
        return text
    footer = drop_footer(sample + tail, len(sample[0][1]), request)
    labels = [str(cells[filled(cells)[0]]).strip() for _, cells in footer]
    if not 0 < len(footer) < len(tail) or any(word in above for word in labels):
        return text
    return "\n".join([above, *last[: footer[0][0] - skipped - 1]])


def _quotes_pair_up(body: bytes, sep: str) -> bool:
    if sep != "\t" and b"\t" in body:
        return False
    lines = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8")
    try:
        deque(csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True


def _has_empty_row(columns: list[RawColumn | pd.Series], body: bytes, sep: str) -> bool:
    """pandas cannot tell a row of empty cells, which is left out, from a row of NA, which stays."""
    empty: Any = True
    for column in columns:
        if isinstance(column, RawColumn):
            empty = empty & pd.Series(column.cells).eq("").to_numpy()[column.codes]
        else:
            empty = empty & column.isna().to_numpy()
        if not empty.any():
            return False
    # A row that has anything to show, if only NA or a dot, has a visible character.
    blanks = rb'[\s"\x80-\xff' + re.escape(sep.encode()) + rb"]"
    return re.search(rb"(?m)^(?!\n)" + blanks + rb"+?$", body) is not None
