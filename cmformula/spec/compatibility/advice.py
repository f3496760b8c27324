"""What each method needs, and the notes. They fit no model, so they cost next to nothing."""

from __future__ import annotations

from cmformula.formulas.designs.formula import Formula, term_label, term_variables
from cmformula.formulas.parsing.algebra import Product
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.functions import plain_name
from cmformula.formulas.vocabulary.stratum_means import StratumMean
from cmformula.spec.strata import need_corrections, strata_in
from cmformula.spec.structure import Role, Structure
from cmformula.spec.surv import is_strata
from cmformula.spec.transforms import TRANSFORMS
from cmformula.support.errors import Gravity, Note, listing

_ESTIMATOR = (
    "the estimator's own (treatment for IPW and Hajek, outcome for gformula, either for AIPW)"
)
_LIKELIHOOD = {
    "sequential": "The confounder, treatment and outcome models must all be right, even for AIPW.",
    "odds ratio": "The confounder and outcome models must be right, and for IPW and Hajek the "
    "treatment model too.",
    "conditional": f"The confounder models must be right, and so must {_ESTIMATOR}.",
}
_WITHOUT_TREATMENT = {
    "FI": "The outcome model and the incomplete covariates' models must be right.",
    "MI1": "The outcome model must be right, and so must the imputation model (each covariate's "
    "formula plus all the other variables).",
    "SMC": "As for FI.",
    "CC": "The outcome model must be right. Given the covariates, whether a row is complete must "
    "not depend on its outcome.",
    "DR": "The outcome model must be right, and with it either the missingness model or the "
    "incomplete covariates' models.",
    "IPCW": "The missingness model must be right.",
    "Raking": "As for DR.",
}
_LOGARITHMS = ("log", "log2", "log10")
_RESCALINGS = ("I", "offset", "scale", "center", "standardize", "as.numeric", "as.double")


def requirements(structure: Structure) -> dict[str, str]:
    if not structure.treatments:
        return dict(_WITHOUT_TREATMENT)
    if structure.mediators:
        return _with_mediators(structure)
    if structure.form == "sequential":
        doubly = (
            "The treatment model must be right on both routes, and with it either the missingness "
            "model or both the confounder and outcome models."
        )
    else:
        doubly = (
            "Either the missingness and treatment models must be right, or the confounder and "
            "outcome models, given the form of the treatment-confounder odds ratio."
        )
    needs = {
        "FI": _LIKELIHOOD[structure.form],
        "MI1": "The imputation model (the confounder formula plus all the other variables) "
        f"must be right, and so must {_ESTIMATOR}.",
        "MI2": "As for MI1, but the imputation model omits the outcome, so it is right only if the "
        "incomplete variables say nothing more about the outcome.",
        "SMC": _LIKELIHOOD[structure.form],
        "CC": "The complete rows must be representative of all rows, and the model that must be "
        f"right is {_ESTIMATOR}.",
        "DR": doubly,
        "IPCW": f"The missingness model must be right, and so must {_ESTIMATOR}.",
    }
    if structure.dose:
        del needs["IPCW"]
    elif structure.surv is None:
        needs["Raking"] = (
            "As for IPCW. For gformula, and nearly for AIPW, FI's models may be right in place of "
            "the missingness model."
        )
        needs["DML"] = "No formula need be right, but each must name the variables that matter."
    return needs


def _with_mediators(structure: Structure) -> dict[str, str]:
    own = (
        "the estimator's own (mediator and outcome for gformula, any two of treatment, mediator "
        "and outcome for AIPW)"
    )
    treatment = "treatment, " if structure.form == "sequential" else ""
    joint = f"The confounder, {treatment}mediator and outcome models must be right, even for AIPW."
    return {
        "FI": joint,
        "MI1": "The imputation model (each variable's formula plus all the other variables) must "
        f"be right, and so must {own}.",
        "SMC": joint,
        "CC": f"The complete rows must be representative of all rows, and {own} must be right.",
        "DR": "Either FI's models must be right, or the missingness, treatment and mediator "
        "models.",
        "IPCW": f"The missingness model must be right, and so must {own}.",
    }


def mediator_notes(structure: Structure) -> list[Note]:
    """A variable that depends on the treatment, and on which the treatment does not, may follow
    it."""
    notes = []
    for formula in structure.confounders if structure.treatments else ():
        name = formula.response
        follows = structure.a in formula.variables and name not in structure.treatment.variables
        if follows and name in structure.covariates and structure.y not in formula.variables:
            text = (
                f"{name} is taken to be a confounder, settled before the treatment. If the "
                f"treatment can change it, it is a mediator: keep {structure.a} in its formula, "
                f"and move that to mediators={str(formula)!r}."
            )
            notes.append(Note(text, code="perhaps-a-mediator"))
    return notes


def all_terms(formula: Formula) -> list[Product]:
    """The terms, and each offset as one more."""
    return [*formula.terms, *((node,) for node in formula.offsets)]


def has_indicator(term: Product) -> bool:
    return any(node.indicators for node in term)


def indicator_notes(structure: Structure) -> list[Note]:
    labels = [
        term_label(term)
        for formula in structure.formulas
        if formula.indicators
        for term in all_terms(formula)
        if has_indicator(term) and not isinstance(term[0], StratumMean)
    ]
    if not labels:
        return []
    text = f"The check sets aside {listing(dict.fromkeys(labels), 4)}."
    if any(formula.indicators for formula in structure.of(Role.TREATMENT)):
        text += (
            " In the treatment formula, is.na() terms can cause bias when missingness depends on "
            "the outcome."
        )
    return [Note(text, code="missing-indicator-terms")]


def form_notes(structure: Structure) -> list[Note]:
    if not structure.mixed_forms:
        return []
    return [Note(structure.mixed_forms, serious=True, gravity=Gravity.GRAVE, code="mixed-forms")]


def imputation_notes(structure: Structure) -> list[Note]:
    """With the outcome as a main effect, MI1's model makes the log odds ratio a plain L times Y."""
    labels: list[str] = []
    for formula in (*structure.confounders, *structure.mediators):
        name = formula.response
        if name in structure.incomplete and _outcome_enters_plainly(structure, formula):
            labels += [
                term_label(term)
                for term in all_terms(structure.outcome)
                if name in term_variables(term)
                and not _imputable(structure, formula, term)
                and not has_indicator(term)
            ]
    texts = []
    if labels:
        others = "SMC respects" if structure.outcome.grouping else "SMC and FI respect"
        texts.append(
            f"MI1's imputation model cannot hold together with {listing(dict.fromkeys(labels), 4)} "
            f"in the outcome formula, so MI1 can be biased. {others} that formula."
        )
    if shrunk := _shrunk_in_strata(structure):
        texts.append(
            "MI1 imputes from one hazard for all the strata, which draws the Cox coefficient of "
            f"{listing(shrunk, 4)} towards zero and can leave confounding. Prefer FI or SMC."
        )
    return [Note(" ".join(texts), subject="MI1", code="method-requirement")] if texts else []


def _shrunk_in_strata(structure: Structure) -> list[str]:
    """The incomplete terms of a Cox model whose strata are many or small."""
    if structure.surv is None or structure.frame is None:
        return []
    used = term_variables(node for node in structure.outcome.factors if not is_strata(node))
    if not (names := [name for name in used if name in structure.incomplete]):
        return []
    survival = structure.survival
    events = survival.fewest(range(1, len(survival.events) + 1))
    return names if need_corrections(strata_in(structure.outcome, structure.frame), events) else []


def _outcome_enters_plainly(structure: Structure, formula: Formula) -> bool:
    return structure.y not in formula.variables or all(
        term_variables(term) == (structure.y,)
        for term in formula.terms
        if structure.y in term_variables(term)
    )


def _imputable(structure: Structure, formula: Formula, term: Product) -> bool:
    name = formula.response
    assert formula.left is not None
    # A normal variable whose mean is linear in a count leaves that count no proper law.
    counts = structure.y in structure.declared and structure.declared[structure.y].counts
    counts = counts and structure.declared[structure.y].canonical
    if len(term) == 1 and is_linear(term[0], formula.left) and not counts:
        return True
    own = structure.terms.own(name)
    scaled = len(own) == 1 and own[0].calls(*TRANSFORMS) and own[0].args[0].kind == "name"
    if scaled and len(term) == 1 and structure.law_family(name).ordered and not counts:
        return True  # MI1 matches on that scale
    additive = term_variables(term) == (name,) or (
        len(term) == 1 and is_linear(term[0], formula.left)
    )
    return additive and structure.family(name).nominal


def is_linear(node: Node, left: Node) -> bool:
    """Is `node` a constant times the left side, plus something free of its variable?"""
    if left.variables[0] not in node.variables or node.text == left.text:
        return True
    if node.kind == "call":
        function, first = plain_name(node.value), node.args[0]
        if left.kind == "call" and first.text == left.args[0].text:
            both = {function, plain_name(left.value)}
            return len(both) == 1 or both.issubset(_LOGARITHMS)
        degree = [arg.text for arg in node.args[1:2]]
        straight = function == "poly" and node.keys[0] != "degree" and degree in ([], ["1"])
        summary = function in ("mean", "median", "sd", "min", "max")
        return summary or ((straight or function in _RESCALINGS) and is_linear(first, left))
    if node.kind in ("group", "sum") or (node.kind == "operator" and node.value in ("+", "-")):
        return all(is_linear(arg, left) for arg in node.args)
    if node.kind == "operator" and node.value in ("*", "/"):
        first, second = node.args
        return (_constant(second) and is_linear(first, left)) or (
            node.value == "*" and _constant(first) and is_linear(second, left)
        )
    return False


def _constant(node: Node) -> bool:
    return not node.variables or node.calls("mean", "median", "sd", "min", "max")
