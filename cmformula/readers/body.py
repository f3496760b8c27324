"""Telling the data rows below a header from empty rows, notes and totals."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cmformula.readers import rules
from cmformula.readers.columns import tidy
from cmformula.readers.layout import Header, Row, filled, is_value, quoted
from cmformula.readers.numerals import is_number
from cmformula.readers.request import Request
from cmformula.support.errors import counted, listing

SUMMARY = re.compile(
    r"(?i)(?:(?:grand |sub-? ?)?totals?|sum|summe|gesamt|insgesamt|totaal|totale|mean|average"
    r"|median|sd)(?: ?\(.*\))? ?:?"
)
_REMARK = re.compile(r"(?i)[#*(]|(?:notes?|sources?|exported|generated|end of)\b|\S+( \S+){3}")


def body_of(rows: Sequence[Row], header: Header, request: Request) -> list[Row]:
    """The data rows: those below the header, without empty rows, repeated headers and footers."""
    width = len(header.names)
    names = header.names[header.shifted :]
    last = len(names) - 1
    body: list[Row] = []
    blank: list[Row] = []
    repeated: list[Row] = []
    for row in rows:
        line, cells = row
        if line <= header.line:
            continue
        if not (cells and str(cells[0]).strip()) and not filled(cells):
            blank.append(row)
        elif (
            len(cells) == len(names) > 1
            and str(cells[last]).strip() == names[last]
            and [str(tidy(cell)) for cell in cells] == names
        ):
            repeated.append(row)
        else:
            body.append(row)
    if repeated:
        request.note(
            f"Left out for repeating the column names: {quoted(repeated)}.", code="lines-left-out"
        )
    drop_footer(body, width, request)
    if not body:
        raise request.error("it holds no rows of data. Check that it was saved in full.")

    if width == 1:
        gaps: list[Row] = [(line, [""]) for line, cells in blank if cells or line < body[-1][0]]
        if any(not cells and line < body[-1][0] for line, cells in blank):
            request.note(
                "The file has one column, so its empty lines were read as missing values.",
                code="empty-lines",
            )
        body = sorted(body + gaps, key=lambda row: row[0])
    elif empty := [line for line, cells in blank if len(cells) > 1]:
        request.note(
            f"Left out {counted(len(empty), 'row')} of empty cells: line {listing(empty)}.",
            code="lines-left-out",
        )

    if ragged := [row for row in body if len(row[1]) != width]:
        others = f" ({counted(len(ragged), 'line')} differ)" if len(ragged) > 1 else ""
        raise request.error(
            f"{quoted(ragged[:1])} has {counted(len(ragged[0][1]), 'cell')} where {width} are "
            f"expected{others}. Mark missing cells with NA and put quotation marks around cells "
            "that hold the separator, or give another separator with --sep."
        )
    return body


def drop_footer(body: list[Row], width: int, request: Request) -> list[Row]:
    """Remove and return the notes and totals at the end. A row that could be data stays."""
    footer: list[Row] = []
    sample = [cells for _, cells in body[: rules.SAMPLE_ROWS] if len(cells) == width]
    while len(body) > 1 and width > 1:
        _, cells = body[-1]
        first, *rest = filled(cells)
        label = str(cells[first]).strip()
        if is_value(label, request):
            break
        above = [tidy(other[first]) for other in sample if other is not cells and first < width]
        above = [cell for cell in above if cell not in request.missing]
        if any(label in other for _, other in body[:-1]) or label in above:
            break
        among_numbers = 2 * sum(map(is_number, above)) > len(above)
        if SUMMARY.fullmatch(label):
            # South Dakota and an "average" rating are data.
            is_footer = among_numbers or label.lower() not in ("sd", "average")
        elif len(cells) < width:
            is_footer = not rest or bool(_REMARK.match(label)) and not any(map(is_number, cells))
        else:
            is_footer = not rest and first == 0 and (among_numbers or bool(_REMARK.match(label)))
        if not is_footer:
            break
        footer.insert(0, body.pop())
    if footer:
        request.note(
            f"Left out below the data, as a note or a total: {quoted(footer)}. If that is data, "
            "move it above the last row.",
            code="lines-left-out",
        )
    return footer
