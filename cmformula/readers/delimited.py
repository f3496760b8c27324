"""CSV and other delimited text."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from cmformula.readers import quick, splitting
from cmformula.readers.body import body_of
from cmformula.readers.decoding import decode
from cmformula.readers.layout import Header, Row, find_header
from cmformula.readers.request import Request
from cmformula.readers.table import assemble, columns_of

# Below this many characters nothing is gained by leaving the splitting to pandas.
QUICK_FROM = 100_000


def read_text(content: bytes, request: Request) -> pd.DataFrame:
    declared, text = splitting.declared_separator(decode(content, request))
    given = request.sep or declared
    sep = given or splitting.find_separator(text, request)
    if len(text) >= QUICK_FROM and (clean := quick.read_clean(text, sep, request)):
        header, columns, evidence = clean
        _check_row_names(text, sep, header, bool(given), request)
        return assemble(columns, header, request, sep, evidence)
    rows = splitting.all_rows(text, sep, request)
    header = find_header(rows, request)
    _check_row_names(text, sep, header, bool(given), request)
    body = body_of(rows, header, request)
    _remark_on_swallowed_rows(body, sep, request)
    return assemble(columns_of(body, header, request), header, request, sep)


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
        "missing instead, add it: the columns are then mislabelled."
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
                        "rows. If they are rows, remove the stray quotation marks."
                    )
                    return
