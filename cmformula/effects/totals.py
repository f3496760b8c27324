"""Weighted totals over a completed table, of which the estimators make mean outcomes.

With T a row's part in the target population, w_a its weight in arm a (zero in the others) and m_a
its predicted outcome, each total sums T or w_a times one term. One pass gives all that are asked
for, in each group, with their derivatives in the two models and in the table's own weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import offsets
from cmformula.effects.smooth import Smooth
from cmformula.effects.target import Target
from cmformula.effects.units import Tally
from cmformula.effects.weights import Weighting, arms_of
from cmformula.models.arrays import products
from cmformula.support.errors import ConvergenceError
from cmformula.support.parallel import advance
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis, Predicted
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block
from cmformula.tables.table import Part


class Terms:
    """What a block's completed rows contribute, on the scale on which the outcome is modelled."""

    def __init__(self, analysis: Analysis, block: Block) -> None:
        self._analysis, self._block = analysis, block

    @cached_property
    def y(self) -> Array:
        return self._analysis.outcome.model.response(self._block)

    @cached_property
    def exposure(self) -> Array:
        return offsets.exposure_in(self._analysis, self._block)

    @cached_property
    def size(self) -> Array | float:
        """How much a row counts for in a denominator."""
        return self.exposure if offsets.by_exposure(self._analysis) else 1.0

    @cached_property
    def offset(self) -> Array:
        offset = offsets.inputs_by_arm(self._analysis, self._block)[0].offset
        assert offset is not None
        return offset

    @property
    def net_y(self) -> Array:
        return self.y - self.offset if offsets.subtracts_offset(self._analysis) else self.y

    @cached_property
    def predictions(self) -> Sequence[Predicted]:
        arms, revised = self._modelled(), self._analysis.revised
        return revised(self._block, arms) if revised else arms

    def _modelled(self) -> Sequence[Predicted]:
        outcome = self._analysis.outcome
        theta = outcome.model.raw_parameters(outcome.theta)
        inputs = offsets.inputs_by_arm(self._analysis, self._block)
        return [outcome.model.family.density(theta, each) for each in inputs]

    @cached_property
    def predicted(self) -> Array:
        return np.array([arm.mean for arm in self.predictions])


class Total(NamedTuple):
    """The sum of `term` times w_a if `weighted`, and otherwise times T. `sign` is the term's
    derivative in m_a. A total that has either is one for each arm."""

    term: Callable[[Terms], Array | float]
    weighted: bool = False
    sign: int = 0


TOTALS = {
    "population": Total(lambda rows: rows.size),
    "rows": Total(lambda rows: 1.0),
    "exposure": Total(lambda rows: rows.exposure),
    "offset": Total(lambda rows: rows.offset),
    "weight": Total(lambda rows: rows.size, weighted=True),
    "outcome": Total(lambda rows: rows.net_y, weighted=True),
    "prediction": Total(lambda rows: rows.predicted, sign=1),
    "residual": Total(lambda rows: rows.y - rows.predicted, weighted=True, sign=-1),
}


class Totals:
    """`totals[name]` is a `Smooth` of shape (..., groups, 1, arms or 1), where the dots stand for
    an axis of stacked imputations if there is one. With `variance`, `tally` has the units' weights.
    """

    def __init__(
        self, analysis: Analysis, target: Target, names: Iterable[str], variance: bool
    ) -> None:
        self.analysis, self.target, self.variance = analysis, target, variance
        self._places = _places(analysis, target, names)
        self._width = max(place.stop for place in self._places.values())
        self._levels = max(len(target.layout.levels), 1)
        count, units = self._levels * self._width, len(analysis.run.weights)
        check_memory(4 * count * units, f"Keeping {count:,} totals", "Use fewer groups or arms")
        self.propensity = offsets.propensity_of(analysis)
        self.tally = Tally(units, target, math.prod(analysis.stacked))
        self._sums, self._equations = np.zeros((*analysis.stacked, count)), Equations(np.eye(count))
        self._in_propensity: Array | float = 0.0
        self._in_outcome: Array | float = 0.0
        for part in analysis.table:
            self._add(part)
            advance()
        if analysis.remainder is not None and "residual" in self._places:
            self._add_remainder(analysis.remainder)
        self._depend()
        sums = self._sums.reshape(-1, self._width)
        if not all(
            sums[:, self._places[n]].all() for n in {"population", "weight"} & {*self._places}
        ):
            where = f" in one level of {target.layout.by}" if target.layout.by else " here"
            raise ConvergenceError(f"One arm has no rows{where}, so there is nothing to compare.")

    def __getitem__(self, name: str) -> Smooth:
        chosen = np.eye(self._levels * self._width).reshape(self._levels, self._width, -1)
        return self._smooth(chosen[:, self._places[name]], self._sums, self._equations)

    def over(self, analysis: Analysis, names: Iterable[str]) -> Totals:
        """Totals of the same kind, for another analysis."""
        return Totals(analysis, self.target, names, self.variance)

    def terms(self, block: Block) -> Terms:
        return Terms(self.analysis, block)

    @property
    def outcome_range(self) -> tuple[float, float]:
        """The least and the greatest value that the terms' `y` is seen to take."""
        variable, sample = self.analysis.outcome.model.variable, self.analysis.table[0].block.sample
        ends = variable.encode(sample.frame[variable.name].support)
        return float(ends.min()), float(ends.max())

    def _in_parameters(self, slope: Array) -> Array:
        """From a derivative along the predictions' `x` to one in the outcome model's parameters."""
        return slope @ self.analysis.outcome.model.basis.matrix.T

    def _smooth(self, chosen: Array, sums: Array, equations: Equations) -> Smooth:
        """`chosen` (levels, arms, totals) picks from `sums`. The levels' sum is put before them."""
        if self.target.layout.by is not None:
            chosen = np.concatenate([chosen.sum(axis=0, keepdims=True), chosen])
        value = (chosen @ sums[..., None, :, None]).swapaxes(-1, -2)
        return Smooth(value, {equations: chosen[:, None]} if self.variance else {})

    @property
    def census(self) -> Smooth:
        """The size of the target population: counted if it can be, and otherwise estimated."""
        analysis, layout, focal = self.analysis, self.target.layout, self.target.focal
        if analysis.census is None:
            return self["population"]
        sums, equations = np.zeros(self._levels), Equations(np.eye(self._levels))
        for part in analysis.census:
            block, name = part.block, analysis.treatment.model.name
            values = np.ones((1, len(block.rows))) * Terms(analysis, block).size
            if focal is not None:
                values *= arms_of(block, name, len(layout.arms))[focal]
            values = self._by_group(values, block)
            sums += values @ part.total_weights(analysis.run.weights)
            part.add_to(equations, values, analysis.run.weights)
        return self._smooth(np.eye(self._levels)[:, None], sums, equations)

    @property
    def offset(self) -> Smooth:
        """What must be added back to a weighted mean of the total "outcome"."""
        return self["offset"] / self["population"] if "offset" in self._places else _ZERO

    @property
    def unit(self) -> Smooth:
        """The factor that turns a ratio of totals into a mean on the outcome's own scale."""
        unit = Smooth.constant(self.analysis.outcome.model.variable.scale)
        if self.target.per is not None:
            return Smooth.constant(self.target.per) * self["population"] / self["exposure"]
        return self["population"] / self["rows"] if "rows" in self._places else unit

    def _by_group(self, values: Array, block: Block) -> Array:
        """From (q, ..., rows) to (levels * q, ..., rows)."""
        if self.target.layout.by is None:
            return values
        marks = self.target.layout.membership(block)
        marks = marks.reshape(len(marks), *[1] * (values.ndim - marks.ndim + 1), *marks.shape[1:])
        return (marks * values).reshape(-1, *values.shape[1:])

    def _add(self, part: Part) -> None:
        analysis, block = self.analysis, part.block
        weights = part.total_weights(analysis.run.weights)
        terms, weighting = self.terms(block), Weighting(self.propensity, block, self.target)
        own = np.empty((self._width, *analysis.stacked, len(weights)))
        for name, place in self._places.items():
            np.multiply(_multiplier(name, weighting), TOTALS[name].term(terms), out=own[place])
        values = self._by_group(own, block)
        self._sums += (values @ weights).T
        if self.variance:
            part.add_to(self._equations, values.swapaxes(0, -2), analysis.run.weights)
            self.tally.add(part, weighting, analysis.augments(part))
            self._add_propensity_slopes(values, weighting, weights)
            self._add_outcome_slopes(terms, weighting, weights, block)

    def _add_remainder(self, remainder: Array) -> None:
        weights = self.analysis.run.weights
        values = np.zeros((self._levels, self._width, len(weights)))
        values[:, self._places["residual"]] = remainder
        self._sums += (values @ weights).ravel()
        self._equations.add(np.arange(len(weights)), values.reshape(-1, len(weights)))

    def _add_propensity_slopes(self, values: Array, weighting: Weighting, weights: Array) -> None:
        """A total's derivative in logit j is the sum of its values times d log(multiplier) x."""
        first = min((p.start for n, p in self._places.items() if TOTALS[n].weighted), default=None)
        kinds = [] if first is None else [(slice(first, None), weighting.weight_slopes)]
        if (of_population := weighting.population_slopes) is not None:
            kinds.append((slice(first), of_population))
        if not kinds:
            return
        by_level = values.reshape(self._levels, self._width, *values.shape[1:])
        slope = np.zeros((*by_level.shape[:-1], len(weighting.arms) - 1, weighting.x.shape[-2]))
        for (rows, in_logits), level in product(kinds, range(self._levels)):
            for j, change in enumerate(in_logits * weights):
                slope[level, rows, ..., j, :] = _projected(
                    by_level[level, rows], weighting.x, change
                )
        self._in_propensity = self._in_propensity + slope.reshape(*values.shape[:-1], -1)

    def _add_outcome_slopes(
        self, terms: Terms, weighting: Weighting, weights: Array, block: Block
    ) -> None:
        """Only arm a's totals rest on m_a, each by its sign times its multiplier times dm_a."""
        names = [name for name in self._places if TOTALS[name].sign]
        if not names:
            return
        stacked, columns = self.analysis.stacked, terms.predictions[0].x.shape[-2]
        slope = np.zeros((self._levels, self._width, *stacked, columns))
        factors = np.empty((len(names), *stacked, len(weights)))
        for arm, at in enumerate(terms.predictions):
            rate = weights * at.slope
            for factor, total in zip(factors, map(TOTALS.__getitem__, names)):
                multiplier = weighting.weights[arm] if total.weighted else weighting.population
                np.multiply(multiplier, rate, out=factor)
            found = _projected(self._by_group(factors, block), at.x)
            rows = [self._places[name].start + arm for name in names]
            slope[:, rows] = found.reshape(self._levels, len(names), *found.shape[1:])
        for name in names:
            slope[:, self._places[name]] *= TOTALS[name].sign
        self._in_outcome = self._in_outcome + slope.reshape(-1, *slope.shape[2:])

    def _depend(self) -> None:
        outcome, slopes = self.analysis.outcome, []
        if isinstance(self._in_propensity, np.ndarray):
            slopes.append((self.propensity, self._in_propensity))
        if isinstance(self._in_outcome, np.ndarray):
            slopes.append((outcome, self._in_parameters(self._in_outcome)))
        self._equations.depend(
            fit.equations.widened(slope.swapaxes(0, -2), fit.start) for fit, slope in slopes
        )


_ZERO = Smooth.constant(0.0)


def _places(analysis: Analysis, target: Target, names: Iterable[str]) -> dict[str, slice]:
    """Where each total stands among one group's, with those that an offset calls for. The weighted
    ones come last."""
    wanted = ["population", *names]
    if "outcome" in wanted and offsets.subtracts_offset(analysis):
        wanted.append("offset")
    if target.per is not None:
        wanted.append("exposure")
    elif offsets.by_exposure(analysis):
        wanted.append("rows")
    places, end = {}, 0
    for name in sorted(dict.fromkeys(wanted), key=lambda name: TOTALS[name].weighted):
        count = len(target.layout.arms) if TOTALS[name].weighted or TOTALS[name].sign else 1
        places[name], end = slice(end, end + count), end + count
    return places


def _multiplier(name: str, weighting: Weighting) -> Array:
    return weighting.weights if TOTALS[name].weighted else weighting.population


def _projected(multipliers: Array, x: Array, factor: Array | None = None) -> Array:
    """The sum over rows of each multiplier (q, ..., rows) times each column of the design, and
    times a `factor` (..., rows)."""
    if factor is not None and x.shape[-2] < len(multipliers) and x.ndim > factor.ndim:
        x = x * factor[..., None, :]
    elif factor is not None:
        multipliers = multipliers * factor
    if x.ndim == 2:
        flat = products(multipliers.reshape(-1, x.shape[1]), x)
        return flat.reshape(*multipliers.shape[:-1], len(x))
    return products(multipliers.swapaxes(0, 1), x).swapaxes(0, 1)
