"""The doubly robust estimator of Evans, Fulcher and Tchetgen Tchetgen.

It solves: sum of (R / pi) U + (1 - R / pi) E_t(U | what is always observed) = 0.
"""

from __future__ import annotations

from collections.abc import Iterator

from cmformula.likelihood.factors import without_indicators
from cmformula.likelihood.fit import LawFit
from cmformula.methods.machinery.augmented_score import AugmentedScore
from cmformula.methods.machinery.expectation import candidates_for_everyone, fractional_analysis
from cmformula.methods.machinery.plan import Method, Plan, Progress
from cmformula.methods.machinery.reach import Bounded, within_reach
from cmformula.methods.machinery.reweighted import INDICATORS_LEFT_OUT, Reweighted
from cmformula.study.propensity import has_rare_arm
from cmformula.study.study import Study
from cmformula.support.errors import Note
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.table import Run, Table
from cmformula.tables.weighting import InverseWeighted


class DR(Method):
    def _plan(self, study: Study) -> Plan:
        return _Augmented(study) if study.structure.treatments else AugmentedScore(study)


class _Augmented(Reweighted):
    def __init__(self, study: Study) -> None:
        structure = study.structure
        description = (
            "A doubly robust estimator (Evans, Fulcher and Tchetgen Tchetgen) weighted complete "
            "rows by a logistic model of completeness, assumed to depend only on fully observed "
            "variables, and augmented them from the joint model."
        )
        super().__init__(study, description)
        self.rows, self.progress = len(study.sample), Progress.of(study.joint)
        self.notes += study.joint_notes
        model = study.propensity_model if structure.dose else study.model
        self.treatment = model(without_indicators(structure.treatment), study.complete_rows)
        self.outcome = study.model(without_indicators(structure.outcome))
        self.mediators = [study.mediator_model(without_indicators(f)) for f in structure.mediators]
        if any(formula.indicators for formula in structure.analysed):
            self.notes.append(INDICATORS_LEFT_OUT)
        for each in self.mediators:
            if not _has_mean_equations(each):
                text = (
                    f"DR takes {each.title} from FI, so the direct and indirect effects are not "
                    "protected against a wrong confounder model."
                )
                self.notes.append(Note(text, code="mediator-model-from-fi", subject=each.name))
        fit = self.law = study.joint.fit
        self.candidates = candidates_for_everyone(study)
        copies = self.candidates[0].block.copies
        self.notes.append(
            Note.routine(f"Each expectation is over {copies} candidates.", code="candidate-count")
        )
        self._parts = fit.fractional(self.candidates)
        self.treatment = self.treatment.extended(study.sample)
        penalise = study.penalise_treatment and not structure.dose
        if penalise and has_rare_arm(self.treatment, study.sample):
            self.treatment = self._penalised()
        run = Run(study.sample.weights)
        chance, weighted = self.weighted(run)
        self._first = self._propensity(run, weighted, self._added(chance, fit))
        self._starts = run.starts
        if self._first.steady and not self.treatment.steady:
            self.treatment = self._penalised()
        if len(rows := self._first.rows):
            text = (
                f"Weights were capped in {study.sample.frame.name_rows(rows)}, unlike any complete "
                "row. Compare with FI."
            )
            self.notes.append(Note(text, code="weights-capped"))

    def _penalised(self) -> Model:
        return self.treatment.steadied(self.study.sample.blocks(self.study.complete_rows))

    def _propensity(self, run: Run, weighted: Table, added: Table) -> Bounded:
        """The complete rows may be separated where the others are not, in the sample or in a
        replicate. Their treatment model would then give some candidates infinite weights."""
        fit = TableFit(self.treatment, weighted, run)
        if fit.separated and not self.treatment.steady:
            fit = TableFit(self._penalised(), weighted, run)
        model = within_reach(fit, weighted, added, run.weights)
        run.starts[model, False] = fit.theta
        return model

    def _added(self, chance: TableFit, fit: LawFit) -> list[InverseWeighted]:
        parts = self._parts if fit is self.study.joint.fit else fit.fractional(self.candidates)
        return [InverseWeighted(part, chance, True) for part in parts]

    def analyses(self, run: Run) -> Iterator[Analysis]:
        run.starts = self._starts | run.starts
        chance, weighted = self.weighted(run)
        fit = self.study.joint.fit.refitted(run)
        imputed = fractional_analysis(self.study, fit, self.outcome)
        added = self._added(chance, fit)
        same = run.is_first(self.study.sample)
        model = self._first if same else self._propensity(run, weighted, added)
        propensity = TableFit(model, weighted, run)
        table = [*weighted, *added]
        # AIPW needs a mediator's model on both routes, so that is itself fitted doubly robustly.
        mediators = (
            TableFit(each, table if _has_mean_equations(each) else imputed.table, run)
            for each in self.mediators
        )
        yield Analysis(
            table,
            (propensity, *mediators, imputed.outcome),
            run,
            others=imputed.others,
            completeness=chance,
            positive=weighted,
        )


def _has_mean_equations(model: Model) -> bool:
    """Negative weights could send a threshold or a mixture's component anywhere."""
    return not (model.family.ordered or model.family.long_tailed)
