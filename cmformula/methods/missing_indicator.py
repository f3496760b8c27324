"""Simple ways round missing confounders, which Seaman and White show to be biased."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array, Column, Frame
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.formulas.parsing.algebra import Product
from cmformula.formulas.parsing.syntax import Node, call_node, name_node
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.methods.machinery.plan import (
    Method,
    Plan,
    RowsAsTheyAre,
    check_both_arms,
    complete_data,
)
from cmformula.study.study import Study
from cmformula.support.errors import DataError, Note, counted
from cmformula.tables.model import Model

_BIASED = Note("This is a comparator, biased in general. Do not report it as the estimate.")


def _usable(study: Study) -> tuple[Array, list[Note]]:
    structure, sample = study.structure, study.sample
    rows, lost = sample.split(sample.rows, (structure.a, structure.y))
    check_both_arms(study, rows, "row with an outcome")
    text = f"Left out {counted(len(lost), 'row')} with a missing treatment or outcome."
    return rows, [_BIASED, *([Note(text)] if len(lost) else [])]


def _without(study: Study, dropped: set[str], description: str) -> Plan:
    structure, (rows, notes) = study.structure, _usable(study)

    def unwanted(node: Node) -> bool:
        return not dropped.isdisjoint((*node.variables, *node.indicators))

    outcome = structure.outcome.without(unwanted)
    if structure.a not in outcome.variables:
        outcome = outcome.plus([name_node(structure.a)])
    formulas = (structure.treatment.without(unwanted), outcome)
    models = [
        study.model(f if f.terms else structure.main_effects(f.left, ()), rows) for f in formulas
    ]
    plan = RowsAsTheyAre(study, description, rows, models[0], models[1])
    plan.notes += notes
    return plan


class Unadjusted(Method):
    def _plan(self, study: Study) -> Plan:
        dropped = set(study.sample.frame.columns) - {study.structure.a}
        return _without(study, dropped, "The unadjusted analysis compared the arms' means.")


class Naive(Method):
    def _plan(self, study: Study) -> Plan:
        if not study.structure.incomplete:
            return complete_data(study)
        dropped = set(study.structure.incomplete) - {study.structure.a}
        description = "The naive analysis dropped every term that holds an incomplete variable."
        return _without(study, dropped, description)


class MissI(Method):
    """A missing value becomes a constant, and each term that holds it gets an indicator twin."""

    _description = (
        "The missing-indicator analysis set missing values to a constant and marked them."
    )

    def _treatment(self, study: Study, names: list[str], frame: Frame) -> tuple[Formula, Frame]:
        return _with_indicators(study.structure.treatment, names), frame

    def _plan(self, study: Study) -> Plan:
        structure, sample = study.structure, study.sample
        if not structure.incomplete:
            return complete_data(study)
        rows, notes = _usable(study)
        names = [name for name in structure.covariates if name in structure.incomplete]
        treatment, frame = self._treatment(study, names, sample.frame)
        constants = {n: np.nan_to_num(frame.values(n), nan=_constant(study, n)) for n in names}
        filled = replace(sample, frame=frame.filled(constants))
        models = [
            Model.on(like.title, Design(formula, frame), like.variable, filled, rows)
            for like, formula in (
                (study.treatment, treatment),
                (study.outcome, _with_indicators(structure.outcome, names)),
            )
        ]
        if any(model.size >= len(rows) for model in models):
            raise DataError("The indicators leave more terms than rows. Use FI or MI1.")
        plan = RowsAsTheyAre(study, self._description, rows, models[0], models[1], filled)
        plan.notes += notes
        plan.names_aliases = False  # they arise by construction
        return plan


class SepPS(MissI):
    """Each pattern of missingness has its own propensity model. The outcome model is MissI's."""

    _description = "A separate propensity model was fitted for each pattern of missingness."

    def _treatment(self, study: Study, names: list[str], frame: Frame) -> tuple[Formula, Frame]:
        formula, codes = study.structure.treatment, np.zeros(len(frame))
        levels: list[str] = []
        for missing, rows in group_by_gaps(frame, names, study.sample.rows):
            codes[rows] = len(levels)
            levels.append(f"[without {', '.join(missing)}]" if missing else "[complete]")
        if len(levels) < 2:
            return formula, frame
        name = frame.unused_name("pattern")
        crossed = [(name_node(name), *term) for term in ((), *formula.terms)]
        column = Column(codes, "factor", tuple(levels), tuple(levels))
        return formula.with_terms([*formula.terms, *crossed]), frame.with_column(name, column)


def _constant(study: Study, name: str) -> float:
    """Zero where the variable enters only as itself; otherwise a value at which terms exist."""
    nodes = [n for f in study.structure.formulas[-2:] for n in f.factors if name in n.variables]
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
