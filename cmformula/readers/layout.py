"""Where the table stands among the rows of a text file or a sheet: its header and its body."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cmformula.errors import counted, listing
from cmformula.readers.columns import NO_NUMBER, tidy
from cmformula.readers.numerals import Cell, is_number
from cmformula.readers.request import Request

Row = tuple[int, Sequence[Cell]]  # the number of a line, and its cells

SAMPLE_ROWS = 200
SUMMARY = re.compile(
    r"(?i)(?:(?:grand |sub-? ?)?totals?|sum|summe|gesamt|insgesamt|totaal|totale|mean|average"
    r"|median|sd)(?: ?\(.*\))? ?:?"
)
_REMARK = re.compile(r"(?i)[#*(]|(?:notes?|sources?|exported|generated|end of)\b|\S+( \S+){3}")


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]  # one for each cell of a data row, empty where the file gives none
    shifted: bool  # the rows begin with a row name that has no header cell


def filled(cells: Sequence[Cell]) -> list[int]:
    """The positions of the cells that hold something."""
    return [at for at, cell in enumerate(cells) if not isinstance(cell, str) or cell.strip()]


def quoted(rows: Sequence[Row]) -> str:
    """Rows as a message shows them."""
    texts = [(line, " ".join(str(cells[at]) for at in filled(cells))) for line, cells in rows]
    return listing((f"line {line} ({text[:50]!r})" for line, text in texts), limit=4)


def find_header(rows: Sequence[Row], request: Request) -> Header:
    """The row of column names, below any titles."""
    sample: list[Row] = []
    for line, cells in rows:
        if filled(cells):
            sample.append((line, [tidy(cell) for cell in cells]))
        if len(sample) == SAMPLE_ROWS:
            break
    if len(sample) < 2:
        raise request.error("it holds no rows of data. Check that it was saved in full.")
    width, used, numeric = _shape(sample, request)

    def is_data(cells: Sequence[Cell]) -> bool:
        values = [cells[at] for at in numeric if at < len(cells) and cells[at] != ""]
        return bool(values) and all(_is_value(cell, request) for cell in values)

    # The header is the first row with a cell above every column, if that row is not data.
    needed = used - {min(used)} or used
    complete = [at for at, (_, cells) in enumerate(sample) if needed <= set(filled(cells))]
    position = complete[0] if complete else len(sample) - 1
    if not (complete and numeric) or is_data(sample[position][1]):
        # Then it is an earlier row that lacks some names.
        partial = [
            at
            for at, (_, cells) in enumerate(sample[:position])
            if not is_data(cells)
            and (2 * len(filled(cells)) > len(used) or len(cells) == width - 1 == 1)
        ]
        if partial:
            position = partial[-1] if numeric else partial[0]
        elif not complete:
            position = 0
    # A title may happen to have as many cells as the table.
    while numeric and position + 2 < len(sample):
        (line, upper), (next_line, lower) = sample[position : position + 2]
        if not _is_names(lower, needed, numeric, sample[position + 2 :], request):
            break
        if len(upper) != len(lower) or next_line > line + 1 or str(upper[0]).startswith("# "):
            position += 1
        elif len(numeric) > 1:
            raise request.error(
                f"both {quoted([(line, upper)])} and {quoted([(next_line, lower)])} look like "
                "column names. Keep one row of names or, if the second holds missing values, "
                "give their marker with --na."
            )
        else:
            break

    line, cells = sample[position]
    names = [str(cell) for cell in cells]
    if is_data(cells) and not _are_years([cells[at] for at in numeric if at < len(cells)]):
        raise request.error(
            f"{quoted([sample[position]])} holds values where column names are expected. Add a "
            "row that names every column, with names that are not numbers."
        )
    if position:
        request.note(f"Left out above the column names: {quoted(sample[:position])}.")
    shifted = len(names) == width - 1 and width - 1 in used
    if shifted:
        names.insert(0, "")
    elif len(names) == width - 1:
        request.note(
            "The rows end in a separator and the header does not. The empty last cell was left "
            "out. If the first cell is a row name instead, add a header cell for it."
        )
    if any(names[width:]) or len(names) < max(used) + 1:
        raise request.error(
            f"line {line} has {counted(len(names), 'column name')}, but most rows have "
            f"{counted(width, 'cell')}. Correct the file, or give the separator with --sep."
        )
    return Header(line, (names + [""] * width)[:width], shifted)


def _shape(sample: Sequence[Row], request: Request) -> tuple[int, set[int], set[int]]:
    """The usual number of cells in a row, the columns in use, and those with mostly numbers."""
    lengths = Counter(len(cells) for _, cells in sample[1:])
    if len(lengths) > 1:
        del lengths[1]  # titles and footnotes
    first = len(sample[0][1])
    width = max(lengths, key=lambda length: (lengths[length], length == first, length))
    rows = [cells for _, cells in sample[1:] if len(cells) == width]
    # The later rows are data however long the title is, and a stray note makes no column.
    later = rows[len(rows) // 2 :]
    uses = Counter(at for cells in later for at in filled(cells))
    used = {at for at in uses if 10 * uses[at] > len(later)} or set(uses)
    numeric = set()
    for at in used:
        values = [cells[at] for cells in later if cells[at] not in request.missing]
        if values and 2 * sum(map(is_number, values)) >= len(values):
            numeric.add(at)
    return width, used, numeric


def _is_value(cell: Cell, request: Request) -> bool:
    return is_number(cell) or cell in request.missing or bool(NO_NUMBER.fullmatch(str(cell)))


def _is_names(
    cells: Sequence[Cell], needed: set[int], numeric: set[int], below: Sequence[Row], req: Request
) -> bool:
    """Whether a row has, above each column of numbers, a word of its own that never recurs."""
    if not (needed | numeric) <= set(filled(cells)):
        return False
    words = {cells[at] for at in numeric}
    return (
        len(words) == len(numeric)
        and all(re.match(r"[(\[]?[^\W\d]", str(w)) and not _is_value(w, req) for w in words)
        and not any(words.intersection(other) for _, other in below if other != cells)
        and not any(other == cells for _, other in below)
    )


def _are_years(cells: Sequence[Cell]) -> bool:
    years = [int(cell) for cell in cells if re.fullmatch(r"(19|20)\d\d", str(cell))]
    return len(years) == len(cells) > 1 and years == list(range(years[0], years[0] + len(years)))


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
        request.note(f"Left out for repeating the column names: {quoted(repeated)}.")
    _drop_footer(body, width, request)
    if not body:
        raise request.error("it holds no rows of data. Check that it was saved in full.")

    if width == 1:
        gaps: list[Row] = [(line, [""]) for line, cells in blank if cells or line < body[-1][0]]
        if any(not cells and line < body[-1][0] for line, cells in blank):
            request.note("The file has one column, so its empty lines were read as missing values.")
        body = sorted(body + gaps, key=lambda row: row[0])
    elif empty := [line for line, cells in blank if len(cells) > 1]:
        request.note(
            f"Left out {counted(len(empty), 'row')} of empty cells: line {listing(empty)}."
        )

    if ragged := [row for row in body if len(row[1]) != width]:
        others = f" ({counted(len(ragged), 'line')} differ)" if len(ragged) > 1 else ""
        raise request.error(
            f"{quoted(ragged[:1])} has {counted(len(ragged[0][1]), 'cell')} where {width} are "
            f"expected{others}. Mark missing cells with NA and put quotation marks around cells "
            "that hold the separator, or give another separator with --sep."
        )
    return body


def _drop_footer(body: list[Row], width: int, request: Request) -> None:
    """Remove the notes and totals at the end. A row that could be data stays."""
    footer: list[Row] = []
    sample = [cells for _, cells in body[:SAMPLE_ROWS] if len(cells) == width]
    while len(body) > 1 and width > 1:
        _, cells = body[-1]
        first, *rest = filled(cells)
        label = str(cells[first]).strip()
        if _is_value(label, request):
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
            "move it above the last row."
        )
