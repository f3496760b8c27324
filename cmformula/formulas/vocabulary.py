"""Every function that a formula may call, other than those of its context."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pandas as pd
from scipy import special

from cmformula.data.frame import Array
from cmformula.formulas import bases, factors
from cmformula.formulas.bases import State, observed
from cmformula.formulas.operators import aligned, sequence
from cmformula.formulas.values import Misuse, Value, logical, shared_text

Function = Callable[..., Value]


def _elementwise(function: Callable[[Array], Array]) -> Function:
    return lambda state, x: Value(function(x.numbers()))


def _summary(function: Callable[[Array], Array | list[float]]) -> Function:
    def summarise(state: State, x: Value, *, na_rm: Value | None = None) -> Value:
        return Value(np.atleast_1d(function(observed(x))))

    return summarise


def _parallel(function: Callable[[Array, Array], Array]) -> Function:
    def combine(state: State, first: Value, *rest: Value) -> Value:
        aligned(first, *rest)
        return Value(reduce(function, (value.numbers() for value in rest), first.numbers()))

    return combine


def _quantile(
    state: State, x: Value, probs: Value | None = None, *, na_rm: Value | None = None
) -> Value:
    return Value(np.quantile(observed(x), probs.constants() if probs else np.linspace(0, 1, 5)))


def _log(state: State, x: Value, base: Value | None = None) -> Value:
    return Value(np.log(x.numbers()) / np.log(base.scalar()) if base else np.log(x.numbers()))


def _round(state: State, x: Value, digits: Value | None = None) -> Value:
    return Value(np.round(x.numbers(), digits.whole(-15, 15) if digits else 0))


def _combine(state: State, *items: Value) -> Value:
    if not items or any(item.by_row for item in items):
        raise Misuse("c() joins constants, as in c(1, 3), not columns.")
    if any(item.labelled for item in items):
        texts = shared_text(items)
        return replace(texts[0], data=np.concatenate([text.data for text in texts]))
    data = np.concatenate([item.numbers() for item in items])
    return logical(data) if all(item.kind == "logical" for item in items) else Value(data)


def _seq(
    state: State, from_: Value, to: Value, by: Value | None = None, length_out: Value | None = None
) -> Value:
    start, stop = from_.scalar(), to.scalar()
    if length_out:
        return Value(np.linspace(start, stop, length_out.whole(1, 10_000)))
    return sequence(start, stop, by.scalar() if by else 1 if stop >= start else -1)


def _ifelse(state: State, test: Value, yes: Value, no: Value) -> Value:
    aligned(test, yes, no)
    yes, no = (Value(v.data + 1) if v.kind == "factor" else v for v in (yes, no))
    if yes.labelled or no.labelled:
        yes, no = shared_text([yes, no])
    else:
        yes.numbers(), no.numbers()
    data = np.where(np.isnan(test.numbers()), np.nan, np.where(test.data != 0, yes.data, no.data))
    return Value(data, yes.kind, yes.levels) if yes.kind == no.kind else Value(data)


def _as_numeric(state: State, x: Value) -> Value:
    """As in R, a factor gives its codes, and text gives the numbers that it spells."""
    if x.kind == "text":
        return Value(x.lookup(pd.to_numeric(pd.Series(x.levels), errors="coerce").to_numpy()))
    return Value(x.data + 1 if x.kind == "factor" else x.numbers())


def _extreme(function: Callable[[Array], float]) -> Function:
    def extreme(state: State, x: Value, *rest: Value, na_rm: Value | None = None) -> Value:
        if rest and any(value.by_row for value in (x, *rest)):
            raise Misuse("This gives one number for all rows. For each row use pmin() or pmax().")
        return Value(np.array([function(np.concatenate([observed(v) for v in (x, *rest)]))]))

    return extreme


def _is_na(state: State, x: Value) -> Value:
    raise Misuse("is.na() takes the name of a column, as in is.na(income).")


def _as_logical(state: State, x: Value) -> Value:
    return logical(x.numbers() != 0, x.data)


_MATHEMATICS: dict[str, Callable[[Array], Array]] = {
    **{
        name: getattr(np, name)
        for name in (
            *("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "sign", "floor", "trunc"),
            *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
        )
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    **{f"a{name}h": getattr(np, f"arc{name}h") for name in ("sin", "cos", "tan")},
    "ceiling": np.ceil,
    "exp10": special.exp10,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
}
CONTRASTS = {
    **dict.fromkeys(("Treatment", "contr.treatment"), "treatment"),
    **dict.fromkeys(("Sum", "contr.sum"), "sum"),
    **dict.fromkeys(("Helmert", "contr.helmert"), "helmert"),
    **dict.fromkeys(("Poly", "contr.poly"), "poly"),
}
SUMMARIES: dict[str, Function] = {
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sd": _summary(partial(np.std, ddof=1)),
    "var": _summary(partial(np.var, ddof=1)),
    "range": _summary(lambda x: [x.min(), x.max()]),
    "min": _extreme(np.min),
    "max": _extreme(np.max),
    "quantile": _quantile,
}
FUNCTIONS: dict[str, Function] = {
    **{name: _elementwise(function) for name, function in _MATHEMATICS.items()},
    **{name: partial(factors.coding, scheme) for name, scheme in CONTRASTS.items()},
    **SUMMARIES,
    "I": lambda state, x: x,
    "offset": lambda state, x: Value(x.numbers()),
    "log": _log,
    "round": _round,
    "c": _combine,
    "seq": _seq,
    "ifelse": _ifelse,
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    "is.na": _is_na,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda state, x: Value(np.trunc(_as_numeric(state, x).data)),
    "as.logical": _as_logical,
    "as.character": lambda state, x: x.as_text(),
    "factor": factors.factor,
    "as.factor": factors.factor,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "C": factors.coded,
    "poly": bases.poly,
    "ns": bases.ns,
    "bs": bases.bs,
    "scale": bases.scale,
    "center": bases.center,
    "standardize": bases.standardize,
}
FACTOR_MAKERS = ("factor", "as.factor", "ordered", "as.ordered", "C", "interaction", "relevel")
_NUMPY: dict[str, Function] = {
    **{name: FUNCTIONS[name] for name in _MATHEMATICS if hasattr(np, name)},
    **{name: FUNCTIONS[name] for name in ("log", "round", "mean", "median")},
    **{name: _elementwise(getattr(np, name)) for name in ("square", "ceil", "cbrt", "arcsinh")},
    **{name: _parallel(getattr(np, name)) for name in ("minimum", "maximum", "power")},
    "where": _ifelse,
}


def plain_name(name: str) -> str:
    """A function's name without `splines::` or `np.`."""
    return name.rpartition("::")[2].removeprefix("np.").removeprefix("numpy.")


def known_function(name: str) -> Function | None:
    return (_NUMPY if name.startswith(("np.", "numpy.")) else FUNCTIONS).get(plain_name(name))
