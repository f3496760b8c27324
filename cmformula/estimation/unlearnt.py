"""The levels of which a model learns nothing, because its variable is always missing there.

The column that is dropped need not be theirs: without the reference level, it is the last one.
"""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.values import Value
from cmformula.support.errors import Note, listing
from cmformula.tables.model import Model

Cell = tuple[str, ...]  # a level of each of a term's factors, as in "site = 1"


def about_unlearnt(model: Model, title: str, frame: Frame | None) -> Note:
    design = model.design
    columns: dict[tuple[Node, ...], list[str]] = {}
    for name, term in zip(design.names, design.terms_of):
        if name in model.unlearnt:
            columns.setdefault(term, []).append(name)
    cells: list[Cell] = []
    others: list[str] = []
    for term in sorted(columns, key=len):
        own = [] if frame is None else _unseen_cells(model, term, frame)
        cells += [cell for cell in own if not any(set(named) <= set(cell) for named in cells)]
        others += [] if own else columns[term]
    reasons = []
    if cells:
        where = listing(" with ".join(cell) for cell in cells)
        reasons.append(f"learns nothing of {where}, where {model.name} is always missing")
    if others:
        reasons.append(
            f"cannot estimate {listing(others)}, because {model.name} is missing wherever they vary"
        )
    text = (
        f"{title} {', and '.join(reasons)}. The imputations give those rows the average of the "
        "others, which the data cannot check. Merge those levels."
    )
    return Note(text, code="level-never-observed", serious=True, subject=model.title)


def _unseen_cells(model: Model, term: tuple[Node, ...], frame: Frame) -> list[Cell]:
    """The term's combinations of levels that occur, but never beside the model's variable. In an
    interaction with a factor, a number of two values counts as one."""
    evaluate = Evaluator(model.design.formula, frame)
    values = {node.text: evaluate(node, frame) for node in term}
    if not any(value.levels for value in values.values()):
        return []
    values = {text: value for text, value in values.items() if value.levels or _binary(value)}
    codes = np.array([value.data for value in values.values()]).T
    known = ~np.isnan(codes).any(axis=1)
    cells, which = np.unique(codes[known], axis=0, return_inverse=True)
    seen = np.bincount(which.ravel(), ~frame[model.name].missing[known], len(cells))
    return [_spelt(cell, values) for cell in cells[seen == 0]]


def _binary(value: Value) -> bool:
    return not value.suffixes and len(np.unique(value.data[~np.isnan(value.data)])) == 2


def _spelt(cell: Array, values: dict[str, Value]) -> Cell:
    return tuple(
        f"{text} = {value.levels[int(code)] if value.levels else format(code, 'g')}"
        for code, (text, value) in zip(cell, values.items())
    )
