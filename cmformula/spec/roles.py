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
    if structure.missingness is not None:
        check_one_sided(structure.missingness)
    check_survival(outcome, structure.formulas, structure.censoring)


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
            f"The treatment {a!r} is absent from the outcome formula, which forces its effect "
            f"to be zero. Add it: {outcome} + {quoted(a)}"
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


def in_order(formulas: Mapping[str, Formula | None]) -> list[str]:
    """The variables, each after those that its formula uses."""
    order: list[str] = []

    def visit(name: str, path: list[str]) -> None:
        if name in path:
            _refuse_circle(path[path.index(name) :], formulas)
        if name not in order:
            formula = formulas[name]
            for parent in formula.variables if formula else ():
                if parent in formulas:
                    visit(parent, [*path, name])
            order.append(name)

    for name in formulas:
        visit(name, [])
    return order


def _refuse_circle(circle: list[str], formulas: Mapping[str, Formula | None]) -> None:
    first = formulas[circle[0]]
    assert first is not None
    raise SpecError(
        f"The confounder formulas depend on each other in a circle "
        f"({' on '.join([*circle, circle[0]])}), so they need not describe any joint law. "
        f"Put them in order, by changing the first to: {_without(first, circle[1])}"
    )
