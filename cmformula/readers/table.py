"""Putting a header and its columns together as a data frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cmformula.readers import rules
from cmformula.readers.body import SUMMARY
from cmformula.readers.columns import RawColumn, decimal_mark
from cmformula.readers.layout import Header, Row
from cmformula.readers.request import Request
from cmformula.support.errors import listing

# Roughly what a table takes in memory while it is read cell by cell.
BYTES_PER_CELL, BYTES_PER_ROW = 120, 400


def columns_of(body: Sequence[Row], header: Header, request: Request) -> list[RawColumn]:
    request.check_size(cells=len(body) * len(header.names))
    return [
        RawColumn(label(header, at), [cells[at] for _, cells in body], request)
        for at in range(len(header.names))
    ]


def label(header: Header, position: int) -> str:
    return header.names[position] or f"V{position + 1}"


def assemble(
    columns: Sequence[RawColumn | pd.Series],
    header: Header,
    request: Request,
    sep: str | None = None,
    evidence: dict[str, str] | None = None,
) -> pd.DataFrame:
    """The table. A column is either cells, or numbers that were read on the given evidence."""
    names = columns[0]
    if (
        not header.names[0]
        and isinstance(names, RawColumn)
        and names.punctuated
        and names.text().is_unique
    ):
        # R calls a repeated row 1.1 whatever the decimal mark is.
        columns = [names.text(), *columns[1:]]
    mark = decimal_mark(
        [c for c in columns if isinstance(c, RawColumn)], request, sep, evidence or {}
    )
    values = [
        column.values(mark) if isinstance(column, RawColumn) else column for column in columns
    ]
    kept = [at for at, name in enumerate(header.names) if name or values[at].notna().any()]
    first = values[0]
    index = None
    if not header.names[0] and len(kept) > 1 and first.is_unique and not first.hasnans:
        index = row_index(first)
        kept.remove(0)
    elif header.shifted:
        raise request.error(
            f"line {header.line} has one name fewer than the rows have cells, and their first "
            "cells are not distinct row names. Name every column, or give the separator with "
            "--sep and the decimal mark with --decimal."
        )
    if unnamed := [label(header, at) for at in kept if not header.names[at]]:
        request.note(
            f"Columns without a name were called {listing(unnamed)}.", code="unnamed-columns"
        )
    request.check_names(label(header, at) for at in kept)
    frame = pd.DataFrame({label(header, at): values[at] for at in kept}, copy=False)
    _remark_on_totals(frame, request)
    if index is not None:
        frame.index = index
    return frame


def row_index(names: pd.Series) -> pd.Index:
    """Row names as an index. Those that only count the rows say nothing."""
    counting = pd.RangeIndex(len(names))
    if names.dtype.kind == "i" and any(np.array_equal(names, counting + one) for one in (0, 1)):
        return counting
    return pd.Index(names).rename(None)


def _remark_on_totals(frame: pd.DataFrame, request: Request) -> None:
    """Warn of rows that were kept but look like sums of other rows."""
    first = frame.iloc[:, 0]
    if first.dtype.kind == "O":
        labels = [
            repr(word)
            for word in first.dropna().unique()
            if "total" in word.lower() and (SUMMARY.fullmatch(word) or word.endswith(" Total"))
        ]
        if labels:
            request.note(
                f"Rows labelled {listing(labels)} were kept as data. Delete them if they are sums.",
                code="totals-kept",
            )
    last = frame.iloc[-1:].select_dtypes("number").dropna(axis="columns")
    sums = [
        name
        for name in last
        if np.isfinite(value := last[name].iloc[0])
        and value != 0
        and np.isclose(frame[name].iloc[:-1].abs().sum(), value, rtol=1e-6)
        and (frame[name] > 0).sum() > rules.TOTAL_ROWS
    ]
    if sums and len(sums) >= rules.TOTAL_SHARE * last.shape[1]:
        request.note(
            f"The last row was kept as data, but in {listing(sums)} it is the sum of the rows "
            "above. Delete it if it is a total.",
            code="totals-kept",
        )
