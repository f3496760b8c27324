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
from cmformula.models.families import Family


class Shares:
    """`fractions` (copies, units) sum to one in each unit. `net` are the weights by factor,
    (factors or 1, copies, units), and `weights` are those times the sampling weights, with their
    rows flat. `value` is the weighted log likelihood. With broad units, `own` (factors, 1, units)
    marks their missing values' factors, and `alone` are the fractions under those."""

    def __init__(
        self, law: Law, factors: Sequence[Family], candidates: Candidates, sampling: Array
    ) -> None:
        block, offset, broad = candidates
        self._sampling = sampling
        self.own: Array | None = None
        if block.copies == 1:
            self.fractions = np.ones(block.shape)
            units = np.sum([factor.log_density for factor in factors], axis=0)
        else:
            self.fractions, units = normalised([f.log_density for f in factors], offset)
        self.net = self.fractions[None]
        if broad is not None:
            frame = law.sample.frame
            own = np.array([frame[m.name].missing[block.rows] & broad for m in law.models])[:, None]
            logs = [f.log_density.reshape(block.shape) * o for f, o in zip(factors, own) if o.any()]
            prior, ones = normalised(logs, offset)
            self.own, self.alone, self._prior = 1.0 * own, prior, prior * own
            self.net, units = self.fractions - self._prior, units - ones * broad
        self.value = float(sampling @ units)
        self.weights = (self.net * sampling).reshape(len(self.net), -1)

    def covariance(self, changes: Array) -> Array:
        """How `weights` move with changes in the factors' log densities, (r, factors, rows)."""
        changes = changes.reshape(*changes.shape[:2], *self.fractions.shape)
        total = changes.sum(axis=1, keepdims=True)
        total -= np.einsum("rfkn,kn->rfn", total, self.fractions)[:, :, None]
        total *= self.fractions * self._sampling
        if self.own is not None:
            own = np.einsum("rfkn,fn->rkn", changes, self.own[:, 0])
            own -= np.einsum("rkn,kn->rn", own, self.alone)[:, None]
            total = total - (own * self._sampling)[:, None] * self._prior
        return total.reshape(*total.shape[:2], -1)
