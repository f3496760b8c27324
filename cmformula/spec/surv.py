"""What `Surv(entry, time, status) ~ ... + strata(g)` says, before any data are seen."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, call_node
from cmformula.formulas.vocabulary.functions import plain_name
from cmformula.support.errors import SpecError


class Surv(NamedTuple):
    """Without a status, every row has the event. Without an entry, each is at risk from 0."""

    time: Node
    status: Node | None
    entry: Node | None = None

    @property
    def hazard_term(self) -> Node:
        return call_node("nelsonaalen", *filter(None, self))

    @property
    def time_term(self) -> Node:
        return _as_term(self.time)

    @property
    def entry_terms(self) -> list[Node]:
        return [] if self.entry is None else [_as_term(self.entry)]

    @property
    def status_terms(self) -> list[Node]:
        return [] if self.status is None else [_as_term(self.status)]


def _as_term(node: Node) -> Node:
    return node if node.kind in ("name", "call") else call_node("I", node)


def _calls(node: Node | None, name: str) -> bool:
    return node is not None and node.kind == "call" and plain_name(node.value) == name


def is_survival(formula: Formula) -> bool:
    return _calls(formula.left, "Surv")


def is_strata(node: Node) -> bool:
    return _calls(node, "strata")


def surv_of(formula: Formula) -> Surv | None:
    left = formula.left
    if left is None or not is_survival(formula):
        return None
    named = {key: arg for key, arg in zip(left.keys, left.args) if key}
    given = [arg for key, arg in zip(left.keys, left.args) if not key]
    kind = named.pop("type", None)
    if kind is not None and kind.value not in ("right", "counting", "mstate"):
        raise left.span.error("Only censoring on the right is supported. Leave out type=.")
    delayed = "time2" in named or len(given) + len(named) > 2

    def argument(key: str) -> Node | None:
        return named.pop(key, None) or (given.pop(0) if given else None)

    entry = argument("time") if delayed else None
    time, status = argument("time2" if delayed else "time"), argument("event")
    parts = [node for node in (entry, time, status) if node]
    lacking = len(parts) < 3 and (delayed or (kind is not None and kind.value == "counting"))
    if named or given or lacking or time is None or not all(node.variables for node in parts):
        raise left.span.error(
            "Surv takes a column of times and one of events: Surv(time, status). With delayed "
            "entry, write Surv(entry, exit, status)."
        )
    if entry is not None and set(time.variables) <= set(entry.variables):
        raise left.span.error(
            "The entry is computed from the exit. Make it a column first, and write "
            "Surv(entry, exit, status)."
        )
    if kind is not None and kind.value == "mstate" and status is not None:
        status = call_node("as.factor", status)
    return Surv(time, status, entry)


class _ExitFirst(Node):
    """A formula's response is the first variable on its left. The entry is no part of the outcome,
    and may be a covariate too, so its variables come last."""

    def _variables(self) -> tuple[str, ...]:
        surv = surv_of(Formula(self, Node("constant", 1.0)))
        assert surv is not None and surv.entry is not None
        names = dict.fromkeys(name for node in filter(None, surv) for name in node.variables)
        return tuple(sorted(names, key=surv.entry.variables.__contains__))


def exit_first(formula: Formula) -> Formula:
    """So that the response of `Surv(entry, exit, status)` is the exit."""
    left = formula.left
    if left is None or isinstance(left, _ExitFirst):
        return formula
    surv = surv_of(formula)
    if surv is None or surv.entry is None:
        return formula
    return replace(formula, left=_ExitFirst(left.kind, left.value, left.args, left.keys, left.span))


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
