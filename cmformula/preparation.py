"""From the user's frame and options to a study."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import Any

import numpy as np

from cmformula.data.exports import Export
from cmformula.data.frame import LOGICAL_LEVELS, Column, Frame
from cmformula.data.ingest import Source
from cmformula.effects.target import Target
from cmformula.formulas.designs.spelling import respelt
from cmformula.models.binomial import BINOMIAL
from cmformula.spec import screening
from cmformula.spec.arms import with_arms
from cmformula.spec.spec import Spec
from cmformula.spec.structure import Structure
from cmformula.questions.survival import times as survival
from cmformula.study import arms, groups
from cmformula.study.counts import count_notes
from cmformula.study.outcome import check_outcome, offset_notes
from cmformula.study.selection import selected
from cmformula.study.study import Study
from cmformula.study.subset import condition_of, marks_of
from cmformula.study.survey import sample_of
from cmformula.study.variables import variable_of
from cmformula.support.errors import Note, SpecError, listing
from cmformula.tables.variable import Variable


@dataclass(frozen=True)
class Roles:
    """The levels and columns to which the arguments of `fit` give a part. A `subset` that was
    given as a mask is not kept, and `...` stands for it."""

    treated: Any = None
    reference: Any = None
    by: str | None = None
    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    event: Any = None
    subset: str | EllipsisType | None = None
    frequency: str | None = None

    @property
    def design(self) -> list[str]:
        """The columns that describe the sample, for which `.` never stands."""
        named = self.weights, self.cluster, self.strata, self.frequency
        return [name for name in named if isinstance(name, str)]

    def respelt(self, spelling: Mapping[str, str]) -> Roles:
        fields = {f: getattr(self, f) for f in ("by", "weights", "cluster", "strata", "frequency")}
        changes: dict[str, Any] = {
            field: spelling.get(name, name)
            for field, name in fields.items()
            if isinstance(name, str)
        }
        return replace(self, **changes)


def prepared(
    spec: Spec, data: Any, mask: Any, target: Target, seed: int, roles: Roles, choose_families: bool
) -> Study:
    """`mask` is the subset, if it was given as one."""
    whole, conditions = Export(data), []
    if isinstance(roles.subset, str):
        conditions.append(condition_of(roles.subset, whole, spec.context))
    spec, whole, spelling = spec._matched(whole, [roles.by, *roles.design], conditions)
    roles = roles.respelt(spelling)
    subset: Any = respelt(conditions[0], spelling) if conditions else None
    if roles.subset is ...:
        subset = marks_of(mask, data, len(whole.index))
    rows = selected(whole, roles.weights, roles.frequency, subset)
    # A column that is the subset is the same in every row that is left.
    flag = [subset.right.value] if conditions and subset.right.kind == "name" else []
    structure = settled(spec, rows.source, roles, choose_families, flag)
    study = study_of(structure, rows.source, target, seed, roles, rows.others)
    study.notes += rows.notes + whole.notes
    if roles.weights is not None and roles.frequency is None:
        design = roles.cluster is not None or roles.strata is not None
        variables = {*structure.variables, *structure.outcomes}
        study.notes += count_notes(rows.source, roles.weights, variables, design)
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
) -> Study:
    assert structure.frame is not None
    a, frame, roles = structure.a, structure.frame, roles or Roles()
    support, layout = arms.arms_of(a, frame[a], target.estimand, roles.treated, roles.reference)
    target = replace(target, layout=groups.grouped(layout, structure, roles.by))
    survival.check_target(structure, target, roles.event)
    formulas = [*structure.formulas, *filter(None, [structure.missingness, structure.censoring])]
    notes = screening.check_columns(
        frame, formulas, set(structure.declared), (a, *structure.outcomes)
    )
    variables = [
        variable_of(f, structure.family(f.response), frame, support if f.response == a else None)
        for f in structure.formulas[: -1 if structure.surv else None]
    ]
    if structure.surv:
        frame, timed = survival.timed_variable(structure, frame)
        variables, target = [*variables, timed], survival.with_times(structure, target)
        notes += survival.survival_notes(structure, target)
    else:
        check_outcome(structure, target)
    frame, complete = with_completeness(frame, structure.incomplete)
    design = roles.weights, roles.cluster, roles.strata
    sample, design_notes = sample_of(frame, [*variables, complete], source, *design, others)
    notes += design_notes + arms.one_arm_notes(
        frame, [n for n in structure.incomplete if n != a], a
    )
    notes += arms.size_notes(frame[a], a, sample.clusters) + arms.doubtful_arms(frame[a], a)
    notes += groups.group_notes(structure, target.layout, sample.clusters)
    notes += [note for formula in formulas for note in formula.notes]
    notes += offset_notes(structure, target) + _idle(target, roles) + _assumptions(structure)
    study = Study(
        structure,
        sample,
        target,
        seed=seed,
        complete=complete.name,
        positions=source.positions,
        notes=notes,
    )
    for formula in structure.formulas:
        study.model(formula)
    if "regression" in target.estimators and not study.outcome.terms:
        raise SpecError(f"{structure.outcome} has no coefficient. Use an estimator such as AIPW.")
    return study


def _idle(target: Target, roles: Roles) -> list[Note]:
    """Arguments that change nothing here, though the user may think that they do."""
    texts = []
    if target.layout.several_arms and roles.treated is not None and target.estimand != "ATT":
        texts.append(
            "With several arms, treated= only names the population of the ATT, so it is not used. "
            "reference= names the arm that the others are compared with."
        )
    if roles.by is not None and not target.effects:
        texts.append("Coefficients do not come by group. For by=, add an estimator such as AIPW.")
    return [Note(text, code="unused-argument", serious=True) for text in texts]


def _assumptions(structure: Structure) -> list[Note]:
    """What a reader could not tell from the formulas alone."""
    upstream = set(structure.variables) - structure.descendants(structure.a, structure.y)
    used = {name for f in structure.confounders for name in f.variables}
    auxiliary = [
        n for n in structure.variables if n in upstream & used and n not in structure.covariates
    ]
    if not auxiliary or structure.form == "conditional" or not structure.incomplete:
        return []
    text = (
        f"Auxiliary: {listing(auxiliary)}. FI, SMC and DR take an auxiliary variable to tell "
        "nothing more about treatment or outcome once the confounders are known."
    )
    return [Note(text, code="auxiliary-variable")]
