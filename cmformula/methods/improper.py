"""Improper multiple imputation with the variance of Robins and Wang, after Seaman and White."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.candidates import check_table
from cmformula.likelihood.integration import integrate
from cmformula.likelihood.law import LawFit
from cmformula.likelihood.sampler import Sampler
from cmformula.methods.machinery.imputed import copies_of, pattern_notes, with_pattern
from cmformula.methods.machinery.plan import Method, Plan, complete_data
from cmformula.spec.structure import Structure
from cmformula.study.study import Study, analysis_on
from cmformula.support.validation import whole
from cmformula.tables.analysis import Analysis
from cmformula.tables.sample import Block, in_chunks
from cmformula.tables.table import Part, Run, Slopes, plain


@dataclass(frozen=True)
class ImproperMI(Method):
    """`m` draws from MI1's model at its maximum likelihood estimate, stacked and solved once.
    `pattern` adds indicators of missingness to the propensity model."""

    m: int = 50
    pattern: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("m", self.m, 1)

    @property
    def name(self) -> str:
        return "ImpR" if self.pattern else "MI-improper"

    def _plan(self, study: Study) -> Plan:
        return _Stacked(study, self) if study.structure.incomplete else complete_data(study)


def _conditional(structure: Structure) -> Structure:
    """MI1's formulas, but with each confounder given only those before it."""
    modelled = [formula.response for formula in structure.confounders]
    complete = [name for name in structure.complete_covariates if name not in modelled]
    formulas = []
    for position, formula in enumerate(structure.confounders):
        others = [] if structure.y in formula.variables else [*complete, *modelled[:position]]
        lacking = [n for n in (*others, structure.a, structure.y) if n not in formula.variables]
        formulas.append(formula.plus(map(structure.main_effect, lacking)))
    return replace(structure, confounders=tuple(formulas))


class _Stacked(Plan):
    imputes = True

    def __init__(self, study: Study, settings: ImproperMI) -> None:
        law = study.law(_conditional(study.structure))
        check_table(law, settings.m * (len(study.sample) - len(study.complete_rows)))
        self.joint, self.m = integrate(law, study.sample.rows), settings.m
        formulas = "; ".join(str(model.design.formula) for model in law.imputed.values())
        description = (
            f"Improper multiple imputation (Seaman and White) stacked {self.m} draws from "
            f"{formulas} at the maximum likelihood estimate."
        )
        super().__init__(study, description, pattern_notes(settings.pattern) + self.joint.notes)
        self.treatment = study.model(with_pattern(study)) if settings.pattern else study.treatment

    def analyses(self, run: Run) -> Iterator[Analysis]:
        fit = self.joint.fit.refitted(run)
        table = stacked_draws(fit, self.m, self.study.rng("improper"))
        fitted = list(fit.factors.values())
        analysis = analysis_on(table, run, self.treatment, self.study.outcome)
        yield analysis.with_others({each.model.name: each for each in fitted})


def stacked_draws(fit: LawFit, copies: int, rng: np.random.Generator) -> list[Part]:
    """The complete rows, and `copies` draws for each of the others."""
    law, sample = fit.law, fit.law.sample
    if not fit.candidates:
        return plain(fit.complete)
    rows = np.concatenate([candidates.block.rows for candidates in fit.candidates])
    observed_scores = np.hstack(fit.optimum.last.unit_scores)
    sampler, filled = Sampler(law, fit.candidates), copies_of(sample, list(law.imputed))
    drawn = {name: np.empty((copies, len(rows))) for name in filled}
    for copy in range(copies):
        sampler.draw(fit.theta, rng, filled)
        for name, column in filled.items():
            drawn[name][copy] = column[rows]
    table = plain(fit.complete)
    for part in in_chunks(np.arange(len(rows)), copies):
        block = Block(
            sample, rows[part], {n: values[:, part] for n, values in drawn.items()}, copies
        )
        table.append(_Drawn(block, fit, observed_scores[:, part]))
    return table


class _Drawn(Part):
    """Draws depend on the fitted law as if reweighted by it: by S minus the unit's own score."""

    def __init__(self, block: Block, fit: LawFit, observed_scores: Array) -> None:
        super().__init__(block, np.full(block.shape, 1 / block.copies))
        self.fit, self.observed_scores = fit, observed_scores

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        values = values * sampling
        scores = self.fit.law.scores(self.fit.law.at(self.fit.theta, self.block))
        slope = (values * self.weights).reshape(len(values), -1) @ scores.T
        return [(self.fit.equations, slope - self.unit_sums(values) @ self.observed_scores.T)]
