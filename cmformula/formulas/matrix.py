"""R's `model.matrix`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cmformula.data.ingest import Source
from cmformula.errors import CmformulaWarning
from cmformula.formulas.design import Design
from cmformula.formulas.formula import Formula


def model_matrix(
    formula: Any, data: Any, *, context: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """The design of the formula's right side, with R's columns and R's names for them.

    Every row is kept: a column is NaN where one of its variables is missing. As in R, offsets
    are not columns.
    """
    parsed, source = Formula.read(formula, context), Source(data)
    responses = parsed.left.variables if parsed.left else ()
    others = [name for name in source.names if name not in responses]
    bound = Formula(None, parsed.right, parsed.context).bound(source.names, others)
    hints = list(bound.hints)
    terms = [t for t in bound.terms if not parsed.left or [n.text for n in t] != [parsed.left.text]]
    if len(terms) < len(bound.terms):
        hints.append("The response also stands on the right side, where it is dropped, as in R.")
        bound = bound.with_terms(terms)
    frame = source.frame((*bound.variables, *bound.indicators))
    design = Design(bound, frame)
    for hint in hints:
        warnings.warn(hint, CmformulaWarning, stacklevel=2)
    return pd.DataFrame(design.matrix(frame).T, index=frame.index, columns=design.names)
