"""New rows, coded as the rows that a model was fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.data.frame import Column, Frame
from cmformula.support.errors import DataError, listing

_HOLDS = {"number": "numbers", "logical": "truth values", "factor": "categories", "text": "text"}


def coded_like(name: str, new: Frame, learnt: Column) -> Column:
    """Levels are matched by their names, so their order and their storage do not matter."""
    column = new[name]
    if column.missing.all():
        return replace(learnt, values=column.values)
    if learnt.kind == "number":
        truths = column.kind == "logical" and learnt.binary and learnt.ends == (0, 1)
        if column.kind != "number" and not truths:
            raise DataError(
                f"{name!r} held numbers in the fit, but holds {_HOLDS[column.kind]} in newdata. "
                "Convert it to numbers."
            )
        return replace(learnt, values=column.values)
    codes = []
    for value in column.support:
        code = learnt.find(column.labels[int(value)] if column.labels else value)
        if code is None:
            raise DataError(
                f"{name!r} is {column.spell(value)!r} in {new.name_rows(column.values == value)} "
                "of newdata, a level that the fit did not have. Its levels are "
                f"{listing(map(learnt.spell, learnt.support), 12)}. Use one of those, or leave it "
                "missing to average over them."
            )
        codes.append(code)
    places = np.searchsorted(column.support, column.values)  # a missing value comes last
    return replace(learnt, values=np.append(codes, np.nan)[places])
