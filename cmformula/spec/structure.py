"""A specification settled against the data: every variable's role, family and formula."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from cmformula.data.frame import Frame
from cmformula.data.ingest import Source
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.spec import families, roles
from cmformula.spec.transforms import transform_of
from cmformula.support.errors import DataError, SpecError, suggestion

Form = Literal["sequential", "odds ratio", "conditional"]


@dataclass(frozen=True, eq=False)
class Structure:
    """The formulas, with `confounders` in the order in which their laws multiply.

    `frame` is None when there are no data; the variables that have a confounder formula then
    count as the incomplete ones. `assumed` names the formulas that the user did not write.
    """

    treatment: Formula
    outcome: Formula
    confounders: tuple[Formula, ...]
    missingness: Formula | None
    declared: Mapping[str, str]
    frame: Frame | None = None
    assumed: frozenset[str] = frozenset()
    choose_families: bool = True

    @property
    def a(self) -> str:
        return self.treatment.response

    @property
    def y(self) -> str:
        return self.outcome.response

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (*self.confounders, self.treatment, self.outcome)

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The variables for which the treatment and outcome formulas adjust."""
        names = dict.fromkeys((*self.treatment.variables, *self.outcome.variables))
        return tuple(name for name in names if name != self.a)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Covariates, auxiliary variables, treatment and outcome."""
        others = [name for f in self.confounders for name in (f.response, *f.variables)]
        names = dict.fromkeys((*self.covariates, *others))
        return (*(name for name in names if name not in (self.a, self.y)), self.a, self.y)

    @cached_property
    def incomplete(self) -> tuple[str, ...]:
        if self.frame is None:
            return tuple(formula.response for formula in self.confounders)
        order = dict.fromkeys((*(f.response for f in self.confounders), *self.variables))
        return tuple(name for name in order if self.frame[name].incomplete)

    def descendants(self, *names: str) -> set[str]:
        """`names`, and the confounders whose formulas lead back to them."""
        found = set(names)
        for formula in self.confounders:
            if found.intersection(formula.variables):
                found.add(formula.response)
        return found

    @cached_property
    def form(self) -> Form:
        """Sequential if the treatment and outcome models are factors of the joint law; odds
        ratio if only the outcome model is; conditional if neither is."""
        if self.descendants(self.y).intersection(self.covariates):
            return "conditional"
        if self.descendants(self.a, self.y).intersection(self.treatment.variables):
            return "odds ratio"
        return "sequential"

    @property
    def outside_law(self) -> tuple[Formula, ...]:
        """Those of the treatment and outcome formulas that are not factors of the joint law."""
        count = {"sequential": 0, "odds ratio": 1, "conditional": 2}[self.form]
        return (self.treatment, self.outcome)[:count]

    @cached_property
    def mixed_forms(self) -> str:
        """Why the confounder formulas are not all in one form, or nothing if they are.

        Once the treatment's or the outcome's own model is no factor of the law, a formula that
        omits that variable imputes its confounder as unrelated to it, and so leaves it unadjusted.
        """
        edits = []
        for formula in self.confounders:
            own = [f for f in self.outside_law if formula.response in f.variables]
            lacking = [f.response for f in own if f.response not in formula.variables]
            if lacking and formula.response in self.incomplete:
                edits.append(str(formula.plus(map(self.main_effect, lacking))))
        if not edits:
            return ""
        return (
            f"The confounder formulas call for the {self.form} form, in which one that omits the "
            "treatment or the outcome imputes its variable as unrelated to it. That biases FI, SMC "
            f"and DR. Write {'; '.join(edits)}, or leave {self.a} and {self.y} out of them all."
        )

    @property
    def _several_arms(self) -> bool:
        if self.frame is not None:
            return not self.frame[self.a].binary
        coded = self.treatment.left is not None and self.treatment.left.kind == "call"
        return coded or self.declared.get(self.a) == "categorical"

    def family(self, name: str) -> str:
        if name == self.a:
            return "categorical" if self._several_arms else "binomial"
        if name in self.declared:
            return self.declared[name]
        if any(f.response == name and transform_of(f) for f in self.formulas):
            return "gaussian"
        column = self.frame[name] if self.frame is not None else None
        return families.default_family(name, column, self.formulas)

    def law_family(self, name: str) -> str:
        """The family by which a variable's model weighs the missing values."""
        return self.family(name)

    def main_effect(self, name: str) -> Node:
        """A variable as it enters an assumed formula: on the scale of its own model, if any."""
        for formula in self.formulas:
            if formula.response == name and transform_of(formula):
                assert formula.left is not None
                return formula.left
        as_factor = self.family(name) == "categorical" or (
            name != self.a and families.used_as_factor(name, self.formulas)
        )
        column = self.frame[name] if self.frame is not None else None
        return families.main_effect(name, column, as_factor)

    def main_effects(self, left: Node | None, names: Iterable[str]) -> Formula:
        empty = Formula(left, Node("constant", 1.0), self.outcome.context)
        return empty.plus(map(self.main_effect, names))

    @cached_property
    def complete_covariates(self) -> tuple[str, ...]:
        modelled = (*self.incomplete, *self.descendants(self.a, self.y))
        return tuple(name for name in self.variables if name not in modelled)

    @cached_property
    def completeness(self) -> Formula:
        """The formula for the chance of being a complete row."""
        always = (name for name in self.variables if name not in self.incomplete)
        return self.missingness or self.main_effects(None, always)


def settle(written: Structure, source: Source | None, set_aside: Collection[str] = ()) -> Structure:
    """Bind the formulas to the data, and supply those that the user left out."""
    structure = _bind(written, source, set_aside)
    roles.check_roles(
        structure.treatment, structure.outcome, structure.confounders, structure.missingness
    )
    order = roles.in_order({f.response: f for f in structure.confounders})
    by_name = {formula.response: formula for formula in structure.confounders}
    structure = replace(structure, confounders=tuple(by_name[name] for name in order))
    if source is not None:
        every = [*structure.formulas, *filter(None, [structure.missingness])]
        extra = [name for f in every for name in (*f.variables, *f.indicators)]
        frame = source.frame((*structure.variables, *extra))
        check_observed(structure.variables, frame)
        structure = _with_defaults(replace(structure, frame=frame))
    _check_declared(structure)
    if structure.missingness is not None:
        gaps = structure.frame.columns.items() if structure.frame is not None else ()
        names = [*structure.incomplete, *(name for name, column in gaps if column.incomplete)]
        roles.check_missingness(structure.missingness, names)
    return structure


def _bind(written: Structure, source: Source | None, set_aside: Collection[str]) -> Structure:
    a, y = written.a, written.y
    names = None if source is None else source.names
    others = [name for name in names or () if name not in (a, y, *set_aside)]
    treatment = written.treatment.bound(names, others)
    outcome = written.outcome.bound(names, [n for n in names or () if n == a or n in others])
    dotted = any(f.has_dot for f in (*written.confounders, written.missingness) if f)
    complete = [n for n in others if source and dotted and source.series(n).notna().all()]
    confounders: list[Formula] = []
    for formula in written.confounders:
        earlier = [f.response for f in confounders]
        later = [f.response for f in written.confounders[len(earlier) :]]
        dot = [name for name in dict.fromkeys((*complete, *earlier)) if name not in later]
        confounders.append(formula.bound(names, dot))
    missingness = written.missingness
    if missingness is not None:
        seen = [n for n in (a, y) if source and dotted and source.series(n).notna().all()]
        missingness = missingness.bound(names, [*complete, *seen])
    return Structure(treatment, outcome, tuple(confounders), missingness, written.declared)


def check_observed(names: Sequence[str], frame: Frame) -> None:
    for name in names:
        if frame[name].missing.all():
            raise DataError(
                f"{name!r} is missing in every row, so nothing can be learnt about it. "
                "Remove it from the formulas, or check how the data were read."
            )


def _with_defaults(structure: Structure) -> Structure:
    """An incomplete variable without a formula gets main effects of what comes before it."""
    given: dict[str, Formula | None] = {f.response: f for f in structure.confounders}
    lacking = [n for n in structure.incomplete if n not in (*given, structure.a, structure.y)]
    if not lacking:
        return structure
    everything = {**given, **dict.fromkeys(lacking)}
    covariates_first = sorted(everything, key=lambda name: name not in structure.covariates)
    order = roles.in_order({name: everything[name] for name in covariates_first})
    complete = [name for name in structure.complete_covariates if name not in given]
    before = [*complete, *(formula.response for formula in structure.outside_law)]
    formulas = [
        given.get(name) or structure.main_effects(name_node(name), [*before, *order[:position]])
        for position, name in enumerate(order)
    ]
    return replace(structure, confounders=tuple(formulas), assumed=frozenset(lacking))


def _check_declared(structure: Structure) -> None:
    open_ended = any(formula.has_dot for formula in structure.formulas)
    for name, family in structure.declared.items():
        if name not in structure.variables and not open_ended:
            raise SpecError(
                f"family names {name!r}, which is in no formula."
                f"{suggestion(str(name), structure.variables)}"
            )
        if name == structure.a and family not in families.DISCRETE:
            raise SpecError(
                f"The treatment {name!r} must be binomial or categorical. Remove it from family."
            )
        if family == "poisson" and name != structure.y:
            raise SpecError(
                f"Only the outcome may be poisson. For {name!r} use a transform, as in "
                f"sqrt({name}) ~ ..., or the categorical family."
            )
        if structure.frame is not None and name != structure.a:
            families.check_family(name, family, structure.frame[name])
    for formula in structure.formulas:
        if transform_of(formula) and structure.family(formula.response) != "gaussian":
            raise SpecError(
                f"The left side of {formula} is transformed, so its family must be gaussian. "
                "Remove the transform or the family."
            )
