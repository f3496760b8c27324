"""Polynomials, splines and centring. Each learns into `state` once, from the observed values."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from formulaic.transforms.poly import poly as orthogonal_polynomial
from scipy.interpolate import BSpline

from cmformula.data.frame import Array
from cmformula.data.ranks import normal_scores
from cmformula.formulas.vocabulary.observed import Observed
from cmformula.formulas.vocabulary.summaries import present, some
from cmformula.formulas.vocabulary.values import Misuse, State, Value

_MAX_DEGREE, _MAX_DF = 25, 200


def flag(value: Value | None, default: bool = False) -> bool:
    return default if value is None else value.scalar() != 0


def observed(x: Value) -> Observed:
    return some(present(x).finite())


def _basis(columns: Array, x: Value) -> Value:
    count = columns.shape[1]
    suffixes = tuple(str(j + 1) for j in range(count)) if count > 1 else ("",)
    return Value(columns.T.reshape(count, *x.data.shape), suffixes=suffixes)


def poly(
    state: State, x: Value, *more: Value, degree: Value | None = None, raw: Value | None = None
) -> Value:
    """As in R, one constant after `x` is the degree, and columns after it are further variables."""
    if len(more) == 1 and not more[0].by_row and degree is None:
        degree, more = more[0], ()
    order = degree.whole(1, _MAX_DEGREE) if degree else 1
    if not more:
        return _polynomial(state, x, order, flag(raw))
    if not all(part.by_row for part in (x, *more)):
        raise Misuse("Name the options, as in poly(x, z, degree = 2, raw = TRUE).")
    return _polynomial_surface(state, (x, *more), order, flag(raw))


def _polynomial(state: State, x: Value, order: int, raw: bool) -> Value:
    flat = x.numbers().ravel()
    if raw:
        return _basis(flat[:, None] ** np.arange(1, order + 1), x)
    if not state:
        values = observed(x)
        if len(np.unique(values.values)) <= order:
            raise Misuse("The degree must be less than the number of distinct values. Lower it.")
        # Standardising first keeps the recurrence accurate for values such as calendar years.
        state["centre"], state["spread"] = values.mean, np.ptp(values.ends)
        state["recurrence"] = values.recurrence(state["centre"], state["spread"], order)
    standard = (flat - state["centre"]) / state["spread"]
    return _basis(np.asarray(orthogonal_polynomial(standard, order, _state=state["recurrence"])), x)


def _polynomial_surface(state: State, parts: tuple[Value, ...], order: int, raw: bool) -> Value:
    """Every product of the variables' polynomials whose degrees add up to at most `order`."""
    if (order + 1) ** len(parts) > 100_000 or math.comb(order + len(parts), order) > _MAX_DF:
        raise Misuse(f"A basis has at most {_MAX_DF} columns. Lower the degree.")
    if "powers" not in state:
        grid = product(range(order + 1), repeat=len(parts))
        state["powers"] = [cell[::-1] for cell in grid if 0 < sum(cell) <= order]
    singles = [
        _polynomial(state.setdefault(str(j), {}), part, order, raw).data
        for j, part in enumerate(parts)
    ]
    shape = np.broadcast_shapes(*(part.data.shape for part in parts))
    data = np.ones((len(state["powers"]), *shape))
    for column, powers in zip(data, state["powers"]):
        for single, power in zip(singles, powers):
            if power:
                column *= single[power - 1]
    return Value(data, suffixes=tuple(".".join(map(str, cell)) for cell in state["powers"]))


def scale(state: State, x: Value, center: Value | None = None, scale: Value | None = None) -> Value:
    if not state:
        values = observed(x)
        state["centre"] = _setting(center, values.mean, 0.0)
        spread = np.sqrt(values.squares(state["centre"]) / max(1, values.size - 1))
        state["spread"] = _setting(scale, spread, 1.0)
        if not state["spread"]:
            raise Misuse("This is constant, so it cannot be scaled. Remove the term.")
    return Value((x.numbers() - state["centre"]) / state["spread"])


def _setting(value: Value | None, learnt: float, off: float) -> float:
    if value is None or value.kind == "logical":
        return learnt if flag(value, True) else off
    return value.scalar()


def normal_score(state: State, x: Value) -> Value:
    """The normal quantile of a value's mid-rank, interpolated between the values that were seen."""
    if not state:
        state["values"], counts = np.unique(observed(x).values, return_counts=True)
        state["scores"] = normal_scores(counts)
    return Value(np.interp(x.numbers(), state["values"], state["scores"]))


def center(state: State, x: Value) -> Value:
    return scale(state, x, None, Value(np.ones(1)))


def standardize(
    state: State,
    x: Value,
    center: Value | None = None,
    rescale: Value | None = None,
    ddof: Value | None = None,
) -> Value:
    """patsy's, whose variance divides by n."""
    if state:
        return scale(state, x)
    values = observed(x)
    count = np.float64(values.size - (ddof.whole(0, 1) if ddof else 0))
    spread = np.sqrt(values.squares(values.mean) / count) if flag(rescale, True) else 1.0
    return scale(state, x, center, Value(np.array([spread])))


def _knots(x: Value, count: int, inner: Value | None, boundary: Value | None, degree: int) -> Array:
    values = observed(x)
    ends = np.sort(boundary.constants()) if boundary else np.array(values.ends)
    if ends.shape != (2,) or not ends[0] < ends[1] or not np.isfinite(ends).all():
        raise Misuse("A spline needs two distinct boundary knots. Check that the column varies.")
    if inner:
        knots = np.sort(inner.constants())
    else:
        inside = values.between(*ends) if boundary else values
        knots = inside.quantiles(np.linspace(0, 1, max(count, 0) + 2)[1:-1])
    if len(knots) > _MAX_DF or not ((knots >= ends[0]) & (knots < ends[1])).all():
        raise Misuse(
            "A knot falls on or beyond the end of the values. "
            "Lower df, or give knots= inside their range."
        )
    return np.concatenate([[ends[0]] * (degree + 1), knots, [ends[1]] * (degree + 1)])


def _first_piece(knots: Array, degree: int) -> BSpline:
    """All B-splines on `knots`. Surplus knots at the lower end give columns of zeros, as in R."""
    surplus = int((knots == knots[0]).sum()) - degree - 1
    return BSpline(knots[surplus:], np.eye(len(knots) - degree - 1)[surplus:], degree)


def bs(
    state: State,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
    *,
    include_intercept: Value | None = None,
    lower_bound: Value | None = None,
    upper_bound: Value | None = None,
) -> Value:
    """B-splines, continued as polynomials beyond the boundary. The last options are patsy's."""
    if not state:
        order = degree.whole(1, _MAX_DEGREE) if degree else 3
        full = flag(intercept or include_intercept)
        if lower_bound or upper_bound:
            low = lower_bound.scalar() if lower_bound else observed(x).ends[0]
            high = upper_bound.scalar() if upper_bound else observed(x).ends[1]
            Boundary_knots = Value(np.array([low, high]))
        count = df.whole(order + full, _MAX_DF) - order - full if df else 0
        spline = _first_piece(_knots(x, count, knots, Boundary_knots, order), order)
        state["spline"] = BSpline(spline.t, spline.c[:, 1 - full :], order)
    return _basis(state["spline"](x.numbers().ravel()), x)


def ns(
    state: State,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    """Natural cubic splines: the B-splines with no curvature at the boundary, linear beyond it."""
    if not state:
        full = flag(intercept)
        count = df.whole(1 + full, _MAX_DF) - 1 - full if df else 0
        spline = _first_piece(_knots(x, count, knots, Boundary_knots, 3), 3)
        curvature = spline(spline.t[[0, -1]], 2)[:, 1 - full :]
        free = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
        state["spline"] = BSpline(spline.t, spline.c[:, 1 - full :] @ free, 3)
    spline, flat = state["spline"], x.numbers().ravel()
    inside = np.clip(flat, spline.t[0], spline.t[-1])
    return _basis(spline(inside) + (flat - inside)[:, None] * spline(inside, 1), x)
