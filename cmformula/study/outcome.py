"""Checks that the outcome, and its offset, can answer the question that was asked."""

from __future__ import annotations

import numpy as np

from cmformula.effects.offsets import offset_variables
from cmformula.effects.target import Target
from cmformula.spec.structure import Structure
from cmformula.spec.transforms import transform_of
from cmformula.support.errors import Note, SpecError, listing


def exposure_of(structure: Structure) -> str | None:
    """What a count's offset measures, in words: t for offset(log(t))."""
    nodes = [
        n for n in structure.outcome.offsets if {*n.variables}.isdisjoint(structure.treatments)
    ]
    if not structure.family(structure.y).multiplicative or not any(n.variables for n in nodes):
        return None
    inner = [node.args[0] for node in nodes]
    return " * ".join(
        n.args[0].text if n.calls("log") and len(n.args) == 1 else f"exp({n.text})" for n in inner
    )


def check_outcome(structure: Structure, target: Target) -> None:
    assert structure.frame is not None
    y, family = structure.y, structure.family(structure.y)
    if target.scale == "odds_ratio" and not family.binary:
        seen, transform = structure.frame[y].observed, transform_of(structure.outcome)
        with np.errstate(all="ignore"):
            signed = ((transform.forward(seen) if transform else seen) < 0).any()
        scale = "difference" if signed else "ratio"
        raise SpecError(
            f"An odds ratio needs a binary outcome, and {y!r} is not. Use scale={scale!r}."
        )
    if target.per is not None and exposure_of(structure) is None:
        raise SpecError(
            "per= gives rates, which need a count with an exposure. Add offset(log(time)) to the "
            f"outcome formula, and declare family={{{y!r}: 'poisson'}}."
        )


def offset_notes(structure: Structure, target: Target) -> list[Note]:
    assert structure.frame is not None
    y, family, outcome = structure.y, structure.family(structure.y), structure.outcome
    names = offset_variables(outcome, *structure.treatments)
    if not names or family.multiplicative:
        return []
    offsets, seen = " + ".join(node.text for node in outcome.offsets), structure.frame[y].observed
    logged = any(inner.calls("log") for node in outcome.offsets for inner in node.walk())
    logged |= any(name.casefold().startswith(("log", "ln")) for name in names)
    counts = bool((seen >= 0).all() and (seen == np.round(seen)).all())
    notes = []
    if logged and counts and outcome.left is not None and outcome.left.kind == "name":
        how = "its mean" if family.additive else "its log odds"
        text = (
            f"{y} is modelled as {family}, so {offsets} is added to {how}, and does not make it a "
            f"rate. For rates, declare family={{{y!r}: 'poisson'}}."
        )
        notes.append(Note(text, code="offset-not-rate", serious=True))
    if family.additive or not target.effects:
        return notes
    if unbalanced := [name for name in names if name not in structure.treatment.variables]:
        text = (
            f"Weighting cannot allow for {offsets} on the log odds, so it compares the arms at "
            f"their own values of {listing(unbalanced)}, and the outcome model at the same ones. "
            f"Add {listing(unbalanced)} to the treatment formula."
        )
        notes.append(Note(text, code="offset-not-balanced", serious=True))
    return notes
