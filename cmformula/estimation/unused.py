"""Arguments that change nothing in this analysis, though the user may think that they do.

A note is serious if the numbers would be misread by someone who takes the argument to have acted.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import fields

from cmformula.effects.estimators import ESTIMATORS, weights_rows
from cmformula.effects.target import Target
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.options import Options
from cmformula.formulas.parsing.syntax import name_node
from cmformula.methods.dml import DML
from cmformula.methods.fi import FI
from cmformula.methods.improper import ImproperMI
from cmformula.methods.machinery.plan import Method
from cmformula.methods.mi import MI
from cmformula.methods.registry import METHODS
from cmformula.methods.smc import SMC
from cmformula.methods.trials.mi import TrialMI
from cmformula.study.study import Study
from cmformula.support.errors import Note, listing, series

Estimations = Mapping[str, Estimation]


def in_fit(study: Study, options: Options, found: Estimations) -> Iterator[Note]:
    if any("regression" in each.target.estimators for each in found.values()):
        yield from _with_coefficients_only(study, options)
    yield from _of_estimators(study, options, found)
    yield from _of_censoring(study, found)
    if len(found) == len(options.methods):  # a method that failed may have wanted them
        yield from _of_gaps(study, found)
    yield from _of_families(study)
    for label, each in found.items():
        for text in _of_settings(label, options, each):
            yield Note(f"({label}) {text}", code="unused-argument")
    if options.scheme is not None:
        tables = "coef() and curves() keep" if study.outcome.family.timed else "coef() keeps"
        yield Note.routine(
            f"{tables} the analytic standard errors, whatever variance= is.", code="analytic-errors"
        )


def in_sensitivity(options: Options) -> Iterator[Note]:
    methods = [entry.method for entry in options.methods.values()]
    if not any(isinstance(method, FI) and method.draws is None for method in methods):
        yield Note(
            "These are FI's estimates by quadrature, whatever methods= the fit had.",
            code="sensitivity-by-fi",
        )
    if options.scheme is not None:
        yield Note(
            "These standard errors are analytic: the fit's variance= does not apply.",
            code="analytic-errors",
        )


def in_plot(kind: str, method: str | None, variable: str | None) -> Iterator[Note]:
    kind = kind.casefold()
    if variable is not None and kind not in ("imputations", "fit"):
        text = f'variable= is not used by plot("{kind}"). It goes with "imputations" and "fit".'
        yield Note(text, code="unused-argument", serious=True)
    if method is not None and kind == "missingness":
        text = 'method= is not used by plot("missingness"), which shows the data. Leave it out.'
        yield Note(text, code="unused-argument", serious=True)


def _with_coefficients_only(study: Study, options: Options) -> Iterator[Note]:
    asked, default = options.target, Target()
    if asked.effects or not study.structure.treatments:
        return
    given = [
        f"{name}="
        for name in ("estimand", "scale", "trim", "per", "measure", "hold")
        if getattr(asked, name) != getattr(default, name)
    ]
    if given:
        text = (
            f"{series(given)} {'does' if len(given) == 1 else 'do'} not apply to coefficients, "
            "which stay those of the outcome formula, on the scale of its link. For an effect, "
            "add an estimator such as AIPW."
        )
        yield Note(text, code="unused-argument", serious=True)
    yield from _of_reference(study, options)


def _of_reference(study: Study, options: Options) -> Iterator[Note]:
    """The formula codes the treatment, so the coefficients may run the other way."""
    a, layout, roles = study.structure.a, study.target.layout, options.roles
    if roles.reference is None and (roles.treated is None or layout.several_arms):
        return
    column, design = study.sample.frame[a], study.outcome.design
    reference = layout.arms[layout.reference]
    own = [
        (term[0].text, name)
        for name, term in zip(design.names, design.terms_of)
        if len(term) == 1 and term[0].variables == (a,)
    ]
    lowest = column.spell(column.support[0])
    as_factor = any(name == text + reference for text, name in own)
    as_number = any(name == text for text, name in own) and reference != lowest
    as_trend = any(name == f"{text}.L" for text, name in own)
    if as_factor or as_number or as_trend:
        term = f"factor({name_node(a).text}{', ordered = FALSE' if as_trend else ''})"
        argument = "treated" if roles.reference is None else "reference"
        text = (
            f"{argument}= does not apply to coefficients, which are not measured from {a} = "
            f"{reference}. For that, write relevel({term}, "
            f"ref = {json.dumps(reference, ensure_ascii=False)}) in the outcome formula."
        )
        yield Note(text, code="unused-argument", serious=True)


def _of_estimators(study: Study, options: Options, found: Estimations) -> Iterator[Note]:
    asked, targets = options.target, [each.target for each in found.values()]
    absent = [n for n in asked.estimators if not any(n in own.estimators for own in targets)]
    if absent and asked.estimators != Target().estimators and len(found) == len(options.methods):
        yield Note(
            f"estimators= asks for {series(absent)}, which {series(found, 'or')} cannot give. "
            "Add a method such as FI.",
            code="unused-argument",
        )
    elif "IPW" in absent and options.named_estimators and study.structure.mediators:
        yield Note(
            "IPW does not take mediators, so gformula stands in its place.", code="unused-argument"
        )
    weighted = asked.estimand == "ATO" or any(map(weights_rows, targets))
    if asked.trim and asked.effects and not weighted:
        text = (
            f"trim= changes no estimate, since {series(asked.effects)} does not weight by the "
            "propensity score. It drops no row. Add an estimator such as AIPW, or leave it out."
        )
        yield Note(text, code="unused-argument", serious=True)


def _of_censoring(study: Study, found: Estimations) -> Iterator[Note]:
    """A formula that holds an incomplete variable also helps to impute it."""
    formula = study.structure.censoring
    if formula is None:
        return
    kinds = {ESTIMATORS[name].survival for each in found.values() for name in each.target.effects}
    imputes = set(formula.variables) & set(study.structure.incomplete)
    if "augmented" not in kinds and not (imputes and _modelled(found)):
        yield Note(
            "censoring= is not used by these estimators. Add AIPW, which weights by it.",
            code="unused-argument",
        )


def _modelled(found: Estimations) -> bool:
    """Does any method draw on the formulas for the missing values?"""
    return any(e.plan.law or e.plan.factors or e.plan.formulas for e in found.values())


def _of_gaps(study: Study, found: Estimations) -> Iterator[Note]:
    structure, idle = study.structure, []
    written = [f.response for f in structure.confounders if f.response not in structure.assumed]
    weighted = any(each.plan.missingness is not None for each in found.values())
    if structure.missingness is not None and not weighted:
        idle.append(("missingness=", "DR or IPCW"))
    if written and not (structure.incomplete and _modelled(found)):
        idle.append(("confounders=", "FI or MI1"))
    for argument, users in idle:
        if structure.incomplete:
            text = f"{argument} gives a model that is not fitted for {series(found, 'or')}."
            yield Note(f"{text} To use it, add {users} to the methods.", code="unused-argument")
        else:
            yield Note(f"{argument} is not used, since nothing is missing.", code="unused-argument")


def _of_families(study: Study) -> Iterator[Note]:
    """Some families do more: they say whether a column is a plain number or a set of codes."""
    structure = study.structure
    modelled = {*structure.outcomes, *(formula.response for formula in structure.formulas)}
    idle = [
        name
        for name, family in structure.declared.items()
        if name not in modelled and not (family.nominal or family.normal)
    ]
    if idle:
        yield Note(
            f"family= is not used for {listing(idle)}: a complete covariate has no model. The "
            "formulas alone say how it enters.",
            code="unused-argument",
        )


def _of_settings(label: str, options: Options, found: Estimation) -> Iterator[str]:
    entry, structure = options.methods[label], found.study.structure
    method, changed = entry.method, _changed(label, entry.method)
    if entry.adjusts and not structure.incomplete:
        if changed:
            yield f"Nothing is missing, so {series(f'{name}=' for name in changed)} had no part."
        return
    if isinstance(method, DML):
        yield from _of_learners(method, found.study)
    if isinstance(method, TrialMI) and "iterations" in changed and method.kind != "RY":
        yield "iterations= is not used: only kind='RY' runs a chain."
    if isinstance(method, SMC) and "iterations" in changed and structure.nesting is None:
        yield "iterations= is not used: only a random intercept calls for a chain."
    if isinstance(method, MI):
        chain = getattr(found.plan, "chain", None)
        if "iterations" in changed and chain is not None and not chain.linked:
            yield "iterations= is not used: no imputation rests on another, so none is chained."
        families = {structure.law_family(name) for name in structure.incomplete}
        if "draw" in changed and all(family.nominal for family in families):
            yield "draw= is not used: only numbers and ordered levels are matched."
    if isinstance(method, MI | ImproperMI) and method.pattern:
        if set(structure.covariates).isdisjoint(structure.incomplete):
            yield "The pattern of missingness is not used, since every covariate is complete."
        elif not weights_rows(found.target) and found.target.estimand != "ATO":
            yield "The pattern of missingness is not used by estimators that do not weight."


def _changed(label: str, method: Method) -> list[str]:
    """The settings that are not those which its name stands for."""
    usual = METHODS[label if label in METHODS and method.label is None else method.name].method
    names = (field.name for field in fields(method) if field.name not in ("label", "learner"))
    return [name for name in names if getattr(method, name) != getattr(usual, name)]


def _of_learners(method: DML, study: Study) -> Iterator[str]:
    if not isinstance(method.learner, Mapping):
        return
    given = {role.casefold() for role, own in method.learner.items() if own is not None}
    structure = study.structure
    if "missingness" in given and not structure.incomplete:
        yield "The learner for missingness is not used, since nothing is missing."
    for role in sorted(given):
        formula = getattr(structure, role)
        if formula is not None and not formula.variables:
            yield f"The learner for {role} is not used, since that formula has no variable."
