"""The notes on rows that are left out. `names` spell some of them, where they are known."""

from __future__ import annotations

from dataclasses import replace

from cmformula.study import rules
from cmformula.support.errors import Note, counted


def left_out(count: int, why: str, names: str = "") -> Note:
    which = f": {names}" if names else ""
    return Note(f"Left out {counted(count, 'row')} {why}{which}.", code="rows-left-out")


def unknown_subset(count: int, share: float, names: str = "") -> Note:
    """Of rows whose subset is missing. `share` sets them against the rows in the subset."""
    note = left_out(count, "for which subset is missing", names)
    text = f"{note.text} If they may belong to the population, that can bias the estimates."
    return replace(note, text=text, serious=bool(share > rules.UNKNOWN_SUBSET_SHARE))
