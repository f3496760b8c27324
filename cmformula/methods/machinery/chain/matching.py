"""Predictive mean matching: a missing value is copied from a row whose predicted mean is near.

Donors are predicted at the fit and recipients at a draw of the parameters, as in mice. One of the
five nearest is chosen in proportion to its sampling weight.
"""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.chain.donors import Donors
from cmformula.methods.machinery.chain.posteriors import Posterior
from cmformula.methods.machinery.chain.sheet import Gaps
from cmformula.models.arrays import pick


class Matching:
    """If `smooth`, the value is a quantile of many near donors' values, so that a small change in
    the fit changes it little. A jackknife would otherwise measure the noise of matching anew."""

    def __init__(self, posterior: Posterior, smooth: bool) -> None:
        self.posterior, self.smooth = posterior, smooth
        column = posterior.sheet.sample.frame[posterior.model.name]
        self._size = len(column.values)
        self._donors = Donors(posterior.weights)
        self._continuous = (
            column.kind == "number"
            and len(column.support)
            > len(column.observed) / rules.CONTINUOUS_ROWS_PER_VALUE + rules.CONTINUOUS_SPARE_VALUES
        )

    def refit(self) -> None:
        posterior = self.posterior
        posterior.refit()
        self._values = posterior.sheet.filled[posterior.model.name].copy()
        self._donors.rank(posterior.fitted()[0, self._donors.rows])

    def draw(self, gaps: Gaps, rng: np.random.Generator) -> Array:
        targets = self.posterior.drawn_predictors(gaps, rng)[0][:, 0]
        uniforms, seed = rng.random((3, *targets.shape)), int(rng.integers(2**63))
        chosen = self._donors.near(targets, uniforms, seed)
        if self.smooth:
            return self._quantiles(chosen.ravel(), uniforms[2].ravel()).reshape(chosen.shape)
        return self._values[self._donors.order[chosen]]

    def _quantiles(self, centres: Array, uniforms: Array) -> Array:
        """Donors fade in and out at the pool's edges, and a continuous value is interpolated."""
        count = min(int(rules.SMOOTH_DONORS * np.sqrt(self._size)), len(self._donors.order))
        first = np.clip(centres - count // 2, 0, len(self._donors.order) - count)
        pools = self._donors.order[first + np.arange(count)[:, None]]
        nearness = 1 - abs(np.linspace(-1, 1, count + 2)[1:-1, None])
        ranks = np.argsort(self._values[pools], axis=0)
        values = np.take_along_axis(self._values[pools], ranks, axis=0)
        weights = np.take_along_axis(self.posterior.weights[pools] * nearness, ranks, axis=0)
        if not self._continuous:
            return values[pick(weights, uniforms), np.arange(len(centres))]
        middles = (np.cumsum(weights, axis=0) - weights / 2) / weights.sum(axis=0)
        passed = np.clip((uniforms - middles[:-1]) / np.diff(middles, axis=0), 0, 1)
        return values[0] + (passed * np.diff(values, axis=0)).sum(axis=0)
