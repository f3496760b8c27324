"""One method's estimates gathered table by table, with their covariance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.correction import (
    Correction,
    correction_of,
    design_only,
)
from cmformula.effects.doses.working import DoseWorking, dose_working_model
from cmformula.effects.estimates import (
    Estimates,
    finite_coefficients,
)
from cmformula.effects.estimators import uses_outcome_model
from cmformula.effects.target import Target
from cmformula.effects.working import Working, averaged, working_model
from cmformula.estimation import rules
from cmformula.estimation.variances import Variances
from cmformula.inference.rubin import Inference, rubin
from cmformula.methods.machinery.plan import SINGLE_TABLES
from cmformula.study.study import Study
from cmformula.tables.analysis import Analysis
from cmformula.tables.mixed_fit import MixedFit


class Pool:
    """The small-sample correction is learnt from the first few tables, and serves them all."""

    def __init__(self, study: Study, target: Target) -> None:
        self._study, self._target = study, target
        self.draws: list[Array] = []
        self.correction: Correction | None = None if study.corrected else Correction(None, None)
        self.variances = Variances(study.sample) if study.structure.nesting else None
        self._large = study.corrected and _is_large(study, target)
        self._waiting: list[Estimates] = []
        self._working: list[Working | DoseWorking] = []
        self._within: Array | float = 0.0
        self._finite: Array = np.ones(0, dtype=bool)

    def add(self, analysis: Analysis, found: Estimates) -> None:
        self.draws += list(found.vector.reshape(math.prod(analysis.stacked), -1))
        self._waiting.append(found)
        self._outcome, self._last = analysis.outcome.model, found
        if self.variances is not None and isinstance(analysis.outcome, MixedFit):
            self.variances.add(analysis.outcome)
        if found.quantities.terms:
            finite = finite_coefficients(analysis.outcome)
            self._finite = finite & self._finite if len(self._finite) else finite
        if self.correction is None and not self._large:
            predicts = uses_outcome_model(self._target)
            of_dose = self._target.layout.dose and self._target.effects
            working = dose_working_model if of_dose else working_model
            self._working.append(working(analysis.without_mediators(), self._target, predicts))
        if not 0 < len(self._working) < SINGLE_TABLES:
            self._add_waiting()

    def extend(self, draws: Array, within: Array, finite: Array | None) -> None:
        """Later tables, by their estimates, the sum of their corrected covariances, and which of
        their coefficients are finite."""
        self.draws += list(draws)
        self._within = self._within + within
        if finite is not None:
            self._finite = self._finite & finite

    def _add_waiting(self) -> None:
        sample = self._study.sample
        if self.correction is None and self._large:
            self.correction = design_only(self._waiting[0], sample)
        elif self.correction is None:
            working, self._working = averaged(self._working), []
            self.correction = correction_of(self._waiting[0], working, self._outcome, sample)
        for found in self._waiting:
            size, each = found.quantities.size, found.covariance(sample, self.correction.factors)
            self._within = self._within + each.reshape(-1, size, size).sum(axis=0)
        self._waiting = []

    def inference(self) -> Inference:
        """A coefficient that separation has sent to infinity in any table is undefined."""
        self._add_waiting()
        assert self.correction is not None
        within = np.asarray(self._within) / len(self.draws)
        pooled = rubin(self.draws, [within], self._study.sample.degrees_of_freedom)
        estimate = pooled.estimate.copy()
        estimate[self._last.quantities.count + np.flatnonzero(~self._finite)] = np.nan
        return replace(pooled, estimate=estimate, freedom=self.correction.freedom)

    def influences(self) -> Array | None:
        """Each unit's, on each contrast and coefficient. None if there are several tables."""
        return self._last.influences if len(self.draws) == 1 else None


def _is_large(study: Study, target: Target) -> bool:
    sample, layout = study.sample, target.layout
    if "regression" in target.estimators or len(sample) < 2 * rules.LARGE_ARM:
        return False
    arms, groups = sample.frame[study.structure.a], [np.True_]
    if layout.by is not None:
        groups = [sample.frame.values(layout.by) == level for level in layout.levels]
    cells = ((arms.values == arm) & group for arm in arms.support for group in groups)
    if layout.dose:
        cells = (~arms.missing & group for group in groups)
    if sample.clusters is None:
        return all(np.count_nonzero(cell) >= rules.LARGE_ARM for cell in cells)
    return all(len(np.unique(sample.clusters[cell])) >= rules.LARGE_ARM for cell in cells)
