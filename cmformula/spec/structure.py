"""A specification settled against the data: every variable's role, family and formula."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

from cmformula.data.frame import Frame
from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.formulas.vocabulary.surv import Surv
from cmformula.models.binomial import BINOMIAL
from cmformula.models.categorical import CATEGORICAL
from cmformula.models.family import Family
from cmformula.models.gaussian import GAUSSIAN
from cmformula.spec.choice import Choice, Chooser, as_declared
from cmformula.spec.designs import Designs
from cmformula.spec.nesting import Nesting, two_level_shape
from cmformula.spec.rules import MOST_ARMS
from cmformula.spec.strata import (
    ManyStrata,
    apart,
    many_strata,
    with_missing_shares,
    with_stratum_means,
)
from cmformula.spec.surv import entry_names, outcome_names, surv_of
from cmformula.spec.survival import Survival, survival_of
from cmformula.spec.terms import Terms
from cmformula.support.errors import no_treatment, series

Form = Literal["sequential", "odds ratio", "conditional"]


class Role(Enum):
    """A modelled variable's part in the analysis. The models stand in this order."""

    CONFOUNDER = auto()
    TREATMENT = auto()
    MEDIATOR = auto()
    OUTCOME = auto()
    AUXILIARY = auto()


class Modelled(NamedTuple):
    """A variable's formula and role. It is `assumed` if the user did not write it."""

    formula: Formula
    role: Role
    assumed: bool = False


@dataclass(frozen=True, eq=False)
class Structure:
    """An ordered list of `models`, each given those before it. There may be no treatment.

    `frame` is None when there are no data; the variables that have a confounder formula then
    count as the incomplete ones. Without `choose_families`, no family is chosen from the shape of
    the data. `censoring` and `event` go with a time to an event, whose `y` is the column of times.
    `nesting` goes with a random intercept, once there are data.
    """

    models: tuple[Modelled, ...]
    missingness: Formula | None
    declared: Mapping[str, Family]
    frame: Frame | None = None
    choose_families: bool = True
    censoring: Formula | None = None
    event: Any = None
    nesting: Nesting | None = None

    def of(self, *roles: Role) -> tuple[Formula, ...]:
        return tuple(model.formula for model in self.models if model.role in roles)

    def replacing(
        self, role: Role, formulas: Iterable[Formula], assumed: Collection[str] = ()
    ) -> Structure:
        """With these formulas in a role. Those that were assumed stay so."""
        marked = {*self.assumed, *assumed}
        models = [model for model in self.models if model.role is not role]
        models += [Modelled(formula, role, formula.response in marked) for formula in formulas]
        return replace(self, models=tuple(sorted(models, key=lambda model: model.role.value)))

    @cached_property
    def assumed(self) -> frozenset[str]:
        return frozenset(model.formula.response for model in self.models if model.assumed)

    @cached_property
    def confounders(self) -> tuple[Formula, ...]:
        return self.of(Role.CONFOUNDER)

    @cached_property
    def auxiliaries(self) -> tuple[Formula, ...]:
        """Each is modelled given all that comes before it, so it changes no other model."""
        return self.of(Role.AUXILIARY)

    @cached_property
    def auxiliary_names(self) -> tuple[str, ...]:
        return tuple(formula.response for formula in self.auxiliaries)

    @cached_property
    def treatments(self) -> tuple[str, ...]:
        """The names of the treatments: one, or none."""
        return tuple(formula.response for formula in self.of(Role.TREATMENT))

    @cached_property
    def treatment(self) -> Formula:
        if not self.treatments:
            raise no_treatment()
        return self.of(Role.TREATMENT)[0]

    @cached_property
    def mediators(self) -> tuple[Formula, ...]:
        """They stand between the treatment and the outcome, and are always factors of the law."""
        return self.of(Role.MEDIATOR)

    @cached_property
    def mediator_names(self) -> tuple[str, ...]:
        return tuple(formula.response for formula in self.mediators)

    @cached_property
    def outcome(self) -> Formula:
        return self.of(Role.OUTCOME)[0]

    @cached_property
    def analysed(self) -> tuple[Formula, ...]:
        """The formulas that a question is asked of. The others only serve the missing values."""
        return self.of(Role.TREATMENT, Role.MEDIATOR, Role.OUTCOME)

    @cached_property
    def ends(self) -> tuple[str, ...]:
        """The names of the treatment and the outcome."""
        return (*self.treatments, self.y)

    @property
    def a(self) -> str:
        return self.treatment.response

    @property
    def y(self) -> str:
        return self.outcome.response

    @cached_property
    def outcomes(self) -> tuple[str, ...]:
        """`y`, and any other column of `Surv()`."""
        return outcome_names(self.outcome)

    @cached_property
    def surv(self) -> Surv | None:
        return surv_of(self.outcome)

    @cached_property
    def survival(self) -> Survival:
        assert self.frame is not None
        return survival_of(self.outcome, self.frame).about(self.event)

    @cached_property
    def entry_terms(self) -> list[Node]:
        """Those who enter late have survived until then, so the rest is modelled given entry."""
        surv, frame, left = self.surv, self.frame, self.outcome.left
        if surv is None or surv.entry is None or left is None:
            return []
        if frame is None or not frame.columns.keys() >= set(left.variables):
            return surv.entry_terms
        return surv.entry_terms if survival_of(self.outcome, frame).delayed else []

    @cached_property
    def many_strata(self) -> tuple[ManyStrata, ...]:
        """Those of a Cox model, if they are too many for an indicator each."""
        if self.frame is None or self.surv is None:
            return ()
        return many_strata(self.analysed, self.covariates, self.auxiliary_names, self.frame)

    @cached_property
    def censoring_formula(self) -> Formula:
        if self.censoring:
            return self.censoring
        always = (name for name in self.covariates if name not in self.incomplete)
        nodes, strata = apart(self.terms_in((*self.treatments, *always)), self.many_strata)
        return self.terms.formula(None, [*nodes, *(each.node for each in strata)])

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return tuple(model.formula for model in self.models)

    @property
    def every_formula(self) -> list[Formula]:
        """With the one-sided ones that the user wrote."""
        return [*self.formulas, *filter(None, [self.missingness, self.censoring])]

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The variables for which those formulas adjust. A mediator is none."""
        names = dict.fromkeys(name for formula in self.analysed for name in formula.variables)
        return tuple(name for name in names if name not in (*self.treatments, *self.mediator_names))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Covariates, auxiliary variables, mediators, treatment and outcome."""
        others = [name for f in self.confounders for name in (f.response, *f.variables)]
        names = dict.fromkeys((*self.covariates, *others, *self.auxiliary_names))
        entry = set(entry_names(self.outcome)).difference(self.covariates, self.auxiliary_names)
        last = (*self.mediator_names, *self.ends)
        return (*(name for name in names if name not in (*last, *self.outcomes, *entry)), *last)

    @cached_property
    def incomplete(self) -> tuple[str, ...]:
        if self.frame is None:
            return tuple(formula.response for formula in self.confounders)
        order = dict.fromkeys((*(f.response for f in self.confounders), *self.variables))
        return tuple(name for name in order if self.frame[name].incomplete)

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The incomplete variables that a complete row shows. It may lack an auxiliary one."""
        return tuple(name for name in self.incomplete if name not in self.auxiliary_names)

    def descendants(self, *names: str) -> set[str]:
        """`names`, and the confounders whose formulas lead back to them."""
        found = {*names, *self.outcomes} if self.y in names else set(names)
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
        later = self.descendants(*self.ends)
        if any(later.intersection(formula.variables) for formula in self.of(Role.TREATMENT)):
            return "odds ratio"
        return "sequential"

    @property
    def outside_law(self) -> tuple[Formula, ...]:
        """Those of the treatment and outcome formulas that are not factors of the joint law."""
        if self.form == "sequential":
            return ()
        return self.analysed if self.form == "conditional" else self.of(Role.TREATMENT)

    @cached_property
    def mixed_forms(self) -> str:
        """Why the confounder formulas are not all in one form, or nothing if they are.

        Once the treatment's or the outcome's own model is no factor of the law, a formula that
        omits that variable imputes its confounder as unrelated to it, and so leaves it unadjusted.
        """
        edits = []
        for formula in self.confounders:
            own = [f for f in self.outside_law if formula.response in f.variables]
            held = set(formula.variables)
            if held.intersection(self.outcomes):
                held.add(self.y)
            lacking = [f.response for f in own if f.response not in held]
            if lacking and formula.response in self.incomplete:
                edits.append(str(formula.plus(self.terms_in(lacking))))
        if not edits:
            return ""
        return (
            f"The confounder formulas call for the {self.form} form, in which one that omits the "
            "treatment or the outcome imputes its variable as unrelated to it. That biases FI, SMC "
            f"and DR. Write {'; '.join(edits)}, or leave {series(self.ends)} out of them all."
        )

    @cached_property
    def dose(self) -> bool:
        """Is the treatment a quantity? A few numbers may be codes, unless the user says not."""
        if not self.treatments or self.treatment.left is None:
            return False
        left, declared = self.treatment.left, self.declared.get(self.a)
        if left.kind != "name":
            return left.calls("as.numeric")
        if declared is not None and declared.nominal:
            return False
        if self.frame is None or self.a not in self.frame.columns:
            return declared is not None
        column = self.frame[self.a]
        return column.kind == "number" and not column.has_at_most(MOST_ARMS)

    @property
    def _several_arms(self) -> bool:
        if self.frame is not None:
            return not self.frame[self.a].binary
        coded = self.treatment.left is not None and self.treatment.left.kind == "call"
        return coded or self.terms.declares_levels(self.a)

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.analysed, self.confounders + self.auxiliaries, self.declared, self.frame)

    def family(self, name: str) -> Family:
        """Of a variable's plain regression, whichever weighs its missing values."""
        if name in self.treatments and self.dose:
            return GAUSSIAN
        if name in self.treatments:
            return CATEGORICAL if self._several_arms else BINOMIAL
        return self.terms.family(name)

    @cached_property
    def designs(self) -> Designs:
        assert self.frame is not None
        return Designs(self.frame)

    @cached_property
    def shapes(self) -> dict[str, Choice]:
        """For each variable but a treatment with arms, the family that weighs the missing values.
        A dose's also gives the weights, and a mediator's is integrated over, so those are chosen
        even if nothing is missing."""
        doses = self.of(Role.TREATMENT) if self.dose else ()
        formulas = (*self.confounders, *doses, *self.mediators, self.outcome, *self.auxiliaries)
        if self.frame is None or not (self.incomplete or doses or self.mediators):
            return {f.response: as_declared(f.response, self.terms) for f in formulas}
        seen = [name for name in self.variables if name not in self.incomplete]
        always = partial(self._of_completeness, seen)
        chooser = Chooser(self.terms, self.designs, always, self.choose_families)
        shapes = {}
        for formula in formulas:
            if formula.response in self.treatments:
                shapes[formula.response] = chooser.of_dose(formula)
            elif self.incomplete and self.nesting is not None:
                shapes[formula.response] = two_level_shape(formula, chooser, self.nesting)
            elif self.incomplete or formula.response in self.mediator_names:
                shapes[formula.response] = chooser.choice(formula)
            else:
                shapes[formula.response] = as_declared(formula.response, self.terms)
        return shapes

    def law_family(self, name: str) -> Family:
        return self.shapes[name].family if name in self.shapes else self.family(name)

    def main_effect(self, name: str) -> Node:
        """A variable by itself, on the scale of its own model."""
        bare = name in self.treatments and (self.dose or not self._several_arms)
        return name_node(name) if bare else self.terms.main_effect(name)

    def main_effects(self, left: Node | None, names: Iterable[str]) -> Formula:
        return self.terms.formula(left, map(self.main_effect, names))

    def terms_in(self, names: Iterable[str]) -> list[Node]:
        """Variables as they enter an assumed formula: in the user's own terms. A time to an event
        comes as its status and its Nelson-Aalen hazard, after White and Royston."""
        wanted = list(names)
        ends = [node for name in wanted if name in self.ends for node in self._end(name)]
        others = (name for name in wanted if name not in (*self.treatments, *self.outcomes))
        return [*self.terms.of(others), *ends]

    def _end(self, name: str) -> list[Node]:
        if name in self.treatments and self.dose:
            return self.terms.of([name])
        if name in self.treatments or self.surv is None:
            return [self.main_effect(name)]
        return [*self._status_terms, self.surv.hazard_term, *self.entry_terms]

    @property
    def _status_terms(self) -> list[Node]:
        """None if every row has the same event."""
        assert self.surv is not None
        frame, status = self.frame, self.surv.status
        known = frame is not None and status is not None and status.value in frame.columns
        fixed = known and frame and status and len(frame[status.value].support) < 2
        return [] if fixed else self.surv.status_terms

    def assumed_formula(self, left: Node | None, names: Iterable[str]) -> Formula:
        if left is None:
            return self.terms.formula(None, self.terms_in(names))
        return self.extended(self.terms.formula(left, ()), self.terms_in(names))

    def extended(self, formula: Formula, nodes: Iterable[Node]) -> Formula:
        """With these assumed terms, of which those that mark many strata give way to a mean."""
        if not self.many_strata:
            return formula.plus(nodes)
        return with_stratum_means(formula, nodes, self.many_strata, self.terms, self.covariates)

    def _of_completeness(self, names: Iterable[str]) -> Formula:
        return with_missing_shares(self.terms_in(names), self.many_strata, self.terms, self.needed)

    @cached_property
    def follow_up(self) -> dict[str, Node]:
        """The variables that only say how long an outcome was watched for, with their terms.

        They are no confounders, and may well depend on the treatment.
        """
        elsewhere = {name for formula in self.analysed[:-1] for name in formula.variables}
        elsewhere.update(name for term in self.outcome.terms for name in term_variables(term))
        count = self.y in self.declared and self.declared[self.y].counts
        return {
            name: offset.args[0]
            for offset in self.outcome.offsets
            if count or any(node.calls("log", "np.log") for node in offset.walk())
            for name in offset.variables
            if name not in (*elsewhere, *self.treatments)
        }

    @cached_property
    def complete_covariates(self) -> tuple[str, ...]:
        modelled = (
            *self.incomplete,
            *self.descendants(*self.ends),
            *self.mediator_names,
            *self.follow_up,
            *self.auxiliary_names,
        )
        return tuple(name for name in self.variables if name not in modelled)

    @cached_property
    def completeness(self) -> Formula:
        """The formula for the chance of being a complete row."""
        always = (n for n in self.variables if n not in (*self.incomplete, *self.follow_up))
        if self.missingness or self.surv is None:
            return self.missingness or self.assumed_formula(None, always)
        formula = self._of_completeness(name for name in always if name != self.y)
        return formula.plus([*self._status_terms, self.surv.time_term, *self.entry_terms])
