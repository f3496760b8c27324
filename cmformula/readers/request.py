"""One call to `read`: its checked options, its limits, and what it has to tell the user."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from cmformula.data.levels import MISSING, spelt_alike
from cmformula.support.errors import DataError, Note, listing, suggestion
from cmformula.support.validation import MEMORY_SETTING, memory_limit

MAX_BYTES = 500_000_000
MAX_CELLS = 100_000_000
MAX_COLUMNS = 100_000

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class TooLarge(DataError):
    """A file is over a limit, so no other way of reading it is to be tried."""


@dataclass
class Request:
    name: str
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    na: frozenset[str] = frozenset()
    sheet: str | int | None = None
    notes: list[Note] = field(default_factory=list)
    text: int = 0
    cells: int = 0

    @classmethod
    def checked(
        cls,
        path: str | os.PathLike[str],
        sep: str | None,
        decimal: str | None,
        encoding: str | None,
        na: str | Iterable[str] | None,
        sheet: str | int | None,
    ) -> Request:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"Give the path of a file to read, not a {type(path).__name__}.")
        if sep is not None:
            sep = _SEPARATOR_NAMES.get(str(sep), str(sep))
            if len(sep) != 1 or sep in '"\r\n\0' or sep.isalnum():
                raise DataError(
                    f"--sep cannot be {sep!r}. Give one character such as ';', or tab or space."
                )
        if decimal not in (None, ".", ","):
            raise DataError(f"--decimal cannot be {decimal!r}. Give '.' or ','.")
        if encoding is not None:
            try:
                "a".encode(encoding)
            except (LookupError, TypeError, ValueError) as error:
                raise DataError(
                    f"--encoding {encoding!r} is unknown. Give a name such as utf-8 or cp1252."
                ) from error
        if na is None:
            na = []
        elif isinstance(na, str) or not isinstance(na, Iterable):
            na = [na]
        markers = frozenset(str(marker).strip() for marker in na)
        return cls(
            os.fsdecode(path), sep=sep, decimal=decimal, encoding=encoding, na=markers, sheet=sheet
        )

    @property
    def missing(self) -> frozenset[str]:
        """Every marker of a missing value in text and in spreadsheets."""
        return MISSING | self.na

    def error(self, text: str) -> DataError:
        return DataError(f"Cannot read {self.name}: {text}")

    def note(self, text: str, *, code: str) -> None:
        """Keep a warning, to be raised if the file is read in the end."""
        self.notes.append(Note(f"{self.name}: {text}", serious=True, code=code))

    def check_size(self, *, size: int = 0, cells: int = 0, columns: int = 0) -> None:
        if size > MAX_BYTES:
            raise self._too_large(
                f"its uncompressed size is over the limit of {MAX_BYTES / 1e6:g} MB"
            )
        if cells > MAX_CELLS:
            raise self._too_large(f"it is over the limit of {MAX_CELLS:,} cells")
        if columns > MAX_COLUMNS:
            raise self._too_large(f"it is over the limit of {MAX_COLUMNS:,} columns")

    def count(self, *, text: int = 0, cells: int = 0) -> None:
        """Add to the characters and cells made so far, which a file may store just once."""
        self.text += text
        self.cells += cells
        self.check_size(size=self.text, cells=self.cells)

    def check_memory(self, size: float) -> None:
        """For the readers that make a Python object of each cell."""
        if size > memory_limit():
            raise self._too_large(
                f"it must be read cell by cell, and at about {size / 1e9:,.3g} GB that is over the "
                f"limit of {memory_limit() / 1e9:g} GB ({MEMORY_SETTING})"
            )

    def _too_large(self, fault: str) -> TooLarge:
        return TooLarge(
            f"Cannot read {self.name}: {fault}. Save only the rows and columns you need, or load "
            "it with pandas."
        )

    def check_spellings(self, name: str, levels: Sequence[str]) -> None:
        if pair := spelt_alike(levels):
            self.note(
                f"In column {name!r}, {pair[0]!r} and {pair[1]!r} were read as two levels. "
                "If they are one, spell them alike.",
                code="levels-spelt-alike",
            )

    def check_names(self, names: Iterable[str]) -> None:
        repeated = [repr(name) for name, count in Counter(names).items() if count > 1]
        if repeated:
            raise self.error(
                f"more than one column is called {listing(repeated)}. "
                "Give each column a name of its own."
            )

    def choose(self, names: Sequence[str], filled: Sequence[str], noun: str) -> str:
        """The table that --sheet asks for among `names`, or else the only one that has data."""
        shown = listing(map(repr, filled), limit=20)
        if not filled:
            raise self.error(f"it holds no {noun} with data. Check that it is the right file.")
        if self.sheet is None:
            if len(filled) > 1:
                raise self.error(f"it holds several {noun}s: {shown}. Choose one with --sheet.")
            return filled[0]
        wanted = str(self.sheet)
        if isinstance(self.sheet, str) and wanted in names:
            return wanted
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise self.error(
            f"it has no {noun} {self.sheet!r}. Give --sheet one of {shown}, or a position "
            f"counted from 1.{suggestion(wanted, names)}"
        )
