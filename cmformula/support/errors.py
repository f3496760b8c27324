"""The errors and the warning that a user can meet, and the wording that they share."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass


class CmformulaError(Exception):
    """Base of every error that a user can cause."""


class FormulaError(CmformulaError):
    """A formula cannot be read or evaluated."""


class SpecError(CmformulaError):
    """The formulas or the options do not describe an analysis."""


class IncompatibleSpecError(SpecError):
    """No joint law lets all the formulas hold."""


class DataError(CmformulaError):
    """The data cannot be used as they are."""


class UnknownColumnError(FormulaError, DataError):
    """A formula names a column that the data lack. Either may be at fault, so it is both."""


class ConvergenceError(CmformulaError):
    """A model could not be fitted."""


class CmformulaWarning(UserWarning):
    """A reason to doubt a result. Those of a fit also stand in its summary."""


@dataclass(frozen=True)
class Note:
    """A remark for the summary. A serious one is also raised as a warning.

    Methods that share a `text` share a line, with the `detail` of the first of them.
    """

    text: str
    serious: bool = False
    detail: str = ""


def warn_of(notes: Iterable[Note], depth: int = 1) -> None:
    """Raise the serious notes as warnings, `depth` calls above the caller."""
    for note in notes:
        if note.serious:
            warnings.warn(note.text, CmformulaWarning, stacklevel=2 + depth)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_case = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


def listing(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, and a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
