"""What the comparators share: simple ways round gaps, which Seaman and White show to be biased."""

from __future__ import annotations

from cmformula.data.frame import Array
from cmformula.effects.offsets import offset_variables
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.methods.machinery.plan import (
    Plan,
    RowsAsTheyAre,
    check_rows,
)
from cmformula.study.study import Study
from cmformula.support.errors import Gravity, Note, counted

_BIASED = Note(
    "This is a comparator, biased in general. Do not report it as the estimate.",
    code="biased-comparator",
    gravity=Gravity.GRAVE,
)


def usable(study: Study) -> tuple[Array, list[Note]]:
    """The rows that show the treatment, the outcome and its offset."""
    structure, sample = study.structure, study.sample
    offset = offset_variables(structure.outcome, structure.a)
    rows, lost = sample.split(sample.rows, (structure.a, structure.y, *offset))
    check_rows(study, rows, "row with an outcome")
    lacking = "treatment, outcome or offset" if offset else "treatment or outcome"
    if not len(lost):
        return rows, [_BIASED]
    text = f"Left out {counted(len(lost), 'row')} with a missing {lacking}."
    return rows, [_BIASED, Note(text, code="rows-left-out")]


def without(study: Study, dropped: set[str], description: str) -> Plan:
    """The analysis without any term that holds one of the variables `dropped`. The offset stays,
    since it is part of the question."""
    structure, (rows, notes) = study.structure, usable(study)

    def unwanted(node: Node) -> bool:
        return not dropped.isdisjoint((*node.variables, *node.indicators))

    kept = [node for node in structure.outcome.offsets if structure.a not in node.variables]
    outcome = structure.outcome.without(
        lambda node: unwanted(node) and node.text not in {n.text for n in kept}
    )
    if structure.a not in outcome.variables:
        outcome = outcome.plus([name_node(structure.a)])
    formulas = (structure.treatment.without(unwanted), outcome)
    models = [
        study.model(f if f.terms else structure.main_effects(f.left, ()), rows) for f in formulas
    ]
    plan = RowsAsTheyAre(study, description, rows, models)
    plan.notes += notes
    return plan
