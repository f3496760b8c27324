"""Whether every shard has enough of each arm, group, level and kind of outcome.

An average of shards keeps the small-sample bias of one shard, while its standard error shrinks.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Column
from cmformula.effects.target import Target
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.shards import rules
from cmformula.shards.errors import TooSmall
from cmformula.shards.rows.dealing import Deal
from cmformula.spec.rules import MOST_ARMS
from cmformula.spec.structure import Structure
from cmformula.spec.surv import is_strata
from cmformula.study.roles import Roles

Cell = tuple[str, Array]  # in words, and marks on the pilot's rows


def check_cells(
    structure: Structure, target: Target, roles: Roles, draws: Array, deal: Deal
) -> None:
    """`draws` tell apart the units of the first shard, whose rows come first in the frame."""
    worst = None
    for words, marks, logged in _cells(structure, target, roles):
        found = len(pd.unique(draws[marks[: len(draws)]]))
        total = found * deal.count
        count = total // rules.FEWEST_UNITS
        if logged:
            count = min(count, int(np.sqrt(total / rules.EVENTS_PER_SHARD)))
        if count < deal.count and (worst is None or count < worst[0]):
            worst = count, words, found, logged
    if worst is not None:
        count, words, found, logged = worst
        needed = max(rules.FEWEST_UNITS, rules.EVENTS_PER_SHARD * deal.count if logged else 0)
        where = f" with {words}" if words else ""
        cause = (
            f"Of {deal.count:,} shards, each needs {needed:,} {deal.unit}{where}, and the first "
            f"has {found:,}."
        )
        raise TooSmall(cause, max(count, 1))


def _cells(structure: Structure, target: Target, roles: Roles) -> Iterator[tuple[str, Array, bool]]:
    """Each with whether the log of its count enters a reported estimate."""
    frame, family = structure.frame, structure.family(structure.y)
    assert frame is not None
    everyone, outcomes = [("", np.ones(len(frame), dtype=bool))], _outcomes(structure)
    arms = everyone
    if structure.treatments and not structure.dose and frame[structure.a].has_at_most(MOST_ARMS):
        arms = list(_levels(structure.a, frame[structure.a]))
    if roles.by is not None:
        arms = [*arms, *_crossed(arms, list(_levels(roles.by, frame[roles.by])))]
    coefficients = "regression" in target.estimators
    logged = coefficients or target.scale != "difference" or target.measure == "hazard"
    # A variance between clusters is biased as the log of their count is.
    yield *everyone[0], structure.nesting is not None
    yield from ((words, marks, False) for words, marks in arms)
    for name in structure.mediator_names:
        if structure.family(name).levelled:
            yield from ((*level, False) for level in _levels(name, frame[name]))
    crossed = [] if family.ordered else outcomes  # its levels share their slopes
    yield from ((*cell, logged) for cell in [*outcomes, *_crossed(arms, crossed)])
    yield from ((*cell, True) for cell in _crossed(arms, _early_events(structure, target)))
    for level in _coefficient_levels(structure) if coefficients else ():
        yield *level, False
        yield from ((*cell, True) for cell in _crossed([level], crossed))


def _crossed(first: list[Cell], second: list[Cell]) -> Iterator[Cell]:
    for (one, rows), (other, marks) in product(first, second):
        yield " and ".join(filter(None, [one, other])), rows & marks


def _levels(name: str, column: Column) -> Iterator[Cell]:
    return ((f"{name} = {column.spell(v)}", column.values == v) for v in column.support)


def _outcomes(structure: Structure) -> list[Cell]:
    assert structure.frame is not None
    y, family = structure.y, structure.family(structure.y)
    if family.timed:
        survival = structure.survival
        return [(f"{survival.status} = {survival.events[0]}", survival.causes == 1)]
    if family.levelled:
        return list(_levels(y, structure.frame[y]))
    return [(f"{y} > 0", structure.frame.values(y) > 0)] if family.counts else []


def _early_events(structure: Structure, target: Target) -> list[Cell]:
    """A ratio at a time rests on the events up to it, unless the outcome model alone gives it."""
    if not structure.family(structure.y).timed or not target.times:
        return []
    if target.measure == "rmst" or set(target.effects) <= {"gformula"}:
        return []
    if target.scale == "difference" and target.measure != "hazard":
        return []
    (words, events), first = _outcomes(structure)[0], min(target.times)
    return [(f"{words} by time {first:g}", events & (structure.survival.times <= first))]


def _coefficient_levels(structure: Structure) -> Iterator[Cell]:
    """Of the outcome formula's factors, and its numbers that have two values."""
    frame, outcome = structure.frame, structure.outcome
    assert frame is not None
    evaluate = Evaluator(outcome, frame)
    for node in outcome.factors:
        if is_strata(node) or node in outcome.offsets:
            continue
        value = evaluate(node, frame)
        if value.by_row and not value.suffixes:
            column = Column(value.data, value.kind, value.levels)
            if value.labelled or column.binary:
                yield from _levels(node.text, column)
