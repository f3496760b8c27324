"""Edits of the confounder formulas that mend a specification."""

from __future__ import annotations

from cmformula.formulas.designs.formula import Formula, term_label, term_variables
from cmformula.formulas.parsing.algebra import Product
from cmformula.spec.compatibility.advice import all_terms
from cmformula.spec.compatibility.judge import Judgement, judge
from cmformula.spec.compatibility.obstacles import Conflict
from cmformula.spec.compatibility.scope import Scope
from cmformula.spec.structure import Role


def small_edit(scope: Scope, judgement: Judgement) -> list[str] | None:
    """Add the missing terms or drop the idle ones, if the check then finds nothing at all."""
    structure = scope.structure
    formulas = {formula.response: formula for formula in scope.confounders}
    changed: dict[str, Formula] = {}
    for conflict in judgement.conflicts:
        name = conflict.block[1]
        edited = _edited(scope, changed.get(name, formulas[name]), conflict)
        if edited is None:
            return None
        changed[name] = edited
    lost = [name for key, new in changed.items() for name in _lost(scope, formulas[key], new)]
    if not changed or lost or judgement.binary:
        return None
    confounders = tuple(changed.get(f.response, f) for f in structure.confounders)
    after = judge(Scope(structure.replacing(Role.CONFOUNDER, confounders)))
    if after.verdict not in ("independent", "compatible"):
        return None
    # An assumed formula follows the written ones, so it is written out to keep it as checked.
    return [str(f) for f in confounders if f.response in (*changed, *structure.assumed)]


def _edited(scope: Scope, formula: Formula, conflict: Conflict) -> Formula | None:
    if conflict.kind == "tied":
        return None
    written = scope.models[conflict.owner].written
    terms = [term for term in all_terms(written) if term_label(term) in conflict.terms]
    if conflict.kind == "zero":
        dropped = [{node.text for node in term} for term in terms]
        return formula.with_terms(t for t in formula.terms if {n.text for n in t} not in dropped)
    added = [_counterpart(scope, formula, conflict, term) for term in terms]
    if not all(added):
        return None
    return formula.with_terms([*formula.terms, *added])


def _counterpart(scope: Scope, formula: Formula, conflict: Conflict, term: Product) -> Product:
    """The term that the confounder formula lacks, or () if it can have none."""
    name = formula.response
    if conflict.kind == "unmatched":
        rest = [node for node in term if node.variables != (name,)]
        term = (scope.structure.main_effect(conflict.owner), *rest)
    later = scope.incomplete[scope.incomplete.index(name) :]
    usable = not set(term_variables(term)).intersection(later)
    return term if usable and not any(node.calls("offset") for node in term) else ()


def sequential_edit(scope: Scope) -> list[str]:
    """Take the treatment and the outcome out of the confounder formulas, which always works."""
    structure = scope.structure
    ends = set(structure.ends)
    edits = []
    for formula in scope.sharing:
        assert formula.left is not None
        gone = [term for term in all_terms(formula) if ends.intersection(term_variables(term))]
        if formula.has_dot:  # in an update, `.` stands for the whole of the old right side
            edits.append(" - ".join([f"{formula.left.text} ~ .", *map(term_label, gone)]))
            continue
        # A factor that goes may have stood for the intercept, so there is always one.
        kept = structure.main_effects(formula.left, ()).with_terms(
            [term for term in formula.terms if term not in gone],
            [node for node in formula.offsets if (node,) not in gone],
        )
        lost = [name for name in _lost(scope, formula, kept) if name not in ends]
        edits.append(str(kept.plus(map(structure.main_effect, lost))))
    return edits


def _lost(scope: Scope, before: Formula, after: Formula) -> list[str]:
    """The auxiliary variables that an edit would take out of the formula altogether."""
    kept = (*after.variables, *scope.structure.covariates, *scope.partners)
    return [name for name in before.variables if name not in kept]
