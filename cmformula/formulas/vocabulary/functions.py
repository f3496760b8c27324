"""Every function that a formula may call, other than those of its context."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.formulas.vocabulary import bases, contrasts, factors, stratum_means, survival, text
from cmformula.formulas.vocabulary.contrasts import CODINGS
from cmformula.formulas.vocabulary.mathematics import MATHEMATICS, NUMPY
from cmformula.formulas.vocabulary.operators import BINARY, MAX_SEQUENCE, aligned, sequence
from cmformula.formulas.vocabulary.summaries import SUMMARIES
from cmformula.formulas.vocabulary.values import (
    Function,
    Misuse,
    State,
    Value,
    logical,
    shared_text,
)


def _combine(state: State, *items: Value) -> Value:
    if not items or any(item.by_row for item in items):
        raise Misuse("c() joins constants, as in c(1, 3), not columns.")
    if sum(item.data.size for item in items) > MAX_SEQUENCE + 1:
        raise Misuse(f"c() joins at most {MAX_SEQUENCE:,} values.")
    if any(item.labelled for item in items):
        texts = shared_text(items)
        return replace(texts[0], data=np.concatenate([part.data for part in texts]))
    data = np.concatenate([item.numbers() for item in items])
    return logical(data) if all(item.kind == "logical" for item in items) else Value(data)


def _seq(
    state: State, from_: Value, to: Value, by: Value | None = None, length_out: Value | None = None
) -> Value:
    start, stop = from_.scalar(), to.scalar()
    if length_out and by:
        raise Misuse("Give by= or length.out=, not both.")
    if length_out:
        return Value(np.linspace(start, stop, length_out.whole(1, MAX_SEQUENCE)))
    if not by:
        return BINARY[":"](from_, to)
    steps = sequence(start, stop, by.scalar()).data
    return Value(np.clip(steps, min(start, stop), max(start, stop)))


def _ifelse(state: State, test: Value, yes: Value, no: Value) -> Value:
    yes, no = (Value(v.data + 1, by_row=v.by_row) if v.kind == "factor" else v for v in (yes, no))
    aligned(test, yes, no)
    if not test.by_row and any(v.by_row or v.data.size > test.data.size for v in (yes, no)):
        raise Misuse("The test is the same for every row. Write the branch that applies.")
    if yes.labelled or no.labelled:
        yes, no = shared_text([yes, no])
    else:
        yes.numbers(), no.numbers()
    data = np.where(np.isnan(test.numbers()), np.nan, np.where(test.data != 0, yes.data, no.data))
    return Value(data, yes.kind, yes.levels) if yes.kind == no.kind else Value(data)


def _as_numeric(state: State, x: Value) -> Value:
    """As in R, a factor gives its codes, and text gives the numbers that it spells."""
    if x.kind == "text":
        spelt = pd.to_numeric(pd.Series(x.levels, dtype=object), errors="coerce")
        return Value(x.lookup(spelt.to_numpy(dtype=float)))
    return Value(x.data + 1 if x.kind == "factor" else x.numbers())


def _as_vector(state: State, x: Value) -> Value:
    return text.as_character(state, x) if x.labelled else replace(x, data=x.numbers())


def _is_na(state: State, x: Value) -> Value:
    raise Misuse("is.na() takes the name of a column, as in is.na(income).")


def _as_logical(state: State, x: Value) -> Value:
    return logical(x.numbers() != 0, x.data)


def _xor(state: State, x: Value, y: Value) -> Value:
    aligned(x, y)
    return logical((x.numbers() != 0) != (y.numbers() != 0), x.data, y.data)


def _between(state: State, x: Value, left: Value, right: Value) -> Value:
    aligned(x, left, right)
    inside = (x.numbers() >= left.numbers()) & (x.data <= right.numbers())
    return logical(inside, x.data, left.data, right.data)


def _find_interval(state: State, x: Value, vec: Value) -> Value:
    edges: Array = vec.constants()
    if np.isnan(edges).any() or (edges[1:] < edges[:-1]).any():
        raise Misuse("The cut points must be in increasing order, without NA.")
    return Value(np.where(np.isnan(x.numbers()), np.nan, np.searchsorted(edges, x.data, "right")))


FUNCTIONS: dict[str, Function] = {
    **MATHEMATICS,
    **CODINGS,
    **SUMMARIES,
    "I": lambda state, x: x,
    "offset": lambda state, x: Value(x.numbers()),
    "c": _combine,
    "seq": _seq,
    "ifelse": _ifelse,
    "xor": _xor,
    "between": _between,
    "findInterval": _find_interval,
    "is.na": _is_na,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda state, x: Value(np.trunc(_as_numeric(state, x).data)),
    "as.logical": _as_logical,
    "as.vector": _as_vector,
    "as.character": text.as_character,
    "tolower": text.respelt(str.lower),
    "toupper": text.respelt(str.upper),
    "trimws": text.respelt(lambda level: level.strip(" \t\r\n")),
    "substr": text.substr,
    "paste": text.paste,
    "paste0": text.paste0,
    "factor": factors.factor,
    "as.factor": factors.as_factor,
    "droplevels": factors.droplevels,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "C": contrasts.coded,
    "poly": bases.poly,
    "ns": bases.ns,
    "bs": bases.bs,
    "scale": bases.scale,
    "center": bases.center,
    "standardize": bases.standardize,
    "normal_score": bases.normal_score,
    "Surv": survival.surv,
    "strata": survival.strata,
    "nelsonaalen": survival.nelsonaalen,
}
FACTOR_MAKERS = (
    *("factor", "as.factor", "ordered", "as.ordered"),
    *("C", "interaction", "relevel", "strata"),
)
# These learn numbers from the data, on which the meaning of a coefficient rests.
LEARNERS = (*SUMMARIES, "poly", "ns", "bs", "scale", "center", "standardize", "normal_score", "cut")
_NUMPY: dict[str, Function] = {
    **NUMPY,
    **{name: SUMMARIES[name] for name in ("mean", "median", "min", "max", "quantile")},
    "where": _ifelse,
}
_ADVICE = {
    **dict.fromkeys(
        ("s", "te", "lo", "rcs", "pspline", "cr", "cc"), "For a spline use ns(x, df = 4)."
    ),
    **dict.fromkeys(
        ("rank", "lag", "diff", "cumsum", "ave", "reorder", "ntile"),
        "It depends on other rows, so compute it as a column first.",
    ),
    "stratum_mean": "Only an assumed formula holds it. Leave the formula out, or use factor().",
    "cbind": "Each side takes single columns, joined by +.",
    "tt": "Effects that change with time are not supported. Use strata(), or Hajek's curves.",
    "frailty": "For clusters pass cluster= to fit.",
    "cluster": "For clusters pass cluster= to fit.",
    "logit": "R's name for it is qlogis().",
    "expit": "R's name for it is plogis().",
    "ln": "R's name for it is log().",
}


def plain_name(name: str) -> str:
    """A function's name without `splines::` or `np.`."""
    return name.rpartition("::")[2].removeprefix("np.").removeprefix("numpy.")


def known_function(name: str) -> Function | None:
    if name == stratum_means.NAME:
        return stratum_means.stratum_mean
    return (_NUMPY if name.startswith(("np.", "numpy.")) else FUNCTIONS).get(plain_name(name))


def advice_on(name: str) -> str:
    """What to write in place of a well-known function that the vocabulary lacks, if anything."""
    return f" {_ADVICE[plain_name(name)]}" if plain_name(name) in _ADVICE else ""
