"""Functions that make and change text. They work on levels, not on rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from cmformula.data.frame import Array, collation_key
from cmformula.formulas.vocabulary.factors import check_levels
from cmformula.formulas.vocabulary.operators import aligned
from cmformula.formulas.vocabulary.values import Function, Misuse, State, Value

_MAX_CHARACTERS = 1_000


def _text(codes: Array, spellings: Sequence[str]) -> Value:
    return Value(codes, "text", tuple(spellings)).recoded(sorted(set(spellings), key=collation_key))


def as_character(state: State, x: Value) -> Value:
    text = x.as_text()
    return _text(text.data, text.levels)


def respelt(change: Callable[[str], str]) -> Function:
    def respell(state: State, x: Value) -> Value:
        text = x.as_text()
        return _text(text.data, [change(level) for level in text.levels])

    return respell


def substr(state: State, x: Value, start: Value, stop: Value) -> Value:
    first, last = start.whole(1, _MAX_CHARACTERS), stop.whole(1, _MAX_CHARACTERS)
    return respelt(lambda level: level[first - 1 : last])(state, x)


def paste(state: State, first: Value, *rest: Value, sep: Value | None = None) -> Value:
    """Unlike R's, this is missing where a part is missing, and does not spell "NA"."""
    aligned(first, *rest)
    parts, joint = [part.as_text() for part in (first, *rest)], sep.texts()[0] if sep else " "
    check_levels(math.prod(len(part.levels) for part in parts))
    if sum(len(joint) + max(map(len, p.levels), default=0) for p in parts) > _MAX_CHARACTERS:
        raise Misuse(f"Pasted text has at most {_MAX_CHARACTERS:,} characters.")
    codes = np.zeros(1)
    for part in parts:
        codes = codes * len(part.levels) + part.data
    return _text(codes, [joint.join(cell) for cell in product(*(part.levels for part in parts))])


def paste0(state: State, first: Value, *rest: Value) -> Value:
    return paste(state, first, *rest, sep=Value(np.zeros(1), "text", ("",)))
