"""Separation that imputation hides: a level whose observed outcomes all lie at one extreme.

Its coefficient would be infinite. The imputed values keep it finite, and give it a standard error
that says more of the penalty behind them than of the data.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.estimation.separation import Context
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.functions import FACTOR_MAKERS
from cmformula.models.family import Family
from cmformula.support.errors import Note, counted, series
from cmformula.tables.model import Model


def about_hidden_separation(model: Model, context: Context) -> Iterator[Note]:
    """For an outcome model whose fit showed no separation."""
    frame, family = context.study.sample.frame, model.family
    if "regression" not in context.target.estimators or not family.separable or family.timed:
        return
    for term in model.design.formula.terms:
        if not all(_has_levels(node, frame) for node in term):
            continue
        names = [node.variables[0] for node in term]
        if cell := _one_sided_cell(frame, names, model.name, family):
            text = (
                f"The observed values of {model.name} are separated where {cell}. The coefficients "
                "there are finite only through the imputed values. Merge levels, or drop the term."
            )
            yield Note(
                text,
                code="hidden-separation",
                serious=True,
                subject=model.title,
                estimators=("regression",),
            )
            return


def _has_levels(node: Node, frame: Frame) -> bool:
    if node.kind == "name":
        return frame[node.value].kind != "number" or frame[node.value].binary
    return node.calls(*FACTOR_MAKERS) and [each.kind for each in node.args] == ["name"]


def _one_sided_cell(frame: Frame, names: Sequence[str], response: str, family: Family) -> str:
    seen = frame.observed_in([*names, response])
    if seen.all():
        return ""
    values = np.column_stack([frame.values(name)[seen] for name in names])
    cells, codes = np.unique(values, axis=0, return_inverse=True)
    y = frame.values(response)[seen]
    for code, cell in enumerate(cells):
        if _is_one_sided(own := y[codes.ravel() == code], frame[response].support, family):
            where = series(f"{n} is {frame[n].spell(value)}" for n, value in zip(names, cell))
            return f"{where} ({counted(len(own), 'row')})"
    return ""


def _is_one_sided(y: Array, support: Array, family: Family) -> bool:
    if family.counts:
        return not y.any()
    if family.ordered:
        return bool((y == support[0]).all() or (y == support[-1]).all())
    return len(np.unique(y)) < len(support)
