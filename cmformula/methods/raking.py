"""Generalised raking, as Williamson and others compare it.

The complete rows' weights 1 / pi are moved as little as they can be, until those rows reproduce the
whole sample's totals of the imputed influence values. The models are then fitted with them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

from cmformula.effects.offsets import propensity_of
from cmformula.likelihood.factors import without_indicators
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.patterns import all_missing
from cmformula.methods.machinery.calibration.auxiliaries import Auxiliaries
from cmformula.methods.machinery.calibration.scores import (
    CoefficientScores,
    EffectScores,
    influence_loading,
    with_density,
)
from cmformula.methods.machinery.calibration.weights import Calibration
from cmformula.methods.machinery.expectation import candidates_for_everyone, fractional_analysis
from cmformula.methods.machinery.plan import Method, Plan, Progress
from cmformula.methods.machinery.reweighted import INDICATORS_LEFT_OUT, Reweighted
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import ConvergenceError, Note, counted, listing
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.table import Run


class Raking(Method):
    def _plan(self, study: Study) -> Plan:
        return _Raked(study)


def _residuals_show(structure: Structure) -> bool:
    """Is the outcome, or something that it leads to, always observed?"""
    telling = {*structure.descendants(structure.y), *structure.auxiliary_names}
    return structure.form == "conditional" or not telling.issubset(structure.incomplete)


class _Raked(Reweighted):
    def __init__(self, study: Study) -> None:
        description = (
            "Generalised raking weighted complete rows by a logistic model of completeness in "
            "fully observed variables, and calibrated those weights to all rows' imputed influence "
            "values."
        )
        super().__init__(study, description)
        structure, rows = study.structure, study.complete_rows
        self.notes += study.joint_notes
        self.law, self.progress = study.joint.fit, Progress.of(study.joint)
        formulas = structure.analysed
        if any(formula.indicators for formula in formulas):
            formulas = tuple(map(without_indicators, formulas))
            self.notes.append(INDICATORS_LEFT_OUT)
        self._models = [study.model(formula, rows) for formula in formulas]
        self._working = study.model(formulas[-1])
        self._candidates = candidates_for_everyone(study)
        self._first = self._auxiliaries(self.law)
        rule = all_missing(study.joint.fit.law, study.sample.rows).scheme(study.joint.level)
        self._basis = self._first.basis(scattered=rule.kind == "scattered")
        text = f"The weights reproduce {counted(len(self._basis), 'total')}."
        if not (structure.treatments or _residuals_show(structure)):
            text += " With the outcome incomplete, raking has no more to go on than IPCW."
        self.notes.append(Note.routine(text, code="calibration-totals"))
        pairs = zip(self._models, [*map(study.model, structure.analysed[:-1]), self._working])
        lost = dict.fromkeys(t for own, whole in pairs for t in own.aliased if t in whole.terms)
        self._lost = f"The complete rows say nothing about {listing(lost)}. " if lost else ""
        if lost:
            text = f"{self._lost}No weights can make up for that. Merge rare levels, or use FI."
            self.notes.append(Note(text, code="terms-not-in-complete-rows", serious=True))

    def _auxiliaries(self, law: LawFit) -> Auxiliaries:
        study, parts = self.study, law.fractional(self._candidates)
        residuals = _residuals_show(study.structure)
        if not study.structure.treatments:
            fit = TableFit(self._scored, law.table, law.run)
            loading = influence_loading(self._scored, residuals)
            return Auxiliaries(law, parts, partial(CoefficientScores, fit, loading))
        imputed = fractional_analysis(study, law, self._working)
        scores = partial(EffectScores, imputed, propensity_of(imputed), study.target, residuals)
        return Auxiliaries(law, parts, scores)

    @cached_property
    def _scored(self) -> Model:
        return with_density(self._working, self.study.sample)

    def analyses(self, run: Run) -> Iterator[Analysis]:
        law = self.study.joint.fit.refitted(run)
        auxiliaries = self._first if law is self.law else self._auxiliaries(law)
        chance, start = self.weighted(run)
        calibration = Calibration(auxiliaries, self._basis, start, run.weights)
        if not calibration.met:
            raise self._out_of_reach(int((run.weights[self.study.complete_rows] > 0).sum()))
        analysis = analysis_on(calibration.table, run, self._models)
        others = fractional_analysis(self.study, law, self._working).others
        yield replace(analysis, completeness=chance, others=others)

    def _out_of_reach(self, rows: int) -> ConvergenceError:
        return ConvergenceError(
            f"The calibration cannot be met: no positive weights make the {rows:,} complete rows "
            f"reproduce the whole sample's {len(self._basis)} totals. {self._lost}Merge rare "
            "levels or drop terms, or use FI."
        )
