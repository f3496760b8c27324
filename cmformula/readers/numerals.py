"""The ways in which people write numbers."""

from __future__ import annotations

import re

# A spreadsheet has cells that are numbers already; in a text file every cell is text.
Cell = str | int | float

OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " \u00a0\u2009\u202f'\u2019"


def _grammar(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), re.escape(OTHER_MARK[mark])
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[{_SPACERS}]\d{{3}})+)"
    if mark == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?"
    return re.compile(
        rf"[+\u2212-]?(?:{plain}|(?:{grouped})(?:{point}\d+)?|inf(?:inity)?)",
        re.ASCII | re.IGNORECASE,
    )


_GRAMMARS = {mark: _grammar(mark) for mark in OTHER_MARK}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "\u2212": "-", **dict.fromkeys(other + _SPACERS, "")})
    for mark, other in OTHER_MARK.items()
}


def fits(cell: Cell, mark: str) -> bool:
    """Whether the cell is a number if `mark` is the decimal mark."""
    return not isinstance(cell, str) or _GRAMMARS[mark].fullmatch(cell) is not None


def is_number(cell: Cell) -> bool:
    return fits(cell, ".") or fits(cell, ",")


def value_of(cell: Cell, mark: str) -> int | float:
    """The number in a cell that `fits`."""
    if not isinstance(cell, str):
        return cell
    if cell.isascii() and OTHER_MARK[mark] not in cell and " " not in cell and "'" not in cell:
        text = cell.replace(",", ".")  # as translate does, in a fraction of the time
    else:
        text = cell.translate(_TO_PYTHON[mark])
    return int(text) if len(text) < 300 and text.lstrip("+-").isdigit() else float(text)


def numbers_among(markers: frozenset[str], mark: str = ".") -> list[int | float]:
    """The markers that are numbers, so that -99 stands for -99.0 too."""
    return [value_of(marker, mark) for marker in markers if fits(marker, mark)]
