"""Which regressions multiply to the law of the missing values, in each form."""

from __future__ import annotations

from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import call_node, name_node
from cmformula.likelihood import rules
from cmformula.spec.roles import in_order
from cmformula.spec.structure import Structure


def without_indicators(formula: Formula) -> Formula:
    """`is.na()` terms belong to the analysis, not to the law from which values are imputed."""
    return formula.without(lambda node: node.indicators)


def marginal_formulas(structure: Structure) -> list[Formula]:
    """Models for an incomplete treatment or outcome whose own formula is not a factor."""
    times = set(structure.follow_up).difference(structure.incomplete)
    known = {*structure.complete_covariates, *structure.treatments, *times}
    return [
        without_indicators(formula)
        .without(lambda node: not known.issuperset(node.variables))
        .plus(structure.terms_in((*structure.complete_covariates, *structure.ends[:position])))
        for position, formula in enumerate(structure.outside_law)
        if formula.response in structure.incomplete
    ]


def law_formulas(structure: Structure) -> list[Formula]:
    """The factors that hold an incomplete variable, each after those of its predictors."""
    formulas = [*structure.confounders, *marginal_formulas(structure)]
    formulas += map(without_indicators, structure.analysed[len(structure.outside_law) :])
    formulas += structure.auxiliaries
    incomplete = set(structure.incomplete)
    kept = {f.response: f for f in formulas if incomplete.intersection((f.response, *f.variables))}
    return [kept[name] for name in in_order(kept)]


def with_scores(formula: Formula, structure: Structure) -> Formula:
    """An assumed formula also takes the normal score of each lopsided ordinal variable in it.

    Such variables tend to be related through their ranks. A line in the raw value would be too flat
    in its bulk and too steep in its tail. With few rows, the score takes the value's place.
    """
    if formula.response not in structure.assumed:
        return formula
    shapes, column = structure.shapes, structure.designs.frame[formula.response]
    names = [
        n
        for n in formula.variables
        if n in structure.incomplete and n in shapes and shapes[n].lopsided
    ]
    if len(column.observed) < rules.ROWS_PER_SCORE_TERM * (len(formula.terms) + len(names)):
        formula = formula.without(lambda node: node.kind == "name" and node.value in names)
    return formula.plus(call_node("normal_score", name_node(name)) for name in names)
