"""Checks of a treatment that is a quantity."""

from __future__ import annotations

from cmformula.formulas.parsing.syntax import quoted
from cmformula.models.gaussian import GAUSSIAN
from cmformula.spec.families import used_as_factor
from cmformula.spec.structure import Structure
from cmformula.support.errors import DataError, SpecError


def check_dose(structure: Structure) -> None:
    a, formula = structure.a, structure.treatment
    arms = f"If its values stand for arms, write factor({quoted(a)}) ~ ..."
    if structure.frame is not None:
        column = structure.frame[a]
        if column.kind != "number":
            raise DataError(
                f"The dose {a!r} holds text or categories, whose codes are no quantity. Convert "
                f"it to numbers. {arms}"
            )
        if column.ends[0] == column.ends[1]:
            raise DataError(
                f"The dose {a!r} is {column.spell(column.ends[0])} wherever it is observed, so "
                "there is nothing to compare. The data need rows with different doses."
            )
        if column.binary:
            raise DataError(
                f"The dose {a!r} has only two values, which show nothing of the doses between or "
                f"beyond them. Compare the two, by writing {quoted(a)} ~ ..."
            )
    if (family := structure.declared.get(a, GAUSSIAN)).plain != GAUSSIAN:
        raise SpecError(
            f"The dose {a!r} may be gaussian, mixture or ordinal, and not {family}. Remove it "
            "from family, to have one chosen."
        )
    if used_as_factor(a, structure.formulas):
        raise SpecError(
            f"{a!r} is a dose, but a formula makes it a factor, which has no value between its "
            f"levels. Use a curve such as ns({quoted(a)}, 3). {arms}"
        )
    if formula.offsets or not formula.intercept:
        raise SpecError(f"A dose's formula needs its intercept and no offset. Change {formula}")
    if any(a in node.variables for node in structure.outcome.offsets):
        raise SpecError(
            f"The dose {a!r} is in an offset, which fixes part of its effect. Make that a term of "
            "the outcome formula."
        )
