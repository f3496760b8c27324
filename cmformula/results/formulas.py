"""A fit's formulas as lines of its heading: all of them, or what fits a screen."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from cmformula.display.heading import Fact
from cmformula.effects.wording import Further
from cmformula.formulas.designs.formula import Formula, term_label
from cmformula.likelihood.factors import marginal_formulas
from cmformula.models.family import Family
from cmformula.results.record import Record
from cmformula.spec.mediators import mediator_shape
from cmformula.spec.structure import Role, Structure
from cmformula.support.errors import counted

_LINE = 87  # characters beside a fact's name
_MOST_ASSUMED = 3  # formulas that are printed
_FEWEST_SHARED = 4  # terms that are worth a name
_MARGINS = "the margins"


class Brief(NamedTuple):
    """`abridged` says that some assumed formulas are only counted."""

    facts: list[Fact]
    abridged: bool


def every_formula(record: Record) -> list[Fact]:
    structure = record.study.structure
    facts = [
        *(_treatment(structure, str(f), full=True) for f in structure.of(Role.TREATMENT)),
        *(
            ("Mediator", f"{f}  {_tag(structure, f.response, full=True)}")
            for f in structure.mediators
        ),
        ("Outcome", f"{structure.outcome}  {_tag(structure, structure.y, full=True)}"),
        *(
            (_role(structure).capitalize(), f"{f}  {_tag(structure, f.response, full=True)}")
            for f in structure.confounders
        ),
        *(
            ("Auxiliary", f"{f}  {_tag(structure, f.response, full=True)}")
            for f in structure.auxiliaries
        ),
        *(line.fact for line in _further(record)),
    ]
    imputing: dict[Fact, list[str]] = {}
    for label, found in record.estimations.items():
        for fact in found.plan.formulas:
            imputing.setdefault(fact, []).append(label)
    return facts + [(role, f"({', '.join(by)}) {text}") for (role, text), by in imputing.items()]


def _treatment(structure: Structure, formula: str, full: bool = False) -> Fact:
    """Only a dose has a choice of families."""
    tag = f"  {_tag(structure, structure.a, full)}" if structure.dose else ""
    return "Treatment", formula + tag


def _further(record: Record) -> list[Further]:
    study, found = record.study, record.estimations.values()
    lines = [Further.of("Marginal", f, _MARGINS) for f in marginal_formulas(study.structure)]
    lines += study.question.response.further_formulas(study, [each.target for each in found])
    assumed_for = "" if study.structure.missingness else "missingness"
    for plan in (each.plan for each in found):
        if plan.missingness is not None:
            lines.append(Further.of("Missingness", plan.missingness, assumed_for))
        lines += map(Further, plan.facts)
    return list(dict.fromkeys(lines))


def _role(structure: Structure) -> str:
    return "confounder" if structure.treatments else "covariate"


def _tag(structure: Structure, name: str, full: bool = False) -> str:
    shape = structure.shapes.get(name)
    reason = f" as it is {shape.reason}" if full and shape and shape.reason else ""
    assumed = ", assumed" if name in structure.assumed else ""
    law, own = structure.law_family(name), structure.family(name)
    if name == structure.y and law.regression and law.fitted != own.fitted:
        return f"[{own.words}; {law} only weighs missing values]{reason}"
    if name in structure.mediator_names and law != mediator_shape(structure, name).family:
        gaps = f"; {law} only weighs missing values]{reason}" if structure.incomplete else "]"
        return f"[{own.words}{gaps}"
    return f"[{law}{assumed}]{reason}"


def brief_formulas(record: Record) -> Brief:
    """The user's own formulas are always there, with the terms that they share listed once."""
    structure = record.study.structure
    shared = _Shared(structure)
    facts = [
        *(_treatment(structure, shared.within(f)) for f in structure.of(Role.TREATMENT)),
        *(
            ("Mediator", f"{shared.within(f)}  {_tag(structure, f.response)}")
            for f in structure.mediators
        ),
        ("Outcome", f"{shared.within(structure.outcome)}  {_tag(structure, structure.y)}"),
    ]
    lines = {
        f.response: f"{shared.within(f)}  {_tag(structure, f.response)}"
        for f in structure.confounders
    }
    hidden = [name for name in lines if name in structure.assumed]
    if len(hidden) <= _MOST_ASSUMED and all(len(lines[name]) <= _LINE for name in hidden):
        hidden = []
    role = _role(structure).capitalize()
    facts += [(role, line) for name, line in lines.items() if name not in hidden]
    further = _further(record)
    long = [f for f in further if f.assumed_for and (hidden or len(f.fact[1]) > _LINE)]
    if shared.terms:
        facts.insert(len(structure.analysed), ("Covariates", " + ".join(shared.terms)))
    facts += _assumed(structure, hidden, [line.assumed_for for line in long])
    if structure.auxiliaries:
        each = (f"{f.left} [{structure.law_family(f.response)}]" for f in structure.auxiliaries)
        facts.append(("Auxiliary", f"{', '.join(each)}; not adjusted for"))
    facts += [line.fact for line in further if line not in long]
    return Brief(facts, abridged=bool(hidden or long or structure.auxiliaries))


def _assumed(structure: Structure, names: list[str], others: list[str]) -> Iterator[Fact]:
    which = [counted(len(names), _role(structure))] if len(names) > 1 else list(names)
    which += sorted(dict.fromkeys(others), key=lambda other: other == _MARGINS)
    if which:
        formulas = "a formula" if len(names) + len(others) == 1 else "formulas"
        yield "Assumed", f"{formulas} for {' and for '.join(which)}, in the terms above"
    families: dict[Family, list[str]] = {}
    for name in names:
        families.setdefault(structure.law_family(name), []).append(name)
    named, numbered = [], []
    for family, members in families.items():
        if family.nominal and len(members) > 2:
            numbered.append(f"{len(members)} {family}")
        else:
            named.append(f"{', '.join(members)} [{family}]")
    if families:
        yield "Families", "; ".join(named + numbered)


class _Shared:
    """The terms of both the treatment and the outcome formula, if those are too long for a line."""

    def __init__(self, structure: Structure) -> None:
        both = structure.analysed[0], structure.outcome
        first, second = ([term_label(term) for term in formula.terms] for formula in both)
        terms = [term for term in first if term in second]
        long = min(len(str(formula)) for formula in both) > _LINE
        self.terms = terms if long and structure.treatments and len(terms) >= _FEWEST_SHARED else []
        self.name = "<covariates>" if "covariates" in structure.variables else "covariates"
        self._treatments = structure.treatments

    def within(self, formula: Formula) -> str:
        own = {term_label(term): term for term in formula.terms}
        if not self.terms or not own.keys() >= set(self.terms):
            return str(formula)
        rest = {label: term for label, term in own.items() if label not in self.terms}
        crossed = {
            label: term_label(tuple(node for node in term if node.variables != self._treatments))
            for label, term in rest.items()
        }
        arm = next((label for label, others in crossed.items() if not others), None)
        parts = [self.name] if arm is None else [arm, self.name]
        if arm and set(crossed.values()) >= set(self.terms):
            rest = {label: term for label, term in rest.items() if crossed[label] not in self.terms}
            parts = [f"{arm} * {self.name}"]
        parts += [label for label in rest if label != arm]
        parts += [node.text for node in formula.offsets]
        if not formula.intercept:
            parts.append("0")
        return f"{formula.left} ~ {' + '.join(parts)}"
