"""Functions that make and recode factors. Levels are learnt into `state` once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.bases import flag, observed
from cmformula.formulas.vocabulary.operators import aligned
from cmformula.formulas.vocabulary.values import Misuse, State, Value, codes_in
from cmformula.support.errors import listing

MAX_COLUMNS = 2_000


def check_levels(count: int) -> None:
    if count > MAX_COLUMNS:
        raise Misuse(
            f"This factor has {count:,} levels; the limit is {MAX_COLUMNS:,} columns. "
            "If it is an identifier, remove it; otherwise group its levels."
        )


def factor(
    state: State,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
) -> Value:
    if not x.levels:
        x = _numbers_as_text(state, x)
    if "levels" not in state:
        seen = x.seen_levels()
        wanted = levels.texts() if levels else list(seen)
        if len(listed := set(wanted)) < len(wanted):
            raise Misuse("levels= names a level twice. Name each once.")
        if unlisted := [level for level in seen if level not in listed]:
            raise Misuse(f"levels= leaves out {listing(unlisted)}, which the data hold. Add them.")
        state["levels"], state["names"] = wanted, tuple(_labels(labels, wanted))
    data = x.recoded(state["levels"]).data
    named = Value(data, "factor", state["names"], ordered=flag(ordered, x.ordered))
    return named.recoded(tuple(dict.fromkeys(named.levels))) if labels else named


def _numbers_as_text(state: State, x: Value) -> Value:
    """A number that was not observed has no level."""
    if "support" not in state:
        support = np.unique(x.numbers()[~np.isnan(x.data)])
        check_levels(len(support))
        state["support"], state["text"] = support, Value(support).as_text()
    codes = Value(codes_in(state["support"], x.data))
    return replace(state["text"], data=codes.lookup(state["text"].data))


def as_factor(state: State, x: Value) -> Value:
    return x if x.kind == "factor" else factor(state, x)


def droplevels(state: State, x: Value) -> Value:
    if not x.labelled:
        raise Misuse("droplevels() needs a factor. Write factor(x).")
    return factor(state, x)


def _labels(labels: Value | None, levels: Sequence[str]) -> list[str]:
    names = labels.texts() if labels else list(levels)
    if len(names) != len(levels):
        raise Misuse(f"labels= has {len(names)} entries for {len(levels)} levels. Give one each.")
    return names


def ordered(
    state: State, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Value:
    return replace(factor(state, x, levels, labels), ordered=True)


def level_position(levels: Sequence[str], reference: Value, first: int) -> int:
    """A level given by name, or by its position counted from `first`."""
    if len(reference.texts()) != 1:
        raise Misuse("The reference is one level.")
    (name,) = reference.texts()
    if reference.kind == "number" and not (first == 0 and name in levels):
        lowest = first if first else -len(levels)
        return (reference.whole(lowest, len(levels) - 1 + first) - first) % len(levels)
    if name not in levels:
        raise Misuse(f"{name!r} is not a level. The levels are {listing(levels)}.")
    return levels.index(name)


def relevel(state: State, x: Value, ref: Value) -> Value:
    if not x.levels:
        raise Misuse("relevel() needs a factor. Write relevel(factor(x), ref = ...).")
    x = as_factor(state, x)
    base = x.levels[level_position(x.levels, ref, first=1)]
    levels = [base, *(level for level in x.levels if level != base)]
    return replace(x.recoded(levels), ordered=False, contrast=None)


def interaction(
    state: State,
    *parts: Value,
    drop: Value | None = None,
    sep: Value | None = None,
    lex_order: Value | None = None,
) -> Value:
    aligned(*parts)
    factors = [as_factor(state.setdefault(str(j), {}), part) for j, part in enumerate(parts)]
    if not factors:
        raise Misuse("interaction() needs at least one factor.")
    check_levels(math.prod(len(f.levels) for f in factors))
    step = 1 if flag(lex_order) else -1
    slowest_first, codes = factors[::step], np.zeros(1)
    for part in slowest_first:
        codes = codes * len(part.levels) + part.data
    levels = [part.levels for part in slowest_first]
    if state.get("levels") != levels:
        joint = sep.texts()[0] if sep else "."
        names = tuple(joint.join(cell[::step]) for cell in product(*levels))
        if len(set(names)) < len(names):
            raise Misuse('Two combinations get the same name. Choose another sep=, such as ":".')
        state["names"], state["levels"] = names, levels
    result = Value(codes, "factor", state["names"])
    return factor(state.setdefault("seen", {}), result) if flag(drop) else result


def cut(
    state: State,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    dig_lab: Value | None = None,
    ordered_result: Value | None = None,
) -> Value:
    closed_right, lowest = flag(right, True), flag(include_lowest)
    numbered = labels is not None and labels.kind == "logical" and not flag(labels)
    if not state:
        state["edges"] = _edges(x, breaks)
        names = _intervals(
            state["edges"], closed_right, lowest, dig_lab.whole(1, 12) if dig_lab else 3
        )
        state["levels"] = tuple(_labels(None if numbered else labels, names))
    edges = state["edges"]
    codes = np.searchsorted(edges, x.numbers(), side="left" if closed_right else "right") - 1.0
    if lowest:
        end, code = (edges[0], 0) if closed_right else (edges[-1], len(edges) - 2)
        codes[x.data == end] = code
    codes[(codes < 0) | (codes > len(edges) - 2) | np.isnan(x.data)] = np.nan
    if numbered:
        return Value(codes + 1)
    binned = Value(codes, "factor", state["levels"], ordered=flag(ordered_result))
    return binned.recoded(tuple(dict.fromkeys(binned.levels)))


def _edges(x: Value, breaks: Value) -> Array:
    if breaks.constants().size == 1:
        low, high = observed(x).ends
        edges = np.linspace(low, high, breaks.whole(2, MAX_COLUMNS) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    else:
        edges = np.sort(breaks.constants())
    check_levels(len(edges) - 1)
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise Misuse("The breaks must be distinct numbers. Remove the repeated ones.")
    return edges


def _intervals(edges: Array, closed_right: bool, lowest: bool, least_digits: int) -> list[str]:
    for digits in range(least_digits, 18):
        ends = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    ends = [" Inf" if end == "Inf" else end for end in ends]
    opening, closing = "(]" if closed_right else "[)"
    names = [f"{opening}{a},{b}{closing}" for a, b in zip(ends, ends[1:])]
    if lowest and closed_right:
        names[0] = "[" + names[0][1:]
    elif lowest:
        names[-1] = names[-1][:-1] + "]"
    return names
