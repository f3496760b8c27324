"""The intervals into which time is cut, so that no sum runs over rows and event times at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import rules
from cmformula.spec.survival import Survival


@dataclass(frozen=True, eq=False)
class Grid:
    """An interval holds the events up to and at its end, and the censoring before its end.

    `ranks` are those of the last distinct time up to each end, and `reached` those of the first
    from it on. `event_times` are the mean times of the intervals' events of interest. `lateness` is
    the share of an interval's events that come before its typical censoring.
    """

    ends: Array
    ranks: Array
    reached: Array
    event_times: Array
    lateness: Array

    def __len__(self) -> int:
        return len(self.ends)

    @cached_property
    def whole(self) -> Grid:
        """As one interval."""
        return Grid(
            *(each[-1:] for each in (self.ends, self.ranks, self.reached)), *np.zeros((2, 1))
        )


def grid_of(survival: Survival, time: float) -> Grid:
    """Even in events, censorings and time together. If the times are few, each is an end."""
    times = survival.distinct[survival.distinct <= time]
    counts = np.array(
        [
            np.bincount(survival.ranks, marks)[1 : len(times) + 1]
            for marks in (survival.causes == 1, survival.causes > 0, survival.causes == 0)
        ]
    )
    ends = times
    if len(times) > rules.TIME_INTERVALS:
        shares = np.cumsum(counts[1:], axis=1) / np.maximum(counts[1:].sum(axis=1), 1)[:, None]
        progress = shares.sum(axis=0) + times / time
        chosen = np.searchsorted(
            progress, progress[-1] * np.arange(1, rules.TIME_INTERVALS) / rules.TIME_INTERVALS
        )
        ends = times[chosen]
    ends = np.unique(np.append(ends, time))
    ranks, size = np.searchsorted(times, ends, side="right"), len(ends)
    of_event, of_censoring = (np.searchsorted(ends, times, side) for side in ("left", "right"))
    own = np.bincount(of_event, counts[0], size)
    event_times = np.where(own, np.bincount(of_event, counts[0] * times, size), ends)
    so_far = np.append(0, np.cumsum(counts[1]))
    before, at_end = so_far[np.append(0, ranks[:-1])], so_far[ranks]
    censored, passed = (
        np.bincount(of_censoring, values, size + 1)[:size]
        for values in (counts[2], counts[2] * so_far[1:])
    )
    lateness = (passed - censored * before) / np.maximum(censored * (at_end - before), 1)
    reached = np.searchsorted(survival.distinct, ends) + 1
    return Grid(ends, ranks, reached, event_times / np.maximum(own, 1), lateness)
