"""What the summary says of the learners."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.learning.nuisance import Nuisance
from cmformula.support.errors import Note, counted, listing


def _name(nuisance: Nuisance) -> str:
    return nuisance.task.title.removeprefix("the ")


def _formulas(nuisances: Sequence[Nuisance]) -> str:
    *others, last = map(_name, nuisances)
    return f"{listing(others)} and {last} formulas" if others else f"{last} formula"


def gains(nuisances: Sequence[Nuisance]) -> str:
    each = ", ".join(f"{_name(n)} {round(n.gain, 3) + 0:.1%}" for n in nuisances)
    return f"gain on the formulas in held-out deviance: {each}"


def about_gains(nuisances: Sequence[Nuisance]) -> Iterator[Note]:
    """The treatment's and the outcome's come first."""
    if better := [n for n in nuisances if n.lead > rules.CLEAR_LEAD]:
        yield Note(
            f"The learners clearly beat the {_formulas(better)}. Prefer DML to methods that need "
            "the formulas to be right, or add curves and interactions.",
            code="learners-better",
        )
    elif all(n.lead > -rules.CLEAR_LEAD for n in nuisances):
        yield Note(
            "The learners found nothing clear that the formulas miss.", code="learners-no-better"
        )
    if all(n.overfit > rules.OVERFIT_GAIN for n in nuisances[:2]):
        yield Note(
            "The complete rows are few for the treatment and outcome formulas, so both were "
            "shrunk, which can leave confounding. Prefer FI, or drop terms.",
            code="formulas-shrunk",
        )
    if worse := [n for n in nuisances if n.lead < -rules.CLEAR_LEAD]:
        text = (
            f"The learner predicts worse than the {_formulas(worse)}. Tune it, or leave learner "
            "out for the default."
        )
        yield Note(
            text,
            code="learners-worse",
            serious=any(n.gain < -rules.POOR_LEARNER_LOSS for n in worse),
        )


def about_bound(what: str, bound: float, moved: Array, harmless: bool = False) -> Note:
    """`moved` marks the rows. Where they are many, the estimate leans on the other models."""
    text = f"The learned chance of {what} was raised to {bound:.2g} in "
    if not moved.any():
        return Note.routine(
            f"No learned chance of {what} was below the bound of {bound:.2g}.",
            code="bound-not-reached",
        )
    text += f"{counted(int(moved.sum()), 'row')}."
    if harmless or moved.mean() <= rules.BOUNDED_SHARE:
        return Note(text, code="probability-bound")
    return Note(
        f"{text} Their effect is extrapolated. Consider restricting the population.",
        code="probability-bound",
        serious=True,
    )
