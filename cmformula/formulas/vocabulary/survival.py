"""The words of R's survival package, and mice's `nelsonaalen`."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.data.times import tied
from cmformula.formulas.vocabulary.factors import interaction
from cmformula.formulas.vocabulary.values import Misuse, State, Value


def surv(state: State, *parts: Value) -> Value:
    raise Misuse("Surv() belongs on the left side of the outcome formula, and nowhere else.")


def strata(state: State, *parts: Value) -> Value:
    return interaction(state, *parts)


def cumulative_hazard(
    times: Array, events: Array, entries: Array | None = None
) -> tuple[Array, Array]:
    """The distinct times, and at each the sum of events over rows at risk. Times that differ
    only by rounding share one value."""
    leaving = np.ones(len(times))
    if entries is not None:
        times, leaving = np.append(times, entries), np.append(leaving, -leaving)
        events = np.pad(events, (0, len(entries)))
    which = np.unique(tied(times), return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(which, leaving)[::-1])[::-1]
    hazard = np.cumsum(np.bincount(which, events) / np.maximum(at_risk, 1))
    distinct, firsts = np.unique(times, return_index=True)
    return distinct, hazard[which[firsts]]


def nelsonaalen(
    state: State, time: Value, status: Value | None = None, entry: Value | None = None
) -> Value:
    """The Nelson-Aalen hazard from each row's entry to its time, with a column for each kind of
    event. The lowest status is censoring, unless it is the only one."""
    entries = None if entry is None else entry.numbers()
    if not state:
        times = time.numbers()
        codes = np.ones_like(times) if status is None else status.data
        if codes.shape != times.shape or not np.isfinite(times + codes).all():
            raise Misuse("nelsonaalen() needs a time and a status in every row.")
        if entries is not None and (entries.shape != times.shape or not (entries < times).all()):
            raise Misuse("nelsonaalen(exit, status, entry) needs an entry before every exit.")
        kinds = np.unique(codes)
        kinds = kinds[len(kinds) > 1 :]
        if len(kinds) > 20:
            raise Misuse("The status has over 20 values. The time comes first, then the status.")
        curves = [cumulative_hazard(times, codes == kind, entries) for kind in kinds]
        state["times"], state["hazards"] = curves[0][0], np.array([curve for _, curve in curves])

    def until(times: Array) -> Array:
        places = np.searchsorted(state["times"], times, side="right") - 1
        return np.where(places >= 0, state["hazards"][:, places], 0.0)

    found = until(time.numbers())
    if entries is not None:
        found = found - until(entries)
    if len(found) == 1:
        return Value(found[0])
    return Value(found, suffixes=tuple(str(j + 1) for j in range(len(found))))
