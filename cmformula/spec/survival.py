"""Each row's time and the way in which its follow-up ended."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cmformula.data.frame import Array, Column, Frame, level_text, number_text
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.values import Value
from cmformula.spec.surv import surv_of
from cmformula.support.errors import DataError, SpecError, listing

_SAME_TIME = 1.5e-8  # relatively; as in R, times that differ by rounding error are tied
_MOST_CAUSES = 10
_CENSORED = re.compile(r"(?i)\b(cens|alive|event.?free|no.event)")


@dataclass(frozen=True, eq=False)
class Survival:
    """`causes` is 0 for a censored row, and otherwise counts from one among `events`, which spell
    the values of `status`. `censored` spells its value for censoring. `codes` are the numbers
    behind labels of Stata or SPSS."""

    times: Array
    causes: Array
    status: str
    events: tuple[str, ...]
    censored: str
    codes: tuple[str, ...] = ()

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
                f"{listing(self.events)}; {self.censored} is censoring."
            )
        first = names.index(text)
        order = [first, *(j for j in range(len(names)) if j != first)]
        causes = np.append(0, np.argsort(order) + 1)[self.causes]
        return replace(self, causes=causes, events=tuple(self.events[j] for j in order), codes=())


def survival_of(outcome: Formula, frame: Frame) -> Survival:
    surv, evaluate = surv_of(outcome), Evaluator(outcome, frame)
    assert surv is not None and outcome.left is not None
    for name in outcome.left.variables:
        if frame[name].incomplete:
            raise DataError(
                f"{name!r} is missing in {frame.name_rows(frame[name].missing)}. Times and events "
                "are never imputed: give such a row the last time at which it was known to be free "
                "of the event, as censored, or leave it out."
            )
    times = _times(surv.time, evaluate(surv.time, frame), frame)
    if surv.status is None:
        return Survival(times, np.ones(len(times), np.intp), "event", ("1",), "0")
    node, value = surv.status, evaluate(surv.status, frame)
    if value.data.shape != frame.shape or np.isnan(value.data).any():
        raise DataError(f"{node.text} does not give a status for each row. Check it.")
    column = frame[node.value] if node.kind == "name" else None
    coded = _levelled(node, value, column) if value.labelled else _numbered(node, value)
    if not coded[0].any():
        raise DataError(f"Every row is censored: {node.text} shows no event. Check its coding.")
    wrapped = node.calls("factor", "as.factor")
    return Survival(times, coded[0], (node.args[0] if wrapped else node).text, *coded[1:])


def _times(node: Node, value: Value, frame: Frame) -> Array:
    if value.kind != "number" or value.data.shape != frame.shape:
        raise DataError(
            f"The time {node.text} must be a number for each row. Convert it; Surv takes the time "
            "first, and then the status."
        )
    if (bad := ~(np.isfinite(value.data) & (value.data >= 0))).any():
        raise DataError(
            f"The time {node.text} is negative or undefined in {frame.name_rows(bad)}. Times run "
            "from the start of follow-up: correct those rows, or leave them out."
        )
    distinct, which = np.unique(value.data, return_inverse=True)
    if distinct[-1] == 0:
        raise DataError(f"The time {node.text} is zero in every row. Check how it was read.")
    new = np.append(True, np.diff(distinct) > _SAME_TIME * distinct[1:])
    return distinct[new][np.cumsum(new) - 1][which]


_Coded = tuple[Array, tuple[str, ...], str, tuple[str, ...]]


def _numbered(node: Node, value: Value) -> _Coded:
    seen = set(np.unique(value.data).tolist())
    if value.kind == "logical":
        return value.data.astype(np.intp), ("TRUE",), "FALSE", ()
    for low in (0, 1):
        if seen <= {low, low + 1}:
            return (value.data - low).astype(np.intp), (str(low + 1),), str(low), ()
    shown = [number_text(code) for code in sorted(seen)[:8]]
    if len(seen) > _MOST_CAUSES + 1:
        raise DataError(
            f"The status {node.text} has {len(seen):,} values. Surv takes the time first, and then "
            "a status of 0 and 1."
        )
    raise DataError(
        f"The status {node.text} has the codes {listing(shown, 8)}, so it is unclear which mark "
        f"an event. For one event write {node.text} == {shown[-1]}. For competing events, with "
        f"{shown[0]} as censoring, write factor({node.text}) and pass event={shown[-1]}."
    )


def _levelled(node: Node, value: Value, column: Column | None) -> _Coded:
    """As in R, the first level is censoring, even if no row has it."""
    levels, codes = list(value.levels), value.data.astype(np.intp)
    labels = [level_text(code) for code in column.codes] if column else []
    if column is not None and column.ranks and column.ranks[0] > 1:
        levels, codes, labels = [column.declared[0], *levels], codes + 1, ["", *labels]
    likely = [level for level in levels if _CENSORED.search(level)]
    unordered = value.kind == "text" and not labels
    if unordered or (likely and levels[0] not in likely):
        first = (likely or levels)[0]
        listed = ", ".join(
            Node("constant", level).text for level in dict.fromkeys([first, *levels[:12]])
        )
        why = "is text" if unordered else f"has {levels[0]!r} as its first level"
        raise DataError(
            f"The status {node.text} {why}, so it is unclear what marks censoring. Compare it with "
            f'the event, as in {node.text} == "...", or put censoring first: '
            f"factor({node.text}, levels = c({listed}))."
        )
    used = np.unique(np.append(0, codes))
    if len(used) > _MOST_CAUSES + 1:
        raise DataError(f"{node.text} has over {_MOST_CAUSES} kinds of event. Merge some.")
    behind = tuple(labels[j] for j in used[1:]) if len(labels) == len(levels) else ()
    return np.searchsorted(used, codes), tuple(levels[j] for j in used[1:]), levels[0], behind
