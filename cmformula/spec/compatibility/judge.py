"""The verdict: which values to probe, and how far what they show can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cmformula.formulas.designs.formula import term_label, term_variables
from cmformula.spec import rules
from cmformula.spec.compatibility.advice import has_indicator
from cmformula.spec.compatibility.obstacles import Conflict, obstacles
from cmformula.spec.compatibility.pieces import System
from cmformula.spec.compatibility.probes import DataRows, Support, every_combination
from cmformula.spec.compatibility.report import Verdict
from cmformula.spec.compatibility.scope import Scope, Undecided, Unevaluable
from cmformula.spec.compatibility.values import Usage
from cmformula.spec.compatibility.witness import restrictions
from cmformula.support.errors import listing

_SAMPLE_ROWS = 128
_PROBES_PER_ROW = 8


@dataclass(frozen=True)
class Judgement:
    """`reason` says why it is undecided. `binary` are the covariates taken to have two values."""

    verdict: Verdict
    conflicts: tuple[Conflict, ...] = ()
    reason: str = ""
    binary: tuple[str, ...] = ()


def judge(scope: Scope) -> Judgement:
    if not scope.sharing:
        return Judgement("independent")
    structure = scope.structure
    try:
        if any(f.has_dot for f in (*scope.confounders, *structure.analysed)):
            raise Undecided("`.` stands for columns that only the data can name")
        with np.errstate(all="ignore"):
            judgement = _without_data(scope) if structure.frame is None else _with_data(scope)
        if judgement.verdict == "incompatible":
            _check_nothing_hidden(scope)
    except Undecided as reason:
        return Judgement("undecided", reason=str(reason))
    except np.linalg.LinAlgError:
        return Judgement("undecided", reason="the comparison failed numerically")
    return judgement


def _on(scope: Scope, support: Support) -> Judgement:
    system = System(scope, support)
    if found := obstacles(system):
        return Judgement("incompatible", tuple(found))
    given_up = restrictions(system)
    if given_up is None:
        given_up = _once_unlinked(scope, support)
    return Judgement("nested" if given_up else "compatible", tuple(given_up))


def _once_unlinked(scope: Scope, support: Support) -> list[Conflict]:
    """A confounder that depends on earlier ones bends their odds ratios, above all if it is
    discrete. The formulas may still agree where that dependence is zero."""
    a, y = scope.partners[0], scope.structure.y
    linked = tuple(f.response for f in scope.sharing if scope.links(f))
    discrete = tuple(name for name in linked if scope.models[name].family.nominal)
    for names in filter(None, dict.fromkeys((discrete, linked))):
        found = restrictions(System(replace(scope, unlinked=names), support))
        if found is None:
            continue
        merged = {(conflict.owner, conflict.block): conflict for conflict in found}
        for name in names:
            for term in scope.links(scope.models[name].written):
                block = (y if y in term_variables(term) else a, name)
                old = merged.get((name, block), Conflict("zero", name, block, ()))
                merged[name, block] = replace(old, terms=(*old.terms, term_label(term)))
        return list(merged.values())
    raise Undecided("no joint distribution was found, and none was ruled out")


def _with_data(scope: Scope) -> Judgement:
    """Agreement on every combination of values is proof. A conflict must show in real rows too,
    since one column may be a function of others, as the dummies of one factor are."""
    free = every_combination(scope)
    try:
        judgement = _on(scope, free)
        if judgement.verdict != "incompatible" or not scope.covariates:
            return judgement
    except Unevaluable:
        if not scope.covariates:
            raise
    rows = DataRows(scope, free)
    if found := obstacles(System(scope, rows.support(_SAMPLE_ROWS))):
        return Judgement("incompatible", tuple(found))
    if len(rows) > rules.MOST_ROWS_TO_CHECK:
        raise Undecided(
            f"it turns on how {listing(scope.covariates)} go together, in too many rows to try"
        )
    return _on(scope, rows.support(len(rows), _PROBES_PER_ROW * len(rows)))


def _without_data(scope: Scope) -> Judgement:
    """A conflict must remain if the covariates of unknown type turn out to be binary."""
    judgement = _on(scope, every_combination(scope))
    unknown = tuple(name for name in scope.covariates if Usage(scope, name).may_be_binary)
    if judgement.verdict != "incompatible" or not unknown:
        return judgement
    try:
        narrow = _on(scope, every_combination(scope, unknown))
        if narrow.verdict == "incompatible" and _lacks_a_margin(scope):
            narrow = _on(scope, every_combination(scope, unknown, labelled=True))
    except Undecided:
        narrow = Judgement("undecided")
    if narrow.verdict == "incompatible":
        return judgement
    # A saturated logistic model is the usual way to impute among binary variables.
    binary_outcome = scope.structure.family(scope.structure.y).binary
    if narrow.verdict == "nested" and binary_outcome and judgement.conflicts[0].kind == "induced":
        return replace(narrow, binary=unknown)
    raise Undecided(f"it turns on the type of {listing(unknown)}, which the data would show")


def _lacks_a_margin(scope: Scope) -> bool:
    """In `A:g` without `A`, R gives a factor a column for every level, but a number just one."""
    for model in scope.models.values():
        terms = [frozenset(node.text for node in term) for term in model.written.terms]
        present = set(terms)
        if model.written.intercept:
            present.add(frozenset())
        if any(term - {factor} not in present for term in terms for factor in term):
            return True
    return False


def _check_nothing_hidden(scope: Scope) -> None:
    """A conflict proves nothing if something that the probes leave out could resolve it."""
    structure = scope.structure
    if hidden := [name for name in scope.incomplete if name not in structure.covariates]:
        raise Undecided(
            f"the formulas conflict given {listing(hidden)}, which only confounder formulas hold, "
            "but might agree on average over it"
        )
    for formula in scope.sharing:
        aside = [term for term in formula.terms if has_indicator(term)]
        if any(set(term_variables(term)).intersection(scope.partners) for term in aside):
            raise Undecided("the formulas conflict unless their is.na() terms make up for it")
