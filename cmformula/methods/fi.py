"""Fractional imputation, after Corder and Yang."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmformula.likelihood.candidates import random_draws
from cmformula.likelihood.integration import Integrated
from cmformula.likelihood.law import LawFit
from cmformula.likelihood.patterns import patterns_of
from cmformula.methods.machinery.plan import Method, Plan, complete_data
from cmformula.study.study import Study
from cmformula.support.errors import Note
from cmformula.support.validation import whole
from cmformula.tables.analysis import Analysis
from cmformula.tables.table import Run

_MAX_ITERATIONS = 250


@dataclass(frozen=True)
class FI(Method):
    """Each incomplete row becomes several, weighted by the fitted law of its missing values.

    By default the candidates are quadrature nodes, and there is no Monte Carlo error. With
    `draws`, they are that many random draws from a t(4) proposal, as in the paper.
    """

    draws: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.draws is not None:
            whole("draws", self.draws, 2)

    def _plan(self, study: Study) -> Plan:
        if not study.structure.incomplete:
            return complete_data(study)
        how = "quadrature" if self.draws is None else f"{self.draws} draws from a t(4) proposal"
        description = (
            "Fractional imputation (Corder and Yang) fitted the models by observed-data maximum "
            f"likelihood in the {study.structure.form} form, integrating over the missing values "
            f"by {how}."
        )
        if self.draws is None:
            return Fractions(study, description, study.joint, study.joint.notes)
        drawn = _by_draws(study, self.draws)
        return Fractions(study, description, drawn, _few_effective_draws(drawn.fit))


class Fractions(Plan):
    fractional = imputes = True

    def __init__(
        self, study: Study, description: str, integrated: Integrated, notes: list[Note]
    ) -> None:
        super().__init__(study, description, notes)
        self.integrated: Integrated = integrated

    def analyses(self, run: Run) -> Iterator[Analysis]:
        yield self.study.analysis_of(self.integrated.fit.refitted(run))


def _by_draws(study: Study, draws: int) -> Integrated:
    sample, law, run = study.sample, study.law(study.structure), Run(study.sample.weights)
    rows, incomplete = sample.split(sample.rows, law.imputed)
    complete = sample.blocks(rows)
    start = law.start(complete, incomplete, run)
    candidates = random_draws(patterns_of(law, sample.rows), start, draws, study.rng("FI"))
    fit = LawFit(law, complete, candidates, run, start, max_iterations=_MAX_ITERATIONS)
    return Integrated(fit, 0, np.nan, fit.optimum.trace)


def _few_effective_draws(fit: LawFit) -> list[Note]:
    effective = np.concatenate([1 / (w**2).sum(axis=0) for w in fit.optimum.last.weights])
    if (typical := np.median(effective)) >= 10:
        return []
    text = (
        f"A typical incomplete row rests on only {typical:.1f} effective draws, which biases the "
        "estimate. Raise draws, or leave it out to integrate by quadrature."
    )
    return [Note(text, serious=True)]
