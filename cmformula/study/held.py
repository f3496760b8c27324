"""The values at which `hold=` fixes the mediators."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from cmformula.effects.layout import Layout
from cmformula.effects.target import Target
from cmformula.spec.structure import Structure
from cmformula.study import rules
from cmformula.support.errors import Note, SpecError, counted, listing, series, suggestion


def refuse_hold(structure: Structure, target: Target) -> None:
    if target.hold and not structure.mediators:
        raise SpecError(
            "hold= fixes the mediators for a controlled direct effect, and there are none. Add "
            'their formulas, as in Spec(..., mediators="M ~ A + x").'
        )


def held_values(structure: Structure, target: Target) -> tuple[float, ...]:
    """As they are stored, in the mediators' order."""
    assert structure.frame is not None
    given, names = dict(target.hold), structure.mediator_names
    for name in given:
        if name not in names:
            raise SpecError(
                f"hold names {name!r}, which is no mediator.{suggestion(str(name), names)} "
                f"Give a value for {series(names)}."
            )
    if given and (free := [name for name in names if name not in given]):
        raise SpecError(
            f"The controlled direct effect holds every mediator. Add {series(free)} to hold=."
        )
    return tuple(_value(structure, name, given[name]) for name in names if given)


def _value(structure: Structure, name: str, given: Any) -> float:
    assert structure.frame is not None
    column, family = structure.frame[name], structure.family(name)
    if family.levelled:
        if (level := column.find(given)) is None:
            raise SpecError(
                f"hold gives {name!r} the value {given!r}, which is not one of its levels. Choose "
                f"from {listing(map(column.spell, column.support), 20)}."
            )
        return float(level)
    value, (low, high) = math.nan, column.ends
    with suppress(TypeError, ValueError, OverflowError):
        value = float(given)
    if not math.isfinite(value) or (family.counts and not value.is_integer()):
        kind = "a whole number" if family.counts else "a number"
        raise SpecError(f"hold needs {kind} for {name!r}, from {low:g} to {high:g}, not {given!r}.")
    return value


def held_notes(structure: Structure, layout: Layout) -> Iterator[Note]:
    """A value must be one that every arm can have."""
    assert structure.frame is not None
    arms = structure.frame[structure.a]
    for name, value in zip(structure.mediator_names, layout.held):
        column = structure.frame[name]
        for arm, stored in zip(layout.arms, layout.values):
            seen = column.values[(arms.values == stored) & ~column.missing]
            if structure.family(name).levelled:
                where, rows = "", int((seen == value).sum())
            else:
                below, above = int((seen <= value).sum()), int((seen >= value).sum())
                where, rows = " or less" if below < above else " or more", min(below, above)
            if rows < rules.FEWEST_ROWS_HELD:
                text = (
                    f"The controlled direct effect is extrapolated: {structure.a} = {arm} has "
                    f"{counted(rows, 'row')} with {name} = {column.spell(value)}{where}. Hold it "
                    "at a value that every arm has."
                )
                yield Note(text, code="held-value-rare", serious=True, subject=name)
                break
