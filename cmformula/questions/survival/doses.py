"""A dose's effect on the risk of an event, or on the restricted mean time free of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmformula.effects.doses.bases import spline, written
from cmformula.effects.doses.weights import seen_doses
from cmformula.effects.estimates import Means
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.survival.rows import outcome_of
from cmformula.effects.survival.structural import beyond_polynomial
from cmformula.effects.target import Target
from cmformula.inference import sandwich
from cmformula.inference.joint import joint_test
from cmformula.inference.rubin import Inference
from cmformula.models.cox import Partial
from cmformula.questions.doses.cautions import about_straightness
from cmformula.questions.doses.effect import DoseEffect
from cmformula.questions.survival.entry import DEFAULT_ESTIMATORS
from cmformula.questions.survival.risks import Risks
from cmformula.spec.structure import Structure
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Note, SpecError
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations


class DoseRisks(Risks, DoseEffect):
    """`DoseEffect` lays out the arms, and `Risks` adds the times."""

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        if target.estimators == Target().estimators:
            target = replace(target, estimators=DEFAULT_ESTIMATORS)
        _check_estimable(target)
        target = super().settled(structure, target, roles)
        # A weighted curve needs enough events, and its failure must not stop the g-formula.
        self.yardstick = DEFAULT_ESTIMATORS if target.layout.shifted else ("gformula",)
        return target

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        notes = super().notes(study, roles)
        if study.target.estimators == DEFAULT_ESTIMATORS and not study.structure.survival.delayed:
            text = (
                "AIPW does not take a dose with a time to an event, so gformula stands in its "
                "place. It is not doubly robust: the outcome formula must be right."
            )
            notes.append(Note(text, code="no-aipw-with-dose"))
        return notes

    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        _check_estimable(target)
        return super().means(analysis, target, variance)

    def about_means(self, found: Findings) -> Iterator[Note]:
        yield from super().about_means(found)
        yield from about_straightness(found, _straightness)


def _check_estimable(target: Target) -> None:
    if any(ESTIMATORS[name].survival == "augmented" for name in target.effects):
        raise SpecError(
            "AIPW does not take a dose with a time to an event, and so neither does DR. Use "
            "gformula, IPW or regression, by a method such as FI or SMC."
        )
    if target.measure == "hazard":
        raise SpecError(
            "A dose has no marginal hazard ratio here. Use measure='risk' or 'rmst', or for Cox's "
            "log hazard ratio, estimators='regression' without measure=."
        )


def _straightness(found: Findings) -> float:
    """The p-value of a robust score test for adding ns(dose, 3). It is 1 if the formula bends, and
    NaN if there is no test."""
    analysis, a, sample = found.analysis, found.study.structure.a, found.study.sample
    fit, doses = outcome_of(analysis), seen_doses(analysis, found.target.layout)
    if len(np.unique(doses)) < 3 or written(analysis, doses) is not None:
        return 1.0
    bends, at, size = beyond_polynomial(spline(doses, 3), doses, 2), fit.at, len(fit.theta)
    columns = np.hstack([bends(part.block.flat(part.block.values(a))) for part in fit.table])
    x = np.vstack([at.x, columns])
    wider = Partial(at.sets, x, at.weights, np.log(at.risks), np.zeros(len(x)))
    scores, equations, end = wider.residuals()[:][size:], Equations(np.eye(len(columns))), 0
    for part in fit.table:
        own = scores[:, end : (end := end + part.weights.size)]
        part.add_to(equations, own, analysis.run.weights)
    if size:
        equations.depend([(fit.equations, -wider.information[size:, :size])])
    variance = sandwich.parameter_covariance(equations, analysis.run.weights, sample)
    score = Inference.single(wider.gradient[size:], variance, sample.degrees_of_freedom)
    return joint_test(score, np.eye(len(columns))).p_value
