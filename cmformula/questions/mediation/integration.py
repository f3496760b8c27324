"""Chooses how the mediators are integrated over, from the formulas that use them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Subset
from cmformula.effects.mediation.nodes import Rule
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.spec.mediators import linear_mediators, mediator_shape
from cmformula.spec.rules import NORMAL_REACH, ROWS_FOR_REACH
from cmformula.spec.structure import Structure
from cmformula.spec.transforms import transform_of
from cmformula.study.rules import ORDINAL_BINS
from cmformula.support.errors import SpecError

# Gauss-Hermite's nodes, an even grid's, and those of one across a step, from the finest.
_NODES = ((24, 64, 256), (16, 32, 128), (10, 20, 40), (7, 20, 40))
_LINEAR_NODES = 2  # are exact for a line, and for its derivatives
_MOST_COMBINATIONS, _SCATTERED = 400, 128
_SMOOTH = ("I", "poly", "exp", "log", "log2", "log10", "log1p", "sqrt", "scale", "center")
_UNBROKEN = ("ns", "bs", "abs", "pmin", "pmax")


def rule_for(structure: Structure) -> Rule:
    assert structure.frame is not None
    families = {name: mediator_shape(structure, name).family for name in structure.mediator_names}
    linear, listed, rough, bounds = linear_mediators(structure), {}, set(), {}
    for formula in structure.mediators:
        name, column = formula.response, structure.frame[formula.response]
        family = families[name]
        if family.levelled:
            binned = not structure.family(name).levelled
            listed[name] = min(len(column.support), ORDINAL_BINS) if binned else len(column.support)
            continue
        if family.counts or family.spread or not all(map(_is_smooth, _factors(structure, name))):
            rough.add(name)
        if own := _bounds(structure, formula):
            bounds[name] = own
    stepped = {name for name in rough if any(map(_may_jump, _factors(structure, name)))}
    for smooth, even, fine in _NODES:
        nodes = {name: even if name in rough else smooth for name in families if name not in listed}
        nodes |= dict.fromkeys(stepped, fine)
        nodes |= {name: _LINEAR_NODES for name in linear - rough if families[name].normal}
        if len(families) == 1 or math.prod((nodes | listed).values()) <= _MOST_COMBINATIONS:
            return Rule(nodes, frozenset(rough), bounds)
    return Rule({}, bounds=bounds, scattered=_SCATTERED)


def _users(structure: Structure, name: str) -> list[Formula]:
    return [f for f in (*structure.mediators, structure.outcome) if name in f.variables]


def _factors(structure: Structure, name: str) -> Iterator[Node]:
    """Every part of a term that is computed from the mediator."""
    for formula in _users(structure, name):
        for factor in formula.factors:
            yield from (node for node in factor.walk() if name in node.variables)


def _is_smooth(node: Node) -> bool:
    if node.kind == "operator":
        return node.value in ("+", "-", "*", "/", "^", "**")
    return node.kind != "call" or node.calls(*_SMOOTH)


def _may_jump(node: Node) -> bool:
    return not (_is_smooth(node) or node.calls(*_UNBROKEN))


def _bounds(structure: Structure, formula: Formula) -> tuple[float, float] | None:
    """A term must have a value wherever the mediator's model is likely to put it. If it has none
    far beyond that, the few nodes out there are drawn in."""
    near, far = (_reach(structure, formula, each) for each in (NORMAL_REACH, 10 * NORMAL_REACH))
    name = formula.response
    for value in near:
        if term := undefined_term(structure, name, value):
            raise SpecError(
                f"{term} has no value at {name} = {value:.3g}, which the "
                f"{mediator_shape(structure, name).family} model of that mediator can reach. Model "
                f"it on another scale, as in log({name}) ~ ..., or declare "
                f"family={{{name!r}: 'ordinal'}}."
            )
    return near if any(undefined_term(structure, name, value) for value in far) else None


def _reach(structure: Structure, formula: Formula, spreads: float) -> tuple[float, float]:
    assert structure.frame is not None
    seen, transform = structure.frame[formula.response].observed, transform_of(formula)
    family = structure.family(formula.response)
    with np.errstate(all="ignore"):
        working = transform.forward(seen) if transform else seen
        ends = working.mean() + spreads * working.std() * np.array([-1, 1])
        ends = transform.inverse(ends) if transform else ends
    low, high = min(ends[0], seen.min()), max(ends[1], seen.max())
    if family.counts:
        return max(math.floor(low), 0), math.ceil(high)
    return (low if family.normal else max(low, 1e-9 * seen.min())), high


def undefined_term(structure: Structure, name: str, value: float) -> str:
    """A term that has no value if the mediator has this one, or nothing."""
    assert structure.frame is not None
    for formula in _users(structure, name):
        rows = np.flatnonzero(structure.frame.observed_in(formula.variables))[:ROWS_FOR_REACH]
        some = Subset(structure.frame, rows)
        some.filled[name] = np.full(len(rows), float(value))
        for node in structure.designs(formula).undefined(some, {name}):
            return node.text
    return ""
