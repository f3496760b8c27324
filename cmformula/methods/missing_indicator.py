"""The missing-indicator method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.data.frame import Frame
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.formulas.parsing.algebra import Product
from cmformula.formulas.parsing.syntax import call_node, name_node
from cmformula.methods.machinery.comparators import usable
from cmformula.methods.machinery.plan import (
    Method,
    Plan,
    RowsAsTheyAre,
)
from cmformula.study.study import Study
from cmformula.support.errors import DataError
from cmformula.tables.model import Model


class MissI(Method):
    """A missing value becomes a constant, and each term that holds it gets an indicator twin."""

    _description = (
        "The missing-indicator analysis set missing values to a constant and marked them."
    )

    def _treatment(self, study: Study, names: list[str], frame: Frame) -> tuple[Formula, Frame]:
        return _with_indicators(study.structure.treatment, names), frame

    def _plan(self, study: Study) -> Plan:
        structure, sample = study.structure, study.sample
        rows, notes = usable(study)
        names = [name for name in structure.covariates if name in structure.incomplete]
        treatment, frame = self._treatment(study, names, sample.frame)
        constants = {n: np.nan_to_num(frame.values(n), nan=_constant(study, n)) for n in names}
        filled = replace(sample, frame=frame.filled(constants))
        models = [
            replace(
                Model.on(like.title, Design(formula, frame), like.variable, filled, rows),
                redundant=True,
            )
            for like, formula in (
                (study.treatment, treatment),
                (study.outcome, _with_indicators(structure.outcome, names)),
            )
        ]
        if any(model.size >= len(rows) for model in models):
            raise DataError("The indicators leave more terms than rows. Use FI or MI1.")
        plan = RowsAsTheyAre(study, self._description, rows, models, filled)
        plan.notes += notes
        return plan


def _constant(study: Study, name: str) -> float:
    """Zero where the variable enters only as itself; otherwise a value at which terms exist."""
    nodes = [n for f in study.structure.analysed for n in f.factors if name in n.variables]
    if study.sample.frame[name].kind == "number" and any(node.kind != "name" for node in nodes):
        return study.sample.variables[name].typical
    return 0.0


def _with_indicators(formula: Formula, names: list[str]) -> Formula:
    """The twins make the fit the same whatever constant fills the gaps."""
    twins: list[Product] = [(call_node("is.na", name_node(name)),) for name in names]
    for term in formula.terms:
        for name in (name for name in term_variables(term) if name in names):
            rest = tuple(node for node in term if name not in node.variables)
            twins.append((call_node("is.na", name_node(name)), *rest))
    return formula.with_terms([*formula.terms, *twins])
