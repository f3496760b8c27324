"""`subset=`: an expression, a column or a mask, as a mark on each row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.data.ingest import Source
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.designs.meaning import check_comparisons
from cmformula.formulas.parsing.parser import parse
from cmformula.formulas.parsing.syntax import call_node, name_node
from cmformula.support.errors import DataError, SpecError

_FORMS = "an expression such as 'age >= 18', a column's name, or True or False for each row"


def condition_of(subset: str, source: Source, context: Mapping[str, Any]) -> Formula:
    """The formula `~ I(subset)`. A column's name needs no backticks."""
    if subset.casefold() in (name.casefold() for name in source.names):
        return Formula(None, name_node(subset), context)
    if not subset.strip():
        raise SpecError(f"subset is empty. Give {_FORMS}.")
    left, right = parse(subset)
    if left is not None:
        raise SpecError(f"subset is not a formula with two sides. Give {_FORMS}.")
    condition = Formula(None, call_node("I", right), context)
    condition.check_functions()
    return condition


def marks_where(condition: Formula, source: Source) -> Array:
    """1 where it holds, 0 where it does not, and NaN where that is unknown."""
    bound = condition.bound(source.names)
    frame = source.frame((*bound.variables, *bound.indicators))
    check_comparisons(bound, frame)
    node = bound.right.args[0] if bound.right.args else bound.right
    value = Evaluator(bound, frame)(node, frame)
    if not value.by_row:
        raise SpecError(f"subset={node.text!r} is the same for every row. Name a column in it.")
    if value.labelled or value.suffixes or not _true_or_false(value.data):
        example = f"== {value.levels[-1]!r}" if value.levels else "> 0"
        raise DataError(
            f"subset needs true or false, or 1 or 0, and {node.text} has other values. Write a "
            f"comparison, as in {node.text} {example}."
        )
    return np.broadcast_to(value.data, frame.shape)


def marks_of(mask: Any, data: Any, count: int) -> Array:
    """The same from a mask. A pandas series goes with a pandas frame by its row labels."""
    if np.ndim(mask) != 1:
        raise SpecError(f"subset is {_FORMS}, not {type(mask).__name__}.")
    if len(mask) != count:
        raise DataError(
            f"subset has {len(mask):,} values, and the data have {count:,} rows. Give True or "
            "False for each row."
        )
    if isinstance(mask, pd.Series) and isinstance(data, pd.DataFrame):
        mask = _aligned(mask, data.index)
    values = mask.array if isinstance(mask, pd.Series) else np.asanyarray(mask)
    column = Source(pd.DataFrame({"subset": values})).column("subset")
    if column.kind not in ("logical", "number") or not _true_or_false(column.values):
        raise DataError("subset holds values other than True and False. Give one for each row.")
    return column.values


def _aligned(mask: pd.Series, index: pd.Index) -> pd.Series:
    if mask.index.equals(index):
        return mask
    if not (mask.index.is_unique and index.is_unique and index.isin(mask.index).all()):
        raise DataError(
            "subset has other row labels than the data. Make it from the same frame, or pass "
            "subset.to_numpy() to match the rows by position."
        )
    return mask.reindex(index)


def _true_or_false(values: Array) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())
