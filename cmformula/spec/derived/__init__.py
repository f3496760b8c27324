"""Variables that are functions of others, which imputing each on its own would contradict.

A few hundred rows screen every pair and set at once. A candidate must then hold in every row, and
be far too unlikely to have arisen by chance.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.spec import rules
from cmformula.spec.derived.combinations import combinations
from cmformula.spec.derived.pairs import pairs
from cmformula.spec.derived.relation import Relation, spread_rows
from cmformula.support.errors import Note

__all__ = ["Relation", "Shared", "derived_notes", "relations"]


class Shared(NamedTuple):
    """The variables that belong to a cluster, and a row of each cluster. They are judged by those,
    since repeated down the rows any two of them would seem to fix each other."""

    names: frozenset[str]
    rows: Array


def relations(frame: Frame, names: Sequence[str], factors: Collection[str] = ()) -> list[Relation]:
    """The relations among `names` that involve an incomplete variable, one for each derived one.

    `factors` are the numbers that the formulas use as categories.
    """
    if (
        len(names) < 2
        or len(frame) < rules.FEWEST_ROWS_FOR_RELATIONS
        or not any(frame[name].incomplete for name in names)
    ):
        return []
    sample = _screened(frame, names)
    with np.errstate(all="ignore"):
        candidates = [*combinations(frame, names, factors), *pairs(frame, names, factors, sample)]
    found: list[Relation] = []
    for relation in candidates:
        involved = {relation.name, *relation.sources}
        repeats = any(
            old.name == relation.name or involved <= {old.name, *old.sources} for old in found
        )
        if not repeats and any(frame[name].incomplete for name in involved):
            found.append(relation)
    return found


def _screened(frame: Frame, names: Sequence[str]) -> Array:
    """(variables, rows). A flag that is rare gets rows of its own, or it would fit anything."""
    rows = spread_rows(len(frame), rules.SCREENED_ROWS)
    sample = np.array([frame.values(name)[rows] for name in names])
    if isinstance(rows, slice):
        return sample
    known = (~np.isnan(sample)).sum(axis=1)
    usual = np.sort(sample, axis=1)[np.arange(len(names)), known // 2]
    rare = np.flatnonzero(known - (sample == usual[:, None]).sum(axis=1) < rules.UNUSUAL_ROWS)
    for j in map(int, rare):
        column = frame[names[j]]
        unusual = np.flatnonzero((column.values != usual[j]) & ~column.missing)
        rows = np.union1d(rows, unusual[spread_rows(len(unusual), rules.UNUSUAL_ROWS)])
    return np.array([frame.values(name)[rows] for name in names]) if len(rare) else sample


def derived_notes(
    frame: Frame, names: Sequence[str], factors: Collection[str] = (), shared: Shared | None = None
) -> list[Note]:
    found = relations(frame, names, factors)
    if shared is not None:
        found = [each for each in found if not shared.names >= {each.name, *each.sources}]
        own = [name for name in names if name in shared.names]
        found += relations(frame.take(shared.rows), own, factors)
    return [relation.note for relation in found[: rules.MOST_RELATIONS]]
