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


def cumulative_hazard(times: Array, events: Array) -> tuple[Array, Array]:
    """The distinct times, and at each the sum of events over rows at risk. Times that differ
    only by rounding share one value."""
    _, which, counts = np.unique(tied(times), return_inverse=True, return_counts=True)
    hazard = np.cumsum(np.bincount(which, events) / np.cumsum(counts[::-1])[::-1])
    distinct, firsts = np.unique(times, return_index=True)
    return distinct, hazard[which[firsts]]


def nelsonaalen(state: State, time: Value, status: Value | None = None) -> Value:
    """The Nelson-Aalen hazard at each row's time, with a column for each kind of event. The lowest
    status is censoring, unless it is the only one."""
    if not state:
        times = time.numbers()
        codes = np.ones_like(times) if status is None else status.data
        if codes.shape != times.shape or not np.isfinite(times + codes).all():
            raise Misuse("nelsonaalen() needs a time and a status in every row.")
        kinds = np.unique(codes)
        kinds = kinds[len(kinds) > 1 :]
        if len(kinds) > 20:
            raise Misuse("The status has over 20 values. The time comes first, then the status.")
        curves = [cumulative_hazard(times, codes == kind) for kind in kinds]
        state["times"], state["hazards"] = curves[0][0], np.array([curve for _, curve in curves])
    places = np.searchsorted(state["times"], time.numbers(), side="right") - 1
    found = np.where(places >= 0, state["hazards"][:, places], 0.0)
    if len(found) == 1:
        return Value(found[0])
    return Value(found, suffixes=tuple(str(j + 1) for j in range(len(found))))
