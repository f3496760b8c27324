"""The search for a donor whose predicted mean is near, at one level or two."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.models.arrays import pick


def _stable_order(means: Array) -> Array:
    """Of numbers with nine decimals. Sorting integers that end in the position is far quicker than
    a stable sort."""
    bits = len(means).bit_length()
    if not abs(means).max() * 1e9 < min(2.0 ** (62 - bits), 2.0**50):
        return np.argsort(means, kind="stable")
    keys = (np.rint(means * 1e9).astype(np.int64) << bits) + np.arange(len(means))
    return np.sort(keys) & ((1 << bits) - 1)


class Donors:
    """The `rows` that have positive `weights`. `order` has them by their latest predicted means."""

    def __init__(self, weights: Array) -> None:
        self._weights, self.rows = weights, np.flatnonzero(weights > 0)
        self._even = not np.ptp(weights[self.rows])
        self._tied: bool | None = None

    def rank(self, means: Array) -> None:
        """`means` are those of `rows`."""
        means = means.round(9)
        order = np.argsort(means) if self._tied is False else _stable_order(means)
        self._means, self.order = means[order], self.rows[order]
        self._tied = bool((self._means[rules.DONORS :] == self._means[: -rules.DONORS]).any())
        if self._tied:
            fresh = np.append(True, self._means[1:] != self._means[:-1])
            self._runs, self._edges = np.cumsum(fresh) - 1, np.flatnonzero(np.append(fresh, True))

    def near(self, targets: Array, uniforms: Array, seed: int) -> Array:
        """For `targets` (imputations, recipients), the place in `order` of one of the nearest
        donors, in proportion to its weight. `uniforms` has two for each target."""
        means, count = self._means, min(rules.DONORS, len(self._means))
        first = np.searchsorted(means[:-count] + means[count:], 2 * targets)
        weights = self._weights[self.order]
        if self._even:
            chosen = first + (count * uniforms[0]).astype(np.intp)
        else:
            chosen = first + pick(weights[first + np.arange(count)[:, None, None]], uniforms[0])
        if self._tied:
            return self._among_ties(chosen, uniforms[1], weights, np.random.default_rng(seed))
        return chosen

    def _among_ties(
        self, chosen: Array, uniforms: Array, weights: Array, rng: np.random.Generator
    ) -> Array:
        """Rows with one predicted mean are all as near. A Bayesian bootstrap of them keeps the
        imputations proper, which the parameters' draw cannot do for them."""
        runs, moved = self._runs[chosen], chosen.copy()
        sums = np.zeros(len(weights) + 1)
        for copy, (low, high) in enumerate(zip(self._edges[runs], self._edges[runs + 1])):
            np.cumsum(weights * rng.exponential(size=len(self._weights))[self.order], out=sums[1:])
            at = np.flatnonzero(high - low > 1)
            low, high = low[at], high[at]
            points = sums[low] + uniforms[copy, at] * (sums[high] - sums[low])
            moved[copy, at] = np.minimum(np.maximum(sums.searchsorted(points) - 1, low), high - 1)
        return moved
