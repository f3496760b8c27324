"""The parts of a left side such as `Surv(entry, time, status)`."""

from __future__ import annotations

from typing import NamedTuple

from cmformula.formulas.parsing.syntax import Node, call_node
from cmformula.formulas.vocabulary.functions import plain_name


class Surv(NamedTuple):
    """Without a status, every row has the event. Without an entry, each is at risk from 0."""

    time: Node
    status: Node | None
    entry: Node | None = None

    @property
    def hazard_term(self) -> Node:
        return call_node("nelsonaalen", *filter(None, self))

    @property
    def time_term(self) -> Node:
        return _as_term(self.time)

    @property
    def entry_terms(self) -> list[Node]:
        return [] if self.entry is None else [_as_term(self.entry)]

    @property
    def status_terms(self) -> list[Node]:
        return [] if self.status is None else [_as_term(self.status)]


def _as_term(node: Node) -> Node:
    return node if node.kind in ("name", "call") else call_node("I", node)


def calls(node: Node | None, name: str) -> bool:
    return node is not None and node.kind == "call" and plain_name(node.value) == name


def surv_in(left: Node | None) -> Surv | None:
    if left is None or not calls(left, "Surv"):
        return None
    named = {key: arg for key, arg in zip(left.keys, left.args) if key}
    given = [arg for key, arg in zip(left.keys, left.args) if not key]
    kind = named.pop("type", None)
    if kind is not None and kind.value not in ("right", "counting", "mstate"):
        raise left.span.error("Only censoring on the right is supported. Leave out type=.")
    delayed = "time2" in named or len(given) + len(named) > 2

    def argument(key: str) -> Node | None:
        return named.pop(key, None) or (given.pop(0) if given else None)

    entry = argument("time") if delayed else None
    time, status = argument("time2" if delayed else "time"), argument("event")
    parts = [node for node in (entry, time, status) if node]
    lacking = len(parts) < 3 and (delayed or (kind is not None and kind.value == "counting"))
    if named or given or lacking or time is None or not all(node.variables for node in parts):
        raise left.span.error(
            "Surv takes a column of times and one of events: Surv(time, status). With delayed "
            "entry, write Surv(entry, exit, status)."
        )
    if entry is not None and set(time.variables) <= set(entry.variables):
        raise left.span.error(
            "The entry is computed from the exit. Make it a column first, and write "
            "Surv(entry, exit, status)."
        )
    if kind is not None and kind.value == "mstate" and status is not None:
        status = call_node("as.factor", status)
    return Surv(time, status, entry)
