"""A fit's formulas as lines of its heading: all of them, or what fits a screen."""

from __future__ import annotations

from collections.abc import Iterator

from cmformula.display.heading import Fact
from cmformula.formulas.designs.formula import Formula, term_label
from cmformula.likelihood.factors import marginal_formulas
from cmformula.results.record import Record, curve_kinds
from cmformula.spec.structure import Structure
from cmformula.support.errors import counted

_LINE = 87  # characters beside a fact's name
_MOST_ASSUMED = 3  # formulas that are printed
_FEWEST_SHARED = 4  # terms that are worth a name


def every_formula(record: Record) -> list[Fact]:
    structure = record.study.structure
    facts = [
        ("Treatment", str(structure.treatment)),
        ("Outcome", f"{structure.outcome}  {_tag(structure, structure.y, True)}"),
        *(
            ("Confounder", f"{f}  {_tag(structure, f.response, True)}")
            for f in structure.confounders
        ),
        *_further(record),
    ]
    imputing: dict[Fact, list[str]] = {}
    for label, found in record.estimations.items():
        for fact in found.plan.formulas:
            imputing.setdefault(fact, []).append(label)
    return facts + [(role, f"({', '.join(by)}) {text}") for (role, text), by in imputing.items()]


def _further(record: Record) -> list[Fact]:
    structure = record.study.structure
    marginal = [("Marginal", f"{f}  [assumed]") for f in marginal_formulas(structure)]
    own = (fact for found in record.estimations.values() for fact in found.plan.facts)
    censoring, assumed = [], "" if structure.censoring else "  [assumed]"
    if "augmented" in curve_kinds(record):
        censoring.append(("Censoring", f"{structure.censoring_formula}{assumed}"))
    return [*marginal, *censoring, *dict.fromkeys(own)]


def _tag(structure: Structure, name: str, full: bool = False) -> str:
    shape = structure.shapes.get(name)
    reason = f" as it is {shape.reason}" if full and shape and shape.reason else ""
    return f"[{structure.law_family(name)}{', assumed' * (name in structure.assumed)}]{reason}"


def brief_formulas(record: Record) -> list[Fact]:
    """The user's own formulas are always there, with the terms that they share listed once."""
    structure = record.study.structure
    shared = _Shared(structure)
    facts = [
        ("Treatment", shared.within(structure.treatment)),
        ("Outcome", f"{shared.within(structure.outcome)}  {_tag(structure, structure.y)}"),
    ]
    lines = {
        f.response: f"{shared.within(f)}  {_tag(structure, f.response)}"
        for f in structure.confounders
    }
    hidden = [name for name in lines if name in structure.assumed]
    if len(hidden) <= _MOST_ASSUMED and all(len(lines[name]) <= _LINE for name in hidden):
        hidden = []
    facts += [("Confounder", line) for name, line in lines.items() if name not in hidden]
    further = _further(record)
    long = [f for f in further if f[1].endswith("[assumed]") and (hidden or len(f[1]) > _LINE)]
    if shared.terms:
        facts.insert(2, ("Covariates", " + ".join(shared.terms)))
    facts += _assumed(structure, hidden, [role for role, _ in long])
    return facts + [fact for fact in further if fact not in long]


def _assumed(structure: Structure, names: list[str], roles: list[str]) -> Iterator[Fact]:
    which = [names[0] if len(names) == 1 else counted(len(names), "confounder")] if names else []
    which += [role.lower() for role in dict.fromkeys(roles) if role != "Marginal"]
    which += ["the margins"] * ("Marginal" in roles)
    if which:
        formulas = "a formula" if len(names) + len(roles) == 1 else "formulas"
        yield "Assumed", f"{formulas} for {' and for '.join(which)}, in the terms above"
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(structure.law_family(name), []).append(name)
    parts = [
        f"{len(members)} {family}"
        if family in ("binomial", "categorical") and len(members) > 2
        else f"{', '.join(members)} [{family}]"
        for family, members in families.items()
    ]
    if parts:
        yield "Families", "; ".join(sorted(parts, key=lambda part: not part.endswith("]")))


class _Shared:
    """The terms of both the treatment and the outcome formula, if those are too long for a line."""

    def __init__(self, structure: Structure) -> None:
        both = structure.treatment, structure.outcome
        first, second = ([term_label(term) for term in formula.terms] for formula in both)
        terms = [term for term in first if term in second]
        long = min(len(str(formula)) for formula in both) > _LINE
        self.terms = terms if long and len(terms) >= _FEWEST_SHARED else []
        self.name = "<covariates>" if "covariates" in structure.variables else "covariates"
        self._a = structure.a

    def within(self, formula: Formula) -> str:
        own = {term_label(term): term for term in formula.terms}
        if not self.terms or not own.keys() >= set(self.terms):
            return str(formula)
        rest = {label: term for label, term in own.items() if label not in self.terms}
        crossed = {
            label: term_label(tuple(node for node in term if node.variables != (self._a,)))
            for label, term in rest.items()
        }
        arm = next((label for label, others in crossed.items() if not others), None)
        parts = [*[arm] * (arm is not None), self.name]
        if arm and set(crossed.values()) >= set(self.terms):
            rest = {label: term for label, term in rest.items() if crossed[label] not in self.terms}
            parts = [f"{arm} * {self.name}"]
        parts += [label for label in rest if label != arm]
        parts += [node.text for node in formula.offsets] + ["0"] * (not formula.intercept)
        return f"{formula.left} ~ {' + '.join(map(str, parts))}"
