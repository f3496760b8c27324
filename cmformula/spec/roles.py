"""Mistakes of role that the formulas show by themselves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, quoted
from cmformula.spec.structure import Role, Structure
from cmformula.spec.surv import check_survival, surv_of
from cmformula.spec.transforms import TRANSFORMS, transform_of
from cmformula.support.errors import SpecError

_CODINGS = {
    "treatment": ("factor", "as.numeric"),
    "mediator": ("factor", "ordered"),
    "outcome": ("factor", "ordered"),
    "auxiliary": ("factor",),
}


def check_left_side(formula: Formula, role: str) -> None:
    left = formula.left
    if left is None:
        raise SpecError(f"The {role} formula needs a variable before the tilde: {formula}")
    if left.kind == "name" or (role == "outcome" and surv_of(formula)):
        return
    coding = _CODINGS.get(role, ())
    coded = left.calls(*coding, *(f"as.{name}" for name in coding))
    wrapped = coded or (role != "treatment" and transform_of(formula))
    if not wrapped or [arg.kind for arg in left.args] != ["name"]:
        calls = coding if role == "treatment" else (*TRANSFORMS, *coding)
        allowed = f", alone or inside {', '.join(calls)}"
        raise left.span.error(
            f"The left side of the {role} formula must be one column{allowed}. "
            "Compute anything else as a column first; family= sets a variable's type."
        )


def check_roles(structure: Structure) -> None:
    outcome, outcomes = structure.outcome, structure.outcomes
    if structure.mediators:
        _check_mediators(structure)
    for treatment in structure.of(Role.TREATMENT):
        _check_treatment(treatment, outcome, outcomes)
    for name in (formula.response for formula in structure.confounders):
        if name in (*structure.treatments, *outcomes):
            raise SpecError(
                f"{name!r} is the {'outcome' if name in outcomes else 'treatment'}, not a "
                "confounder. Remove that formula: its own formula also covers its missing values."
            )
    check_modelled_once([*structure.analysed, *structure.confounders])
    in_order({formula.response: formula for formula in structure.confounders})
    _check_auxiliaries(structure)
    _check_grouping(structure)
    if structure.missingness is not None:
        check_one_sided(structure.missingness)
    check_survival(outcome, structure.formulas, structure.censoring)


def _check_mediators(structure: Structure) -> None:
    if not structure.treatments:
        raise SpecError(
            "A mediator carries part of a treatment's effect, and there is no treatment. Add its "
            'formula, as in treatment="A ~ x", or "A ~ 1" for a randomised trial.'
        )
    names, treatment = structure.mediator_names, structure.treatment
    for name, formula in zip(names, structure.mediators):
        if name in (structure.a, *structure.outcomes):
            role = "treatment" if name == structure.a else "outcome"
            raise SpecError(f"{name!r} is both a mediator and the {role}. Check the left sides.")
        if names.count(name) > 1:
            raise SpecError(f"The mediator {name!r} has more than one formula. Keep one.")
        if name in (*treatment.variables, *treatment.indicators):
            raise SpecError(
                f"The mediator {name!r} is in the treatment formula, but it comes after the "
                f"treatment, and is no confounder. Remove it: {_without(treatment, name)}"
            )
        for y in set(structure.outcomes).intersection(formula.variables):
            raise SpecError(
                f"The outcome {y!r} is in the formula for the mediator {name!r}, but it cannot be "
                f"a cause of it. Remove it: {_without(formula, y)}"
            )
    check_modelled_once(structure.mediators)
    in_order(dict(zip(names, structure.mediators)), "mediator")
    for formula in structure.mediators:
        _check_path(structure, formula)
    for formula in structure.confounders:
        _check_before_mediators(structure, formula)


def _check_path(structure: Structure, mediator: Formula) -> None:
    """The formulas must let the treatment reach the mediator, and the mediator the outcome."""
    name, a, outcome = mediator.response, structure.a, structure.outcome
    if {a, *structure.mediator_names}.isdisjoint(mediator.variables) and not mediator.has_dot:
        raise SpecError(
            f"The treatment {a!r} is absent from the formula for the mediator {name!r}, which "
            f"forces the effect through it to be zero. Add it: {mediator} + {quoted(a)}"
        )
    later = (*structure.mediators, outcome)
    if not any(name in formula.variables or formula.has_dot for formula in later):
        raise SpecError(
            f"The mediator {name!r} is absent from the outcome formula, which forces the effect "
            f"through it to be zero. Add it: {outcome} + {quoted(name)}"
        )
    if any(name in node.variables for node in outcome.offsets):
        raise SpecError(
            f"The mediator {name!r} is in an offset, which fixes part of its effect. Make that a "
            "term of the outcome formula."
        )


def _check_before_mediators(structure: Structure, confounder: Formula) -> None:
    if confounder.response in structure.mediator_names:
        raise SpecError(
            f"{confounder.response!r} is a mediator, not a confounder. Remove its confounder "
            "formula: its own formula also covers its missing values."
        )
    later = {*structure.mediator_names, *structure.outcomes}
    if held := [name for name in confounder.variables if name in later]:
        mended = confounder.without(lambda node: later.intersection(node.variables))
        raise SpecError(
            f"The confounder formula for {confounder.response!r} holds {held[0]!r}. With "
            "mediators, their own formulas and the outcome's describe that association, and help "
            f"to impute it. Write: {mended}"
        )


def _check_grouping(structure: Structure) -> None:
    """A confounder formula may repeat the outcome's `(1 | g)`, which it has in any case."""
    name = structure.outcome.grouping
    for formula in structure.every_formula:
        allowed = formula is structure.outcome or formula in structure.confounders
        if formula.grouping is not None and not (allowed and formula.grouping == name):
            raise SpecError(
                f"A random intercept goes in the outcome formula, and {formula} has one of its "
                "own. Remove it. Incomplete variables then get the outcome formula's by themselves."
            )
        if name is not None and name in (*formula.variables, *_left_variables(formula)):
            raise SpecError(
                f"{name!r} labels the clusters of the random intercept, so it cannot also be a "
                f"variable of {formula}. Remove it from one of the two."
            )


def _left_variables(formula: Formula) -> tuple[str, ...]:
    return () if formula.left is None else formula.left.variables


def _check_auxiliaries(structure: Structure) -> None:
    others = (*structure.analysed, *structure.confounders)
    used = {name for f in others for name in (f.response, *f.variables)}.union(structure.outcomes)
    for name in structure.auxiliary_names:
        if name in used:
            raise SpecError(
                f"{name!r} is in a formula already, so it helps with the missing values as it is. "
                "Remove it from auxiliary=, or from the formulas if it is not to be adjusted for."
            )
        if structure.auxiliary_names.count(name) > 1:
            raise SpecError(f"{name!r} is in auxiliary= twice. Keep one.")


def _check_treatment(treatment: Formula, outcome: Formula, outcomes: Sequence[str]) -> None:
    a = treatment.response
    if a in outcomes:
        raise SpecError(f"{a!r} is both the treatment and the outcome. Check the left sides.")
    for y in set(outcomes).intersection(treatment.variables):
        raise SpecError(
            f"The outcome {y!r} is in the treatment formula, but it cannot be a cause of "
            f"treatment. Remove it: {_without(treatment, y)}"
        )
    if a not in outcome.variables and not outcome.has_dot:
        raise SpecError(
            f"The treatment {a!r} is absent from the outcome formula, which forces its direct "
            f"effect to be zero. Add it: {outcome} + {quoted(a)}"
        )


def check_modelled_once(formulas: Sequence[Formula]) -> None:
    modelled = [formula.response for formula in formulas]
    for name, formula in zip(modelled, formulas):
        if name in (*formula.variables, *formula.indicators):
            raise SpecError(
                f"{name!r} is on both sides of {formula}. Remove it: {_without(formula, name)}"
            )
        if modelled.count(name) > 1:
            raise SpecError(f"{name!r} has more than one confounder formula. Keep one.")


def check_one_sided(missingness: Formula) -> None:
    if missingness.left is not None:
        raise SpecError(f"The missingness formula is one-sided. Write: ~ {missingness.right.text}")


def check_missingness(missingness: Formula, incomplete: Sequence[str]) -> None:
    for name in (*missingness.variables, *missingness.indicators):
        if name in incomplete:
            raise SpecError(
                f"The missingness formula holds {name!r}, which is itself incomplete. It may use "
                f"only variables that are always observed: {_without(missingness, name)}"
            )


def _without(formula: Formula, name: str) -> Formula:
    def holds(node: Node) -> bool:
        return name in (*node.variables, *node.indicators)

    return formula.without(holds)


def in_order(formulas: Mapping[str, Formula | None], role: str = "confounder") -> list[str]:
    """The variables, each after those that its formula uses."""
    order: list[str] = []

    def visit(name: str, path: list[str]) -> None:
        if name in path:
            _refuse_circle(path[path.index(name) :], formulas, role)
        if name not in order:
            formula = formulas[name]
            for parent in formula.variables if formula else ():
                if parent in formulas:
                    visit(parent, [*path, name])
            order.append(name)

    for name in formulas:
        visit(name, [])
    return order


def _refuse_circle(circle: list[str], formulas: Mapping[str, Formula | None], role: str) -> None:
    first = formulas[circle[0]]
    assert first is not None
    raise SpecError(
        f"The {role} formulas depend on each other in a circle "
        f"({' on '.join([*circle, circle[0]])}), so no joint distribution need fit them. "
        f"Put them in order, by changing the first to: {_without(first, circle[1])}"
    )
