"""Predictive mean matching: a missing value is copied from a row whose predicted mean is near.

Donors are predicted at the fit and recipients at a draw of the parameters, as in mice. One of the
five nearest is chosen in proportion to its sampling weight.
"""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.chain.posteriors import Posterior
from cmformula.methods.machinery.chain.sheet import Gaps
from cmformula.models.arrays import pick


def _stable_order(means: Array) -> Array:
    """Of numbers with nine decimals. Sorting integers that end in the position is far quicker than
    a stable sort."""
    bits = len(means).bit_length()
    if not abs(means).max() * 1e9 < min(2.0 ** (62 - bits), 2.0**50):
        return np.argsort(means, kind="stable")
    keys = (np.rint(means * 1e9).astype(np.int64) << bits) + np.arange(len(means))
    return np.sort(keys) & ((1 << bits) - 1)


class Matching:
    """If `smooth`, the value is a quantile of many near donors' values, so that a small change in
    the fit changes it little. A jackknife would otherwise measure the noise of matching anew."""

    def __init__(self, posterior: Posterior, smooth: bool) -> None:
        self.posterior, self.smooth = posterior, smooth
        column = posterior.sheet.sample.frame[posterior.model.name]
        self._size = len(column.values)
        self._donors = np.flatnonzero(posterior.weights > 0)
        self._continuous = (
            column.kind == "number"
            and len(column.support)
            > len(column.observed) / rules.CONTINUOUS_ROWS_PER_VALUE + rules.CONTINUOUS_SPARE_VALUES
        )
        self._tied: bool | None = None
        self._even = not np.ptp(posterior.weights[self._donors])

    def refit(self) -> None:
        posterior = self.posterior
        posterior.refit()
        self._values = posterior.sheet.filled[posterior.model.name].copy()
        means = posterior.fitted()[0, self._donors].round(9)
        order = np.argsort(means) if self._tied is False else _stable_order(means)
        self._means, self._order = means[order], self._donors[order]
        self._tied = bool((self._means[rules.DONORS :] == self._means[: -rules.DONORS]).any())
        if self._tied:
            fresh = np.append(True, self._means[1:] != self._means[:-1])
            self._runs, self._edges = np.cumsum(fresh) - 1, np.flatnonzero(np.append(fresh, True))

    def draw(self, gaps: Gaps, rng: np.random.Generator) -> Array:
        means, count = self._means, min(rules.DONORS, len(self._means))
        targets = self.posterior.drawn_predictors(gaps, rng)[0][:, 0]
        uniforms, seed = rng.random((3, *targets.shape)), rng.integers(2**63)
        first = np.searchsorted(means[:-count] + means[count:], 2 * targets)
        weights = self.posterior.weights[self._order]
        if self._even:
            chosen = first + (count * uniforms[0]).astype(np.intp)
        else:
            chosen = first + pick(weights[first + np.arange(count)[:, None, None]], uniforms[0])
        if self._tied:
            chosen = self._among_ties(chosen, uniforms[1], weights, np.random.default_rng(seed))
        if self.smooth:
            return self._quantiles(chosen.ravel(), uniforms[2].ravel()).reshape(chosen.shape)
        return self._values[self._order[chosen]]

    def _among_ties(
        self, chosen: Array, uniforms: Array, weights: Array, rng: np.random.Generator
    ) -> Array:
        """Rows with one predicted mean are all as near. A Bayesian bootstrap of them keeps the
        imputations proper, which the parameters' draw cannot do for them."""
        runs, moved = self._runs[chosen], chosen.copy()
        sums = np.zeros(len(weights) + 1)
        for copy, (low, high) in enumerate(zip(self._edges[runs], self._edges[runs + 1])):
            np.cumsum(weights * rng.exponential(size=self._size)[self._order], out=sums[1:])
            at = np.flatnonzero(high - low > 1)
            low, high = low[at], high[at]
            points = sums[low] + uniforms[copy, at] * (sums[high] - sums[low])
            moved[copy, at] = np.minimum(np.maximum(sums.searchsorted(points) - 1, low), high - 1)
        return moved

    def _quantiles(self, centres: Array, uniforms: Array) -> Array:
        """Donors fade in and out at the pool's edges, and a continuous value is interpolated."""
        count = min(int(rules.SMOOTH_DONORS * np.sqrt(self._size)), len(self._order))
        first = np.clip(centres - count // 2, 0, len(self._order) - count)
        pools = self._order[first + np.arange(count)[:, None]]
        nearness = 1 - abs(np.linspace(-1, 1, count + 2)[1:-1, None])
        ranks = np.argsort(self._values[pools], axis=0)
        values = np.take_along_axis(self._values[pools], ranks, axis=0)
        weights = np.take_along_axis(self.posterior.weights[pools] * nearness, ranks, axis=0)
        if not self._continuous:
            return values[pick(weights, uniforms), np.arange(len(centres))]
        middles = (np.cumsum(weights, axis=0) - weights / 2) / weights.sum(axis=0)
        passed = np.clip((uniforms - middles[:-1]) / np.diff(middles, axis=0), 0, 1)
        return values[0] + (passed * np.diff(values, axis=0)).sum(axis=0)
