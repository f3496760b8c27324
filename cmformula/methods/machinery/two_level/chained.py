"""Chained equations at two levels: each variable given all the others and their cluster means."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods.machinery.chain.donors import Donors
from cmformula.methods.machinery.two_level.factors import Factor
from cmformula.methods.machinery.two_level.sweeps import Chain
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
        self.models = models
        self.factors = [self.factor(model, observed=True) for model in models]
        self._changing = [self.sample.split(self.sample.rows, m.predictors)[1] for m in models]
        self._donors = {f.name: self._donors_for(f) for f in self.factors if f.name in matched}

    def sweep(self, tuning: bool) -> None:
        for factor, rows in zip(self.factors, self._changing):
            if len(rows):
                factor.state = factor.rebuilt(rows, self.filled)
            factor.update(self.rng, tuning)
            if factor.name in self._donors:
                self.write(factor.name, self._donated(factor))
            else:
                self.write(factor.name, self.drawn(factor))
                self.check_defined(factor.name, self.models)

    def _donors_for(self, factor: Factor) -> Donors:
        """A cluster's first row stands for it, if they share the variable."""
        rows = self.nesting.firsts if factor.name in self.nesting.constant else self.sample.rows
        weights = np.zeros(len(self.sample))
        weights[rows] = self.clusters.weights[self.clusters.codes[rows]] * factor.shown[rows]
        return Donors(weights)

    def _donated(self, factor: Factor) -> Array:
        name, donors, rng = factor.name, self._donors[factor.name], self.rng
        donors.rank(factor.at(factor.state, donors.rows).predictor)
        targets = factor.at(factor.state, self.units(name)).predictor[None]
        places = donors.near(targets, rng.random((2, *targets.shape)), int(rng.integers(2**63)))
        return self.filled[name][donors.order[places[0]]]
