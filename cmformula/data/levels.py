"""The rules for text and categories, which every file and every frame meets."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data import rules
from cmformula.support.errors import listing

# Delimited text has no other way to say "missing". Elsewhere these may be levels.
MISSING = frozenset({"", "NA", ".", "#N/A"})
# Among numbers these can only mean "no value". Among words they may be levels.
NO_NUMBER = re.compile(
    r"(?i:-?nan|na|n/a|n\.a\.|null|<na>)|\\N|\.[a-zA-Z_]|#(?:NV|N/[BD]|[A-Z/0]+[!?])"
)
_INVISIBLE = {0x200B: None, 0xFEFF: None, 0xA0: " ", 0x2007: " ", 0x202F: " "}


class Label(str):
    """A value label of Stata or SPSS that recalls its code.

    As a category it follows its column through filters, merges and changes of name.
    """

    code: float | str

    def __new__(cls, text: str, code: float | str) -> Label:
        label = super().__new__(cls, text)
        label.code = code
        return label

    def __reduce__(self) -> tuple[Any, ...]:
        return Label, (str(self), self.code)


def composed(text: str) -> str:
    """Text with one spelling for each accented letter, and one kind of space."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def trimmed(text: str) -> str:
    """Text as a level: composed, and without its padding."""
    bare = composed(text).strip()
    if bare == text:
        return text
    return Label(bare, text.code) if isinstance(text, Label) else bare


def cleaned(series: pd.Series, markers: Collection[Any] = ()) -> pd.Series:
    """A column with its text trimmed, and with blank text and `markers` missing.

    Levels that differ only in padding become one. The series itself is returned if it is clean.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _cleaned_categories(series, markers)
    if not pd.api.types.is_string_dtype(series.dtype):
        return series
    try:
        distinct = series.unique().tolist()
    except (TypeError, NotImplementedError):  # cells that are lists or the like
        return series
    texts = {cell: _level(cell, markers) for cell in distinct if isinstance(cell, str)}
    if all(new is old for old, new in texts.items()):
        return series
    codes, cells = pd.factorize(series.astype(object))
    table = np.full(len(cells) + 1, np.nan, dtype=object)
    for position, cell in enumerate(cells):
        new = texts.get(cell, cell)
        table[position] = np.nan if new is None else new
    return pd.Series(table[codes], index=series.index, dtype=object)


def _level(cell: Any, markers: Collection[Any]) -> Any:
    """None for a missing value."""
    level = trimmed(cell) if isinstance(cell, str) else cell
    return None if (isinstance(level, str) and not level) or level in markers else level


def _cleaned_categories(series: pd.Series, markers: Collection[Any]) -> pd.Series:
    old = list(series.cat.categories)
    new = [_level(category, markers) for category in old]
    if all(after is before for before, after in zip(old, new)):
        return series
    # Padding sorts first, so a level stands where its clean spelling stood.
    clean = {after for before, after in zip(old, new) if after is before}
    placed = (after for before, after in zip(old, new) if after is before or after not in clean)
    kept = list(dict.fromkeys(level for level in placed if level is not None))
    position = {level: code for code, level in enumerate(kept)}
    codes = np.array([*(position.get(level, -1) for level in new), -1])[series.cat.codes]
    return pd.Series(categorical(codes, kept, series.cat.ordered), index=series.index)


def categorical(codes: Any, levels: Sequence[Any], ordered: bool = False) -> pd.Categorical:
    """pandas would turn a `Label` into plain text, unless told that it is an object."""
    labelled = any(isinstance(level, Label) for level in levels)
    return pd.Categorical.from_codes(
        codes, pd.Index(levels, dtype=object if labelled else None), ordered
    )


def spelt_alike(levels: Sequence[str]) -> tuple[str, str] | None:
    """Two levels that differ only in case, inner spaces or a final full stop."""
    spellings: dict[str, str] = {}
    for level in levels if len(levels) <= rules.MOST_LEVELS else ():
        key = " ".join(unicodedata.normalize("NFKC", level).casefold().rstrip(".").split())
        if spellings.setdefault(key, level) != level:
            return spellings[key], level
    return None


def like_missing(levels: Sequence[str]) -> str:
    """The levels that look like marks of a missing value, listed for a message."""
    return listing(
        repr(level) for level in levels if level in MISSING or NO_NUMBER.fullmatch(level)
    )
