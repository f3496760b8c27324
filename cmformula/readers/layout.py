"""Finding the header among the rows of a text file or a sheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cmformula.data.levels import NO_NUMBER
from cmformula.readers import rules
from cmformula.readers.columns import tidy
from cmformula.readers.numerals import Cell, is_number
from cmformula.readers.request import Request
from cmformula.support.errors import counted, listing

Row = tuple[int, Sequence[Cell]]  # the number of a line, and its cells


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
        if len(sample) == rules.SAMPLE_ROWS:
            break
    if len(sample) < 2:
        raise request.error("it holds no rows of data. Check that it was saved in full.")
    width, used, numeric = _shape(sample, request)

    def is_data(cells: Sequence[Cell]) -> bool:
        values = [cells[at] for at in numeric if at < len(cells) and cells[at] != ""]
        return bool(values) and all(is_value(cell, request) for cell in values)

    # The header is the first row with a cell above every column, if that row is not data.
    needed = used - {min(used)} or used
    complete = [at for at, (_, cells) in enumerate(sample) if needed <= set(filled(cells))]
    position = complete[0] if complete else len(sample) - 1
    if not (complete and numeric) or is_data(sample[position][1]):
        # Then it is an earlier row that lacks some names, or the one for the row names.
        distinct = len({cells[0] for _, cells in sample[position:]}) == len(sample) - position
        partial = [
            at
            for at, (_, cells) in enumerate(sample[:position])
            if not is_data(cells)
            and (2 * len(filled(cells)) > len(used) or len(cells) == width - 1 == 1 and distinct)
        ]
        if partial:
            position = partial[-1] if numeric else partial[0]
        elif not complete:
            position = 0
    while _is_title(sample[position:], needed, numeric, request):
        position += 1

    line, cells = sample[position]
    names = [str(cell) for cell in cells]
    if is_data(cells) and not _are_years([cells[at] for at in numeric if at < len(cells)]):
        raise request.error(
            f"{quoted([sample[position]])} holds values where column names are expected. Add a "
            "row that names every column, with names that are not numbers."
        )
    if position:
        request.note(
            f"Left out above the column names: {quoted(sample[:position])}.", code="lines-left-out"
        )
    shifted = len(names) == width - 1 and width - 1 in used
    if shifted:
        names.insert(0, "")
    elif len(names) == width - 1:
        request.note(
            "The rows end in a separator and the header does not. The empty last cell was left "
            "out. If the first cell is a row name instead, add a header cell for it.",
            code="header-short",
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
    used = {at for at in uses if rules.FILLED_ONE_IN * uses[at] > len(later)} or set(uses)
    numeric = set()
    for at in used:
        values = [cells[at] for cells in later if cells[at] not in request.missing]
        if values and sum(map(is_number, values)) >= rules.NUMERIC_SHARE * len(values):
            numeric.add(at)
    return width, used, numeric


def is_value(cell: Cell, request: Request) -> bool:
    return is_number(cell) or cell in request.missing or bool(NO_NUMBER.fullmatch(str(cell)))


def _is_title(rows: Sequence[Row], needed: set[int], numeric: set[int], request: Request) -> bool:
    """Whether the first row, though as wide as the table, stands above the true header."""
    if len(rows) < 3:
        return False
    (line, upper), (next_line, lower), *below = rows
    telling = numeric or needed
    if not (needed | numeric) <= set(filled(lower)):
        return False
    words = {lower[at] for at in telling}
    if (
        len(words) < len(telling)
        or any(is_value(w, request) or not re.match(r"[(\[]?[^\W\d]", str(w)) for w in words)
        or any(words.intersection(cells) for _, cells in below)
    ):
        return False
    set_apart = next_line > line + 1 and below[0][0] == next_line + 1
    if not numeric:
        # Among words, names stand out only if the other words recur.
        recur = len({cells[-1] for _, cells in below}) <= len(below) / 2
        return recur and (set_apart or any(map(is_number, upper)))
    if set_apart or len(upper) != len(lower) or str(upper[0]).startswith("# "):
        return True
    if len(numeric) > 1:
        raise request.error(
            f"both {quoted(rows[:1])} and {quoted(rows[1:2])} look like column names. Keep one "
            "row of names or, if the second holds missing values, give their marker with --na."
        )
    return False


def _are_years(cells: Sequence[Cell]) -> bool:
    years = [int(cell) for cell in cells if re.fullmatch(r"(19|20)\d\d", str(cell))]
    return len(years) == len(cells) > 1 and years == list(range(years[0], years[0] + len(years)))
