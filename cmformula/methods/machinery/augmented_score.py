"""DR for a regression's coefficients, after Robins, Rotnitzky and Zhao.

With S the outcome model's score, it solves

    sum of (R / pi) S + (1 - R / pi) E_t(S | what is always observed) = 0.

That is the model's fit to a table in which some weights are negative. Its likelihood need have no
maximum, so the solution wanted is the one that Newton's method reaches from FI's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.factors import without_indicators
from cmformula.methods.machinery.expectation import candidates_for_everyone, fractional_analysis
from cmformula.methods.machinery.few_at_risk import (
    about_unaugmented,
    risk_sums_hold,
    start_key,
    unaugmented_rows,
)
from cmformula.methods.machinery.plan import Progress
from cmformula.methods.machinery.reweighted import INDICATORS_LEFT_OUT, Reweighted
from cmformula.study.study import Study
from cmformula.support.errors import ConvergenceError, Note
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.fitted import Fitted, TableFit
from cmformula.tables.table import Run, Table
from cmformula.tables.weighting import Among, InverseWeighted


class AugmentedScore(Reweighted):
    def __init__(self, study: Study) -> None:
        description = (
            "A doubly robust estimator (Robins, Rotnitzky and Zhao) weighted the complete rows' "
            "scores by a logistic model of completeness, assumed to depend only on fully observed "
            "variables, and augmented them from the joint model."
        )
        super().__init__(study, description)
        self.outcome = study.model(without_indicators(study.structure.outcome))
        self._choices = unaugmented_rows(self.outcome, study)
        self.rows, self.progress = len(study.sample), Progress.of(study.joint)
        self.notes += study.joint_notes
        if study.structure.outcome.indicators:
            self.notes.append(INDICATORS_LEFT_OUT)
        self.law, self._candidates = study.joint.fit, candidates_for_everyone(study)
        copies = self._candidates[0].block.copies
        self.notes.append(
            Note.routine(f"Each expectation is over {copies} candidates.", code="candidate-count")
        )
        self._start = fractional_analysis(study, self.law, self.outcome).outcome.theta
        first, place = self._solved(Run(study.sample.weights))
        self._start, self._choices = first.outcome.theta, self._choices[place:]
        self._unused = [first]  # it is large, and so is kept only until it has been analysed
        self.notes += about_unaugmented(self._choices[0])

    def analyses(self, run: Run) -> Iterator[Analysis]:
        at_hand = self._unused and run.is_first(self.study.sample)
        yield self._unused.pop() if at_hand else self._solved(run)[0]

    def _solved(self, run: Run) -> tuple[Analysis, int]:
        """With the first choice of unaugmented rows that gives a solution, and its place."""
        law = self.study.joint.fit.refitted(run)
        chance, weighted = self.weighted(run)
        added = [InverseWeighted(part, chance, True) for part in law.fractional(self._candidates)]
        others = fractional_analysis(self.study, law, self.outcome).others
        for place, unaugmented in enumerate(self._choices):
            table = _mixed([*weighted, *added], law.table, unaugmented)
            run.starts[start_key(self.outcome)] = self._start
            analysis = analysis_on(table, run, [self.outcome])
            if _has_solution(analysis.outcome):
                found = replace(analysis, others=others, completeness=chance, positive=weighted)
                return found, place
        raise ConvergenceError(
            "The doubly robust equation has no solution: the complete rows are too few for some "
            "term, or a few of them weigh too much. Merge rare levels or drop terms, or use FI."
        )


def _mixed(augmented: Table, fractional: Table, unaugmented: Array) -> Table:
    if not unaugmented.any():
        return augmented
    return [
        *(Among(part, ~unaugmented) for part in augmented),
        *(Among(part, unaugmented) for part in fractional if unaugmented[part.block.rows].any()),
    ]


def _has_solution(fit: Fitted) -> bool:
    """A maximum, and not a saddle or a negative variance."""
    assert isinstance(fit, TableFit | CoxFit)
    try:
        with np.errstate(all="ignore"):
            found = fit.optimum
    except (ConvergenceError, np.linalg.LinAlgError):
        return False
    if not (found.converged and np.isfinite(found.theta).all()):
        return False
    if isinstance(fit, CoxFit) and not risk_sums_hold(fit):
        return False
    values = np.linalg.eigvalsh(found.last.information)
    return bool(values.min(initial=0) >= -1e-8 * values.max(initial=0))
