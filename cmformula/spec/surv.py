"""What `Surv(entry, time, status) ~ ... + strata(g)` says, before any data are seen."""

from __future__ import annotations

from collections.abc import Iterable

from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.surv import Surv, calls, surv_in
from cmformula.support.errors import SpecError


def is_survival(formula: Formula) -> bool:
    return calls(formula.left, "Surv")


def is_strata(node: Node) -> bool:
    return calls(node, "strata")


def surv_of(formula: Formula) -> Surv | None:
    return surv_in(formula.left)


def entry_names(outcome: Formula) -> tuple[str, ...]:
    surv = surv_of(outcome)
    return () if surv is None or surv.entry is None else surv.entry.variables


def outcome_names(outcome: Formula) -> tuple[str, ...]:
    """The columns that make up the outcome. A time such as `exit - age` may hold a covariate."""
    surv, first = surv_of(outcome), outcome.response
    if surv is None:
        return (first,)
    given = (*outcome.variables, *entry_names(outcome))
    timed = [name for name in surv.time.variables if name not in given]
    return tuple(dict.fromkeys((first, *timed, *(surv.status.variables if surv.status else ()))))


def time_names(outcome: Formula) -> tuple[str, ...]:
    """The columns that serve only the time to an event, which may hold durations or dates."""
    surv = surv_of(outcome)
    names = () if surv is None else (*surv.time.variables, *entry_names(outcome))
    return tuple(name for name in names if name not in outcome.variables)


def strata_first(formula: Formula) -> Formula:
    """So that a term which is constant within strata is the one found to be aliased."""
    own = [term for term in formula.terms if all(map(is_strata, term))]
    return formula.with_terms([*own, *formula.terms]) if own else formula


def check_survival(outcome: Formula, others: Iterable[Formula], censoring: Formula | None) -> None:
    if not is_survival(outcome):
        if censoring is not None:
            raise SpecError("censoring= needs a time to an event: Surv(time, status) ~ ...")
        for node in (n for formula in (outcome, *others) for n in formula.factors if is_strata(n)):
            raise node.span.error(
                "strata() gives a Cox model several baselines, and this outcome is no Surv(). For "
                "a term with a level for each stratum use factor(); for a survey, pass strata=."
            )
        return
    if censoring is not None and censoring.left is not None:
        raise SpecError(f"The censoring formula is one-sided. Write: ~ {censoring.right.text}")
    for formula in filter(None, (outcome, censoring)):
        if not formula.intercept:
            raise SpecError(f"A Cox model has no intercept to remove. Keep it in {formula}")
        for name in set(outcome_names(outcome)).intersection(formula.variables):
            raise SpecError(
                f"{name!r} is part of the outcome, so it cannot be a term of {formula}. Remove it."
            )
