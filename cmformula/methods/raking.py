"""Generalised raking, as Williamson and others compare it.

The complete rows' weights 1 / pi are moved as little as they can be, until those rows reproduce the
whole sample's totals of the imputed influence values. The models are then fitted with them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from cmformula.likelihood.factors import without_indicators
from cmformula.likelihood.patterns import all_missing
from cmformula.methods.machinery.calibration.auxiliaries import Auxiliaries
from cmformula.methods.machinery.calibration.weights import Calibration
from cmformula.methods.machinery.expectation import candidates_for_everyone, fractional_analysis
from cmformula.methods.machinery.plan import Method, Plan, Progress
from cmformula.methods.machinery.reweighted import Reweighted
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import ConvergenceError, Note, listing
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.table import Run


class Raking(Method):
    def _plan(self, study: Study) -> Plan:
        return _Raked(study)


def _residuals_show(structure: Structure) -> bool:
    """Is the outcome, or something that it leads to, always observed?"""
    telling = {structure.y, *structure.descendants(structure.y)}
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
        self.treatment = study.model(structure.treatment, rows)
        if structure.treatment.indicators or structure.outcome.indicators:
            self.treatment = study.model(without_indicators(structure.treatment), rows)
            self.notes.append(
                Note(
                    "is.na() terms are left out: the weights deal with missingness.",
                    code="indicators-left-out",
                )
            )
        self.outcome = study.model(without_indicators(structure.outcome), rows)
        self._working = study.model(without_indicators(structure.outcome))
        self._candidates = candidates_for_everyone(study)
        self._first = self._auxiliaries(Run(study.sample.weights))
        rule = all_missing(study.joint.fit.law, study.sample.rows).scheme(study.joint.level)
        self._basis = self._first.basis(scattered=rule.kind == "scattered")
        self.notes.append(
            Note.routine(
                f"The weights reproduce {len(self._basis)} totals.", code="calibration-totals"
            )
        )
        pairs = (self.treatment, study.treatment), (self.outcome, self._working)
        lost = dict.fromkeys(t for own, whole in pairs for t in own.aliased if t in whole.terms)
        self._lost = f"The complete rows say nothing about {listing(lost)}. " if lost else ""
        if lost:
            text = f"{self._lost}No weights can make up for that. Merge rare levels, or use FI."
            self.notes.append(Note(text, code="terms-not-in-complete-rows", serious=True))

    def _auxiliaries(self, run: Run) -> Auxiliaries:
        study, fit = self.study, self.study.joint.fit.refitted(run)
        imputed = fractional_analysis(study, fit, self._working)
        parts, residuals = fit.fractional(self._candidates), _residuals_show(study.structure)
        return Auxiliaries(fit, imputed, parts, study.target, residuals)

    def analyses(self, run: Run) -> Iterator[Analysis]:
        first = run.weights is self.study.sample.weights
        auxiliaries = self._first if first else self._auxiliaries(run)
        chance, start = self.weighted(run)
        calibration = Calibration(auxiliaries, self._basis, start, run.weights)
        if not calibration.met:
            raise self._out_of_reach(int((run.weights[self.study.complete_rows] > 0).sum()))
        analysis = analysis_on(calibration.table, run, [self.treatment, self.outcome])
        yield replace(analysis, completeness=chance, others=auxiliaries.analysis.others)

    def _out_of_reach(self, rows: int) -> ConvergenceError:
        return ConvergenceError(
            f"The calibration cannot be met: no positive weights make the {rows:,} complete rows "
            f"reproduce the whole sample's {len(self._basis)} totals. {self._lost}Merge rare "
            "levels or drop terms, or use FI."
        )
