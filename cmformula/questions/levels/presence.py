"""Whether the rows show enough of each level of the outcome."""

from __future__ import annotations

import numpy as np

from cmformula.spec.structure import Structure
from cmformula.support.errors import ConvergenceError, Note, listing
from cmformula.tables.analysis import Analysis


def check_levels(analysis: Analysis) -> None:
    table, variable = analysis.outcome.table, analysis.outcome.model.variable
    rows = np.concatenate([part.block.rows for part in table])
    column = table[0].block.sample.frame[variable.name]
    y = column.values[rows[analysis.run.weights[rows] > 0]]
    assert variable.support is not None
    if absent := [column.spell(value) for value in np.setdiff1d(variable.support, y)]:
        raise ConvergenceError(
            f"None of the rows in use has {variable.name} = {listing(absent)}. Merge that level "
            "with another, or use a method that keeps its rows."
        )


def unseen_at_a_level(structure: Structure) -> list[Note]:
    """A covariate's coefficient for a level needs rows at that level which show the covariate."""
    assert structure.frame is not None
    frame, y, notes = structure.frame, structure.y, []
    if not structure.family(y).nominal:
        return []
    for name in structure.outcome.variables:
        shown = frame.values(y)[~frame[name].missing]
        if unseen := [frame[y].spell(value) for value in np.setdiff1d(frame[y].support, shown)]:
            text = (
                f"{name} is never observed where {y} = {listing(unseen)}, so only the models' form "
                "decides its coefficient there. Merge that level with another, or drop the term."
            )
            notes.append(Note(text, code="never-observed-at-level", serious=True, subject=name))
    return notes
