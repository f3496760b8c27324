"""Variables that are functions of others, which imputing each on its own would contradict.

A few hundred rows screen every pair and set at once. A candidate must then hold in every row, and
be far too unlikely to have arisen by chance.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from cmformula.data.frame import Frame
from cmformula.spec.derived.combinations import combinations
from cmformula.spec.derived.pairs import pairs
from cmformula.spec.derived.relation import Relation, spread_rows
from cmformula.support.errors import Note

__all__ = ["Relation", "derived_notes", "relations"]

_SCREENED_ROWS = 400
_MOST_NOTES = 8


def relations(frame: Frame, names: Sequence[str], factors: Collection[str] = ()) -> list[Relation]:
    """The relations among `names` that involve an incomplete variable, one for each derived one.

    `factors` are the numbers that the formulas use as categories.
    """
    if len(names) < 2 or not any(frame[name].incomplete for name in names):
        return []
    rows = spread_rows(len(frame), _SCREENED_ROWS)
    sample = np.stack([frame.values(name)[rows] for name in names])
    found: list[Relation] = []
    for relation in (*combinations(frame, names, factors), *pairs(frame, names, factors, sample)):
        involved = {relation.name, *relation.sources}
        repeats = any(
            old.name == relation.name or involved <= {old.name, *old.sources} for old in found
        )
        if not repeats and any(frame[name].incomplete for name in involved):
            found.append(relation)
    return found


def derived_notes(frame: Frame, names: Sequence[str], factors: Collection[str] = ()) -> list[Note]:
    return [relation.note for relation in relations(frame, names, factors)[:_MOST_NOTES]]
