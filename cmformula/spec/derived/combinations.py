"""Sums and products: a duplicate in other units, a total, a ratio such as body mass index."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.parsing.syntax import quoted
from cmformula.spec import rules
from cmformula.spec.derived.relation import Relation, spread_rows

_EXACT = 1e-11  # a share of variance left unexplained


def combinations(
    frame: Frame, names: Sequence[str], factors: Collection[str]
) -> Iterator[Relation]:
    numbers = [
        name
        for name in names
        if frame[name].kind in ("number", "logical") and (name not in factors or frame[name].binary)
    ]
    seen: set[frozenset[str]] = set()
    for group, rows in _observed_together(frame, numbers):
        sample = np.array([frame.values(name)[rows] for name in group])
        positive = sample.min(axis=1) > 0
        for logs in (False, True):
            among = [name for name, kept in zip(group, positive) if kept or not logs]
            if not any(frame[name].incomplete for name in among):
                continue
            for members in _dependent_sets(np.log(sample[positive]) if logs else sample):
                chosen = [among[j] for j in members]
                if frozenset(chosen) not in seen and (found := _confirmed(frame, chosen, logs)):
                    seen.add(frozenset(chosen))
                    yield found


def _observed_together(frame: Frame, names: list[str]) -> Iterator[tuple[list[str], Array]]:
    """Groups of variables, each with rows that show all of it. Usually one group holds them all.

    Otherwise each variable that no group holds yet starts one, with those most often seen with it.
    """
    if len(names) < 2 or not any(frame[name].incomplete for name in names):
        return
    needed = min(2 * len(names) + 2 * rules.COMBINATION_SPARE_ROWS, len(frame) // 2)
    rows = np.flatnonzero(frame.observed_in(names))
    if len(rows) >= needed:
        yield names, rows[spread_rows(len(rows), rules.COMBINATION_ROWS)]
        return
    some = np.arange(len(frame))[spread_rows(len(frame), 10 * rules.COMBINATION_ROWS)]
    seen = np.stack([~frame[name].missing[some] for name in names])
    covered = np.zeros(len(names), dtype=bool)
    for start in np.argsort(seen.sum(axis=1), kind="stable"):
        if covered[start]:
            continue
        shown, group = seen[start], [start]
        for other in np.argsort(-seen[:, shown].sum(axis=1), kind="stable"):
            both = shown & seen[other]
            if other != start and both.sum() >= 2 * len(group) + 2 * rules.COMBINATION_SPARE_ROWS:
                shown, group = both, [*group, other]
        covered[group] = True
        if len(group) > 1:
            yield [names[j] for j in sorted(group)], some[shown][: rules.COMBINATION_ROWS]


def _dependent_sets(sample: Array) -> Iterator[list[int]]:
    """Small sets of variables that are nearly collinear. `sample` is (variables, rows)."""
    if len(sample) < 2:
        return
    centred = sample - sample.mean(axis=1, keepdims=True)
    scale = np.abs(centred).max(axis=1)
    varying = np.flatnonzero(scale > 1e-12 * np.abs(sample[:, 0]))
    if len(varying) < 2:
        return
    unit = centred[varying] / scale[varying, None]
    gram = unit @ unit.T
    size = np.sqrt(np.diag(gram))
    gram /= size * size[:, None]
    if np.linalg.eigvalsh(gram)[0] > rules.ROUNDED_UNEXPLAINED:
        return
    earlier: list[int] = []
    inverse = np.zeros(gram.shape)  # of the earlier variables' correlations; zero for the others
    for j, column in enumerate(gram):
        slopes = inverse @ column
        left = 1 - slopes @ column
        if left < rules.CANDIDATE_UNEXPLAINED:
            # Leaving out variable k would add slope_k^2 / inverse_kk to what is unexplained.
            added = slopes[earlier] ** 2 / inverse[earlier, earlier]
            needed = added > max(left, _EXACT) * rules.PARTIAL_F / sample.shape[1]
            if needed.any():
                yield list(varying[[*np.array(earlier)[needed], j]])
        if left > rules.ROUNDED_UNEXPLAINED:
            slopes[j] = -1
            inverse += slopes[:, None] * (slopes / left)
            earlier.append(j)


def _confirmed(frame: Frame, names: list[str], logs: bool) -> Relation | None:
    """The relation, if every row meets it as closely as the rounding of its values allows."""
    if not any(frame[name].incomplete for name in names):
        return None
    rows = frame.observed_in(names)
    raw = np.stack([frame.values(name)[rows] for name in names])
    if logs and raw.min() <= 0:
        return None
    values = np.log(raw) if logs else raw
    usual = np.median(values, axis=1, keepdims=True)
    if (values != usual).any(axis=0).sum() < len(names) + rules.COMBINATION_SPARE_ROWS:
        return None
    means, scale = values.mean(axis=1), values.std(axis=1)
    unit = (values - means[:, None]) / scale[:, None]
    weights = np.linalg.eigh(unit @ unit.T)[1][:, 0]
    # The whole is the variable that weighs most; of two alike, the later.
    target = int(np.argmax(np.abs(weights) * (1 + 0.01 * np.arange(len(names)))))
    weights = weights / -weights[target]
    residual = weights @ unit
    slopes = weights * scale[target] / scale
    exact = residual.var() < _EXACT
    if not exact:
        errors = np.array([_step(row) / 2 for row in raw])[:, None] / (raw if logs else 1)
        slack = rules.ROUNDING_SLACK * np.abs(slopes) @ errors / scale[target]
        if residual.var() > rules.ROUNDED_UNEXPLAINED or (np.abs(residual) > slack).any():
            return None
    others = [j for j in range(len(names)) if j != target]
    name, sources = names[target], tuple(names[j] for j in others)
    if ((raw == 0) | (raw == 1)).all() and (raw.sum(axis=0) == 1).all():
        return Relation("dummies", name, sources)
    digits, detail = (6, "") if exact else (3, ", up to rounding")
    constant = -slopes @ means
    if logs:
        term = _product(np.exp(constant), slopes[others], sources)
        return Relation("product", name, sources, term=term, detail=detail)
    negligible = abs(constant) < scale[target] * (1e-6 if exact else 0.02)
    term = _sum(0.0 if negligible else constant, slopes[others], sources, digits)
    return Relation("linear", name, sources, term=term, detail=detail)


def _step(values: Array) -> float:
    """The unit to which the values were rounded, or 0. A flag is never rounded."""
    if len(np.unique(values[:200])) > 2:
        for decimals in range(7):
            scaled = values * 10**decimals
            if (np.abs(scaled - np.round(scaled)) <= 2e-7 * np.abs(scaled)).all():
                return 10.0**-decimals
    return 0.0


def _sum(constant: float, slopes: Array, names: Sequence[str], digits: int) -> str:
    text = f"{constant:.{digits + 1}g}" if constant else ""
    for slope, name in zip(slopes, names):
        size = f"{abs(slope):.{digits}g}"
        sign = (" - " if text else "-") if slope < 0 else " + " if text else ""
        text += sign + ("" if size == "1" else f"{size} * ") + quoted(name)
    return text if [text] == list(map(quoted, names)) else f"I({text})"


def _product(constant: float, slopes: Array, names: Sequence[str]) -> str:
    """Nothing, unless the powers are such as people write."""
    powers = [(round(float(slope), 1) or float(slope), name) for slope, name in zip(slopes, names)]
    if any(
        abs(slope - power) > 0.02 or abs(power) > 4 for slope, (power, _) in zip(slopes, powers)
    ):
        return ""
    text = "" if abs(constant - 1) < 0.03 else f"{constant:.3g}"
    for power, name in sorted(powers, key=lambda pair: pair[0] < 0):
        text = (f"{text} * " if text else "") if power > 0 else f"{text or 1}/"
        text += quoted(name) + ("" if abs(power) == 1 else f"^{abs(power):.3g}")
    return f"I({text})"
