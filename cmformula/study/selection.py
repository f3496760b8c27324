"""Which rows are analysed, and how many times each: frequencies, the subset and zero weights."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.data.ingest import Source
from cmformula.formulas.designs.formula import Formula
from cmformula.spec import screening
from cmformula.study.left_out import left_out, unknown_subset
from cmformula.study.subset import marks_where
from cmformula.support.errors import DataError, Note
from cmformula.support.validation import check_memory

_NUMBERS_PER_ROW = 40  # about what the simplest analysis holds


@dataclass(frozen=True, eq=False)
class Selection:
    """`source` has the rows in use. `others` were sampled too, but are outside the population."""

    source: Source
    others: Source | None
    notes: list[Note]


def selected(
    whole: Source, weights: str | None, frequency: str | None, subset: Formula | Array | None
) -> Selection:
    """Rows are repeated first, so all else sees the long data. An array marks `whole`'s rows."""
    if weights is None and frequency is None and subset is None:
        return Selection(whole, None, [])
    rows, notes = whole.positions, []
    if frequency is not None:
        if frequency == weights:
            raise DataError(
                f"{frequency!r} is given as both weights= and frequency=. Leave out weights= if "
                "it counts the people in each row."
            )
        counts = _frequencies(whole, frequency)
        notes += _of_zero(whole, rows[counts == 0], "frequency")
        rows = np.repeat(rows, counts)
    kept = np.ones(len(rows), dtype=bool)
    if subset is not None:
        marks = (
            marks_where(subset, whole.take(rows)) if isinstance(subset, Formula) else subset[rows]
        )
        kept = marks == 1
        if not kept.any():
            raise DataError("subset is true in no row. Check it against the data's values.")
        if len(unknown := rows[np.isnan(marks)]):
            count, names = _named(whole, unknown)
            notes.append(unknown_subset(count, len(unknown) / kept.sum(), names))
    if weights is not None:
        zero = np.zeros_like(kept)
        zero[kept] = screening.sampling_weights(_taken(whole, rows[kept]), weights) == 0
        notes += _of_zero(whole, rows[zero], "weight")
        kept &= ~zero
    others = None if kept.all() else whole.take(rows[~kept])
    return Selection(_taken(whole, rows[kept]), others, notes)


def _taken(whole: Source, rows: Array) -> Source:
    return whole if np.array_equal(rows, whole.positions) else whole.take(rows)


def _named(whole: Source, rows: Array) -> tuple[int, str]:
    rows = pd.unique(rows)
    return len(rows), Frame({}, whole.index).name_rows(rows)


def _of_zero(whole: Source, rows: Array, what: str) -> list[Note]:
    if not len(rows):
        return []
    count, names = _named(whole, rows)
    return [left_out(count, f"of {what} zero", names)]


def _frequencies(whole: Source, name: str) -> Any:
    column = whole.column(name)
    if column.kind != "number":
        raise DataError(f"The frequencies {name!r} must be numbers. Convert the column.")
    counts = np.round(column.values)
    faults = (
        ("missing", column.missing, "Correct them, or remove those rows."),
        ("negative", counts < 0, "Correct them, or remove those rows."),
        (
            "not whole numbers",
            np.abs(column.values - counts) > 1e-6,
            "If they are sampling weights, pass them as weights=.",
        ),
    )
    for fault, found, remedy in faults:
        if found.any():
            rows = Frame({}, whole.index).name_rows(found)
            raise DataError(f"The frequencies {name!r} are {fault} in {rows}. {remedy}")
    if not counts.any():
        raise DataError(f"The frequencies {name!r} are all zero. Check the column.")
    check_memory(
        counts.sum() * (_NUMBERS_PER_ROW + len(whole.names)),
        f"Repeating the rows by {name!r}, to {counts.sum():,.0f} in all,",
        "If these are sampling weights, pass them as weights=",
    )
    return counts.astype(np.intp)
