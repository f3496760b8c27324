"""`ipw_regression`: a regression or a mean on complete rows, weighted to stand for all rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cmformula.data.frame import Frame
from cmformula.data.ingest import Source
from cmformula.display.summary import merged_notes
from cmformula.effects.estimates import coefficient_influences, coefficients
from cmformula.estimation import cautions
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.inference.rubin import rubin
from cmformula.inference.sandwich import covariance
from cmformula.methods.weight_model import WeightedRegression
from cmformula.results.coefficients import Coefficients
from cmformula.spec import families, roles, screening
from cmformula.spec.spec import as_list
from cmformula.spec.structure import check_observed
from cmformula.spec.transforms import transform_of
from cmformula.study.models import Models
from cmformula.study.preparation import sample_of, usable_rows, with_completeness
from cmformula.study.variables import variable_of
from cmformula.support import validation
from cmformula.support.errors import DataError, Note, SpecError, suggestion, warn_of
from cmformula.support.parallel import one_thread


def ipw_regression(
    formula: Any,
    data: Any,
    *,
    missingness: Any,
    confounders: Any = None,
    family: Any = None,
    method: str = "proper",
    m: int = 50,
    level: float = 0.95,
    weights: str | None = None,
    cluster: str | None = None,
    context: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> Coefficients:
    """Fit `formula` to its complete rows, each weighted by 1 / P(complete | Z).

    missingness: a one-sided formula in Z, which may itself be incomplete.
    confounders: imputation formulas for Z; those left out get main effects.
    family: that of the response, or a mapping from variables to families as in `Spec`.
    method: "proper" (`m` imputations and Rubin's rules) or "improper" (`m` stacked draws, with the
        variance of Robins and Wang).
    """
    proper = validation.choice("method", method, ("proper", "improper")) == "proper"
    m, seed = validation.whole("m", m, 1 + proper), validation.seed_or_new(seed)
    level = validation.confidence_level(level)
    source, notes = usable_rows(Source(data), weights)
    written = [
        Formula.read(text, context) for text in (formula, missingness, *as_list(confounders))
    ]
    analysis, chance, *given = _bound(written, source, (weights, cluster))
    declared = (
        family if isinstance(family, Mapping) else {analysis.response: family} if family else {}
    )
    with one_thread():
        problem, more = _problem(
            analysis, chance, given, families.family_names(declared), source, weights, cluster
        )
        sample, estimates, variances = problem.models.sample, [], []
        reweighted, remarks = len(problem.groups[1]) > 0, list(_law_notes(problem))
        for weight_fit, fit in problem.fits(proper, m, np.random.default_rng(seed)):
            estimates.append(coefficients(fit))
            variances.append(covariance(coefficient_influences(fit, sample.weights), sample))
            remarks += cautions.about_models([weight_fit, fit] if reweighted else [fit])
        remarks += cautions.about_completeness(weight_fit if reweighted else None)
    notes += more + merged_notes({"": remarks})
    warn_of(notes)
    how = f"{m} {method.lower()} imputations" if any(problem.laws) else "nothing to impute"
    facts = [
        ("Regression", f"{analysis}  [{fit.model.variable.family}]"),
        ("Missingness", str(chance)),
        *(("Imputation", str(each)) for each in problem.imputation),
        ("Rows", f"{len(sample):,}; {len(problem.groups[0]):,} complete"),
        ("Inference", f"sandwich that counts the weights; {how}; seed {seed}"),
    ]
    inference = rubin(estimates, variances, sample.degrees_of_freedom)
    return Coefficients(
        "Weighted complete-row regression", facts, fit.model.terms, inference, level, notes
    )


def _law_notes(problem: WeightedRegression) -> list[Note]:
    laws = [law for law in problem.laws if law]
    fits = [factor for law in laws for factor in law.fit.factors.values()]
    return [*(note for law in laws for note in law.notes), *cautions.about_models(fits)]


def _bound(written: list[Formula], source: Source, set_aside: tuple[Any, ...]) -> list[Formula]:
    analysis, chance, *given = written
    roles.check_one_sided(chance)
    roles.check_left_side(analysis, "regression")
    for formula in given:
        roles.check_left_side(formula, "confounder")
    bound = []
    for formula in written:
        own = (analysis.response, *(formula.left.variables if formula.left else ()))
        bound.append(
            formula.bound(source.names, [n for n in source.names if n not in (*own, *set_aside)])
        )
    roles.check_modelled_once([bound[0]])
    roles.check_modelled_once(bound[2:])
    return bound


def _problem(
    analysis: Formula,
    chance: Formula,
    given: list[Formula],
    declared: dict[str, str],
    source: Source,
    weights: str | None,
    cluster: str | None,
) -> tuple[WeightedRegression, list[Note]]:
    written = [analysis, chance, *given]
    own = (analysis.response, *analysis.variables)
    predictors = list(
        dict.fromkeys([*chance.variables, *(n for f in given for n in (f.response, *f.variables))])
    )
    frame = source.frame([*own, *predictors, *(name for f in written for name in f.indicators)])
    check_observed([*own, *predictors], frame)
    notes = screening.check_columns(frame, written, set(declared))
    notes += [Note(hint, serious=True) for formula in written for hint in formula.hints]
    _check_families(declared, frame)

    def family(formula: Formula) -> str:
        name = formula.response
        default = families.default_family(name, frame[name], written)
        return "gaussian" if transform_of(formula) else declared.get(name, default)

    def term(name: str) -> Node:
        as_factor = declared.get(name) == "categorical" or families.used_as_factor(name, written)
        return families.main_effect(name, frame[name], as_factor)

    if family(analysis) == "categorical":
        raise DataError(
            f"The response {analysis.response!r} must be a number or have two levels. Recode it."
        )
    by_name: dict[str, Formula | None] = {formula.response: formula for formula in given}
    by_name |= {n: None for n in predictors if frame[n].incomplete and n not in by_name}
    order, always = roles.in_order(by_name), [name for name in predictors if name not in by_name]
    imputation = [
        by_name[name]
        or Formula(name_node(name), Node("constant", 1.0), analysis.context).plus(
            map(term, always + order[:j])
        )
        for j, name in enumerate(order)
    ]
    frame, complete = with_completeness(frame, own)
    variables = [variable_of(f, family(f), frame) for f in (*imputation, analysis)]
    sample, design_notes = sample_of(frame, [*variables, complete], source, weights, cluster)
    helpers = {name: term(name) for name in own}
    helpers |= (
        {analysis.response: analysis.left} if analysis.left and transform_of(analysis) else {}
    )
    completeness = replace(chance, left=name_node(complete.name))
    return WeightedRegression(
        Models(sample, {}), analysis, completeness, imputation, helpers
    ), notes + design_notes


def _check_families(declared: dict[str, str], frame: Frame) -> None:
    for name, family in declared.items():
        if name not in frame.columns:
            raise SpecError(
                f"family names {name!r}, which is in no formula."
                f"{suggestion(str(name), frame.columns)}"
            )
        families.check_family(name, family, frame[name])
