"""Risks and restricted means with the mediators as under each arm, by the g-formula.

The Cox model's predictions are standardised as usual, but over a table in which the mediators'
versions have taken the place of their values.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.effects.mediation.draws import Draws, drawn, with_values
from cmformula.effects.mediation.nodes import Rule
from cmformula.effects.smooth import Smooth
from cmformula.effects.survival.means import means_alone
from cmformula.effects.target import Target
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.table import Part


class _Piece(Part):
    """Some versions of an `inner` part. Their means wait in `pending` until its `last` piece, so
    that the equations keep one score for each unit."""

    def __init__(
        self, inner: Part, draws: Draws, pending: dict[Equations, Array], last: bool
    ) -> None:
        weights = draws.repeated(inner.block.flat(inner.weights)) * draws.weights
        super().__init__(draws.block, weights.reshape(draws.block.shape))
        self._inner, self._draws, self._pending, self._last = inner, draws, pending, last

    def add_to(self, equations: Equations, values: Array, sampling: Array) -> None:
        draws, inner = self._draws, self._inner
        self._pending[equations] = self._pending.get(equations, 0.0) + draws.mean(values)
        slopes = draws.slopes(values * draws.repeated(inner.total_weights(sampling)))
        equations.depend(fit.equations.widened(slope, fit.start) for fit, slope in slopes)
        if self._last:
            inner.add_to(equations, self._pending.pop(equations), sampling)


class _UnderArm(Sequence[Part]):
    """A table that is made anew whenever it is read, so that it is never held whole."""

    def __init__(self, analysis: Analysis, arm: float, rule: Rule) -> None:
        self._analysis, self._arm, self._rule = analysis, arm, rule

    def __iter__(self) -> Iterator[Part]:
        for part in self._analysis.table:
            pieces = drawn(self._analysis, part.block, self._arm, self._rule)
            pending: dict[Equations, Array] = {}
            for draws, following in pairwise(chain(pieces, [None])):
                assert draws is not None
                yield _Piece(part, draws, pending, following is None)

    def __getitem__(self, position: Any) -> Any:
        return [*iter(self)][position]

    def __len__(self) -> int:
        return sum(1 for _ in self)


class _Held(Part):
    def __init__(self, inner: Part, held: dict[str, Array]) -> None:
        super().__init__(with_values(inner.block, held), inner.weights)
        self._inner = inner

    def add_to(self, equations: Equations, values: Array, sampling: Array) -> None:
        self._inner.add_to(equations, values, sampling)


def world_risks(analysis: Analysis, target: Target, rule: Rule, variance: bool) -> Smooth:
    """(groups, times, worlds), for the layout's worlds and then for each arm at `held`."""
    layout, arms = target.layout, len(target.layout.arms)
    tables: list[Sequence[Part]] = [_UnderArm(analysis, value, rule) for value in layout.values]
    chosen = [source * arms + arm for arm, source in layout.worlds]
    if layout.held:
        held = {f.model.name: np.array([v]) for f, v in zip(analysis.mediators, layout.held)}
        tables.append([_Held(part, held) for part in analysis.table])
        chosen += range(arms * arms, arms * arms + arms)
    each = [
        means_alone(replace(analysis, table=table, positive=None), target, ["gformula"], variance)
        for table in tables
    ]
    every = Smooth.joined([means[0] for means in each], 2)
    slopes = {equations: slope[:, :, chosen] for equations, slope in every.slopes.items()}
    return Smooth(every.value[:, :, chosen], slopes)


def link_slopes(means: Array, target: Target) -> Array:
    """Roughly, how the arms' means (groups, times, arms) move with the log hazard: a chance S of
    staying free of the event moves by S log S, and so nearly does its mean over time."""
    if target.measure != "rmst":
        return special.entr(1 - means)
    times = np.array(target.layout.times, dtype=float)[:, None]
    return -times * special.entr(means / times)
