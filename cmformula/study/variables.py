"""From a formula's response and its family to a `Variable`."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.formula import Formula
from cmformula.spec.families import DISCRETE
from cmformula.spec.transforms import transform_of
from cmformula.support.errors import DataError
from cmformula.tables.variable import Variable


def variable_of(
    formula: Formula, family: str, frame: Frame, support: Array | None = None
) -> Variable:
    name, transform = formula.response, transform_of(formula)
    column = frame[name]
    if (column.observed == column.observed[0]).all():
        raise DataError(
            f"{name!r} is {column.spell(column.observed[0])} wherever it is observed, so it cannot "
            "be modelled. Check how the data were read, or remove it from the formulas."
        )
    if family in DISCRETE:
        values, counts = np.unique(column.observed, return_counts=True)
        chosen = column.support if support is None else support
        return Variable(name, family, chosen, typical=values[counts.argmax()])
    if column.kind in ("factor", "text"):
        raise DataError(
            f"{formula} needs {name!r} to be numbers. Convert it, or drop the transform."
        )
    with np.errstate(all="ignore"):
        working = transform.forward(column.observed) if transform else column.observed
    if not np.isfinite(working).all():
        rows = frame.name_rows(np.flatnonzero(~column.missing)[~np.isfinite(working)])
        raise DataError(
            f"{formula.left} is undefined in {rows}, where {name} is too small. "
            "Use sqrt() or log1p() for a variable with zeros, or no transform."
        )
    typical = column.observed[abs(working - working.mean()).argmin()]
    scale = float(working.std()) if family == "gaussian" else 1.0
    return Variable(name, family, None, transform, scale, typical)
