"""Which values of a status mark an event, and which censoring.

R's rule decides: the first level, or the lower number, is censoring. Words never overrule it. They
confirm it or contradict it, and where they do neither the reading is reported as a guess.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from cmformula.data.frame import Array, Column, Frame, level_text, number_text
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.values import Value
from cmformula.spec import rules
from cmformula.support.errors import DataError, listing

_FACTORS = ("factor", "as.factor", "ordered", "as.ordered")
_WRAPPERS = (*_FACTORS, "as.numeric", "as.integer", "as.logical", "droplevels", "I")

_CENSORED = re.compile(r"\b(cens|cnsr|alive|event ?free|no event)")
_SPARED = re.compile(r"\b(living|lived|surviv(ed|or|ors|ing|e)\b|lost|ongoing|none\b)|free\b")
_STRUCK = re.compile(
    r"\b(dead|death|die[ds]?\b|deceased|expired|fatal|event|fail|relaps|recur|progress)"
)
_NEGATION = re.compile(r"\b(no|not|non|never|without)\b|\b(un|non)(?=cens|surviv)")
_FLAG = re.compile(
    r"\b(cnsr|cens|censor|censored|censoring|alive|living|survived|survivor|event ?free)\b"
)
_NO, _YES = ("0", "no", "n", "false"), ("1", "yes", "y", "true")

Meaning = Literal["censoring", "event"] | None


class Status(NamedTuple):
    """As in `Survival`."""

    causes: Array
    text: str
    events: tuple[str, ...]
    censored: str
    codes: tuple[str, ...] = ()
    doubt: str = ""


def status_of(node: Node, value: Value, frame: Frame) -> Status:
    if value.data.shape != frame.shape or np.isnan(value.data).any():
        raise DataError(f"{node.text} does not give a status for each row. Check it.")
    status = _levelled(node, value, frame) if value.labelled else _numbered(node, value)
    if not status.causes.any():
        raise DataError(f"Every row is censored: {node.text} shows no event. Check its coding.")
    return status


def _words(text: str) -> str:
    """In lower case, and split at capitals, digits and punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _meaning(level: str) -> Meaning:
    """What a level's own words say, if they are known."""
    words = _words(level)
    bare = _NEGATION.sub(" ", words)
    if words.startswith(("alive", "cens", "living")):
        return "censoring"
    if _CENSORED.search(bare) or _SPARED.search(bare):
        return "censoring" if bare == words else "event"
    if _STRUCK.search(bare):
        return "event" if bare == words else "censoring"
    return None


def _inner(node: Node) -> Node:
    """Without the calls that only change a column's type."""
    while node.args and (node.kind == "group" or node.calls(*_WRAPPERS)):
        node = node.args[0]
    return node


def _flags_censoring(node: Node) -> bool:
    """Is it a column whose name says that yes is censoring, such as CDISC's CNSR?"""
    inner = _inner(node)
    if inner.kind != "name":
        return False
    words = _words(inner.value)
    return bool(_FLAG.search(words)) and not _NEGATION.search(words)


def _flag_doubt(name: str, censored: str, event: str) -> str:
    return (
        f"{name} is named like a flag of censoring, but {name} == {censored} is read as censoring "
        f"and {name} == {event} as the event. If {censored} marks the event, as in CDISC's CNSR, "
        f"write {name} == {censored} in Surv(). If the reading is right, write {name} == {event}."
    )


def _numbered(node: Node, value: Value) -> Status:
    seen, flag = np.unique(value.data).tolist(), _flags_censoring(node)
    for low in (0, 1):
        if set(seen) <= {low, low + 1}:
            levels = ("FALSE", "TRUE") if value.kind == "logical" else (str(low), str(low + 1))
            doubt = _flag_doubt(node.text, *levels) if flag else ""
            causes = (value.data - low).astype(np.intp)
            return Status(causes, node.text, levels[1:], levels[0], doubt=doubt)
    if len(seen) > rules.MOST_CAUSES + 1:
        raise DataError(
            f"The status {node.text} has {len(seen):,} values. Surv takes the time first, and then "
            "a status of 0 and 1."
        )
    name, codes = node.text, [number_text(code) for code in seen]
    factor = (
        f"factor({name})" if seen[0] == 0 else f"factor({name}, levels = c({', '.join(codes)}))"
    )
    remedy = (
        f"For one event compare it with that event's code, as in {name} == {codes[-1]}. For "
        f"competing events, if {codes[0]} is censoring, write {factor} and pass event={codes[-1]}."
    )
    if flag and seen[0] == 0:
        remedy = (
            f"If 0 marks the event and the others are reasons for censoring, as in CDISC's CNSR, "
            f"write {name} == 0. Otherwise compare it with the event's code."
        )
    raise DataError(
        f"The status {name} has the codes {listing(codes, 8)}, so it is unclear which mark an "
        f"event. {remedy}"
    )


def _column(node: Node, frame: Frame) -> Column | None:
    """The column whose levels the status has, in their own order."""
    while node.calls(*_FACTORS) and len(node.args) == 1:
        node = node.args[0]
    return frame[node.value] if node.kind == "name" else None


def _levelled(node: Node, value: Value, frame: Frame) -> Status:
    """The first level is censoring, even if no row has it."""
    levels, codes, column = list(value.levels), value.data.astype(np.intp), _column(node, frame)
    labels = [level_text(code) for code in column.codes] if column else []
    if column is not None and column.levels != value.levels:
        labels = []
    dropped = node.kind != "name" and (_meaning(levels[0]) == "censoring" or levels[0] == "0")
    if column is not None and column.ranks and column.ranks[0] > 1 and not dropped:
        levels, codes, labels = [column.declared[0], *levels], codes + 1, ["", *labels]
    used = np.unique(np.append(0, codes))
    if len(used) > rules.MOST_CAUSES + 1:
        raise DataError(f"{node.text} has over {rules.MOST_CAUSES} kinds of event. Merge some.")
    name = (node.args[0] if node.calls(*_FACTORS) else node).text
    shown = [levels[j] for j in used]
    if value.kind == "text" and not labels:
        raise _unclear(node, "is text", name, shown)
    if _contradicted(shown):
        raise _unclear(node, f"has {shown[0]!r} as its first level", name, shown)
    behind = tuple(labels[j] for j in used[1:]) if len(labels) == len(levels) else ()
    doubt = _doubt(node, name, shown, labels[:1] == ["0"]) if len(shown) > 1 else ""
    return Status(
        causes=np.searchsorted(used, codes),
        text=name,
        events=tuple(shown[1:]),
        censored=shown[0],
        codes=behind,
        doubt=doubt,
    )


def _contradicted(levels: Sequence[str]) -> bool:
    first = _meaning(levels[0])
    spared = [level for level in levels[1:] if _meaning(level) == "censoring"]
    if first == "event":
        return bool(spared)
    return first is None and any(_CENSORED.search(_words(level)) for level in spared)


def _doubt(node: Node, name: str, levels: Sequence[str], coded_zero: bool) -> str:
    """Empty if the first level is known to be censoring, or the user has put it first."""
    if node.calls("relevel") or (node.calls(*_FACTORS) and len(node.args) > 1):
        return ""
    first, flag = _meaning(levels[0]), _flags_censoring(node)
    if first is None and _words(levels[0]) in (_YES if flag else _NO):
        first = "censoring"
    if first is None and coded_zero and not flag:
        first = "censoring"
    spared = [level for level in levels[1:] if _meaning(level) == "censoring"]
    if first == "censoring" and not spared:
        return ""
    events = listing(map(repr, levels[1:]))
    return (
        f"The status {name} is read with {levels[0]!r} as censoring, because that is its first "
        f"level, and with {events} as {'events' if len(levels) > 2 else 'the event'}. If that is "
        f"right, write {_ordered(name, levels)} in Surv(). If not, put censoring first in that "
        f"list, or compare the status with the event, as in {name} == {_literal(levels[0])}."
    )


def _literal(level: str) -> str:
    return level if re.fullmatch(r"0|[1-9]\d{0,3}", level) else Node("constant", level).text


def _ordered(name: str, levels: Sequence[str]) -> str:
    return f"factor({name}, levels = c({', '.join(map(_literal, levels))}))"


def _unclear(node: Node, why: str, name: str, levels: Sequence[str]) -> DataError:
    """It offers an order of the levels only if their words show which is censoring."""
    spared = [level for level in levels if _meaning(level) == "censoring"]
    others = [level for level in levels if level not in spared]
    event = _literal(others[0]) if len(others) == 1 and spared else '"..."'
    if len(spared) == 1:
        order = f"put censoring first: {_ordered(name, [*spared, *others])}"
    else:
        order = f"list its levels with censoring first, in factor({name}, levels = c(...))"
    return DataError(
        f"The status {node.text} {why}, so it is unclear what marks censoring among "
        f"{listing(map(repr, levels), rules.MOST_CAUSES + 1)}. Compare it with the event, as in "
        f"{name} == {event}, or {order}."
    )
