"""Tables and their notes as LaTeX floats, none longer than a page. They need no package."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from cmformula.display.markup import Grid, latex

_PAGE = 44  # lines
_ACROSS = 88  # characters in a line, at this size
_WIDEST_NAME = 26  # characters, beyond which a column of names wraps


def floats(title: str, grids: Sequence[Grid], notes: Sequence[str]) -> str:
    blocks = [block for grid in grids for block in _tabulars(grid)]
    blocks += [(len(text) // _ACROSS + 1, rf"{{\raggedright {latex(text)}\par}}") for text in notes]
    pages: list[list[str]] = []
    room = 0
    for lines, text in blocks:
        if lines > room:
            pages.append([])
            room = _PAGE
        pages[-1].append(text)
        room -= lines
    return "\n\n".join(_float(title, page, bool(number)) for number, page in enumerate(pages))


def _float(title: str, blocks: list[str], continued: bool) -> str:
    start = r"\begin{table}[htbp]\centering\footnotesize\setlength{\tabcolsep}{3.5pt}"
    if continued:
        caption = rf"\addtocounter{{table}}{{-1}}\caption{{{latex(title)} (continued)}}\smallskip"
    else:
        caption = rf"\caption{{{latex(title)}}}\smallskip"
    return "\n".join([start, caption, *blocks, r"\end{table}"])


def _tabulars(grid: Grid) -> Iterator[tuple[int, str]]:
    """A grid in pieces, each with its lines. One too wide for the text takes from both margins."""
    names = [max(len(row[j]) for row in (grid.headers, *grid.rows)) for j in range(grid.labels)]
    columns = "".join("l" if n <= _WIDEST_NAME else f"p{{{_WIDEST_NAME / 2:g}em}}" for n in names)
    columns += "r" * (len(grid.headers) - grid.labels)
    pieces: list[tuple[int, list[str]]] = []
    for position, row in enumerate(grid.rows):
        height = max(map(len, row[: grid.labels]), default=0) // _WIDEST_NAME + 1
        left = len(grid.rows) - position
        follows = grid.foot and (not row[0] or left <= grid.foot)  # as an interval its estimate
        if not pieces or (pieces[-1][0] + height > _PAGE and not follows):
            pieces.append((2, []))
        rule = [r"\hline"] if left == grid.foot else []
        pieces[-1] = pieces[-1][0] + height, [*pieces[-1][1], *rule, _row(row, names)]
    for lines, rows in pieces:
        head = [rf"\makebox[\linewidth]{{\begin{{tabular}}{{{columns}}}", r"\hline"]
        body = [_row(grid.headers, names), r"\hline", *rows, r"\hline"]
        yield lines, "\n".join([*head, *body, r"\end{tabular}}\par\medskip"])


def _row(cells: Sequence[str], names: Sequence[int]) -> str:
    texts = [
        rf"\raggedright {latex(cell)}" if n > _WIDEST_NAME else latex(cell)
        for cell, n in zip(cells, names)
    ]
    numbers = [re.sub(r"(?<!\w)-(?=\d)", "$-$", latex(cell)) for cell in cells[len(names) :]]
    return " & ".join([*texts, *numbers]) + r" \\"
