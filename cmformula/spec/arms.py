"""A treatment whose numbers stand for several arms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.data.frame import Column
from cmformula.spec.rules import MOST_ARMS
from cmformula.spec.structure import Structure


def with_arms(structure: Structure) -> Structure:
    """Make the codes a factor, if the user has said that they are one, so that no formula can take
    them for a dose. Comparisons and `as.numeric` still see the numbers."""
    if not structure.treatments or structure.dose:
        return structure
    frame, a, left = structure.frame, structure.a, structure.treatment.left
    coded = (left is not None and left.kind == "call") or structure.terms.declares_levels(a)
    if frame is None or not coded or frame[a].kind != "number":
        return structure
    column = frame[a]
    if not 2 < len(column.support) <= MOST_ARMS:
        return structure
    codes = np.where(column.missing, np.nan, np.searchsorted(column.support, column.values))
    labels = tuple(int(code) if code.is_integer() else code for code in column.support.tolist())
    factor = Column(
        codes,
        "factor",
        tuple(map(column.spell, column.support)),
        labels,
        codes=tuple(column.support.tolist()),
    )
    return replace(structure, frame=frame.with_column(a, factor))
