"""R's `model.matrix`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cmformula.data.exports import Export
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula, term_label
from cmformula.formulas.designs.meaning import check_comparisons, column_doubts
from cmformula.formulas.designs.spelling import matched, respelt
from cmformula.formulas.parsing.syntax import Node
from cmformula.support.errors import Note, warn_of
from cmformula.support.validation import check_memory


def model_matrix(
    formula: Any, data: Any, *, context: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """The design of the formula's right side, with R's columns and R's names for them.

    Every row is kept: a column is NaN where one of its variables is missing. As in R, offsets
    are not columns.

    Parameters
    ----------
    formula : str, formulaic.Formula or patsy.ModelDesc
        A formula in R's syntax, with or without a left side.
    data : DataFrame
        A frame of pandas, polars or pyarrow. It is not changed.
    context : mapping, optional
        Your own functions and constants, by name.

    Returns
    -------
    pandas.DataFrame
        A column of floats for each coefficient, and a row for each row of `data`.

    Raises
    ------
    FormulaError
        If the formula cannot be read, or evaluated on these data.
    DataError
        If a column cannot be used, or the design would pass the memory limit.

    Examples
    --------
    >>> import cmformula as cm
    >>> import pandas as pd
    >>> data = pd.DataFrame({"age": [30, 40, None], "site": ["a", "b", "b"]})
    >>> cm.model_matrix("~ site * age", data)
       (Intercept)  siteb   age  siteb:age
    0          1.0    0.0  30.0        0.0
    1          1.0    1.0  40.0       40.0
    2          1.0    1.0   NaN        NaN
    """
    parsed = Formula.read(formula, context)
    parsed.refuse_random("It has no column in a design. Remove it.")
    source, spelling = matched(Export(data), [parsed])
    parsed = respelt(parsed, spelling)
    responses = parsed.left.variables if parsed.left else ()
    others = [name for name in source.names if name not in responses]
    bound = Formula(None, parsed.right, parsed.context).bound(source.names, others)
    notes = bound.notes
    response = parsed.left.text if parsed.left else None
    if parsed.left and any(node.text == response for node in bound.factors):
        bound = _response_first(bound, parsed.left).bound(source.names)
    frame = source.frame((*bound.variables, *bound.indicators))
    notes += check_comparisons(bound, frame)
    design = Design(bound, frame)
    check_memory(
        2 * len(design.names) * len(frame),
        f"A design of {len(frame):,} rows and {len(design.names):,} columns",
        "Use fewer rows, levels or interactions",
    )
    notes += column_doubts([bound], frame)
    # There is no summary in which these could stand, so they are warnings.
    notes += [replace(note, serious=True) for note in source.notes]
    kept = [j for j, term in enumerate(design.terms_of) if term_label(term) != response]
    if len(kept) < len(design.names):
        text = "The response also stands on the right side, where it is dropped, as in R."
        notes.append(Note(text, serious=True, code="response-dropped"))
    warn_of(notes)
    table = pd.DataFrame(
        design.matrix(frame).T, index=frame.index, columns=design.names, copy=False
    )
    return table if len(kept) == len(design.names) else table.iloc[:, kept]


def _response_first(formula: Formula, response: Node) -> Formula:
    """R meets the response first, so it leads the name of any interaction that holds it."""
    items = (response, response, Node("group", None, (formula.right,)))
    return Formula(None, Node("sum", None, items, ("+", "-", "+")), formula.context)
