"""A specification, its data and the question asked: what every method starts from."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.effects.contrasts import Quantities
from cmformula.effects.estimates import Estimates, coefficients
from cmformula.effects.target import Target
from cmformula.effects.units import Tally
from cmformula.effects.wording import Further, Wording
from cmformula.effects.working import rough_errors
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import call_node
from cmformula.inference.rubin import Inference
from cmformula.likelihood.factors import law_formulas, with_scores
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.integration import Assessment, Integrated, integrate
from cmformula.likelihood.law import Law
from cmformula.likelihood.remarks import about_unseen_pairs
from cmformula.spec.choice import Choice
from cmformula.spec.mediators import mediator_shape
from cmformula.spec.structure import Role, Structure
from cmformula.study import rules
from cmformula.study.models import Models
from cmformula.study.needs import Need
from cmformula.study.propensity import judged
from cmformula.study.roles import Roles
from cmformula.study.variables import shaped
from cmformula.support.errors import CmformulaError, Note
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.table import Run, Table
from cmformula.tables.variable import Variable


class Findings(NamedTuple):
    """What a method found. `analysis` is its first table; the rest cover them all."""

    study: Study
    target: Target
    analysis: Analysis
    quantities: Quantities
    joint: Inference
    tally: Tally


class Response(Protocol):
    """How a kind of outcome is read and described, whatever is asked about it."""

    needs: frozenset[Need]

    def variable(self, structure: Structure, frame: Frame) -> tuple[Frame, Variable]: ...

    def check(self, structure: Structure, target: Target, roles: Roles) -> None:
        """Refuse options that do not go with it."""

    def wording(self, study: Study) -> Wording:
        """Of the outcome and its coefficients."""

    def notes(self, study: Study) -> list[Note]: ...

    def cautions(self, found: Findings) -> Iterator[Note]: ...

    def facts(self, study: Study) -> list[tuple[str, str]]:
        """Lines for the summary's heading."""

    def further_formulas(self, study: Study, targets: Sequence[Target]) -> list[Further]: ...

    def further_fits(self, analysis: Analysis) -> dict[str, Fitted]:
        """By the names that `coef()` knows them by."""

    def sentences(self, study: Study, targets: Sequence[Target]) -> list[str]:
        """For the methods paragraph."""

    def described(self, study: Study) -> Iterator[tuple[str, str, str, Array]]:
        """Its rows of Table 1."""


class Question(Protocol):
    """What is asked of the models. The package `questions` has one class for each.

    `needs` is what a method must take in order to answer it, and `yardstick` names the estimators
    by which the integration is judged.
    """

    response: Response
    needs: frozenset[Need]
    yardstick: tuple[str, ...]

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        """Refuse options that do not go with it, and lay out its groups, times and arms."""

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        """About the data, before any method has run."""

    def estimate(self, analysis: Analysis, target: Target, variance: bool = True) -> Estimates: ...

    def cautions(self, found: Findings) -> Iterator[Note]: ...

    def wording(self, study: Study) -> Wording: ...


@dataclass(eq=False)
class Study:
    """`complete` names the sample's extra column that marks the complete rows. `positions` are
    those of the sample's rows in the user's frame, and `cluster` names its column of clusters. The
    last four fields are options of `fit`."""

    structure: Structure
    question: Question
    sample: Sample
    target: Target
    seed: int
    complete: str
    positions: Array
    cluster: str | None = None
    notes: list[Note] = field(default_factory=list)
    n_jobs: int = 1
    progress: bool | None = None
    penalise_treatment: bool = True
    corrected: bool = True

    @cached_property
    def model(self) -> Models:
        structure = self.structure
        titles = dict.fromkeys(structure.treatments, "the treatment model")
        titles |= {name: f"the model for {name}" for name in structure.mediator_names}
        titles[structure.y] = "the outcome model"
        return Models(
            self.sample, {**titles, self.complete: "the missingness model"}, structure.designs
        )

    @property
    def treatment(self) -> Model:
        return self.model(self.structure.treatment)

    @cached_property
    def models(self) -> list[Model]:
        """The analysis's models, made ready on all rows."""
        return self.models_on(None)

    def models_on(self, rows: Array | None) -> list[Model]:
        treatments = [self.propensity_model(f, rows) for f in self.structure.of(Role.TREATMENT)]
        mediators = [self.mediator_model(formula, rows) for formula in self.structure.mediators]
        return [*treatments, *mediators, self.model(self.structure.outcome, rows)]

    def mediator_model(self, formula: Formula, rows: Array | None = None) -> Model:
        shape = mediator_shape(self.structure, formula.response)
        binned = self.sample.variables[formula.response].support is None
        return self._factor(formula, shape, rows, rules.MEDIATOR_BIN_ROWS if binned else 1)

    @property
    def wording(self) -> Wording:
        return self.question.wording(self)

    def propensity_model(self, formula: Formula, rows: Array | None = None) -> Model:
        if self.structure.dose:
            return self._dose_model(formula, rows)
        among = self.sample.rows if rows is None else rows
        return judged(self.model(formula, rows), self.sample, among, self.penalise_treatment)

    def _dose_model(self, formula: Formula, rows: Array | None) -> Model:
        """Under the dose's own family. The law and the estimators share the one on all rows."""
        if rows is None and str(formula) in self._dose_models:
            return self._dose_models[str(formula)]
        model, shape = self.model(formula, rows), self.structure.shapes[formula.response]
        if shape.family != model.family:
            variable = shaped(model.variable, shape, self.sample, rows, rules.DOSE_BIN_ROWS)
            model = model.under(variable, self.sample)
        if rows is None:
            self._dose_models[str(formula)] = model
        return model

    @cached_property
    def _dose_models(self) -> dict[str, Model]:
        return {}

    @property
    def outcome(self) -> Model:
        return self.model(self.structure.outcome)

    @cached_property
    def complete_rows(self) -> Array:
        return np.flatnonzero(self.sample.frame.values(self.complete))

    def rng(self, key: str) -> np.random.Generator:
        """A stream that depends on the seed and the method alone."""
        return np.random.default_rng([self.seed, 0, zlib.crc32(key.encode())])

    def law(self, structure: Structure) -> Law:
        formulas = (with_scores(formula, structure) for formula in law_formulas(structure))
        models = tuple(self._factor(f, structure.shapes.get(f.response)) for f in formulas)
        models = tuple(each for model in models for each in self._stepped(model))
        return Law(self.sample, models, tuple(model.design for model in self.models))

    def _stepped(self, model: Model) -> list[Model]:
        """Censoring tells of the missing values too, if its formula holds any."""
        if not isinstance(model, CoxModel):
            return [model]
        told = model.censoring and set(model.censoring.predictors) & set(self.structure.incomplete)
        return [each.stepped(self.sample) for each in (model, told and model.censoring) if each]

    def _factor(
        self, formula: Formula, shape: Choice | None, rows: Array | None = None, fewest: int = 1
    ) -> Model:
        plain = self.sample.variables[formula.response]
        if plain.name in self.structure.treatments:
            return self.propensity_model(formula)
        if shape is None or shape.family == plain.family:
            return self.model(formula, rows)
        if shape.family.ordered and (formula.offsets or not formula.intercept):
            # The thresholds hold a constant, and the latent scale has no units for an offset.
            terms = [*formula.terms, *((call_node("I", *node.args),) for node in formula.offsets)]
            formula = self.structure.main_effects(formula.left, ()).with_terms(terms, ())
        title = f"the {shape.family} model for {plain.name}"
        model = replace(self.model(formula, rows), title=title, redundant=True)
        if (nesting := self.structure.nesting) is not None and plain.name in nesting.constant:
            rows = nesting.firsts
        return model.under(shaped(plain, shape, self.sample, rows, fewest), self.sample)

    @property
    def shape_notes(self) -> list[Note]:
        """The question has those of a dose and of mediators, which bear on every method."""
        asked = (*self.structure.treatments, *self.structure.mediator_names)
        chosen = [s.note for n, s in self.structure.shapes.items() if s.note and n not in asked]
        return [*chosen, *about_unseen_pairs(self.structure)]

    @cached_property
    def _joint(self) -> Integrated | CmformulaError:
        try:
            return integrate(self.law(self.structure), self.sample.rows, self._assess)
        except CmformulaError as error:
            return error

    @property
    def joint(self) -> Integrated:
        """The maximum likelihood fit of the specification's law, which FI, DR and SMC share. So
        do they its failure, which is not tried again."""
        if isinstance(self._joint, CmformulaError):
            raise self._joint
        return self._joint

    @property
    def joint_notes(self) -> list[Note]:
        return [*self.shape_notes, *self.joint.notes]

    @property
    def yardstick(self) -> Target:
        """What the integration is judged by, beside the coefficients. It is the same whichever
        estimators were asked for, so that no estimate depends on the others."""
        return replace(self.target, estimators=self.question.yardstick)

    def _assess(self, fit: LawFit, variance: bool) -> Assessment:
        analysis = self.analysis_of(fit)
        found = self.question.estimate(analysis, self.yardstick, variance)
        values = np.append(found.values, coefficients(analysis.outcome))
        if not variance:
            return Assessment(values, np.empty(0))
        errors = rules.COEFFICIENT_SLACK * rough_errors(analysis.outcome, fit.run.weights)
        own = found.errors
        if found.quantities.terms:  # a separated coefficient moves, but that shows nothing
            own[-len(errors) :][np.isinf(errors)] = np.inf
        return Assessment(values, np.append(own, errors), (analysis, found))

    def analysis_of(self, fit: LawFit) -> Analysis:
        """FI's table. Models that are not factors of the law are fitted on it once."""
        return self.analysis(fit.table, fit.run, list(fit.factors.values()))

    def analysis(self, table: Table, run: Run, fitted: Sequence[Fitted] = ()) -> Analysis:
        return analysis_on(table, run, self.models, fitted)

    def release(self) -> None:
        if isinstance(self.__dict__.get("_joint"), Integrated):
            self.joint.fit.release()
