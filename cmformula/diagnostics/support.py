"""Where a dose or a shift leaves the data's support, and how uneven a dose's weights are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.diagnostics import rules
from cmformula.effects.doses.weights import DoseWeights
from cmformula.effects.units import effective_size
from cmformula.estimation.estimation import Estimation
from cmformula.models.density import Density
from cmformula.tables.sample import Block
from cmformula.tables.table import Part
from cmformula.tables.variable import Variable

_BINS, _POINTS = 30, 60  # of a histogram, and of the curve of support
_SLACK = 1e-9  # of the range, for rounding in a shifted dose


class Support(NamedTuple):
    """`bins` run from `low` to `high`, with the share of rows that is `observed` there, and under
    a shift the shares that are `shifted` and `weighted` there. `reach` is the share of rows for
    which each dose of its index is likely."""

    bins: pd.DataFrame
    reach: pd.Series


class _Versions:
    """A part's completed rows: their doses, and the range that the dose model gives each."""

    def __init__(self, weighting: DoseWeights, block: Block, seen: Array) -> None:
        fit = weighting.fit
        variable, at = fit.model.variable, fit.model.predict(fit.theta, block)
        self.doses = block.flat(block.values(fit.model.name))
        self.weights = weighting.by_arm(block)
        tail = np.full(len(self.doses), (1 - rules.LIKELY_DOSES) / 2)
        self._low, self._high = (_quantile(variable, at, p, seen) for p in (tail, 1 - tail))

    def likely(self, doses: Array) -> Array:
        return (self._low <= doses) & (doses <= self._high)


def _quantile(variable: Variable, at: Density, p: Array, seen: Array) -> Array:
    """Within an ordinal model's bin, the doses are spread as the sorted ones `seen` there are."""
    encoded = at.quantile(p)
    if variable.cuts is None:
        return variable.decode(encoded)
    bins, chances = encoded.astype(np.intp), at.probabilities()
    own, upto = (each[bins, np.arange(len(p))] for each in (chances, chances.cumsum(axis=0)))
    ends = np.searchsorted(variable.encode(seen), np.arange(len(chances) + 1))
    first, count = ends[bins], np.diff(ends)[bins]
    places = np.clip((1 - (upto - p) / own) * count, 0, count - 1)
    return seen[first + places.astype(np.intp)]


def _parts(estimation: Estimation) -> Iterator[tuple[Part, _Versions]]:
    seen = np.sort(estimation.study.sample.frame[estimation.study.structure.a].observed)
    for analysis in estimation.analyses():
        weighting = DoseWeights(analysis, estimation.target.layout)
        for part in analysis.described:
            yield part, _Versions(weighting, part.block, seen)


def support_records(estimation: Estimation) -> Iterator[dict[str, Any]]:
    """A record for each group and setting of the dose. A unit whose group was imputed is counted
    in its likeliest one."""
    study, layout = estimation.study, estimation.target.layout
    sample, sums = study.sample, _unit_sums(estimation)
    masses, whole = sums[0, :, 0], sums[0, 0, 0]
    likeliest = masses[1:].argmax(axis=0) + 1 if layout.by else 0
    reweighted = next(estimation.analyses()).completeness is not None
    for group, mass in enumerate(masses):
        inside = np.flatnonzero((mass > 0) & (likeliest == group if group else True))
        heaviest, total = inside[whole[inside].argmax()], mass @ sample.weights
        for name, (weights, beyond, unlikely) in zip(layout.arms, sums[1:, group].swapaxes(0, 1)):
            own = weights[inside] / mass[inside]
            record = {
                "arm": name,
                "n": len(inside),
                "ess": effective_size(weights * sample.weights),
                "beyond_range": beyond @ sample.weights / total,
                "unlikely": unlikely @ sample.weights / total,
                "max_weight": own.max(),
                "max_weight_row": sample.frame.index[inside[own.argmax()]],
                "max_missingness_weight": whole[heaviest] if reweighted else np.nan,
                "max_missingness_row": sample.frame.index[heaviest] if reweighted else None,
            }
            yield record | ({"group": layout.groups[group]} if layout.by else {})


def _unit_sums(estimation: Estimation) -> Array:
    """Shape (4, groups, arms, units): a unit's mass, its weight, and how much of it is set to a
    dose that is beyond the observed range, or unlikely. They are means over any imputations."""
    study, layout = estimation.study, estimation.target.layout
    seen = study.sample.frame[study.structure.a].observed
    least, most = seen.min() - _SLACK * np.ptp(seen), seen.max() + _SLACK * np.ptp(seen)
    sums = np.zeros((4, len(layout.groups), len(layout.arms), len(study.sample)))
    for part, rows in _parts(estimation):
        marks = layout.membership(part.block) if layout.by else ()
        for arm, weights in enumerate(rows.weights):
            doses = layout.doses(rows.doses, arm)
            beyond = (doses < least) | (doses > most)
            values = np.array([np.ones(len(doses)), weights, beyond, beyond | ~rows.likely(doses)])
            for group, inside in enumerate([1.0, *marks]):
                own = part.unit_sums((values * inside).reshape(4, *part.block.shape))
                np.add.at(sums[:, group, arm].T, part.block.rows, own.T)
    return sums / estimation.plan.tables


def support_of(estimation: Estimation) -> Support:
    study, layout = estimation.study, estimation.target.layout
    seen = study.sample.frame[study.structure.a].observed
    shift = layout.values[1] if layout.shifted else 0.0
    edges, grid = _edges(seen, shift), np.unique(seen)
    if len(grid) > _POINTS:
        grid = np.linspace(grid[0], grid[-1], _POINTS)
    shares, reach, total = np.zeros((3, len(edges) - 1)), np.zeros(len(grid)), 0.0
    for part, rows in _parts(estimation):
        mass = part.total_weights(study.sample.weights)
        kinds = (rows.doses, mass), (rows.doses + shift, mass), (rows.doses, mass * rows.weights[1])
        shares += [np.histogram(doses, edges, weights=weights)[0] for doses, weights in kinds]
        reach += rows.likely(grid[:, None]) @ mass
        total += mass.sum()
    names = ("observed", "shifted", "weighted") if layout.shifted else ("observed",)
    bins = {"low": edges[:-1], "high": edges[1:], **dict(zip(names, shares / total))}
    return Support(pd.DataFrame(bins), pd.Series(reach / total, grid))


def _edges(seen: Array, shift: float) -> Array:
    """Rounded doses fall evenly into bins only if those are a whole number of their steps wide."""
    low, high = seen.min() + min(shift, 0), seen.max() + max(shift, 0)
    step, grain = (high - low) / _BINS, np.diff(np.unique(seen)).min()
    if grain > step / 8:
        step = grain * np.ceil(step / grain - 1e-9)
        low = seen.min() - grain * (np.ceil((seen.min() - low) / grain - 1e-9) + 0.5)
    return low + step * np.arange(np.floor((high - low) / step + 1e-9) + 2)
