"""Sums over a table, by group, that gather their derivatives in every model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.mediation.draws import Draws
from cmformula.effects.offsets import propensity_of
from cmformula.effects.smooth import Smooth
from cmformula.effects.target import Target
from cmformula.effects.units import Tally
from cmformula.effects.weights import Weighting
from cmformula.support.errors import ConvergenceError
from cmformula.support.parallel import advance
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import Fitted
from cmformula.tables.table import Part


class Sums:
    """Each has a place. Its terms hold a balancing weight if it is `weighted`, and otherwise the
    row's part in the population. Take the places, fill the `pages`, and then index by place."""

    def __init__(self, analysis: Analysis, target: Target, variance: bool) -> None:
        self.analysis, self.target, self.variance = analysis, target, variance
        self.propensity = propensity_of(analysis)
        self.tally = Tally(len(analysis.run.weights), target, 1)
        self.weighted: list[bool] = []
        self._groups = len(target.layout.groups)
        self._slopes: dict[Fitted, Array] = {}

    def places(self, *shape: int, weighted: bool = False) -> Array:
        start, count = len(self.weighted), int(np.prod(shape))
        self.weighted += [weighted] * count
        return np.arange(start, start + count).reshape(shape)

    def pages(self) -> Iterator[Page]:
        analysis, layout, count = self.analysis, self.target.layout, len(self.weighted)
        size, weights = self._groups * count, analysis.run.weights
        check_memory(
            4 * size * len(weights), f"Keeping {size:,} totals", "Use fewer groups or arms"
        )
        self._sums, self._equations = np.zeros((self._groups, count)), Equations(np.eye(size))
        sizes = np.zeros((self._groups, len(layout.arms)))
        for part in analysis.table:
            yield (page := Page(self, part))
            self._sums += page.inside @ page.values.T
            sizes += page.inside @ page.weighting.arms.T
            if self.variance:
                part.add_to(
                    self._equations, (page.marks[:, None] * page.values).reshape(size, -1), weights
                )
                self.tally.add(part, page.weighting, analysis.augments(part))
                self._through_weights(page)
            advance()
        if not sizes.all():
            where = f" in one level of {layout.by}" if layout.by else " here"
            raise ConvergenceError(f"One arm has no rows{where}, so there is nothing to compare.")
        self._equations.depend(
            fit.equations.widened(slope.reshape(size, -1), fit.start)
            for fit, slope in self._slopes.items()
        )

    def depend(self, place: Array | int, fit: Fitted, slope: Array) -> None:
        """Add derivatives (groups, ..., parameters) in a model's first parameters."""
        if fit not in self._slopes:
            self._slopes[fit] = np.zeros((self._groups, len(self.weighted), fit.model.size))
        self._slopes[fit][:, place, : slope.shape[-1]] += slope

    def _through_weights(self, page: Page) -> None:
        weighting, weighted = page.weighting, np.array(self.weighted)
        kinds = (weighted, weighting.weight_slopes), (~weighted, weighting.population_slopes)
        for own, changes in kinds:
            if changes is not None and own.any():
                moves = (changes[:, None] * weighting.x).reshape(-1, page.values.shape[1])
                slope = (page.inside[:, None] * page.values[own]) @ moves.T
                self.depend(np.flatnonzero(own), self.propensity, slope)

    def __getitem__(self, places: Array) -> Smooth:
        """Of the shape (groups, *places.shape)."""
        chosen = np.arange(self._sums.size).reshape(self._sums.shape)[:, places]
        slopes = {self._equations: np.eye(self._sums.size)[chosen]} if self.variance else {}
        return Smooth(self._sums[:, places], slopes)


class Page:
    """One part's `values` (places, completed rows). `marks` (groups, rows) has everyone first, and
    `inside` is that times the rows' weights."""

    def __init__(self, sums: Sums, part: Part) -> None:
        self._sums, self.block, layout = sums, part.block, sums.target.layout
        self.weighting = Weighting(sums.propensity, part.block, sums.target)
        weights = part.total_weights(sums.analysis.run.weights)
        self.marks = np.ones((1, len(weights)))
        if layout.by is not None:
            self.marks = np.vstack([self.marks, layout.membership(part.block)])
        self.inside = self.marks * weights
        self.population = self.weighting.population * self.marks[0]
        self.values = np.zeros((len(sums.weighted), len(weights)))

    def expect(self, place: int, times: Array, draws: Draws, values: Array, usual: Array) -> None:
        """Add `times` (rows,) the mean of `values` (versions,) over the mediators.

        The scores have mean zero, so each row's `usual` value can be taken off. That keeps an error
        in their integral from growing with the values' distance from zero.
        """
        self.values[place] += times * draws.mean(values)
        if self._sums.variance:
            centred = draws.repeated(self.inside * times) * (values - draws.repeated(usual))
            for fit, slope in draws.slopes(centred):
                self._sums.depend(place, fit, slope)
