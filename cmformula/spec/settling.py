"""From the formulas as written to a structure that is settled against the data."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from cmformula.data.frame import Frame
from cmformula.data.ingest import Source
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, name_node, quoted
from cmformula.spec import families, roles
from cmformula.spec.doses import check_dose
from cmformula.spec.entry import given_entry
from cmformula.spec.nesting import nested
from cmformula.spec.structure import Role, Structure
from cmformula.spec.surv import entry_names, time_names
from cmformula.spec.survival import survival_of
from cmformula.spec.transforms import transform_of
from cmformula.support.errors import DataError, SpecError, suggestion


def settle(written: Structure, source: Source | None, set_aside: Collection[str] = ()) -> Structure:
    """Bind the formulas to the data, and supply those that the user left out."""
    if source is not None:
        source = source.with_times(time_names(written.outcome))
    apart = [*set_aside, *entry_names(written.outcome), *filter(None, [written.outcome.grouping])]
    structure = _bind(written, source, apart)
    roles.check_roles(structure)
    for role in (Role.CONFOUNDER, Role.MEDIATOR):
        by_name = {formula.response: formula for formula in structure.of(role)}
        structure = structure.replacing(role, (by_name[name] for name in roles.in_order(by_name)))
    if source is not None:
        extra = [name for f in structure.every_formula for name in (*f.variables, *f.indicators)]
        extra += structure.outcome.left.variables if structure.outcome.left else ()
        frame = source.frame((*structure.variables, *extra))
        check_observed(structure.variables, frame)
        if structure.surv is not None:
            _check_censoring(structure, frame)
            survival_of(structure.outcome, frame)  # for its errors
        if (grouping := structure.outcome.grouping) is not None:
            frame, nesting = nested(grouping, source, frame, structure.variables, structure.y)
            structure = replace(structure, nesting=nesting)
        structure = _with_defaults(replace(structure, frame=frame))
    if structure.dose:
        check_dose(structure)
    _check_declared(structure)
    structure = _with_auxiliaries(structure)
    if structure.missingness is not None:
        gaps = structure.frame.columns.items() if structure.frame is not None else ()
        names = [*structure.incomplete, *(name for name, column in gaps if column.incomplete)]
        roles.check_missingness(structure.missingness, names)
    return structure


def _bind(written: Structure, source: Source | None, set_aside: Collection[str]) -> Structure:
    treatments, between = written.treatments, written.mediator_names
    names = None if source is None else source.names
    apart = (*treatments, *between, *written.outcomes, *written.auxiliary_names, *set_aside)
    others = [name for name in names or () if name not in apart]
    treatment = [formula.bound(names, others) for formula in written.of(Role.TREATMENT)]
    *mediators, outcome = (
        formula.bound(names, [n for n in names or () if n in (*treatments, *between[:j], *others)])
        for j, formula in enumerate([*written.mediators, written.outcome])
    )
    bound = written.replacing(Role.TREATMENT, treatment).replacing(Role.OUTCOME, [outcome])
    bound = bound.replacing(Role.MEDIATOR, mediators)
    bound = bound.replacing(Role.AUXILIARY, [f.bound(names) for f in written.auxiliaries])

    def with_dot(formula: Formula, candidates: Iterable[str], more: Sequence[str] = ()) -> Formula:
        """`.` stands for the user's terms in the complete `candidates`, and in `more`."""
        if source is None or not formula.has_dot:
            return formula.bound(names)
        dot = [name for name in candidates if not source.series(name).isna().any()]
        formula.bound(names, dot := list(dict.fromkeys([*dot, *more])))  # for its errors
        framed = replace(bound, frame=source.frame([*dot, *treatments]))
        terms = framed.assumed_formula(None, dot).right
        whole = Node("group", None, (terms,)) if terms.kind == "sum" else terms
        right = formula.right.rewritten(lambda node: whole if node.kind == "dot" else None)
        return replace(formula, right=right).bound(names)

    modelled = [formula.response for formula in written.confounders]
    candidates = [*bound.covariates, *entry_names(outcome)]
    confounders = tuple(
        with_dot(
            formula,
            (n for n in candidates if n not in (*modelled[position:], *bound.follow_up)),
            modelled[:position],
        )
        for position, formula in enumerate(written.confounders)
    )
    missingness = written.missingness and with_dot(
        written.missingness, [*others, *written.auxiliary_names, *between, *written.ends]
    )
    censoring = written.censoring and with_dot(written.censoring, [*treatments, *others])
    bound = bound.replacing(Role.CONFOUNDER, confounders)
    return replace(bound, missingness=missingness, censoring=censoring)


def _check_censoring(structure: Structure, frame: Frame) -> None:
    for name in structure.censoring.variables if structure.censoring else ():
        if frame[name].incomplete and name not in structure.variables:
            raise SpecError(
                f"The censoring formula holds {name!r}, which is incomplete and in no formula that "
                "could impute it. Add it to the outcome formula, or remove it."
            )


def check_observed(names: Sequence[str], frame: Frame) -> None:
    for name in names:
        if frame[name].missing.all():
            raise DataError(
                f"{name!r} is missing in every row, so nothing can be learnt about it. "
                "Remove it from the formulas, or check how the data were read."
            )


def _with_defaults(structure: Structure) -> Structure:
    """An incomplete variable without a formula gets the user's terms in what comes before it."""
    given: dict[str, Formula | None] = {f.response: f for f in structure.confounders}
    modelled = (*given, *structure.mediator_names, *structure.ends)
    lacking = [name for name in structure.needed if name not in modelled]
    if not lacking:
        return structure
    everything = {**given, **dict.fromkeys(lacking)}
    of_clusters = structure.nesting.constant if structure.nesting else ()

    def place(name: str) -> tuple[bool, ...]:
        return (
            name in structure.follow_up,
            name not in of_clusters,
            name not in structure.covariates,
        )

    covariates_first = sorted(everything, key=place)
    order = roles.in_order({name: everything[name] for name in covariates_first})
    complete = [name for name in structure.complete_covariates if name not in given]
    before = [*complete, *(formula.response for formula in structure.outside_law)]
    formulas = [
        given.get(name) or _assumed(structure, name, [*before, *order[:position]])
        for position, name in enumerate(order)
    ]
    return structure.replacing(Role.CONFOUNDER, formulas, assumed=lacking)


def _with_auxiliaries(structure: Structure) -> Structure:
    """Each gets the user's terms in all the analysis's variables, and the auxiliaries before it.
    They are dropped if there is nothing for them to help with."""
    if not structure.auxiliaries or structure.frame is None:
        return structure
    if not structure.needed:
        return structure.replacing(Role.AUXILIARY, ())
    names, timed = structure.auxiliary_names, structure.follow_up
    before = [name for name in structure.variables if name not in (*names, *timed)]
    formulas = [
        structure.assumed_formula(formula.left, [*before, *names[:position]]).plus(timed.values())
        for position, formula in enumerate(structure.auxiliaries)
    ]
    return structure.replacing(Role.AUXILIARY, formulas, assumed=names)


def _assumed(structure: Structure, name: str, before: list[str]) -> Formula:
    follow_up = structure.follow_up
    others = [other for other in before if other not in follow_up]
    if name in follow_up:
        return structure.assumed_formula(
            name_node(name), dict.fromkeys([*others, *structure.treatments])
        )
    # A count can be read only beside the time that it took.
    seen = [node for n, node in follow_up.items() if n not in structure.incomplete]
    if structure.form == "sequential":
        formula = structure.assumed_formula(name_node(name), others)
    else:  # the check must read every term, and may write it out, so strata keep their indicators
        formula = structure.terms.formula(name_node(name), structure.terms_in(others))
    if structure.frame is not None:
        formula = given_entry(formula, structure.entry_terms, structure.frame)
    return formula.plus(seen) if structure.y in others else formula


def _check_declared(structure: Structure) -> None:
    open_ended = any(formula.has_dot for formula in structure.formulas)
    for name, family in structure.declared.items():
        if structure.surv is not None and name in structure.outcomes:
            raise SpecError(f"{name!r} is part of Surv(), which is a Cox model. Remove its family.")
        if name not in structure.variables and not open_ended:
            raise SpecError(
                f"family names {name!r}, which is in no formula."
                f"{suggestion(str(name), structure.variables)}"
            )
        with_arms = name in structure.treatments and not structure.dose
        if with_arms and not (family.nominal and family.canonical):
            raise SpecError(
                f"The treatment {name!r} must be binomial or categorical. Remove it from family, "
                f"or if it is a dose, write as.numeric({quoted(name)}) ~ ..."
            )
        if family.counts and name not in (structure.y, *structure.mediator_names):
            raise SpecError(
                f"Only the outcome may be {family}, or a mediator. For {name!r} use the ordinal "
                f"family, or a transform as in sqrt({name}) ~ ..."
            )
        if structure.frame is not None and name not in structure.treatments:
            families.check_family(name, family, structure.frame[name])
    if structure.family(structure.y).ordered:
        _check_ordered(structure)
    for formula in structure.mediators:
        if formula.left is not None and formula.left.calls("ordered", "as.ordered"):
            _check_has_order(structure, formula.response)
    for formula in structure.formulas:
        if transform_of(formula) and not structure.family(formula.response).normal:
            raise SpecError(
                f"The left side of {formula} is transformed, so it must be continuous. "
                "Remove the transform or the family."
            )


def _check_ordered(structure: Structure) -> None:
    if not structure.outcome.intercept:
        raise SpecError(
            f"An ordered outcome's thresholds hold its intercept. Keep it in {structure.outcome}"
        )
    _check_has_order(structure, structure.y)


def _check_has_order(structure: Structure, name: str) -> None:
    if structure.frame is not None and structure.frame[name].kind == "text":
        raise DataError(
            f"{name!r} holds text, which has no order but the alphabet's. Make it a pandas "
            f"Categorical with its levels in order, or write factor({quoted(name)}) ~ ..."
        )
