"""A frame as a list of pandas partitions, and a few rows that show what is in all of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.backends import unbacked
from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.factors import MAX_COLUMNS
from cmformula.shards.rows.scheduler import Scheduler, folded, task

# Columns of our own, which no formula sees: whether a row is analysed, and its random number.
IN_USE, DRAW = "cmformula: in use", "cmformula: draw"
_FIRST_ROWS = 10 * MAX_COLUMNS  # enough to show that a column is continuous


@dataclass(frozen=True, eq=False)
class Partitions:
    """Each of `tasks` gives a pandas frame, whose index is the rows' positions in all the data."""

    tasks: Sequence[Any]
    scheduler: Scheduler

    @classmethod
    def of(
        cls, frame: Any, names: Mapping[Any, str], scheduler: Scheduler
    ) -> tuple[Partitions, int]:
        """The columns of a Dask frame that `names` renames, and the number of rows."""
        parts = frame[list(names)].to_delayed()
        outlines = scheduler.run("Counting", [task(_outline, part) for part in parts])
        starts = np.cumsum([0, *(rows for rows, _ in outlines)]).tolist()
        kinds = _categories([own for _, own in outlines])
        tasks = [
            task(partial(_placed, start, kinds, list(names.values())), part)
            for part, start, (rows, _) in zip(parts, starts, outlines)
            if rows
        ]
        return cls(tasks, scheduler), starts[-1]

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


def _outline(part: pd.DataFrame) -> tuple[int, dict[int, pd.CategoricalDtype]]:
    kinds = {j: unbacked(part.iloc[:, j]).dtype for j in range(part.shape[1])}
    return len(part), {j: k for j, k in kinds.items() if isinstance(k, pd.CategoricalDtype)}


def _categories(found: list[dict[int, pd.CategoricalDtype]]) -> dict[int, pd.CategoricalDtype]:
    """Each file may list its own. They are joined in order of appearance, as Dask joins them."""
    kinds: dict[int, pd.CategoricalDtype] = {}
    for own in found:
        for j, kind in own.items():
            known = kinds.setdefault(j, kind)
            if not known.categories.equals(kind.categories):
                levels = known.categories.append(kind.categories).unique()
                kinds[j] = pd.CategoricalDtype(levels, known.ordered)
    return kinds


def _placed(
    start: int, kinds: Mapping[int, pd.CategoricalDtype], names: list[str], part: pd.DataFrame
) -> pd.DataFrame:
    part, columns = part.set_axis(pd.RangeIndex(start, start + len(part))), {}
    for j in range(part.shape[1]):
        columns[j] = unbacked(part.iloc[:, j])
        if j in kinds:
            own = columns[j].astype("category")
            columns[j] = own.cat.set_categories(kinds[j].categories, kinds[j].ordered)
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
