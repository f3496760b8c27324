"""From the user's frame and options to a study."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cmformula.data.exports import Export
from cmformula.data.frame import LOGICAL_LEVELS, Column, Frame
from cmformula.data.ingest import Source
from cmformula.effects.target import Target
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.designs.spelling import respelt
from cmformula.models.binomial import BINOMIAL
from cmformula.questions.table import question_for
from cmformula.spec import screening
from cmformula.spec.arms import with_arms
from cmformula.spec.derived import Shared
from cmformula.spec.spec import Spec
from cmformula.spec.structure import Role, Structure
from cmformula.study import groups
from cmformula.study.auxiliary import auxiliary_notes
from cmformula.study.clusters import check_design
from cmformula.study.counts import count_notes
from cmformula.study.doses import refuse_dose_options
from cmformula.study.roles import Roles
from cmformula.study.selection import Selection, selected
from cmformula.study.study import Study
from cmformula.study.subset import condition_of, marks_of
from cmformula.study.survey import sample_of
from cmformula.study.variables import variable_of
from cmformula.support.errors import SpecError
from cmformula.tables.variable import Variable


class InUse(NamedTuple):
    """The names as the data spell them, and the rows to analyse. `constant` holds a column that is
    the subset, and so is the same in every row that is left."""

    spec: Spec
    roles: Roles
    whole: Export
    rows: Selection
    constant: list[str]


class Named(NamedTuple):
    """The part of `InUse` that needs only the columns' names. `condition` is the subset's."""

    spec: Spec
    roles: Roles
    whole: Export
    condition: Formula | None
    constant: list[str]


def named(spec: Spec, data: Any, roles: Roles) -> Named:
    whole, conditions = Export(data), []
    if isinstance(roles.subset, str):
        conditions.append(condition_of(roles.subset, whole, spec.context))
    spec, whole, spelling = spec._matched(whole, [roles.by, *roles.design], conditions)
    roles = roles.respelt(spelling)
    if not conditions:
        return Named(spec, roles, whole, None, [])
    condition = respelt(conditions[0], spelling)
    constant = [condition.right.value] if condition.right.kind == "name" else []
    return Named(spec, roles, whole, condition, constant)


def in_use(spec: Spec, data: Any, mask: Any, roles: Roles) -> InUse:
    """`mask` is the subset, if it was given as one."""
    spec, roles, whole, condition, constant = named(spec, data, roles)
    subset: Any = condition
    if roles.subset is ...:
        subset = marks_of(mask, data, len(whole.index))
    rows = selected(whole, roles.weights, roles.frequency, subset)
    return InUse(spec, roles, whole, rows, constant)


def prepared(
    spec: Spec,
    data: Any,
    mask: Any,
    target: Target,
    seed: int,
    roles: Roles,
    choose_families: bool,
    set_aside: Iterable[str] = (),
) -> Study:
    spec, roles, whole, rows, constant = in_use(spec, data, mask, roles)
    structure = settled(spec, rows.source, roles, choose_families, [*constant, *set_aside])
    study = study_of(structure, rows.source, target, seed, roles, rows.others)
    study.notes += auxiliary_notes(structure, spec.auxiliary) + rows.notes + whole.notes
    return study


def settled(
    spec: Spec, source: Source, roles: Roles, choose_families: bool, set_aside: Iterable[str] = ()
) -> Structure:
    """The formulas bound to the data, with the arms and the groups among its columns."""
    design = [*roles.design, *set_aside]
    structure = spec._settle(source, design)
    if family := groups.groups_family(structure, source, roles.by):
        structure = spec.update(family=family)._settle(source, design)
    structure = replace(structure, choose_families=choose_families, event=roles.event)
    return groups.with_groups(with_arms(structure), source, roles.by)


def with_completeness(frame: Frame, names: Iterable[str]) -> tuple[Frame, Variable]:
    name = frame.unused_name("complete")
    column = Column(1.0 * frame.observed_in(names), "logical", LOGICAL_LEVELS, (False, True))
    return frame.with_column(name, column), Variable(name, BINOMIAL, np.array([0.0, 1.0]))


def study_of(
    structure: Structure,
    source: Source,
    target: Target,
    seed: int,
    roles: Roles | None = None,
    others: Source | None = None,
    complete_in: Sequence[str] = (),
) -> Study:
    """`others` are the rows outside a subpopulation. A complete row shows every variable, or
    those of `complete_in`."""
    assert structure.frame is not None
    question, roles = question_for(structure), roles or Roles()
    formulas, responses = structure.every_formula, (*structure.treatments, *structure.outcomes)
    nesting, declared = structure.nesting, set(structure.declared)
    shared = None if nesting is None else Shared(nesting.constant, nesting.firsts)
    notes = screening.check_columns(structure.frame, formulas, declared, responses, shared)
    if not structure.dose:
        refuse_dose_options(structure, target)
    target = question.settled(structure, target, roles)
    variables = [
        variable_of(f, structure.family(f.response), structure.frame)
        for f in structure.formulas
        if f.response not in structure.ends
    ]
    arms = None if structure.dose else np.array(target.layout.values)
    variables += [
        variable_of(f, structure.family(f.response), structure.frame, arms)
        for f in structure.of(Role.TREATMENT)
    ]
    frame, outcome = question.response.variable(structure, structure.frame)
    frame, complete = with_completeness(frame, complete_in or structure.needed)
    design = roles.weights, roles.cluster, roles.strata
    sample, design_notes = sample_of(
        frame, [*variables, outcome, complete], source, *design, others
    )
    if structure.nesting is not None:
        check_design(structure.nesting, sample, roles)
    study = Study(
        structure,
        question,
        sample,
        target,
        seed=seed,
        complete=complete.name,
        positions=source.positions,
        cluster=roles.cluster,
    )
    study.notes = [
        *notes,
        *question.response.notes(study),
        *design_notes,
        *question.notes(study, roles),
    ]
    study.notes += [note for formula in formulas for note in formula.notes]
    if roles.weights is not None and roles.frequency is None:
        sampled = roles.cluster is not None or roles.strata is not None
        names = {name for f in formulas for name in f.variables}.union(
            structure.variables, responses
        )
        study.notes += count_notes(source, roles.weights, names, sampled)
    for formula in structure.formulas:
        study.model(formula)
    if "regression" in target.estimators and not study.outcome.terms:
        remedy = "Use an estimator such as AIPW" if structure.treatments else "Add a term"
        raise SpecError(f"{structure.outcome} has no coefficient. {remedy}.")
    return study
