"""Estimates from the weighted numbers who leave each arm at each time: Kaplan-Meier's and Cox's."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.smooth import Smooth
from cmformula.effects.survival.hazard import marginal_hazards
from cmformula.effects.survival.rows import Rows, outcome_of, rows_of
from cmformula.effects.target import Target
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations

_ROUNDING = 1e-12


class Counts:
    """`counts` has the shape (groups, arms, 3, places). A row leaves censored, by the event of
    interest or by another, at the place of the last time of events that it lived to see. A
    row that enters late also counts as minus one censoring, at the last place that it missed."""

    def __init__(self, analysis: Analysis, target: Target) -> None:
        self._analysis, self._target = analysis, target
        self._survival = survival = outcome_of(analysis).model.survival
        self._asked = np.array(target.layout.times, dtype=float)
        events = (survival.causes > 0) & (survival.times <= self._asked.max())
        self.times = np.append(-1.0, np.unique(survival.times[events]))
        self._places = np.searchsorted(self.times, survival.times, side="right") - 1
        self._slots = np.minimum(survival.causes, 2) * events * len(self.times) + self._places
        self._missed = None
        if survival.entries is not None and survival.delayed:
            self._missed = np.searchsorted(self.times[1:], survival.entries, side="right")
        groups, times, arms = target.layout.shape
        size = arms * 3 * len(self.times)
        check_memory(3 * groups * times * size, "Keeping the curves", "Use fewer groups or times")
        counts, self._used = np.zeros((groups, size)), np.zeros((groups, len(events)), dtype=bool)
        for rows in rows_of(analysis, target):
            slots = self._slots_of(rows, self._slots)
            weights = rows.weights * rows.own_weights
            for total, used, marks in zip(counts, self._used, rows.marks):
                own = marks * weights
                np.add.at(total, slots, own)
                if self._missed is not None:
                    np.subtract.at(total, self._slots_of(rows, self._missed), own)
                used[rows.units[np.atleast_2d(own > 0).any(axis=0)]] = True
        self.counts = counts.reshape(groups, arms, 3, -1)

    def _slots_of(self, rows: Rows, within_arm: Array) -> Array:
        return rows.arm * (3 * len(self.times)) + within_arm[rows.units]

    def losses(self, timed: bool, variance: bool) -> Smooth:
        """Aalen and Johansen's sum of loss times S(t-) dN / Y, which without competing events is
        Kaplan and Meier's. The loss is one, or if `timed` the time lost."""
        at_risk = np.cumsum(self.counts.sum(axis=2)[..., ::-1], axis=-1)[..., ::-1]
        if self._missed is not None:  # an empty risk set is then a difference, with its rounding
            at_risk[at_risk < _ROUNDING * at_risk.max(axis=-1, keepdims=True)] = 0
        inverse = np.divide(1, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
        own, every = self.counts[:, :, 1] * inverse, self.counts[:, :, 1:].sum(axis=2) * inverse
        after = np.cumprod(np.maximum(1 - every, 0), axis=-1)
        before = np.concatenate([np.ones_like(after[..., :1]), after[..., :-1]], axis=-1)
        left = self._asked[:, None, None] - self.times
        loss = (left >= 0) * (left if timed else 1.0)
        own, every, after, before, inverse = (
            each[:, None] for each in (own, every, after, before, inverse)
        )
        parts = loss * before * own
        if not variance:
            return Smooth(parts.sum(axis=-1), {})
        later = np.cumsum(parts[..., ::-1], axis=-1)[..., ::-1] - parts
        to_come = np.divide(later, after, out=np.zeros_like(later), where=after > 1e-12)
        share = before * inverse
        exposed = -np.cumsum(share * (loss * own - to_come * every), axis=-1)
        slopes = [exposed, exposed + share * (loss - to_come), exposed - share * to_come]
        flat = np.stack(slopes, axis=-2).reshape(*parts.shape[:2], 1, -1)
        return self._smooth(parts.sum(axis=-1), flat)

    def hazards(self, variance: bool) -> Smooth:
        """Of the weighted Cox model of the arm alone, with follow-up cut off at each time."""
        fits, survival = [], self._survival
        for counts, used in zip(self.counts, self._used):
            for time in self._asked:
                tied = self._places[used & (survival.causes == 1) & (survival.times <= time)]
                fits.append(marginal_hazards(counts, tied, variance))
        (values, slopes), shape = zip(*fits), self._target.layout.shape
        found = np.reshape(values, shape)
        return (
            self._smooth(found, np.reshape(slopes, (*shape, -1))) if variance else Smooth(found, {})
        )

    def _smooth(self, value: Array, slopes: Array) -> Smooth:
        """`slopes` (groups, times, arms, slots) are in the group's counts. With 1 for the arms,
        each arm rests on its own counts alone."""
        equations = Equations(np.eye(value.size))
        for rows in rows_of(self._analysis, self._target):
            weights = rows.balancing if slopes.shape[2] == 1 else rows.own_weights
            values = slopes.take(self._slots_of(rows, self._slots), -1)
            if self._missed is not None:
                values = values - slopes.take(self._slots_of(rows, self._missed), -1)
            values = values.reshape(*value.shape[:2], -1, len(rows.units))
            values = values * weights * rows.marks[:, None, None]
            rows.enter(equations, values.reshape(value.size, -1), True)
        return Smooth(value, {equations: np.eye(value.size).reshape(*value.shape, -1)})
