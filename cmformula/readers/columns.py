"""From the cells of a text file or a sheet to columns of numbers, logicals or text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from cmformula.data.levels import NO_NUMBER, trimmed
from cmformula.readers import rules
from cmformula.readers.numerals import OTHER_MARK, Cell, fits, is_number, numbers_among, value_of
from cmformula.readers.request import Request
from cmformula.support.errors import counted, listing

_LOGICALS = [
    ("true", "false"),
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("verdadero", "falso"),
    ("waar", "onwaar"),
]
_DECORATED = re.compile(r"(?!\d\d?\.\d\d?\.\d{4}$)[-(<>$€£¥ ]*\d[\d.,' ]*[%$€£¥)\s]*")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # digits and their signs
_LARGEST_EXACT = 2**53


def tidy(cell: Cell) -> Cell:
    """A cell without its padding, with one spelling for each accented letter."""
    if not isinstance(cell, str):
        return cell
    cell = trimmed(cell)
    if cell.isascii():
        return cell
    narrow = cell.translate(_FULL_WIDTH)
    return narrow if is_number(narrow) else cell


class RawColumn:
    """The cells under one name. Each distinct cell is examined once."""

    def __init__(self, name: str, cells: Sequence[Cell] | pd.Series, request: Request) -> None:
        self.name = name
        self.request = request
        array = cells if isinstance(cells, pd.Series) else np.array(cells, dtype=object)
        self.codes, distinct = pd.factorize(array)
        # The last entry serves code -1, which pandas gives to cells that are missing already.
        self.cells: list[Cell] = [*map(tidy, distinct.tolist()), ""]
        missing = request.missing
        self.present = [cell for cell in dict.fromkeys(self.cells) if cell not in missing]
        self.words = [cell for cell in self.present if not is_number(cell)]

    @cached_property
    def is_numeric(self) -> bool:
        if self.words and len(self.words) == len(self.present):
            return False
        return all(NO_NUMBER.fullmatch(str(word)) for word in self.words)

    @cached_property
    def punctuated(self) -> list[str]:
        """The numbers whose value depends on the decimal mark."""
        if not self.is_numeric:
            return []
        words = set(self.words)
        texts = (cell for cell in self.present if isinstance(cell, str) and cell not in words)
        return [cell for cell in texts if "." in cell or "," in cell]

    def evidence(self, mark: str) -> str | None:
        """A cell that is a number only if `mark` is the decimal mark."""
        return next((cell for cell in self.punctuated if not fits(cell, OTHER_MARK[mark])), None)

    def values(self, mark: str) -> pd.Series:
        if self.is_numeric and (numbers := self._numbers(mark)) is not None:
            return numbers
        if (logicals := self._logicals()) is not None:
            return logicals
        if not self.is_numeric:
            self._remark_on_text()
            self.request.check_spellings(self.name, [str(word) for word in self.words])
        return self.text()

    def text(self) -> pd.Series:
        kept = set(self.present)
        texts = [str(cell) if cell in kept else np.nan for cell in self.cells]
        lengths = np.array([len(text) if isinstance(text, str) else 0 for text in texts])
        self.request.count(text=int(lengths[self.codes].sum()))
        return pd.Series(texts).take(self.codes).reset_index(drop=True)

    def _numbers(self, mark: str) -> pd.Series | None:
        misfit = next((cell for cell in self.punctuated if not fits(cell, mark)), None)
        if misfit is not None:
            self._kept_as_text(f"{misfit!r} is no number with --decimal '{mark}'.")
            return None
        absent = self.request.missing.union(map(str, self.words))
        numbers = [np.nan if cell in absent else value_of(cell, mark) for cell in self.cells]
        if codes := numbers_among(self.request.na, mark):
            numbers = [np.nan if number in codes else number for number in numbers]
        values = np.array(numbers, dtype=float)[self.codes]
        whole = [number for number in numbers if isinstance(number, int)]
        largest = max(map(abs, whole), default=0)
        if len(whole) == len(numbers) - 1 and self.codes.min() >= 0 and largest < 2**63:
            return pd.Series(np.array(whole, dtype=np.int64)[self.codes])
        if largest > _LARGEST_EXACT and not self.punctuated:
            self._kept_as_text(f"numbers as long as {largest} would lose digits.")
            return None
        if unusual := [repr(word) for word in self.words if str(word).lower() != "nan"]:
            self.request.note(
                f"In column {self.name!r}, {listing(unusual)} was read as missing. "
                "Confirm this with --na.",
                code="read-as-missing",
            )
        return pd.Series(values)

    def _logicals(self) -> pd.Series | None:
        if len(self.present) > 20:
            return None
        seen = {str(cell).lower() for cell in self.present}
        # F alone is more likely a sex than a logical.
        pairs = [("t", "f")] if set(self.present) == {"T", "F"} else _LOGICALS
        for true, false in pairs:
            if seen <= {true, false}:
                truth = {cell: str(cell).lower() == true for cell in self.present}
                values = pd.array([truth.get(cell) for cell in self.cells], dtype="boolean")
                column = pd.Series(values[self.codes])
                return column if column.hasnans else column.astype(bool)
        return None

    def _remark_on_text(self) -> None:
        """Say so if a column that looks like numbers, or like it has gaps, stays text."""
        words = set(self.words)
        shown = listing(map(repr, self.words), limit=4)
        if len(words) < len(self.present):
            is_word = np.array([cell in words for cell in self.cells])[self.codes]
            kept = set(self.present)
            filled = np.array([cell in kept for cell in self.cells])[self.codes].sum()
            if len(words) <= rules.STRAY_WORDS or is_word.sum() <= rules.STRAY_WORD_SHARE * filled:
                self._kept_as_text(
                    f"among its numbers it holds {shown} ({counted(int(is_word.sum()), 'cell')}, "
                    f"the first in data row {is_word.argmax() + 1}). If that means missing, "
                    "give it with --na; if it is a number or a unit, correct the file."
                )
        elif all(_DECORATED.fullmatch(str(word)) for word in self.words):
            self._kept_as_text(f"it holds {shown}. If numbers are meant, save them bare.")
        elif doubtful := [repr(word) for word in self.words if NO_NUMBER.fullmatch(str(word))]:
            self.request.note(
                f"In column {self.name!r}, {listing(doubtful)} was kept as a level. "
                "If it means missing, give it with --na.",
                code="missing-value-level",
            )

    def _kept_as_text(self, reason: str) -> None:
        self.request.note(f"Column {self.name!r} was read as text: {reason}", code="read-as-text")


def decimal_mark(
    columns: Sequence[RawColumn], request: Request, sep: str | None, known: dict[str, str]
) -> str:
    """The decimal mark of a table. `known` holds the evidence from columns read already."""
    if request.decimal is not None:
        return request.decimal
    proofs = {**evidence_in(columns), **known}
    remedy = "Give the decimal mark with --decimal '.' or --decimal ','."
    if len(proofs) == 2:
        raise request.error(
            f"it has both decimal points ({proofs['.']}) and decimal commas ({proofs[',']}). "
            f"{remedy}"
        )
    mark = next(iter(proofs), ".")
    if mark == sep:
        request.note(
            f"The comma of {proofs[mark]} was read as a decimal comma. Confirm this with "
            "--decimal ',', or keep such cells as text with --decimal '.'.",
            code="decimal-mark-guessed",
        )
    for column in columns:
        if not column.punctuated:
            continue
        grouped = next((cell for cell in column.punctuated if OTHER_MARK[mark] in cell), None)
        if not proofs and (grouped or sep != ","):
            cell = grouped or column.punctuated[0]
            raise request.error(
                f"{cell!r} in column {column.name!r} may be {value_of(cell, '.')} or "
                f"{value_of(cell, ',')}, and no other number tells which. {remedy}"
            )
        if grouped and not any(mark in cell for cell in column.punctuated):
            request.note(
                f"In column {column.name!r}, {grouped!r} was read as {value_of(grouped, mark)}, "
                f"in line with {proofs[mark]}. Confirm or correct this with --decimal.",
                code="decimal-mark-guessed",
            )
    return mark


def evidence_in(columns: Sequence[RawColumn]) -> dict[str, str]:
    """For each decimal mark that some cell requires, the words that point to that cell."""
    proofs: dict[str, str] = {}
    for column in columns:
        for mark in OTHER_MARK:
            if mark not in proofs and (cell := column.evidence(mark)):
                proofs[mark] = f"{cell!r} in column {column.name!r}"
    return proofs
