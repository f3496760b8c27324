"""R's `model.matrix`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cmformula.data.ingest import Source
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula, term_label
from cmformula.formulas.parsing.syntax import Node
from cmformula.support.errors import CmformulaWarning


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
    response = parsed.left.text if parsed.left else None
    if parsed.left and any(node.text == response for node in bound.factors):
        bound = _response_first(bound, parsed.left).bound(source.names)
    frame = source.frame((*bound.variables, *bound.indicators))
    design = Design(bound, frame)
    kept = [j for j, term in enumerate(design.terms_of) if term_label(term) != response]
    if len(kept) < len(design.names):
        hints.append("The response also stands on the right side, where it is dropped, as in R.")
    for hint in hints:
        warnings.warn(hint, CmformulaWarning, stacklevel=2)
    table = pd.DataFrame(design.matrix(frame).T, index=frame.index, columns=design.names)
    return table if len(kept) == len(design.names) else table.iloc[:, kept]


def _response_first(formula: Formula, response: Node) -> Formula:
    """R meets the response first, so it leads the name of any interaction that holds it."""
    items = (response, response, Node("group", None, (formula.right,)))
    return Formula(None, Node("sum", None, items, ("+", "-", "+")), formula.context)
