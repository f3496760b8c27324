"""The weights with which a block's completed rows enter the observed-data likelihood.

A unit's likelihood is the sum of t exp(offset) over its candidates. The same sum over just the
missing values' own factors estimates one. For a `broad` unit, the first is divided by the second.
Their errors then cancel, and a model with many parameters can gain nothing by fitting the
candidates themselves. Its weights in those factors are the difference of the two sets of fractions.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.law import Candidates, Law, normalised
from cmformula.models.density import Density


class Shares:
    """`fractions` (copies, units) sum to one in each unit. `weights` (factors or 1, rows) are each
    factor's, times the sampling weights. `value` is the weighted log likelihood.

    With broad units, `own` (factors, 1, units) marks their missing values' factors, and `alone` are
    the fractions under those.
    """

    def __init__(
        self, law: Law, factors: Sequence[Density], candidates: Candidates, sampling: Array
    ) -> None:
        block, offset, broad = candidates
        self._sampling = sampling
        self.own: Array | None = None
        if block.copies == 1:
            self.fractions = np.ones(block.shape)
            units = np.sum([factor.log_density for factor in factors], axis=0)
        else:
            self.fractions, units = normalised([f.log_density for f in factors], offset)
        net = self.fractions[None]
        if broad is not None:
            frame = law.sample.frame
            own = np.array([frame[m.name].missing[block.rows] & broad for m in law.models])[:, None]
            logs = [f.log_density.reshape(block.shape) * o for f, o in zip(factors, own) if o.any()]
            prior, ones = normalised(logs, offset)
            self.own, self.alone = 1.0 * own, prior
            net, units = self.fractions - prior * own, units - ones * broad
        self.value = float(sampling @ units)
        self.weights = (net * sampling).reshape(len(net), -1)

    def mean(self, changes: Array) -> Array:
        """The change in each unit's log likelihood. `changes` (1 or 2, copies, units) are those in
        the log density of all the factors, and of the missing values' own."""
        mean = np.einsum("kn,kn->n", changes[0], self.fractions)
        return mean if self.own is None else mean - np.einsum("kn,kn->n", changes[1], self.alone)

    def covariance(self, changes: Array) -> Array:
        """How `weights` move with those changes."""

        def moved(change: Array, fractions: Array) -> Array:
            return (change - np.einsum("kn,kn->n", change, fractions)) * fractions * self._sampling

        total = moved(changes[0], self.fractions)[None]
        if self.own is not None:
            total = total - moved(changes[1], self.alone) * self.own
        return total.reshape(len(total), -1)
