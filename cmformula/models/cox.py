"""Cox's partial likelihood for weighted rows, with Efron's rule for ties, as in R's coxph.

A cell is a stratum at a time of events. With r = exp(eta), S the sum of w r over its rows at risk,
E that over its d events, and W their weight, a cell adds

    sum of w eta over its events - (W / d) sum over l < d of log(S - (l / d) E).

Sums over rows at risk are cumulative sums over cells, so nothing is rows by times. A row that
enters late is taken out again of the cells up to its entry.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import bounded, gram
from cmformula.models.newton import TOLERANCE, Optimum, maximise


class RiskSets:
    """A row's key is its stratum times `span`, plus its place in time, from one.

    `tied` has a key for each unit with an event, however many rows stand for that unit. Each
    stratum begins with a cell that has no events. A row is at risk only after its key in `entries`.
    """

    def __init__(
        self,
        keys: Array,
        events: Array,
        tied: Array,
        span: int,
        strata: int = 1,
        entries: Array | None = None,
    ) -> None:
        self.span, starts = span, np.arange(strata) * span
        self.keys, self.ties = np.unique(np.append(starts, tied), return_counts=True)
        firsts = np.searchsorted(self.keys, starts)
        self.ties[firsts] = 0
        self._strata = _side_by_side(firsts, len(self.keys))
        self.cells = self.cell_of(keys)
        self.missed = None if entries is None else self.cell_of(entries)
        self.events = events & (self.keys[self.cells] == keys)
        self.slots = self.cells + len(self.keys) * self.events
        self.of_tie = np.repeat(np.arange(len(self.keys)), self.ties)
        before = (np.cumsum(self.ties) - self.ties)[self.of_tie]
        self.fractions = (np.arange(len(self.of_tie)) - before) / self.ties[self.of_tie]

    def __len__(self) -> int:
        return len(self.keys)

    def cell_of(self, keys: Array) -> Array:
        """The last cell in which a row with such a key is at risk."""
        return np.searchsorted(self.keys, keys, side="right") - 1

    def so_far(self, values: Array) -> Array:
        """Within each stratum, the sums of `values` (..., cells) up to each cell."""
        return self._cumulated(values, 1)

    def from_here(self, values: Array) -> Array:
        """And those from each cell on."""
        return self._cumulated(values, -1)

    def _cumulated(self, values: Array, direction: int) -> Array:
        if len(self._strata) == 1 and len(self._strata[0]) == 1:
            return np.cumsum(values[..., ::direction], -1)[..., ::direction]
        sums = np.empty(values.shape)
        for cells in self._strata:
            sums[..., cells[:, ::direction]] = np.cumsum(values.take(cells[:, ::direction], -1), -1)
        return sums

    def sums(self, values: Array) -> tuple[Array, Array]:
        """Of `values` (q, rows), over each cell's rows at risk and over its events: (q, cells)."""
        both = np.array([np.bincount(self.slots, row, 2 * len(self)) for row in values])
        others, events = both.reshape(len(values), 2, len(self)).swapaxes(0, 1)
        if self.missed is not None:
            others = others - np.array([np.bincount(self.missed, row, len(self)) for row in values])
        return self.from_here(others + events), events

    def by_slot(self, at_risk: Array, less: Array) -> Array:
        """A table for `slots`: the sum of `at_risk` (..., cells) over a row's cells, `less` the
        value at its last if it has the event."""
        sums = self.so_far(at_risk)
        return np.concatenate([sums, sums - less], axis=-1)

    def since_entry(self, table: Array, rows: slice = slice(None)) -> Array:
        """The rows' values in a table of `by_slot`, without the cells that they missed."""
        found = table.take(self.slots[rows], -1)
        return found if self.missed is None else found - table.take(self.missed[rows], -1)


def _side_by_side(firsts: Array, count: int) -> list[Array]:
    """The cells of the strata that have equally many, as arrays (strata, cells)."""
    sizes = np.diff(firsts, append=count)
    return [firsts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]


class Partial:
    """The partial likelihood at `beta`, for the design `x` (p, rows)."""

    def __init__(
        self, sets: RiskSets, x: Array, weights: Array, offset: Array | float, beta: Array
    ) -> None:
        self.sets, self.x, self.weights = sets, x, weights
        predictor = bounded(beta @ x + offset)
        self.risks, cell = np.exp(predictor), sets.of_tie
        (at_risk, _), (failing, self._events) = sets.sums(np.stack([weights * self.risks, weights]))
        if sets.missed is not None:  # it is then a difference, which rounding can take too low
            at_risk = np.maximum(at_risk, failing)
        self.at_risk = at_risk
        self._inverse = 1 / (at_risk[cell] - sets.fractions * failing[cell])
        self._mean_weight = self._events / np.maximum(sets.ties, 1)
        self.value = float(
            (weights * sets.events) @ predictor + self._mean_weight[cell] @ np.log(self._inverse)
        )
        self._first = self._over_ties(self._inverse, 2) / np.maximum(sets.ties, 1)
        self.jumps = self._first[0] * self._events
        self.expected = self._expected(1.0)
        self.gradient = x @ (weights * (sets.events - self.expected))

    def _over_ties(self, values: Array, powers: int) -> Array:
        """Each cell's sums of `values` times the first powers of l / d: (powers, cells)."""
        sets = self.sets
        return np.array(
            [np.bincount(sets.of_tie, values * sets.fractions**k, len(sets)) for k in range(powers)]
        )

    def _expected(self, clock: Array | float) -> Array:
        sets = self.sets
        return self.risks * sets.since_entry(sets.by_slot(*self._first * (self._events * clock)))

    @cached_property
    def _second(self) -> Array:
        return self._over_ties(self._mean_weight[self.sets.of_tie] * self._inverse**2, 3)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """As S and E, of w r x: (p, cells)."""
        weighted = self.weights * self.risks
        sums = [self.sets.sums((column * weighted)[None]) for column in self.x]
        both: Array = np.reshape(sums, (len(self.x), 2, len(self.sets)))
        return both[:, 0], both[:, 1]

    def _centres(self, factors: Array) -> Array:
        return factors[0] * self._moments[0] - factors[1] * self._moments[1]

    @cached_property
    def information(self) -> Array:
        return self.timed_information(1.0)

    def timed_gradient(self, clock: Array) -> Array:
        """The gradient, with each cell's part multiplied by `clock`."""
        events = self.sets.events * clock[self.sets.cells]
        return self.x @ (self.weights * (events - self._expected(clock)))

    def timed_information(self, clock: Array | float) -> Array:
        """Minus its derivative."""
        (at_risk, failing), second = self._moments, self._second * clock
        between = self._centres(second) @ at_risk.T - self._centres(second[1:]) @ failing.T
        return gram(self.x, self.weights * self._expected(clock)) - between

    def residuals(self, clock: Array | float = 1.0) -> Residuals:
        """That gradient's derivative in each row's weight: R's score residuals."""
        sets, second = self.sets, self._second * clock
        events = np.append(np.zeros(len(sets)), clock * np.ones(len(sets)))
        centres = np.pad(self._centres(self._first * clock), ((0, 0), (len(sets), 0)))
        exposed = sets.by_slot(self._centres(second), self._centres(second[1:]))
        return Residuals(self, -centres, exposed, events[sets.slots] - self._expected(clock))

    @cached_property
    def cumulative(self) -> Array:
        """The baseline hazard up to each cell, as in R's survfit after Efron's rule."""
        return self.sets.so_far(self.jumps)

    def through_baseline(self, slopes: Array) -> tuple[Residuals, Array]:
        """From derivatives in `cumulative` (q, cells), those in the rows' weights and in beta."""
        sets, second, in_jumps = self.sets, self._second, self.sets.from_here(slopes)
        events = np.pad(in_jumps * self._first[0], ((0, 0), (len(sets), 0)))
        exposed = -sets.by_slot(in_jumps * second[0], in_jumps * second[1])
        return Residuals(self, events, exposed), -in_jumps @ self._centres(second).T


class Residuals:
    """A matrix (q, rows) that is built for some rows at a time: a table by slot, another times the
    row's risk, the design times `own`, and whatever has been `added`."""

    def __init__(self, at: Partial, plain: Array, exposed: Array, own: Array | None = None) -> None:
        self._at, self._plain, self._exposed, self._own = at, plain, exposed, own
        self.added: Array | None = None

    def __getitem__(self, rows: slice) -> Array:
        at, slots = self._at, self._at.sets.slots[rows]
        found = (
            self._plain.take(slots, 1) + at.sets.since_entry(self._exposed, rows) * at.risks[rows]
        )
        if self.added is not None:
            found += self.added[:, rows]
        return found if self._own is None else found + at.x[:, rows] * self._own[rows]


def cox(
    sets: RiskSets,
    x: Array,
    weights: Array,
    offset: Array | float = 0.0,
    start: Array | None = None,
    tolerance: float = TOLERANCE,
    likelihood: Callable[..., Partial] = Partial,
) -> Optimum[Partial]:
    """Its `last` is the partial likelihood at the estimate itself."""

    def evaluate(beta: Array) -> Partial:
        return likelihood(sets, x, weights, offset, beta)

    start = np.zeros(len(x)) if start is None else start
    if not len(x):
        return Optimum(start, evaluate(start), True, ())
    found = maximise(evaluate, start, float(weights.sum()), tolerance)
    return Optimum(found.theta, evaluate(found.theta), found.converged, found.trace)
