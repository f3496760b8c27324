"""The mean outcome with the treatment set to a, and the mediators M as under b.

With T a row's part in the population, w its balancing weights, m_a(M) its predicted outcome and
e_ab the mean of that over f(M | b), the g-formula (Pearl's mediation formula) averages T e_ab. AIPW
is the multiply robust estimator of Tchetgen Tchetgen and Shpitser. It adds

    w_a f(M | b) / f(M | a) (Y - m_a(M)) + w_b (m_a(M) - e_ab).

With the mediators held at h, the g-formula averages T m_a(h), and AIPW adds
w_a 1(M = h) / f(h | a) (Y - m_a(h)).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import offsets
from cmformula.effects.layout import Layout
from cmformula.effects.mediation.draws import Draws, with_values
from cmformula.effects.mediation.nodes import log_density
from cmformula.effects.mediation.sums import Page, Sums
from cmformula.effects.smooth import Smooth
from cmformula.models.density import Density
from cmformula.tables.analysis import Analysis
from cmformula.tables.sample import Block

_LARGEST_LOG_RATIO = 50.0  # reached only by candidates that weigh nothing


class Observed:
    """The models at a block's own mediators, with everyone in each arm in turn."""

    def __init__(self, analysis: Analysis, layout: Layout, block: Block) -> None:
        self._analysis, name = analysis, analysis.treatment.model.name
        self.arms = [
            layout.under(with_values(block, {}), name, arm) for arm in range(len(layout.arms))
        ]

    @cached_property
    def outcome(self) -> list[Density]:
        return [predicted(self._analysis, block) for block in self.arms]

    @cached_property
    def mediators(self) -> list[list[Density]]:
        fits = self._analysis.mediators
        return [[fit.model.at(fit.theta, block) for fit in fits] for block in self.arms]

    def ratio(self, source: int | None, arm: int) -> Array:
        """f(M | source) / f(M | arm), or without a source 1 / f(M | arm)."""
        logs = -np.sum([log_density(at) for at in self.mediators[arm]], axis=0)
        if source is not None:
            logs += np.sum([log_density(at) for at in self.mediators[source]], axis=0)
        return np.exp(np.minimum(logs, _LARGEST_LOG_RATIO))


def predicted(analysis: Analysis, block: Block) -> Density:
    """With the design's own columns."""
    model = analysis.outcome.model
    theta = model.raw_parameters(analysis.outcome.theta)
    return model.family.density(theta, model.raw_predictors_in(block))


class WorldMeans:
    """The sums behind those means, for the layout's worlds and then for each arm at `held`."""

    def __init__(self, sums: Sums, augment: bool) -> None:
        self._sums, self._analysis, self._layout = sums, sums.analysis, sums.target.layout
        self._augment, arms = augment, len(self._layout.arms)
        count = len(self._layout.worlds) + (arms if self._layout.held else 0)
        self._predictions = sums.places(count)
        self._residuals = sums.places(count if augment else 0, weighted=True)
        self._size, self._link_slopes = sums.places(1), sums.places(arms)

    def add_observed(self, page: Page, observed: Observed) -> None:
        """All the terms that are no mean over the mediators."""
        size = (
            1.0
            if self._sums.target.per is None
            else offsets.exposure_in(self._analysis, page.block)
        )
        page.values[self._size] = page.population * size
        for place, at in zip(self._link_slopes, observed.outcome):
            page.values[place] = page.population * at.slope
        for place, (arm, source) in zip(self._residuals, self._layout.worlds):
            self._predict(page, place, page.weighting.weights[source], observed.outcome[arm])
            self._correct(page, place, observed, arm, source, page.weighting.weights[arm])
        if self._layout.held:
            self._add_held(page, observed)

    def add_drawn(
        self, page: Page, observed: Observed, world: int, draws: Draws, at: Density
    ) -> None:
        arm, source = self._layout.worlds[world]
        terms = [(self._predictions[world], page.population)]
        if self._augment:
            terms.append((self._residuals[world], -page.weighting.weights[source]))
        for place, times in terms:
            page.expect(place, times, draws, at.mean, observed.outcome[arm].mean)
            self._through_outcome(place, draws.repeated(page.inside * times) * draws.weights, at)

    def _add_held(self, page: Page, observed: Observed) -> None:
        names = [fit.model.name for fit in self._analysis.mediators]
        held, block = dict(zip(names, self._layout.held)), page.block
        fixed = with_values(block, {name: np.array([value]) for name, value in held.items()})
        there = np.all([block.flat(block.values(name)) == held[name] for name in names], axis=0)
        for arm, weights in enumerate(page.weighting.weights):
            world = len(self._layout.worlds) + arm
            under = self._layout.under(fixed, self._analysis.treatment.model.name, arm)
            at = predicted(self._analysis, under)
            self._predict(page, self._predictions[world], page.population, at)
            if self._augment:
                self._correct(page, self._residuals[world], observed, arm, None, weights * there)

    def _predict(self, page: Page, place: int, times: Array, at: Density) -> None:
        page.values[place] += times * at.mean
        self._through_outcome(place, page.inside * times, at)

    def _correct(
        self,
        page: Page,
        place: int,
        observed: Observed,
        arm: int,
        source: int | None,
        weights: Array,
    ) -> None:
        """Add the residuals, weighted by a ratio of the mediators' densities too."""
        at = observed.outcome[arm]
        if source != arm:
            weights = weights * observed.ratio(source, arm)
        values = weights * (self._analysis.outcome.model.response(page.block) - at.mean)
        page.values[place] += values
        self._through_outcome(place, -page.inside * weights, at)
        if source != arm and self._sums.variance:
            self._through_mediators(place, -page.inside * values, observed.mediators[arm])
            if source is not None:
                self._through_mediators(place, page.inside * values, observed.mediators[source])

    def _through_outcome(self, place: int, times: Array, at: Density) -> None:
        if self._sums.variance:
            fit = self._analysis.outcome
            self._sums.depend(place, fit, (times * at.slope) @ at.x.T @ fit.model.basis.matrix.T)

    def _through_mediators(self, place: int, times: Array, densities: Sequence[Density]) -> None:
        for fit, at in zip(self._analysis.mediators, densities):
            self._sums.depend(place, fit, np.array([at.gradient(own) for own in times]))

    def means(self, augmented: bool) -> Smooth:
        """(groups, 1, worlds), on the outcome's own scale."""
        total = self._sums[self._predictions[None]]
        if augmented:
            total = total + self._sums[self._residuals[None]]
        unit = self._sums.target.per or self._analysis.outcome.model.variable.scale
        return Smooth.constant(unit) * total / self._sums[self._size[None]]

    @property
    def link_slopes(self) -> Array:
        """(groups, 1, arms): how each arm's mean moves with the outcome's linear predictor."""
        slopes = self._sums[self._link_slopes[None]].value / self._sums[self._size[None]].value
        return slopes * (self._sums.target.per or 1.0)
