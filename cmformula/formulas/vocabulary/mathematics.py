"""Functions of numbers that work row by row."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.formulas.vocabulary.bases import flag
from cmformula.formulas.vocabulary.operators import aligned
from cmformula.formulas.vocabulary.values import Function, State, Value

_EXACT_LOGS: dict[float, Callable[[Array], Array]] = {2: np.log2, 10: np.log10}


def _elementwise(function: Callable[[Array], Array]) -> Function:
    return lambda state, x: Value(function(x.numbers()))


def _pairwise(function: Callable[[Array, Array], Array]) -> Function:
    def combine(state: State, x: Value, y: Value) -> Value:
        aligned(x, y)
        return Value(function(x.numbers(), y.numbers()))

    return combine


def _parallel(strict: np.ufunc, skipping: np.ufunc) -> Function:
    def combine(state: State, first: Value, *rest: Value, na_rm: Value | None = None) -> Value:
        aligned(first, *rest)
        function = skipping if flag(na_rm) else strict
        return Value(reduce(function, (value.numbers() for value in rest), first.numbers()))

    return combine


def _log(state: State, x: Value, base: Value | None = None) -> Value:
    if base is None:
        return Value(np.log(x.numbers()))
    exact = _EXACT_LOGS.get(base.scalar())
    return Value(exact(x.numbers()) if exact else np.log(x.numbers()) / np.log(base.scalar()))


def _round(state: State, x: Value, digits: Value | None = None) -> Value:
    """R takes the nearer of the two candidates as they are stored, so 0.15 goes to 0.1."""
    places = digits.whole(-15, 15) if digits else 0
    if not places:
        return Value(np.rint(x.numbers()))
    size, unit = np.abs(x.numbers()), 10.0**places
    steps = np.floor(size * unit)
    down, up = steps / unit, np.ceil(size * unit) / unit
    below, above = size - down, up - size
    nearer = np.where((below < above) | ((below == above) & (steps % 2 == 0)), down, up)
    return Value(np.copysign(nearer, x.data))


def _signif(state: State, x: Value, digits: Value | None = None) -> Value:
    size = np.where(np.isfinite(x.numbers()) & (x.data != 0), np.abs(x.data), 1)
    places = (digits.whole(1, 15) if digits else 6) - 1 - np.floor(np.log10(size))
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return Value(np.rint(x.data * up / down) / up * down)


def _numpy_round(state: State, x: Value, decimals: Value | None = None) -> Value:
    return Value(np.round(x.numbers(), decimals.whole(-15, 15) if decimals else 0))


def _numpy_clip(state: State, x: Value, a_min: Value, a_max: Value) -> Value:
    aligned(x, a_min, a_max)
    return Value(np.clip(x.numbers(), a_min.numbers(), a_max.numbers()))


_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SHARED = {
    name: _elementwise(getattr(np, name))
    for name in (
        *("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "sign", "floor", "trunc"),
        *_ANGLES,
    )
} | {f"a{name}": _elementwise(getattr(np, f"arc{name}")) for name in _ANGLES}
MATHEMATICS: dict[str, Function] = {
    **_SHARED,
    "ceiling": _elementwise(np.ceil),
    "exp10": _elementwise(special.exp10),
    "gamma": _elementwise(special.gamma),
    "lgamma": _elementwise(special.gammaln),
    "factorial": _elementwise(lambda x: special.gamma(x + 1)),
    "lfactorial": _elementwise(lambda x: special.gammaln(x + 1)),
    "plogis": _elementwise(special.expit),
    "qlogis": _elementwise(special.logit),
    "pnorm": _elementwise(special.ndtr),
    "qnorm": _elementwise(special.ndtri),
    "log": _log,
    "logb": _log,
    "round": _round,
    "signif": _signif,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
}
NUMPY: dict[str, Function] = {
    **_SHARED,
    **{f"arc{name}": _SHARED[f"a{name}"] for name in _ANGLES},
    **{n: _elementwise(getattr(np, n)) for n in ("log", "square", "ceil", "cbrt", "absolute")},
    **{name: _pairwise(getattr(np, name)) for name in ("minimum", "maximum", "power")},
    "round": _numpy_round,
    "clip": _numpy_clip,
}
