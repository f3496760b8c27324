"""A frame as a list of pandas partitions, and a few rows that show what is in all of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.backends import unbacked
from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.factors import MAX_COLUMNS
from cmformula.shards.rows.scheduler import Scheduler, folded, task
from cmformula.support.errors import DataError, listing

# Columns of our own, which no formula sees: whether a row is analysed, and its random number.
IN_USE, DRAW = "cmformula: in use", "cmformula: draw"
_FIRST_ROWS = 10 * MAX_COLUMNS  # enough to show that a column is continuous
Kinds = dict[int, pd.CategoricalDtype | None]  # by a column's position; None is for plain values


@dataclass(frozen=True, eq=False)
class Partitions:
    """Each of `tasks` gives a pandas frame, whose index is the rows' positions in all the data."""

    tasks: Sequence[Any]
    scheduler: Scheduler

    def mapped(self, function: Callable[[pd.DataFrame], Any]) -> Partitions:
        return replace(self, tasks=[task(function, each) for each in self.tasks])

    def reduced(
        self, label: str, function: Callable[[pd.DataFrame], Any], join: Callable[[list[Any]], Any]
    ) -> Any:
        """One pass over the data. `join` takes the results of `function`, or its own."""
        own = self.mapped(function).tasks
        return self.scheduler.run(label, [folded(own, join)], own)[0]

    def witnesses(self) -> pd.DataFrame:
        return self.reduced("Reading", witnesses_of, joint_witnesses)


class Counted:
    """A Dask frame whose `rows` have been counted, in one pass."""

    def __init__(self, frame: Any, scheduler: Scheduler) -> None:
        self._parts, self._scheduler = frame.to_delayed(), scheduler
        outlines = scheduler.run("Counting", [task(_outline, part) for part in self._parts])
        self._sizes, self._kinds = zip(*outlines)
        self.rows: int = sum(self._sizes)

    def partitions(self, names: list[str]) -> Partitions:
        """With these names for the columns."""
        starts = np.cumsum([0, *self._sizes]).tolist()
        kinds = _categories(self._kinds, names)
        tasks = [
            task(partial(_placed, start, kinds, names), part)
            for part, start, size in zip(self._parts, starts, self._sizes)
            if size
        ]
        return Partitions(tasks, self._scheduler)


def _outline(part: pd.DataFrame) -> tuple[int, Kinds]:
    kinds: Kinds = {}
    for j in range(part.shape[1]):
        series = unbacked(part.iloc[:, j])
        if isinstance(series.dtype, pd.CategoricalDtype):
            kinds[j] = series.dtype
        elif series.notna().any():
            kinds[j] = None
    return len(part), kinds


def _categories(found: Sequence[Kinds], names: list[str]) -> Kinds:
    """Of the columns that are categorical anywhere. As in pandas, one that has plain values too
    is plain."""
    kinds: Kinds = {}
    for j, name in enumerate(names):
        each = [own[j] for own in found if j in own]
        if lists := [kind for kind in each if kind is not None]:
            kinds[j] = _joint_categories(name, lists) if len(lists) == len(each) else None
    return kinds


def _joint_categories(name: str, kinds: list[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """Each file may list its own. They are joined in order of appearance, as Dask joins them,
    unless their order has a meaning."""
    kinds = [kind for kind in kinds if len(kind.categories)] or kinds
    if not any(kind.ordered for kind in kinds):
        levels = kinds[0].categories.append([kind.categories for kind in kinds[1:]])
        return pd.CategoricalDtype(levels.unique())
    ordered = [kind for kind in kinds if kind.ordered]
    longest = max(ordered, key=lambda kind: len(kind.categories))
    for kind in kinds:
        places = longest.categories.get_indexer(kind.categories)
        if (places < 0).any() or (kind.ordered and (np.diff(places) < 0).any()):
            raise DataError(
                f"The partitions disagree on the ordered levels of {name!r}: one has "
                f"{listing(longest.categories, 12)}, and another {listing(kind.categories, 12)}. "
                "Give them all, with astype(pandas.CategoricalDtype([...], ordered=True))."
            )
    return longest


def _placed(start: int, kinds: Kinds, names: list[str], part: pd.DataFrame) -> pd.DataFrame:
    part, columns = part.set_axis(pd.RangeIndex(start, start + len(part))), {}
    for j in range(part.shape[1]):
        columns[j] = unbacked(part.iloc[:, j])
        if (kind := kinds.get(j)) is not None:
            own = columns[j].astype("category")
            columns[j] = own.cat.set_categories(kind.categories, kind.ordered)
        elif j in kinds:
            columns[j] = columns[j].astype(object)
    return pd.DataFrame(columns, part.index, copy=False).set_axis(names, axis=1)


def joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([part for part in parts if len(part)] or parts[:1])


def in_use_of(part: pd.DataFrame) -> pd.DataFrame:
    return part[part[IN_USE].to_numpy()] if IN_USE in part else part


def users_columns(part: pd.DataFrame) -> pd.DataFrame:
    return part.drop(columns=[IN_USE, DRAW], errors="ignore")


def witness_rows(part: pd.DataFrame) -> Array:
    """Marks the first row in which a column takes each of its values, up to more than a factor may
    have; the first in which it is missing; and the rows of its least and greatest number."""
    marks = np.zeros(len(part), dtype=bool)
    for j in range(part.shape[1] if len(part) else 0):
        series = part.iloc[:, j]
        missing = series.isna().to_numpy()
        marks[missing.argmax()] = True
        if pd.api.types.is_numeric_dtype(series) and not missing.all():
            marks[[series.argmin(), series.argmax()]] = True
        try:
            firsts = np.flatnonzero(~series.iloc[:_FIRST_ROWS].duplicated())
            if len(firsts) <= MAX_COLUMNS + 1:
                firsts = np.flatnonzero(~series.duplicated())
        except (TypeError, NotImplementedError):  # cells that are lists, which are refused later
            continue
        marks[firsts[: MAX_COLUMNS + 2]] = True
    return marks


def witnesses_of(part: pd.DataFrame) -> pd.DataFrame:
    return part[witness_rows(part)]


def joint_witnesses(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return witnesses_of(joined(parts))
