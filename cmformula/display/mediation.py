"""What a summary and a methods paragraph say of direct and indirect effects."""

from __future__ import annotations

from cmformula.display.heading import Fact
from cmformula.effects.wording import Wording
from cmformula.support.errors import counted, series


def _mediators(wording: Wording) -> str:
    names = wording.mediators
    return series(names) if len(names) <= 3 else counted(len(names), "mediator")


def _assumptions(wording: Wording) -> str:
    which = "the mediators" if len(wording.mediators) > 1 else wording.mediators[0]
    return (
        f"nothing unmeasured confounds {which} and the outcome (randomising cannot ensure this), "
        f"or the treatment and either; and the treatment affects no confounder of {which} and the "
        "outcome"
    )


def mediation_facts(wording: Wording) -> list[Fact]:
    if not (wording.mediators and wording.estimand):
        return []
    effects = (
        f"direct keeps {_mediators(wording)} as under {wording.treatment} = {wording.reference}; "
        "indirect is the rest, tested by the distribution of the product"
    )
    if wording.held:
        effects += f"; controlled holds {wording.held}"
    return [("Effects", effects), ("Assumes", _assumptions(wording))]


def mediation_sentences(wording: Wording) -> list[str]:
    if not (wording.mediators and wording.estimand):
        return []
    found = [
        f"We split it into a natural direct effect, with {_mediators(wording)} as under "
        f"{wording.treatment} = {wording.reference}, and an indirect effect, whose interval used "
        "the distribution of the product.",
        f"This assumes that {_assumptions(wording)}.",
    ]
    if wording.held:
        found.append(f"The controlled direct effect held {wording.held}.")
    return found
