"""Each row's times of entry and exit, and the way in which its follow-up ended."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cmformula.data.frame import Array, Frame, level_text
from cmformula.data.times import tied
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.surv import Surv
from cmformula.formulas.vocabulary.values import Value
from cmformula.spec.status import status_of
from cmformula.spec.surv import surv_of
from cmformula.support.errors import DataError, SpecError, listing


@dataclass(frozen=True, eq=False)
class Survival:
    """`causes` is 0 for a censored row, and otherwise counts from one among `events`, which spell
    the values of `status`. `censored` spells its value for censoring. `codes` are the numbers
    behind labels of Stata or SPSS. `doubt` says so if that reading of the status is a guess.
    `unit` is that of the times, if the data state one. A row is at risk after its time in
    `entries`, if there are any, and up to and at its time in `times`."""

    times: Array
    causes: Array
    status: str
    events: tuple[str, ...]
    censored: str
    codes: tuple[str, ...] = ()
    doubt: str = ""
    unit: str = ""
    entries: Array | None = None

    @cached_property
    def distinct(self) -> Array:
        return np.unique(self.times)

    @cached_property
    def ranks(self) -> Array:
        """Among the distinct times, from one."""
        return np.searchsorted(self.distinct, self.times) + 1

    @cached_property
    def order(self) -> Array:
        """Twice the rank, and one more if censored: at one time, events come first."""
        return 2 * self.ranks + (self.causes == 0)

    @cached_property
    def entry_order(self) -> Array:
        """The last place in `order` at which a row is not yet at risk."""
        if self.entries is None:
            return np.ones_like(self.order)
        return 2 * np.searchsorted(self.distinct, self.entries, side="right") + 1

    @cached_property
    def delayed(self) -> bool:
        """Does any row enter so late that it misses another's exit?"""
        return bool(self.entry_order.max() > 1)

    @cached_property
    def at_risk(self) -> Array:
        """The number of rows, at each place in `order`."""
        leaving = np.bincount(self.order)
        if self.delayed:
            leaving -= np.bincount(self.entry_order, minlength=len(leaving))
        return np.cumsum(leaving[::-1])[::-1]

    @cached_property
    def origin(self) -> float:
        """Risks are of those who are free of the event at this time."""
        return 0.0 if self.entries is None else float(self.entries.min())

    @cached_property
    def durations(self) -> Array:
        return self.times if self.entries is None else self.times - self.entries

    def followed(self, rows: Array, times: Array) -> Array:
        """How many of `rows` are at risk at each of `times`."""
        left = np.searchsorted(np.sort(self.times[rows]), times)
        if self.entries is None:
            return len(rows) - left
        return np.searchsorted(np.sort(self.entries[rows]), times) - left

    def fewest(self, causes: Iterable[int]) -> int:
        """The number of rows that end by the rarest of these causes."""
        return min(int(np.count_nonzero(self.causes == cause)) for cause in causes)

    @property
    def competing(self) -> bool:
        return len(self.events) > 1

    def about(self, event: Any) -> Survival:
        """With the event that the user named as the first."""
        if event is None and not self.competing:
            return self
        if event is None:
            raise SpecError(
                f"{self.status} has the competing events {listing(self.events)}. Name the one "
                f"whose risk is wanted, as in event={self.events[0]!r}."
            )
        text = level_text(event)
        names = self.events if text in self.events else self.codes
        if text not in names:
            raise SpecError(
                f"event={event!r} is not an event of {self.status}, which has "
                f"{listing(self.events)}; {self.censored} is censoring. To make another value "
                "the event, compare the status with it in Surv(), using ==."
            )
        first = names.index(text)
        order = [first, *(j for j in range(len(names)) if j != first)]
        causes = np.append(0, np.argsort(order) + 1)[self.causes]
        events, doubt = tuple(self.events[j] for j in order), self.doubt
        if not self.competing and self.censored != "1":  # 1 and 2 may both be events
            doubt = ""
        return replace(self, causes=causes, events=events, codes=(), doubt=doubt)


def survival_of(outcome: Formula, frame: Frame) -> Survival:
    surv, evaluate = surv_of(outcome), Evaluator(outcome, frame)
    assert surv is not None and outcome.left is not None
    for name in surv.entry.variables if surv.entry else ():
        if frame[name].incomplete:
            raise DataError(
                f"{name!r} is missing in {frame.name_rows(frame[name].missing)}, and a time of "
                "entry is never imputed. Give such a row the first time at which it was known to "
                "be under observation, or leave it out."
            )
    for name in outcome.left.variables:
        if frame[name].incomplete:
            raise DataError(
                f"{name!r} is missing in {frame.name_rows(frame[name].missing)}. Times and events "
                "are never imputed: give such a row the last time at which it was known to be free "
                "of the event, as censored, or leave it out."
            )
    times = _times(surv.time, evaluate(surv.time, frame), frame)
    unit, entries = _unit(surv.time, evaluate, frame), None
    if surv.entry is not None:
        entries = _times(surv.entry, evaluate(surv.entry, frame), frame)
        _unit(surv.entry, evaluate, frame)  # for its errors
        entries, times = tied(np.stack([entries, times]))
        _check_intervals(surv, entries, times, frame)
    else:
        times = tied(times)
    if (bad := times < 0).any():
        raise _outside(surv.time, frame, bad)
    if not times.any():
        raise DataError(f"The time {surv.time.text} is zero in every row. Check how it was read.")
    if surv.status is None:
        causes = np.ones(len(times), np.intp)
        return Survival(times, causes, status="event", events=("1",), censored="0", unit=unit)
    status = status_of(surv.status, evaluate(surv.status, frame), frame)
    return Survival(times, *status, unit=unit, entries=entries)


def _check_intervals(surv: Surv, entries: Array, times: Array, frame: Frame) -> None:
    assert surv.entry is not None
    entry, time = surv.entry.text, surv.time.text
    if (early := times < entries).any():
        raise DataError(
            f"The exit {time} comes before the entry {entry} in {frame.name_rows(early)}. Write "
            "Surv(entry, exit, status) with both times on one scale, such as age: the exit is not "
            "the length of the follow-up. Otherwise correct those rows, or leave them out."
        )
    if (empty := times == entries).any():
        raise DataError(
            f"The exit {time} equals the entry {entry} in {frame.name_rows(empty)}. A row is at "
            "risk only after its entry, so these never are. Leave them out, or if the times are "
            "rounded, add part of a unit to their exits."
        )


def _times(node: Node, value: Value, frame: Frame) -> Array:
    if value.kind != "number" or value.data.shape != frame.shape:
        raise DataError(
            f"The time {node.text} must be a number for each row. Convert it; Surv takes the time "
            "first, and then the status."
        )
    if (bad := ~np.isfinite(value.data)).any():
        raise _outside(node, frame, bad)
    return value.data


def _outside(node: Node, frame: Frame, rows: Array) -> DataError:
    return DataError(
        f"The time {node.text} is negative or undefined in {frame.name_rows(rows)}. Times run "
        "from the start of follow-up: correct those rows, or leave them out."
    )


def _unit(node: Node, evaluate: Evaluator, frame: Frame) -> str:
    """Days, if the time is made of durations or dates and keeps their unit. Dates must be
    subtracted, so that the calendar's origin does not matter."""
    names = [name for name in node.variables if frame[name].temporal]
    if not names:
        return ""

    def change(moved: list[str]) -> Array:
        later = frame.filled({name: frame.values(name) + 1 for name in moved})
        return evaluate(node, later).data - evaluate(node, frame).data

    dates = [name for name in names if frame[name].temporal == "date"]
    if not np.allclose(change(dates), 0, atol=1e-9):
        raise DataError(
            f"The time {node.text} is a date, and Surv needs the time since follow-up began. "
            "Subtract the date of that, as in Surv(exit - entry, status)."
        )
    rates = np.abs([change([name]) for name in names])
    return "days" if np.allclose(rates.max(axis=0), 1) else ""
