"""Sampling weights that look like the counts of a table."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.data.ingest import Source
from cmformula.study import rules
from cmformula.support.errors import DataError, Note

_NAME = re.compile(r"n|n_?obs|(.*[_. ])?(counts?|freqs?|frequency|frequencies|fweight)_?", re.I)


def count_notes(source: Source, name: str, variables: Collection[str], design: bool) -> list[Note]:
    """Whole numbers are taken for counts if they are named so, or if the rows are a table's cells
    and there is no `design` of clusters or strata. Surveys round their weights too."""
    weights = source.column(name).values
    if weights.max() <= 1 or (weights != np.round(weights)).any():
        return []
    if not _NAME.fullmatch(name) and (design or not _tabulated(source, name, variables)):
        return []
    text = (
        f"The weights {name!r} look like counts, but the standard errors are those of a sample of "
        f"{len(weights):,}, not of {weights.sum():,.0f}. If each row stands for that many "
        f"observations, pass frequency={name!r} in place of weights=."
    )
    return [Note(text, code="weights-like-counts", serious=True)]


def _tabulated(source: Source, name: str, variables: Collection[str]) -> bool:
    """The table may be classified by further columns than the formulas use."""
    used = _classifications(source, variables)
    if len(used) < len(variables):
        return False
    if _cells(used):
        return True
    others = [other for other in source.names if other != name and other not in variables]
    if not others or len(source.names) > rules.TABLE_MOST_COLUMNS:
        return False
    return _cells(used + _classifications(source, others))


def _classifications(source: Source, names: Iterable[str]) -> list[Array]:
    """The codes of those columns whose values come twice or more, on average."""
    found = []
    for name in names:
        with suppress(DataError, TypeError):  # a column that is in no formula may hold anything
            codes = pd.factorize(source.series(name))[0] + 1
            if 2 * len(pd.unique(codes)) <= len(codes):
                found.append(codes)
    return found


def _cells(columns: list[Array]) -> bool:
    """No two rows are equal, though they fill the grid, or a sample would have many such pairs."""
    if pd.DataFrame(dict(enumerate(columns))).duplicated().any():
        return False
    rows = len(columns[0])
    chance = np.prod([((np.bincount(codes) / rows) ** 2).sum() for codes in columns])
    return bool(
        rows * chance > rules.TABLE_FILLED_SHARE
        or rows * (rows - 1) / 2 * chance > rules.TABLE_EXPECTED_PAIRS
    )
