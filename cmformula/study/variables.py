"""From a formula's response and its family to a `Variable`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from cmformula.data.frame import Array, Frame
from cmformula.data.ranks import normal_scores
from cmformula.formulas.designs.formula import Formula
from cmformula.models.family import Family
from cmformula.spec.choice import Choice
from cmformula.spec.transforms import transform_of
from cmformula.study import rules
from cmformula.support.errors import DataError
from cmformula.tables.sample import Sample
from cmformula.tables.variable import Variable


def variable_of(
    formula: Formula, family: Family, frame: Frame, support: Array | None = None
) -> Variable:
    name, transform = formula.response, transform_of(formula)
    column = frame[name]
    if column.ends[0] == column.ends[1]:
        raise DataError(
            f"{name!r} is {column.spell(column.observed[0])} wherever it is observed, so it cannot "
            "be modelled. Check how the data were read, or remove it from the formulas."
        )
    if family.levelled:
        chosen = column.support if support is None else support
        return Variable(
            name, family, chosen, typical=column.support[column.counts.argmax()], ranked=True
        )
    if column.kind in ("factor", "text"):
        raise DataError(
            f"{formula} needs {name!r} to be numbers. Convert it, or drop the transform."
        )
    with np.errstate(all="ignore"):
        working = transform.forward(column.observed) if transform else column.observed
    if not np.isfinite(working).all():
        rows = frame.name_rows(np.flatnonzero(~column.missing)[~np.isfinite(working)])
        raise DataError(
            f"{formula.left} is undefined in {rows}, where {name} is too small. "
            "Use sqrt() or log1p() for a variable with zeros, or no transform."
        )
    typical = column.observed[abs(working - working.mean()).argmin()]
    scale = float(working.std()) if family.normal else 1.0
    return Variable(name, family, transform=transform, scale=scale, typical=typical)


def shaped(
    plain: Variable, shape: Choice, sample: Sample, rows: Array | None = None, fewest: int = 1
) -> Variable:
    """The variable under the family that weighs its missing values. An ordinal one's bins each
    hold at least the `fewest` of `rows`."""
    if not shape.family.ordered:
        return replace(plain, family=shape.family, spread=shape.spread, components=shape.components)
    rows = sample.split(sample.rows if rows is None else rows, [plain.name])[0]
    observed = sample.frame.values(plain.name)[rows]
    values, which, counts = np.unique(observed, return_inverse=True, return_counts=True)
    bins = np.arange(len(values)) if plain.support is not None else _bins(counts, shape.signal)
    if fewest > 1:
        bins = _merged(_with_heaps(bins, counts, fewest), counts, fewest)
    last = np.flatnonzero(np.diff(bins))
    support, cuts = values, (values[last] + values[last + 1]) / 2
    if len(last) + 1 < len(values):
        weights, transform = sample.weights[rows], plain.transform
        working = transform.forward(observed) if transform else observed
        means = np.bincount(bins[which], weights * working) / np.bincount(bins[which], weights)
        support = transform.inverse(means) if transform else means
        support = support.round() if (values == values.round()).all() else support
        support = np.clip(support, values[np.append(0, last + 1)], values[np.append(last, -1)])
    typical = support[np.searchsorted(cuts, plain.typical)]
    ranked = plain.support is not None
    return Variable(
        plain.name,
        shape.family,
        support=support,
        transform=plain.transform,
        scale=1.0,
        typical=typical,
        cuts=cuts,
        ranked=ranked,
    )


def _with_heaps(bins: Array, counts: Array, fewest: int) -> Array:
    """Round values are often heaps, and a round shift moves each on to another. So each gets a bin
    to itself."""
    padded = np.pad(counts, 1)
    beside = np.maximum(padded[:-2], padded[2:])
    heaps = np.flatnonzero(counts >= np.maximum(fewest, rules.DOSE_HEAP_RATIO * beside))
    heaps = heaps[np.argsort(-counts[heaps], kind="stable")[: rules.ORDINAL_BINS]]
    starts = np.append(np.diff(bins, prepend=0) > 0, False)
    starts[heaps] = starts[heaps + 1] = True
    return np.append(0, np.cumsum(starts[1:-1]))


def _merged(bins: Array, counts: Array, fewest: int) -> Array:
    """The smallest bin joins its smaller neighbour, until all are large enough or three remain."""
    while len(sizes := np.bincount(bins, counts)) > 3 and sizes.min() < fewest:
        small = int(sizes.argmin())
        below, _, above = np.pad(sizes, 1, constant_values=np.inf)[small : small + 3]
        bins = bins - (bins >= (small if below <= above else small + 1))
    return bins


def _bins(counts: Array, signal: float) -> Array:
    """The bin of each distinct value, given how often each was seen.

    Bins are evenly wide in normal scores, so the tails get the most. A heap is far in score from
    its neighbours, and so has a bin to itself. There are fewer bins in a small sample, and more if
    one would span much of the outcome's noise.
    """
    size = int(counts.sum())
    wanted = min(rules.ORDINAL_BINS, 2 * np.sqrt(size))
    wanted = max(
        wanted,
        min(rules.BINS_PER_SIGNAL * signal, size / rules.ROWS_PER_BIN, rules.MOST_ORDINAL_BINS),
    )
    if len(counts) <= wanted:
        return np.arange(len(counts))
    reach = -special.ndtri(
        max(
            min(rules.END_BIN_ROWS / size, rules.END_BIN_MOST_SHARE),
            rules.END_BIN_LEAST_SHARE * rules.ORDINAL_BINS / wanted,
        )
    )
    edges = np.linspace(-reach, reach, 2 * int(wanted / 2))
    bins = np.searchsorted(edges, normal_scores(counts))
    return np.unique(bins, return_inverse=True)[1]
