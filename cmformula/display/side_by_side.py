"""A regression's table, with a column for each method and each estimate over its interval."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from cmformula.display.markup import WIDTH, Grid, number_format, p_phrase, plain
from cmformula.effects.wording import Reading

Foot = Mapping[str, Mapping[str, str]]  # by a row's name, its cell in each column
_NAMES = 26  # characters that are kept for the terms, which wrap beyond that
_PLAIN_RATIOS = 1e-3, 1e4  # beyond these, a ratio is given to two digits


def side_by_side(
    table: pd.DataFrame, reading: Reading, foot: Foot, full: bool = False
) -> list[Grid]:
    """`table` is readable, with a `method` for each row. Columns that would pass the page's edge
    go on in another grid. The `full` table adds standard errors and p-values."""
    methods, rows = list(table["method"].unique()), []
    for term, own in table.groupby("term", observed=True):
        role = own["role"].iloc[0]
        number = row_format(own, reading)
        cells = {row["method"]: _cells(row, number, full) for row in own.to_dict("records")}
        name = f"Threshold {term}" if role == "threshold" else str(term)
        for line in range(max(map(len, cells.values()))):
            found = ["".join(cells.get(method, [])[line : line + 1]) for method in methods]
            rows.append(["" if line else name, *found])
    last = [[name, *(cells.get(m, "") for m in methods)] for name, cells in foot.items()]
    last = [row for row in last if any(row[1:])]
    whole = [["Level" if reading.marginal else "Term", *methods], *rows, *last]
    grids = []
    for columns in _pages(whole):
        headers, *body = ([row[0], *(row[j] for j in columns)] for row in whole)
        grids.append(Grid(headers, body, foot=len(last)))
    return grids


def row_format(rows: pd.DataFrame, reading: Reading) -> Callable[[float], str]:
    """For one term's rows: the decimals that give its standard error two digits."""
    if not reading.ratio or rows["role"].iloc[0] == "threshold":
        return number_format(4 * rows["std_error"])
    if rows["conf_low"].min() < _PLAIN_RATIOS[0] or rows["conf_high"].max() > _PLAIN_RATIOS[1]:
        return "{:.2g}".format
    return number_format(4 * rows["std_error"] * rows["conf_low"])


def _cells(row: Mapping[Any, Any], number: Callable[[float], str], full: bool) -> list[str]:
    if row["separated"]:
        return ["separated"]
    estimate = number(row["estimate"])
    interval = f"[{number(row['conf_low'])}, {number(row['conf_high'])}]"
    if not full:
        return [estimate, interval]
    error = number_format([4 * row["std_error"]])(row["std_error"])
    tested = row["role"] in ("slope", "intercept")
    return [f"{estimate} ({error})", interval, *([p_phrase(row["p_value"])] if tested else [])]


def _pages(rows: Sequence[Sequence[str]]) -> list[list[int]]:
    """The positions of the methods' columns, in as few and as even groups as fit the page."""
    names, *widths = (max(len(plain(cell)) for cell in column) for column in zip(*rows))
    room, count = WIDTH - min(names, _NAMES), len(widths)
    for pages in range(1, count + 1):
        size = -(-count // pages)
        starts = range(0, count, size)
        if all(sum(width + 2 for width in widths[j : j + size]) <= room for j in starts):
            break
    return [[k + 1 for k in range(j, min(j + size, count))] for j in starts]


def table_key(table: pd.DataFrame, reading: Reading, level: float, full: bool = False) -> str:
    """What the cells hold."""
    roles, error = set(table["role"]), "the standard error of its log" if reading.ratio else ""
    beside = f" (with {error or 'its standard error'})" if full else ""
    parts = [f"Each {reading.noun}{beside} stands over its {100 * level:g}% confidence interval."]
    if reading.ratio and "intercept" in roles:
        parts.append("An intercept is the baseline, not a ratio.")
    if reading.ratio and "threshold" in roles:
        parts.append("Thresholds are not exponentiated.")
    if table["separated"].any():
        parts.append("A separated term has no finite estimate.")
    return " ".join(parts)
