"""The table of questions: which one a structure asks."""

from __future__ import annotations

from cmformula.questions.coefficients import OutcomeCoefficients
from cmformula.questions.means import ArmMeans
from cmformula.questions.measured import Measured
from cmformula.questions.survival.follow_up import TimeToEvent
from cmformula.questions.survival.risks import Risks
from cmformula.spec.structure import Structure
from cmformula.study.study import Question


def question_for(structure: Structure) -> Question:
    timed = structure.family(structure.y).timed
    response = TimeToEvent() if timed else Measured()
    if not structure.treatments:
        return OutcomeCoefficients(response)
    return Risks(response) if timed else ArmMeans(response)
