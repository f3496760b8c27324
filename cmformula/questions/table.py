"""The table of questions: which one a structure asks."""

from __future__ import annotations

from cmformula.questions.clustered import InClusters, MarginalMeans, check_supported
from cmformula.questions.coefficients import OutcomeCoefficients
from cmformula.questions.doses.means import DoseMeans
from cmformula.questions.levels.chances import Levelled
from cmformula.questions.levels.ordered import OrderedLevels, Ranked
from cmformula.questions.levels.unordered import EachLevel
from cmformula.questions.means import ArmMeans
from cmformula.questions.measured import Measured
from cmformula.questions.mediation.effect import MediatedMeans, MediatedRisks
from cmformula.questions.survival.doses import DoseRisks
from cmformula.questions.survival.follow_up import TimeToEvent
from cmformula.questions.survival.risks import Risks
from cmformula.spec.structure import Structure
from cmformula.study.study import Question
from cmformula.support.errors import SpecError


def question_for(structure: Structure) -> Question:
    family = structure.family(structure.y)
    if structure.nesting is not None:
        check_supported(structure)
        question = MarginalMeans if structure.treatments else OutcomeCoefficients
        return question(InClusters())
    response = TimeToEvent() if family.timed else Measured()
    if not structure.treatments:
        return OutcomeCoefficients(response)
    if structure.mediators:
        _check_mediated(structure)
        return MediatedRisks(response) if family.timed else MediatedMeans(response)
    if structure.dose:
        if family.timed:
            return DoseRisks(response)
        if family.ordered or family.per_level:
            raise SpecError(
                "The effect of a dose on an outcome with levels is not supported. Cut "
                f"{structure.a!r} into bands, or leave out the treatment formula to estimate the "
                "coefficients."
            )
        return DoseMeans(response)
    if family.ordered:
        return OrderedLevels(Ranked())
    if family.per_level:
        return EachLevel(Levelled())
    return Risks(response) if family.timed else ArmMeans(response)


def _check_mediated(structure: Structure) -> None:
    family = structure.family(structure.y)
    if structure.dose:
        raise SpecError(
            f"Mediators are not supported with a dose. Cut {structure.a!r} into bands, or leave "
            "out mediators= for its total effect."
        )
    if family.ordered or family.per_level:
        raise SpecError(
            f"Mediators are not supported for an outcome with levels. Make {structure.y!r} binary "
            "or a number, or leave out mediators= for the total effect."
        )
