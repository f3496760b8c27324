"""A specification, its data and its target: what every method starts from."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import estimate, finite_coefficients
from cmformula.effects.target import Target
from cmformula.likelihood.factors import law_formulas
from cmformula.likelihood.integration import Assessment, Integrated, integrate
from cmformula.likelihood.law import Law, LawFit
from cmformula.spec.structure import Structure
from cmformula.study.models import Models
from cmformula.support.errors import Note
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.table import Run, Table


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
        return integrate(self.law(self.structure), self.sample.rows, self._assess)

    def _assess(self, fit: LawFit, variance: bool) -> Assessment:
        analysis = self.analysis_of(fit)
        found = estimate(analysis, self.target, variance)
        errors = np.linalg.norm(found.influences, axis=-1) if variance else np.empty(0)
        if variance and "regression" in self.target.estimators:
            finite = finite_coefficients(analysis.outcome)
            errors[-len(finite) :][~finite] = np.inf
        return Assessment(found.values, errors, (analysis, found))

    def analysis_of(self, fit: LawFit) -> Analysis:
        """FI's table. Models that are not factors of the law are fitted on it once."""
        return self.analysis(fit.table, fit.run, list(fit.factors.values()))

    def analysis(self, table: Table, run: Run, fitted: Sequence[Fitted] = ()) -> Analysis:
        return analysis_on(table, run, self.treatment, self.outcome, fitted)

    def release(self) -> None:
        if "joint" in self.__dict__:
            self.joint.fit.release()
