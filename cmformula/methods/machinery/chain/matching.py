"""Predictive mean matching: a missing value is copied from a row whose predicted mean is near.

Donors are predicted at the fit and recipients at a draw of the parameters, as in mice. One of the
five nearest is chosen in proportion to its sampling weight.
"""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods.machinery.chain.posteriors import Posterior
from cmformula.models.families import pick

DONORS = 5


class Matching:
    """If `smooth`, the value is a quantile of many near donors' values, so that a small change in
    the fit changes it little. A jackknife would otherwise measure the noise of matching anew."""

    def __init__(self, posterior: Posterior, smooth: bool) -> None:
        self.posterior, self.smooth = posterior, smooth
        column = posterior.sheet.sample.frame[posterior.model.name]
        self._values, self._size = column.values, len(column.values)
        self._donors = np.flatnonzero(posterior.weights > 0)
        self._tied: bool | None = None

    def refit(self) -> None:
        posterior = self.posterior
        posterior.refit()
        means = (posterior.predictors(posterior.theta)[0] + posterior.offset())[self._donors].round(
            9
        )
        order = np.argsort(means, kind="stable" if self._tied is not False else None)
        self._means, self._order = means[order], self._donors[order]
        self._tied = bool((self._means[DONORS:] == self._means[:-DONORS]).any())

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        posterior, means, order = self.posterior, self._means, self._order
        targets = posterior.predictors(posterior.parameters(rng)[0], rows)[0] + posterior.offset(
            rows
        )
        count, uniforms = min(DONORS, len(means)), rng.random((3, len(rows)))
        first = np.searchsorted(means[:-count] + means[count:], 2 * targets)
        weights = posterior.weights[order]
        chosen = first + pick(weights[first + np.arange(count)[:, None]], uniforms[0])
        own = np.random.default_rng(int(uniforms[2, 0] * 2**53)) if self._tied else None
        if own is not None:
            # Rows with one predicted mean are all as near. A Bayesian bootstrap of them keeps the
            # imputations proper, which the parameters' draw cannot do for them.
            sums = np.append(0, np.cumsum(weights * own.exponential(size=self._size)[order]))
            low, high = (np.searchsorted(means, means[chosen], side) for side in ("left", "right"))
            points = sums[low] + uniforms[1] * (sums[high] - sums[low])
            chosen = np.clip(np.searchsorted(sums, points) - 1, low, high - 1)
        return self._quantiles(chosen, uniforms[2]) if self.smooth else self._values[order[chosen]]

    def _quantiles(self, centres: Array, uniforms: Array) -> Array:
        count = min(int(1.5 * np.sqrt(self._size)), len(self._order))
        first = np.clip(centres - count // 2, 0, len(self._order) - count)
        pools = self._order[first + np.arange(count)[:, None]]
        pools = np.take_along_axis(pools, np.argsort(self._values[pools], axis=0), axis=0)
        chosen = pick(self.posterior.weights[pools], uniforms)
        return self._values[pools[chosen, np.arange(len(centres))]]
