"""What the levels of a column suggest has gone wrong, whichever file or frame it came from."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from cmformula.data import rules
from cmformula.data.frame import LONG_NUMBER, Column
from cmformula.data.levels import like_missing, spelt_alike
from cmformula.support.errors import DataError, Note, counted, listing

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}|\d\d?/\d\d?/\d\d"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d\d(?:\d\d)?|{_MONTH} \d\d?, \d{{4}})(?:[T ]\d\d?:\d\d.*)?"
    r"|\d\d?:\d\d:\d\d(?:\.\d+)?"
)
_BAND = re.compile(r"\d.*(?:\+|\d ?(?:-|\u2013|to) ?\d| or | and ).*")  # as 5+ or 6 to 10


def level_doubts(name: str, column: Column, folded: bool = False) -> list[Note]:
    """Blank cells, marks of a missing value, and, unless `folded`, two spellings of a level."""
    notes = []
    if column.blanks:
        text = f"{name} is blank in {counted(column.blanks, 'row')}, taken as missing."
        notes.append(Note(text, subject=name, code="blank-cells"))
    if column.kind not in ("factor", "text"):
        return notes
    if marks := like_missing(column.levels):
        text = f"In {name}, {marks} is used as a level. If it means missing, set it to missing."
        notes.append(Note(text, serious=True, subject=name, code="missing-value-level"))
    if not folded and (pair := spelt_alike(column.levels)):
        text = (
            f"In {name}, {pair[0]!r} and {pair[1]!r} are used as two levels. If they are one, "
            "spell them alike."
        )
        notes.append(Note(text, serious=True, code="levels-spelt-alike"))
    return notes


def type_doubts(name: str, column: Column, as_factor: str) -> list[Note]:
    """For levels that enter a model bare: are they dates or numbers in disguise?

    `as_factor` is the term that would declare them categories. Text that holds numbers is refused;
    a factor is somebody's declaration, so it only brings a warning.
    """
    levels, remedy = column.levels, f"write {as_factor} if these are categories"
    if column.kind not in ("factor", "text") or column.codes or not levels:
        return []
    dates = sum(bool(_DATE.fullmatch(level)) for level in levels)
    if dates >= rules.FEWEST_LEVELS_IN_DISGUISE and dates > rules.DATE_SHARE * len(levels):
        text = (
            f"{name} holds dates or times, such as {levels[0]!r}, and each is used as a level. "
            f"Convert it to a number, such as the days since the study began; or {remedy}."
        )
        return [Note(text, serious=True, code="dates-as-levels")]
    if sum(any(map(str.isdigit, level)) for level in levels) < rules.FEWEST_LEVELS_IN_DISGUISE:
        return []
    bare = pd.Series(levels, dtype=object).str.strip(" <>=≤≥$€£%").str.replace(",", ".")
    numbers = pd.to_numeric(bare, errors="coerce").to_numpy(dtype=float)
    numeric = np.isfinite(numbers)
    if numeric.sum() < rules.FEWEST_LEVELS_IN_DISGUISE or numeric.mean() < rules.NUMBER_SHARE:
        return []
    digits = all(level.removeprefix("-").isdigit() for level in levels)
    odd = [level for level, is_number in zip(levels, numeric) if not is_number]
    odd += [level for level in levels if level[0] in "<>≤≥"]
    among = f"among them {listing(map(repr, odd), 3)}" if odd else f"such as {levels[0]!r}"
    advice = f"Convert it with pandas.to_numeric, marking missing values as such; or {remedy}."
    if digits and np.abs(numbers).max() >= LONG_NUMBER:
        text = f"{name} holds whole numbers too long to compute with, so it is used as a factor."
        text += f" Subtract a constant if it is a quantity, or {remedy}."
        return [Note(text, serious=True, code="long-numbers")]
    if column.kind == "text":
        if digits and len(levels) <= rules.FEW_LEVELS:
            text = f"{name} holds digits as text, so it is used as a factor, as in R."
            return [Note(text, code="numbers-as-levels")]
        raise DataError(f"{name!r} holds numbers stored as text, {among}. {advice}")
    few = len(levels) <= rules.FEW_LEVELS
    if column.ordered or (few and (not odd or any(map(_BAND.fullmatch, odd)))):
        return []
    text = f"{name} holds numbers stored as a factor, {among}, and each is used as a level."
    return [Note(f"{text} {advice}", serious=not digits, code="numbers-as-levels")]
