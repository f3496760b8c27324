"""CSV and other delimited text."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

import pandas as pd

from cmformula.readers import quick, splitting
from cmformula.readers.body import body_of
from cmformula.readers.decoding import decode
from cmformula.readers.layout import Header, Row, find_header
from cmformula.readers.request import MAX_CELLS, MAX_COLUMNS, Request
from cmformula.readers.table import BYTES_PER_CELL, BYTES_PER_ROW, assemble, columns_of

# Below this many characters nothing is gained by leaving the splitting to pandas.
QUICK_FROM = 100_000


def read_text(content: bytes, request: Request) -> pd.DataFrame:
    declared, text = splitting.declared_separator(decode(content, request))
    given = request.sep or declared
    _check_width(text, given, request)
    sep = given or splitting.find_separator(text, request)
    lines = text.count("\n") + (not text.endswith("\n"))
    cells = _count_cells(text, sep, lines, request)
    request.check_size(cells=cells)
    if len(text) >= QUICK_FROM and (clean := quick.read_clean(text, sep, request)):
        header, columns, evidence = clean
        _check_row_names(text, sep, header, given=bool(given), request=request)
        return assemble(columns, header, request, sep=sep, evidence=evidence)
    separators = 0 if sep == " " else text.count(sep)
    request.check_memory(BYTES_PER_CELL * max(cells, separators) + BYTES_PER_ROW * lines)
    rows = splitting.all_rows(text, sep, request)
    header = find_header(rows, request)
    _check_row_names(text, sep, header, given=bool(given), request=request)
    body = body_of(rows, header, request)
    _remark_on_swallowed_rows(body, sep, request)
    return assemble(columns_of(body, header, request), header, request, sep)


def _check_width(text: str, given: str | None, request: Request) -> None:
    """Refuse lines of too many cells before the search for the separator splits them."""
    start = splitting.start_of(text)
    for line in start.split("\n") if len(start) > MAX_COLUMNS else ():
        counts = [line.count(sep) for sep in (given or ",;\t|") if sep != " "]
        words = len(line.split(maxsplit=MAX_COLUMNS + 1)) if not any(counts) else 0
        request.check_size(columns=max(words, 1 + max(counts, default=0)))
    if len(start) > MAX_CELLS:
        request.check_size(cells=max(map(start.count, given or ",;\t|")))


def _count_cells(text: str, sep: str, lines: int, request: Request) -> int:
    """The cells below the header, without splitting the text.

    Separators in quotation marks and runs of spaces make the count of separators too high, so for
    a large file the first rows tell how many cells a separator stands for.
    """
    counted = text.count(sep) + lines
    if counted < 1_000_000:
        return counted - text.count(sep, 0, max(text.find("\n"), 0)) - 1
    start = splitting.start_of(text.lstrip("\n"))
    try:
        rows = [cells for _, cells in splitting.split(start, sep, strict=False)]
    except csv.Error:
        return counted
    share = sum(map(len, rows)) / (start.count(sep) + start.count("\n") or 1)
    return round(counted * share) - max(map(len, rows), default=0)


def _check_row_names(text: str, sep: str, header: Header, given: bool, request: Request) -> None:
    """A header that is one cell short is R's only if it looks like R's."""
    if not header.shifted:
        return
    lines = splitting.start_of(text).split("\n")[header.line - 1 :]
    if all(re.match(r'\s*("|$)', line) for line in lines[:2]):
        return
    if len(header.names) == 2 and not given:
        raise request.error(
            f"line {header.line} has one name, but the rows hold {splitting.shown(sep)}. If it is "
            "one column, give --decimal ',' for decimal commas, --decimal '.' for thousands or "
            f"--sep ';' for text. If the rows begin with row names, give --sep "
            f"{splitting.shown(sep)}."
        )
    request.note(
        f"Line {header.line} has one name fewer than the rows have cells, so the first cell was "
        f"taken for a row name, as in R, and the second for {header.names[1]!r}. If a name is "
        "missing instead, add it: the columns are then mislabelled.",
        code="header-short",
    )


def _remark_on_swallowed_rows(body: Sequence[Row], sep: str, request: Request) -> None:
    """Two stray quotation marks in one column make a valid cell of all the rows between them."""
    following = [line for line, _ in body[1:]] + [0]
    for (line, cells), next_line in zip(body, following):
        if next_line != line + 1 and sep != " ":
            for cell in map(str, cells):
                if "\n" in cell and cell.count(sep) >= (len(cells) - 1) * cell.count("\n"):
                    request.note(
                        f"A quoted cell in line {line} runs over several lines that look like "
                        "rows. If they are rows, remove the stray quotation marks.",
                        code="stray-quotes",
                    )
                    return
