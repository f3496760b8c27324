"""A judgement put into words."""

from __future__ import annotations

from cmformula.models.family import Values
from cmformula.spec.compatibility.edits import sequential_edit, small_edit
from cmformula.spec.compatibility.judge import Judgement
from cmformula.spec.compatibility.obstacles import Conflict
from cmformula.spec.compatibility.report import Finding
from cmformula.spec.compatibility.scope import Scope
from cmformula.support.errors import listing

_SUMMED_OUT = {
    Values.BINARY: " Odds ratios do not collapse over a binary outcome.",
    Values.COUNT: " Summing over a count brings in the exponential of its linear predictor.",
}


def explanation(scope: Scope, judgement: Judgement) -> str:
    if judgement.verdict == "independent":
        return "no two models describe the same association"
    if judgement.verdict == "compatible":
        return "the models that share an odds ratio give it the same form"
    if judgement.verdict == "undecided":
        return "the formulas could not be shown to agree, nor to conflict"
    owner = judgement.conflicts[0].owner
    if judgement.verdict == "nested":
        owners = dict.fromkeys(conflict.owner for conflict in judgement.conflicts)
        return f"the model for {listing(owners, 3)} is richer than it needs to be"
    terms = [term for conflict in judgement.conflicts for term in conflict.terms]
    return f"the other formulas leave no room for {listing(terms, 3)} in {_formula(scope, owner)}"


def findings(scope: Scope, judgement: Judgement) -> tuple[Finding, ...]:
    if judgement.verdict in ("independent", "compatible"):
        return ()
    edit = small_edit(scope, judgement)
    lead = "Write" if edit else "Move to the sequential form:"
    edit = edit or sequential_edit(scope)
    if judgement.verdict == "nested":
        lead = f"None is needed. To do without this finding, {lead.lower()}"
    fix = f"{lead} {'; '.join(edit)}"
    if judgement.verdict == "undecided":
        partner = scope.partners[-1]
        name = next(f.response for f in reversed(scope.sharing) if partner in f.variables)
        models, ratio = (_role(scope, partner), name), f"{partner}-{name}"
        message = (
            f"The {ratio} odds ratio is described by both {_formula(scope, partner)} and "
            f"{_formula(scope, name)}. Whether all the formulas can hold together is not known: "
            f"{judgement.reason}."
        )
        finding = Finding(
            verdict="undecided",
            models=models,
            odds_ratio=ratio,
            terms=(),
            message=message,
            fix=fix,
            edit={"confounders": edit},
        )
        return (finding,)
    return tuple(
        Finding(
            verdict=judgement.verdict,
            models=(_role(scope, conflict.owner), _role(scope, _rival(conflict))),
            odds_ratio="-".join(conflict.block),
            terms=conflict.terms,
            message=_message(scope, conflict),
            fix=fix,
            edit={"confounders": list(edit)},
        )
        for conflict in judgement.conflicts
    )


def _rival(conflict: Conflict) -> str:
    partner, confounder = conflict.block
    return confounder if conflict.kind == "unmatched" else partner


def _role(scope: Scope, name: str) -> str:
    if name in scope.structure.treatments:
        return "treatment"
    return "outcome" if name == scope.structure.y else name


def _formula(scope: Scope, name: str) -> str:
    if name in scope.incomplete:
        assumed = name in scope.structure.assumed
        return f"the assumed formula for {name}" if assumed else f"the formula for {name}"
    return f"the {_role(scope, name)} formula"


def _message(scope: Scope, conflict: Conflict) -> str:
    (partner, confounder), terms = conflict.block, listing(conflict.terms)
    own, rival = _formula(scope, conflict.owner), _formula(scope, _rival(conflict))
    ratio = f"{partner}-{confounder} odds ratio"
    if conflict.kind == "induced":
        return (
            f"With {conflict.owner} summed out, {terms} in {own} would give the {ratio} a form "
            f"that {rival} lacks and that {_formula(scope, confounder)} cannot offset."
            + _SUMMED_OUT.get(scope.structure.family(conflict.owner).values, "")
        )
    shared = f"The {ratio} is described by both {own} and {rival}."
    if conflict.kind == "unmatched":
        return f"{shared} The second has no counterpart of {terms}, so the first cannot keep it."
    state = "zero" if conflict.kind == "zero" else "restricted"
    return f"{shared} They agree once the coefficients of {terms} in the first are {state}."
