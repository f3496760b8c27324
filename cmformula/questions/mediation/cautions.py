"""Reasons to doubt direct and indirect effects."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from cmformula.effects.layout import OVERALL
from cmformula.effects.mediation.means import Observed
from cmformula.effects.mediation.parts import controls
from cmformula.effects.offsets import offset_variables, propensity_of
from cmformula.effects.units import effective_size
from cmformula.effects.weights import Weighting
from cmformula.effects.working import unit_sums
from cmformula.estimation import rules
from cmformula.estimation.mediation import Split
from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.formulas.parsing.syntax import quoted
from cmformula.spec.mediators import linear_mediators, mediator_shape
from cmformula.spec.structure import Structure
from cmformula.study.groups import modifiers, unmodified_paths, with_modifier
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Gravity, Note, listing, series

_FLAT = 1e-12  # an eigenvalue that is only rounding error
_TIED = 1e-4  # a share in its vector that is more than that


def about_formulas(study: Study) -> Iterator[Note]:
    """What the formulas assume about the mediators, which the user may not have meant."""
    structure, linear = study.structure, linear_mediators(study.structure)
    names, a, outcome = structure.mediator_names, structure.a, structure.outcome
    for name in names:
        if (note := structure.shapes[name].note) and (
            name not in linear or name in structure.incomplete
        ):
            yield note
    if not study.target.effects:
        return
    crossed = {n for term in map(term_variables, outcome.terms) if a in term for n in term}
    if plain := [name for name in names if name in outcome.variables and name not in crossed]:
        text = (
            f"The outcome formula gives {listing(plain)} the same effect in every arm. To let it "
            f"differ, add {quoted(a)}:{quoted(plain[0])}."
        )
        yield Note.routine(text, code="no-mediator-interaction")
    if not linear.issuperset(names) or set(names).intersection(structure.incomplete):
        for first, second in combinations(structure.mediators, 2):
            if first.response not in second.variables:
                text = (
                    f"{first.response} and {second.response} are taken to be unrelated, given "
                    "their formulas' terms. If they may be related for any reason, write "
                    f"{second} + {quoted(first.response)}"
                )
                yield Note(text, code="unrelated-mediators", subject=second.response)
    for formula in structure.mediators:
        yield from _about_left_out(structure, formula)
    shared = {name for formula in structure.mediators for name in formula.variables}
    if lacking := [n for n in structure.covariates if n in shared and n not in outcome.variables]:
        text = (
            f"The outcome formula leaves out {listing(lacking)}, which predicts a mediator, and so "
            "could confound its effect on the outcome. Add it unless you are sure."
        )
        yield Note(text, code="mediator-not-adjusted", subject="the outcome")
    elif lacking := [n for n in structure.treatment.variables if n not in outcome.variables]:
        text = (
            f"Only the treatment formula holds {listing(lacking)}. Weighting does not remove "
            "confounding of a mediator and the outcome, so add it to their formulas unless it "
            "affects nothing but the treatment."
        )
        yield Note(text, code="mediator-not-adjusted", subject="the outcome")


def _about_left_out(structure: Structure, mediator: Formula) -> Iterator[Note]:
    """The outcome's covariates that a mediator's formula lacks are taken to be unrelated to it.
    Randomising does not make them so. An exposure is left alone, since it may come later."""
    name, outcome, skipped = mediator.response, structure.outcome, {*structure.follow_up}
    if structure.family(structure.y).multiplicative:
        terms = {n for term in outcome.terms for n in term_variables(term)}
        skipped |= set(offset_variables(outcome)) - terms - {*structure.treatment.variables}
    lacking = [
        n
        for n in structure.covariates
        if n in outcome.variables and n not in (*mediator.variables, *skipped)
    ]
    if biasing := [n for n in lacking if not _only_mean_matters(structure, name, n)]:
        text = (
            f"The formula for {name} leaves out {listing(biasing)}, which the outcome formula "
            "holds. If they are related, the effects are biased, even in a randomised trial. Write "
            f"{mediator} + {' + '.join(map(quoted, biasing))}"
        )
        yield Note(text, code="mediator-not-adjusted", serious=True, subject=name)
    elif confounders := [n for n in lacking if n in structure.treatment.variables]:
        text = (
            f"The formula for {name} leaves out {listing(confounders)}, so it assumes no "
            f"confounding of {structure.a} and {name} by that. Add it unless you are sure."
        )
        yield Note(text, code="mediator-not-adjusted", subject=name)


def _only_mean_matters(structure: Structure, mediator: str, covariate: str) -> bool:
    """Do the effects need only the mediator's mean, and not how it goes with the covariate?"""
    imputed = set(structure.incomplete).difference(structure.outcomes)
    terms = (term for f in (*structure.mediators, structure.outcome) for term in f.terms)
    crossed = any({mediator, covariate} <= set(term_variables(term)) for term in terms)
    return mediator in linear_mediators(structure) and not (imputed or crossed)


def about_groups(found: Findings) -> Iterator[Note]:
    """A modifier on one path does not free the other. If there is none on any, the usual notes
    about groups speak for the outcome formula."""
    structure, by = found.study.structure, found.target.layout.by
    if by is None or "gformula" not in found.target.effects:
        return
    for formula in _unmodified(structure, by):
        part = "direct" if formula is structure.outcome else "indirect"
        text = (
            f"The formula for {formula.response} does not let {by} modify the effect of "
            f"{structure.a}, so gformula's {part} effects by {by} show what it assumes, not what "
            f"the data say. Write {with_modifier(structure, formula, by)}"
        )
        yield Note(text, code="assumed-group-effects", serious=True, estimators=("gformula",))


def about_imputed_groups(study: Study) -> Iterator[Note]:
    structure, by = study.structure, study.target.layout.by
    if by is None:
        return
    for formula in _unmodified(structure, by):
        names = dict.fromkeys((by, structure.a, *structure.mediator_names, formula.response))
        if imputed := [name for name in names if name in structure.incomplete]:
            text = (
                f"The formula for {formula.response} does not let {by} modify the effect of "
                f"{structure.a}, so imputing {listing(imputed)} from it pulls the groups' effects "
                f"together. Write {with_modifier(structure, formula, by)}"
            )
            yield Note(text, code="groups-pulled-together", serious=True)


def _unmodified(structure: Structure, by: str) -> list[Formula]:
    modified = by in modifiers(structure)
    return [f for f in unmodified_paths(structure, by) if modified or f is not structure.outcome]


def about_aliasing(found: Findings) -> Iterator[Note]:
    """Dropping an aliased term changes no fitted value, but the parts rest on other predictions."""
    model, names = found.analysis.outcome.model, found.study.structure.mediator_names
    if not model.aliased:
        return
    designs = (part.block.design(model.design)[0] for part in found.analysis.described)
    cross = np.sum([x @ x.T for x in designs], axis=0)
    sizes = np.sqrt(np.where(np.diag(cross) > 0, np.diag(cross), 1))
    values, vectors = np.linalg.eigh(cross / np.outer(sizes, sizes))
    shares = np.linalg.norm(vectors[:, values < _FLAT], axis=1)
    columns = zip(model.design.names, model.design.variables_of, shares)
    if tied := [term for term, held, share in columns if share > _TIED and set(held) & set(names)]:
        text = (
            f"In the outcome formula, {listing(tied, 4)} cannot be told apart from other terms, "
            "so the direct and indirect effects may rest on which term was dropped. Each arm needs "
            "rows at several values of a mediator, whatever the covariates."
        )
        yield Note(text, code="mediator-aliased", serious=True, gravity=Gravity.GRAVE)


def about_proportions(found: Findings) -> Iterator[Note]:
    layout, places = found.target.layout, dict[str, dict[str, list[str]]]()
    for key in found.quantities.main.keys:
        if key.is_proportion and (why := Split(found.quantities, found.joint, key).withheld):
            where = [key.contrast] if layout.several_arms else []
            if layout.by is not None:
                where.append("everyone" if key.group == OVERALL else f"{layout.by} = {key.group}")
            if len(layout.times) > 1:
                where.append(f"time {key.time:g}")
            places.setdefault(why, {}).setdefault(key.estimator, []).append(" and ".join(where))
    for why, by_estimator in places.items():
        cells = dict.fromkeys(cell for own in by_estimator.values() for cell in own if cell)
        yield Note(
            f"The proportion mediated is withheld where {why}. Report the two effects instead.",
            code="proportion-withheld",
            detail=f"that is for {listing(cells, 4)}." if cells else "",
            estimators=tuple(by_estimator),
        )


def about_augmenting(found: Findings) -> Iterator[Note]:
    structure, target = found.study.structure, found.target
    if target.layout.held and not controls(found.analysis, target.layout, "AIPW"):
        yield Note(
            "AIPW gives no controlled direct effect here, since a number has no chance of any one "
            "value. The g-formula gives it.",
            code="controlled-by-gformula",
            serious="gformula" not in found.study.target.effects,
            estimators=("AIPW",),
        )
    for name in structure.mediator_names:
        chosen = structure.shapes[name]
        if chosen.family != mediator_shape(structure, name).family:
            text = (
                f"AIPW's weights take {name} to be normal, but it is {chosen.reason}. That is "
                "harmless if the outcome formula is right. To guard against a wrong one too, "
                f"declare family={{{name!r}: {chosen.family.name!r}}}."
            )
            yield Note(
                text,
                code="mediator-not-normal",
                gravity=Gravity.SLIGHT,
                subject=name,
                estimators=("AIPW",),
            )
    yield from _about_ratios(found)


def _about_ratios(found: Findings) -> Iterator[Note]:
    """AIPW weights each arm's rows to look like the reference arm's in their mediators too."""
    analysis, layout, sample = found.analysis, found.target.layout, found.study.sample
    pairs, propensity = layout.against_reference, propensity_of(analysis)
    weights = np.zeros((len(pairs), len(sample)))
    for part in analysis.described:
        observed = Observed(analysis, layout, part.block)
        balancing = Weighting(propensity, part.block, found.target).weights
        own = np.array([balancing[arm] * observed.ratio(source, arm) for arm, source in pairs])
        weights[:, part.block.rows] += unit_sums(part, own)
    for (arm, source), own in zip(pairs, weights * sample.weights):
        size, effective = int((own > 0).sum()), effective_size(own)
        heavy = own.sum() * max(rules.HEAVY_SHARE, rules.HEAVY_RATIO / max(size, 1))
        if own.max() > heavy or effective < rules.SMALL_EFFECTIVE_SHARE * size:
            a, names = found.study.structure.a, series(found.study.structure.mediator_names)
            yield Note(
                f"Few rows with {a} = {layout.arms[arm]} have {names} like those with {a} = "
                f"{layout.arms[source]}, so AIPW's direct and indirect effects rest on those few, "
                "and the g-formula's on the outcome formula.",
                code="extreme-mediator-weights",
                serious=True,
                detail=f"{size:,} rows count as {effective:,.0f}.",
                estimators=("AIPW",),
            )
