"""Tables and users' text in plain text, Markdown, LaTeX, HTML and CSV. Text always stays text."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from tabulate import tabulate

WIDTH = 100
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # after a row's \\ these would be its options
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}


def plain(text: str) -> str:
    """With control characters spelt out, so that they cannot steer a terminal or break a row."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def markdown(text: str) -> str:
    """Also with nothing at its start that would open a list."""
    text = re.sub(r"([\\`*_\[\]|~$^#@])", r"\\\1", html.escape(plain(text), quote=False))
    return re.sub(r"^( *\d+(?=[.)] )| *(?=[-+] ))", r"\1\\", text)


def latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in plain(text)).replace("--", "-{}-")


def escaped_html(text: str) -> str:
    return html.escape(plain(text))


def as_csv(table: pd.DataFrame) -> str:
    """A leading apostrophe stops a spreadsheet from running a name such as =A1 as a formula."""

    def guarded(cell: Any) -> Any:
        risky = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
        return "'" + cell if risky else cell

    # The writer quotes a cell for the characters of its own line ending, so it is given both.
    text = table.map(guarded).rename(columns=guarded).to_csv(index=False, lineterminator="\r\n")
    return re.sub(r'("[^"]*")|\r\n', lambda found: found[1] or "\n", text)


def wrapped(text: str, first: str = "", width: int = WIDTH) -> str:
    indent = " " * len(first)
    return textwrap.fill(
        plain(text), width, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )


def number_format(errors: Iterable[float]) -> Callable[[float], str]:
    """Fixed decimals that give the smallest standard error about three digits."""
    smallest = min((error for error in errors if 0 < error < math.inf), default=1.0)
    decimals = max(2 - math.floor(math.log10(smallest * 2.5)), 0)

    def formatted(value: float) -> str:
        if not math.isfinite(value):
            return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
        return f"{value:.3e}" if decimals > 7 or abs(value) >= 1e8 else f"{value:z.{decimals}f}"

    return formatted


def name_of(cell: object) -> str:
    """A cell that names its row, of which only a time is a number."""
    return f"{cell:g}" if isinstance(cell, float) else str(cell)


def p_value(p: float) -> str:
    return "NA" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_phrase(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p_value(p)}"


@dataclass(frozen=True)
class Grid:
    """A table of text whose first `labels` columns are names and the others numbers. Its last
    `foot` rows stand under a rule."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    foot: int = 0

    @property
    def _sides(self) -> list[str]:
        return ["left" if j < self.labels else "right" for j in range(len(self.headers))]

    def _render(self, escape: Callable[[str], str], style: str) -> str:
        rows = [[escape(cell) for cell in row] for row in self.rows]
        headers = [escape(header) for header in self.headers]
        return tabulate(rows, headers, style, colalign=self._sides, disable_numparse=True)

    def as_text(self) -> str:
        """Within the page's width, by closing up the headers, then wrapping the longest names."""
        least = [len(plain(header)) for header in self.headers]
        cells = [max(len(plain(cell)) for cell in column) for column in zip(*self.rows)]
        room = WIDTH - 2 * (len(cells) - 1)
        widths = [max(n, low + 2) for n, low in zip(cells, least)]
        widths = widths if sum(widths) <= room else list(map(max, cells, least))
        while sum(widths) > room:
            spare = [width - max(low, 8) for width, low in zip(widths[: self.labels], least)]
            if max(spare) <= 0:
                break
            widths[spare.index(max(spare))] -= 1
        rule = ["-" * width for width in widths]
        rows = [self.headers, rule, *self.rows]
        if self.foot:
            rows.insert(-self.foot, rule)
        rows = [[textwrap.fill(plain(c), w or 1) for c, w in zip(row, widths)] for row in rows]
        text = tabulate(rows, (), "plain", colalign=self._sides, disable_numparse=True)
        return "\n".join(line.rstrip() for line in text.splitlines())

    def as_markdown(self) -> str:
        return self._render(markdown, "pipe")

    def as_html(self) -> str:
        text = str(self._render(escaped_html, "unsafehtml"))
        if not self.foot:
            return text
        body, *last = text.removesuffix("</tbody>\n</table>").rsplit("<tr>", self.foot)
        return f"{body}</tbody>\n<tfoot>\n<tr>{'<tr>'.join(last)}</tfoot>\n</table>"

    @classmethod
    def of(cls, table: pd.DataFrame, labels: int) -> Grid:
        def cells(column: pd.Series) -> list[str]:
            if column.dtype.kind != "f" or column.name in table.columns[:labels]:
                return ["" if pd.isna(value) is True else name_of(value) for value in column]
            top = column.abs().max()
            layout = "z.1e" if 0 < top < 0.005 else "z.1f" if top > 20 else "z.3f"
            return ["" if math.isnan(value) else format(value, layout) for value in column]

        rows = list(zip(*(cells(table[name]) for name in table)))
        return cls([str(name).replace("_", " ") for name in table.columns], rows, labels)
