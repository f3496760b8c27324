"""Chained equations at two levels: each variable given all the others and their cluster means."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.two_level.factors import Factor
from cmformula.methods.machinery.two_level.sweeps import Chain
from cmformula.models.arrays import pick
from cmformula.study.study import Study
from cmformula.tables.model import Model


class Chained(Chain):
    """The `matched` variables are copied from a donor whose predicted mean is near."""

    def __init__(
        self,
        study: Study,
        models: Sequence[Model],
        matched: Collection[str],
        weights: Array,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(study, [model.name for model in models], weights, rng)
        self.models, self.matched = models, matched
        self.factors = [self.factor(model, observed=True) for model in models]
        self._changing = [self.sample.split(self.sample.rows, m.predictors)[1] for m in models]

    def sweep(self, tuning: bool) -> None:
        for factor, rows in zip(self.factors, self._changing):
            if len(rows):
                factor.state = factor.rebuilt(rows, self.filled)
            factor.update(self.rng, tuning)
            if factor.name in self.matched:
                self.write(factor.name, self._donated(factor))
            else:
                self.write(factor.name, self.drawn(factor))
                self.check_defined(factor.name, self.models)

    def _donated(self, factor: Factor) -> Array:
        """One of the nearest donors, in proportion to its weight. Ties fall in a random order."""
        name, clusters, rng = factor.name, self.clusters, self.rng
        rows = self.nesting.firsts if name in self.nesting.constant else self.sample.rows
        weights = clusters.weights[clusters.codes]
        donors = rng.permutation(rows[factor.shown[rows] & (weights[rows] > 0)])
        means, targets = (factor.at(factor.state, r).predictor for r in (donors, self.units(name)))
        order, count = np.argsort(means), min(rules.DONORS, len(donors))
        donors, means = donors[order], means[order]
        middles = means[:-count] + means[count:]
        low, high = (np.searchsorted(middles, 2 * targets, side) for side in ("left", "right"))
        pools = donors[rng.integers(low, high + 1) + np.arange(count)[:, None]]
        chosen = pick(weights[pools], rng.random(len(targets)))
        return self.filled[name][pools[chosen, np.arange(len(targets))]]
