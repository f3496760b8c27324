"""A specification, its data and its target: what every method starts from."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates, estimate, finite_coefficients
from cmformula.effects.target import Target
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula
from cmformula.inference.sandwich import covariance
from cmformula.likelihood.factors import law_formulas
from cmformula.likelihood.integration import Integrated, integrate
from cmformula.likelihood.law import Law, LawFit
from cmformula.spec.structure import Structure
from cmformula.support.errors import DataError, Note, SpecError, counted
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted, TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.table import Run, Table


class Models:
    """Makes each design once, and each model once for the sample's full set of rows."""

    def __init__(self, sample: Sample, titles: Mapping[str, str]) -> None:
        self.sample, self._titles = sample, titles
        self._designs: dict[str, Design] = {}
        self._models: dict[tuple[str, str], Model] = {}

    def design(self, formula: Formula) -> Design:
        if str(formula) not in self._designs:
            design = self._designs[str(formula)] = Design(formula, self.sample.frame)
            if not design.names:
                raise SpecError(f"{formula} has no terms. Keep at least its intercept.")
            job = f"{formula.response}'s model, with {len(design.names):,} columns,"
            check_memory(5 * len(self.sample) * len(design.names), job, "Use fewer terms or rows")
        return self._designs[str(formula)]

    def __call__(self, formula: Formula, rows: Array | None = None, title: str = "") -> Model:
        name = formula.response
        title = title or self._titles.get(name, f"the model for {name}")
        if rows is None and (str(formula), title) in self._models:
            return self._models[str(formula), title]
        chosen = self.sample.rows if rows is None else rows
        design, variable = self.design(formula), self.sample.variables[name]
        observed = len(self.sample.split(chosen, [name])[0])
        if observed < len(design.names) + (variable.family == "gaussian"):
            raise DataError(
                f"There are too many terms in {title}: {counted(len(design.names), 'coefficient')} "
                f"for {counted(observed, 'usable row')} with {name} observed. Simplify {formula}"
            )
        model = Model.on(title, design, variable, self.sample, chosen)
        if rows is None:
            self._models[str(formula), title] = model
        return model


@dataclass(eq=False)
class Study:
    """`complete` names the sample's extra column that marks the complete rows. `positions` are
    those of the sample's rows in the user's frame."""

    structure: Structure
    sample: Sample
    target: Target
    seed: int
    complete: str
    positions: Array
    notes: list[Note] = field(default_factory=list)

    @cached_property
    def model(self) -> Models:
        structure = self.structure
        titles = {structure.a: "the treatment model", structure.y: "the outcome model"}
        return Models(self.sample, {**titles, self.complete: "the missingness model"})

    @property
    def treatment(self) -> Model:
        return self.model(self.structure.treatment)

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
        models = tuple(map(self.model, law_formulas(structure)))
        return Law(self.sample, models, (self.treatment.design, self.outcome.design), structure.y)

    @cached_property
    def joint(self) -> Integrated:
        """The maximum likelihood fit of the specification's law, which FI, DR and SMC share."""
        return integrate(self.law(self.structure), self.sample.rows, self._judge)

    def _judge(self, fit: LawFit, variance: bool) -> tuple[Array, Array]:
        analysis = self.analysis_of(fit)
        found = estimate(analysis, self.target, variance)
        self._judged = fit, analysis, found
        errors = np.sqrt(np.diag(covariance(found.influences, None))) if variance else np.empty(0)
        if variance and "regression" in self.target.estimators:
            finite = finite_coefficients(analysis.outcome)
            errors[-len(finite) :][~finite] = np.inf
        return found.values, errors

    _judged: tuple[LawFit, Analysis, Estimates] | None = None

    def estimates(self, analysis: Analysis, target: Target) -> Estimates:
        if self._judged and analysis is self._judged[1] and target == self.target:
            return self._judged[2]
        return estimate(analysis, target)

    def analysis_of(self, fit: LawFit) -> Analysis:
        """FI's table. Models that are not factors of the law are fitted on it once."""
        if self._judged and fit is self._judged[0]:
            return self._judged[1]
        return self.analysis(fit.table, fit.run, list(fit.factors.values()))

    def analysis(self, table: Table, run: Run, fitted: Sequence[Fitted] = ()) -> Analysis:
        return analysis_on(table, run, self.treatment, self.outcome, fitted)

    def release(self) -> None:
        if "joint" in self.__dict__:
            self.joint.fit.release()


def analysis_on(
    table: Table, run: Run, treatment: Model, outcome: Model, fitted: Sequence[Fitted] = ()
) -> Analysis:
    """Fit the two models to `table`, unless they are among those `fitted` already."""
    known = {fit.model: fit for fit in fitted}
    own = [known.pop(m) if m in known else TableFit(m, table, run) for m in (treatment, outcome)]
    return Analysis(table, own[0], own[1], run, {m.name: fit for m, fit in known.items()})
