"""One variable that follows from one other: a band, a regrouping, a transform, or a skip."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from scipy.special import gammaln, logsumexp

from cmformula.data.frame import Array, Column, Frame, number_text
from cmformula.formulas.parsing.syntax import Node, quoted
from cmformula.spec import rules
from cmformula.spec.derived.relation import Relation, spread_rows

_LOG_CHANCE = float(np.log(rules.RELATION_CHANCE))
_TRIAL_ROWS = 5_000
_TRANSFORMS: dict[str, Callable[[Array], Array]] = {
    "log({})": np.log,
    "log1p({})": np.log1p,
    "I({}^2)": np.square,
    "I({}^3)": lambda x: x**3,
    "I(1/{})": np.reciprocal,
}


def pairs(
    frame: Frame, names: Sequence[str], factors: Collection[str], sample: Array
) -> Iterator[Relation]:
    """`sample` is (variables, rows). Sorted by a source, what follows from it changes in order."""
    known = ~np.isnan(sample)
    ordered = np.sort(sample, axis=1)
    counts = 1 + (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1)
    is_factor = np.array([bool(frame[name].levels) or name in factors for name in names])
    gappy, numbers = np.array([frame[name].incomplete for name in names]), np.arange(len(names))
    others = (gappy | gappy[:, None]) & (numbers != numbers[:, None])  # (sources, variables)
    later = numbers > numbers[:, None]  # of two alike, the later counts as the coarser
    coarser = others & (counts < counts[:, None] + later)
    levelled, amounts = is_factor | (counts == 2), ~is_factor & (counts > 2)
    for j in _places(coarser.any(axis=1)):
        source, among = names[j], np.flatnonzero(coarser[j])
        order = np.argsort(sample[j])[: known[j].sum()]
        moves = np.diff(sample[among].take(order, axis=1))
        ups, downs, ties = moves > 0, moves < 0, np.diff(sample[j, order]) == 0
        mixed = ((ups | downs) & ties).sum(axis=1)
        if levelled[j]:
            for k in among[mixed == 0]:
                yield from _regrouping(frame, names[k], source)
            continue
        rises, falls, sizes = ups.sum(axis=1), downs.sum(axis=1), counts[among]
        few = sizes <= rules.MOST_BANDS
        for k in among[few & (rises + falls - mixed <= 2 * sizes) & (mixed <= 3 * sizes)]:
            yield from _band(frame, names[k], source)
        for k in among[(np.minimum(rises, falls) == 0) & (mixed == 0) & amounts[among] & ~few]:
            yield from _monotone(frame, names[k], source)
    zeros = sample == 0
    may_skip = others & levelled[:, None] & amounts & (zeros.sum(axis=1) > 2)
    if not may_skip.any():
        return
    starts = ordered != np.roll(ordered, 1, axis=1)
    sources, places = np.nonzero(starts & ~np.isnan(ordered) & may_skip.any(axis=1)[:, None])
    inside = (sample[sources] == ordered[sources, places, None]).astype(float)  # by level
    never = (inside @ (known & ~zeros).T == 0) & (inside @ zeros.T > 2) & may_skip[sources]
    for j, k in dict.fromkeys((sources[level], k) for level, k in np.argwhere(never)):
        yield from _skip(frame, names[k], names[j])


def _places(marks: Array) -> list[int]:
    return list(map(int, np.flatnonzero(marks)))


def _paired(frame: Frame, name: str, source: str) -> Iterator[tuple[Array, Array]]:
    """The values where both are observed: first of some rows, if there are many, then of all."""
    y, x = frame.values(name), frame.values(source)
    trial = [spread_rows(len(x), _TRIAL_ROWS)] if len(x) > _TRIAL_ROWS else []
    for rows in [*trial, slice(None)]:
        both = ~np.isnan(x[rows] + y[rows])
        if isinstance(rows, slice) or both.any():
            yield y[rows][both], x[rows][both]


def _band(frame: Frame, name: str, source: str) -> Iterator[Relation]:
    """Each level holds one stretch of the source; a flag may also mark a stretch in the middle.

    A rounded source may fall on both sides of a cut point. With n_k rows at level k, a share
    prod(n_k!) / n! of all orders of the rows gives any one arrangement.
    """
    for y, x in _paired(frame, name, source):
        points, place = np.unique(x, return_inverse=True)
        levels, level = np.unique(y, return_inverse=True)
        if not 0 < len(levels) <= rules.MOST_BANDS:
            return
        table = np.bincount(place * len(levels) + level, minlength=len(points) * len(levels))
        table = table.reshape(len(points), len(levels))
        pure = (table > 0).sum(axis=1) == 1
        path = table[pure].argmax(axis=1)
        cuts = np.flatnonzero(np.diff(path))
        if len(cuts) > (2 if len(levels) == 2 else len(levels) - 1) or (~pure).sum() > len(cuts):
            return
    lows, highs = points[pure][cuts], points[pure][cuts + 1]
    shared = points[~pure]
    between = ((shared[:, None] > lows) & (shared[:, None] < highs)).sum(axis=0)
    if not len(cuts) or len(set(path)) < len(levels) or between.sum() < len(shared):
        return
    if len(shared) and (
        between.max() > 1
        or len(points) < rules.ROUNDED_BAND_VALUES
        or table[~pure].sum() > len(x) / rules.ROUNDED_BAND_ONE_IN
    ):
        return
    sizes = table[pure].sum(axis=0)
    ways = gammaln(len(levels) + 1)
    if len(cuts) >= len(levels):
        ways += np.log(len(x))
    if ways + gammaln(sizes + 1).sum() - gammaln(sizes.sum() + 1) > _LOG_CHANCE:
        return
    # Rows that share a value may be one unit seen several times, so distinct values count too.
    units = np.bincount(path)
    by_unit = ways + gammaln(units + 1).sum() - gammaln(units.sum() + 1)
    measured = (points != np.round(points)).any() and len(points) > rules.MEASURED_VALUES
    if measured and by_unit > _LOG_CHANCE / 2 and list(lows) != [0]:
        return
    term = _band_term(quoted(source), lows, highs, shared, rising=path[0] == 0, count=len(levels))
    detail = ", up to rounding" if len(shared) else ""
    yield Relation("band", name, (source,), term=term, detail=detail)


def _band_term(x: str, lows: Array, highs: Array, shared: Array, rising: bool, count: int) -> str:
    """The roundest cut points that fit, closed on the side that makes them roundest."""
    options = []
    for right in (False, True):
        found = [_roundest(low, high, right) for low, high in zip(lows, highs)]
        for value in shared:
            found[int(np.searchsorted(highs, value))] = (0, value)
        options.append((sum(digits for digits, _ in found), right, [at for _, at in found]))
    _, right, points = min(options)
    cuts = [number_text(point) for point in points]
    above, below = (">", "<=") if right else (">=", "<")
    if count > 2:
        return f"cut({x}, c(-Inf, {', '.join(cuts)}, Inf){'' if right else ', right = FALSE'})"
    if len(cuts) == 1:
        return f"I({x} {above if rising else below} {cuts[0]})"
    if rising:
        return f"I({x} {above} {cuts[0]} & {x} {below} {cuts[1]})"
    return f"I({x} {below} {cuts[0]} | {x} {above} {cuts[1]})"


def _roundest(low: float, high: float, right: bool) -> tuple[int, float]:
    """The roundest number in (low, high], or with `right` in [low, high), after its rank."""
    if (low <= 0 < high) if right else (low < 0 <= high):
        return -1, 0.0
    top = math.ceil(math.log10(max(abs(low), abs(high))))
    for rank in range(32):
        step = 10.0 ** (top - (rank + 1) // 2) * (5 if rank % 2 else 1)
        for multiple in range(math.floor(low / step), math.floor(low / step) + 3):
            point = float(f"{multiple * step:.15g}")
            if (low <= point < high) if right else (low < point <= high):
                return rank, point
    return 32, low if right else high


def _regrouping(frame: Frame, name: str, source: str) -> Iterator[Relation]:
    """Each level of the source has one value.

    If values had the shares p_k whatever the level, a level of n rows would do so with the chance
    sum(p_k^n).
    """
    for y, x in _paired(frame, name, source):
        groups, first, group, sizes = np.unique(
            x, return_index=True, return_inverse=True, return_counts=True
        )
        if (y != y[first][group]).any():
            return
    values, counts = np.unique(y, return_counts=True)
    if (
        len(values) < 2
        or logsumexp(np.outer(sizes, np.log(counts / len(y))), 1).sum() > _LOG_CHANCE
    ):
        return
    if len(values) == 2 < len(groups):
        term = f"I({_among(source, frame[source], groups[y[first] == values[1]])})"
        yield Relation("regrouping", name, (source,), term)
    else:
        yield Relation("regrouping", name, (source,))


def _among(name: str, column: Column, values: Array, negated: bool = False) -> str:
    text = column.kind in ("factor", "text")
    spelt = [Node("constant", column.spell(v)).text if text else column.spell(v) for v in values]
    if len(spelt) == 1:
        return f"{quoted(name)} {'!=' if negated else '=='} {spelt[0]}"
    test = f"{quoted(name)} %in% c({', '.join(spelt)})"
    return f"!({test})" if negated else test


def _monotone(frame: Frame, name: str, source: str) -> Iterator[Relation]:
    """A transform, or a coarser copy. Of the orders of m distinct values, 2 / m! are monotone."""
    for y, x in _paired(frame, name, source):
        points, first, place = np.unique(x, return_index=True, return_inverse=True)
        moves = np.diff(y[first])
        if (y != y[first][place]).any() or ((moves > 0).any() and (moves < 0).any()):
            return
    if np.count_nonzero(moves) < rules.MONOTONE_STEPS:
        return
    for one, other, u, v in ((name, source, y[first], points), (source, name, points, y[first])):
        for label, function in _TRANSFORMS.items():
            with np.errstate(all="ignore"):
                fits = 1 - np.corrcoef(function(v), u)[0, 1] ** 2 < 1e-6
            if fits:
                yield Relation("monotone", one, (other,), label.format(quoted(other)))
                return
    yield Relation("monotone", name, (source,), f"ns({quoted(source)}, df = 4)")


def _skip(frame: Frame, name: str, source: str) -> Iterator[Relation]:
    """An amount that is always zero at some levels, as cigarettes are for those who do not smoke.

    If a share p of all rows were zero whatever the level, n rows would all be with the chance p^n.
    """
    *_, (y, x) = _paired(frame, name, source)
    levels, level, sizes = np.unique(x, return_inverse=True, return_counts=True)
    always = np.bincount(level, y != 0) == 0
    if always.all() or not always.any():
        return
    chance = sizes[always].sum() * np.log(np.mean(y == 0)) + len(levels) * np.log(2)
    if chance < _LOG_CHANCE and np.mean(y[~always[level]] == 0) < rules.SKIP_ZERO_SHARE:
        column = frame[source]
        asked = _among(source, column, levels[always], negated=True)
        detail = _among(source, column, levels[always])
        yield Relation(
            "skip", name, (source,), term=f"I(({asked}) * {quoted(name)})", detail=detail
        )
