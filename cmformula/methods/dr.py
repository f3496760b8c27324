"""The doubly robust estimator of Evans, Fulcher and Tchetgen Tchetgen.

It solves: sum of (R / pi) U + (1 - R / pi) E_t(U | what is always observed) = 0.
"""

from __future__ import annotations

from collections.abc import Iterator

from cmformula.likelihood.candidates import quadrature
from cmformula.likelihood.factors import without_indicators
from cmformula.likelihood.patterns import Pattern
from cmformula.methods.machinery.plan import Method, Plan, Progress
from cmformula.methods.machinery.reweighted import Reweighted
from cmformula.study.study import Study
from cmformula.support.errors import Note
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.fitted import TableFit
from cmformula.tables.table import Run
from cmformula.tables.weighting import InverseWeighted


class DR(Method):
    def _plan(self, study: Study) -> Plan:
        return _Augmented(study)


class _Augmented(Reweighted):
    def __init__(self, study: Study) -> None:
        structure = study.structure
        description = (
            "The doubly robust estimator (Evans, Fulcher and Tchetgen Tchetgen) weighted complete "
            f"rows by the logistic model {structure.completeness} and augmented them with the law "
            f"of the missing values in the {structure.form} form."
        )
        super().__init__(study, description)
        self.rows, self.progress = len(study.sample), Progress.of(study.joint)
        self.notes += study.joint.notes
        self.outcome = study.model(without_indicators(structure.outcome))
        if structure.treatment.indicators or structure.outcome.indicators:
            self.treatment = study.model(
                without_indicators(structure.treatment), study.complete_rows
            )
            self.notes.append(
                Note("is.na() terms are left out: the weights deal with missingness.")
            )
        fit = study.joint.fit
        everyone = Pattern(fit.law, list(fit.law.imputed), study.sample.rows)
        self.candidates = quadrature([everyone], fit.theta, study.joint.level, keep=False)

    def analyses(self, run: Run) -> Iterator[Analysis]:
        chance, weighted = self.weighted(run)
        fit = self.study.joint.fit.refitted(run)
        imputed = analysis_on(
            fit.table, run, self.study.treatment, self.outcome, list(fit.factors.values())
        )
        added = [InverseWeighted(part, chance, True) for part in fit.fractional(self.candidates)]
        propensity = TableFit(self.treatment, weighted, run)
        table = [*weighted, *added]
        yield Analysis(table, propensity, imputed.outcome, run, imputed.others, chance, weighted)
