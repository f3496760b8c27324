"""A model with a random intercept for the sample's clusters, fitted to a table of single rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.models import random_intercept
from cmformula.models.density import Inputs
from cmformula.models.newton import RIDGE
from cmformula.models.random_intercept import Clustered, Solution
from cmformula.support.errors import ConvergenceError
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.table import Run, Table

_FIRST_SPREAD, _LEAST_START = 0.7, 0.2  # zero is always stationary, so no fit may start near it


class MixedFit:
    """`theta` holds the model's own parameters, and `equations` has the intercepts' standard
    deviation after them. A cluster has one weight, and its score stands in its first row."""

    start = 0

    def __init__(self, model: Model, table: Table, run: Run) -> None:
        self.model, self.table, self.run = model, table, run

    @cached_property
    def _rows(self) -> Array:
        return np.concatenate([part.block.rows for part in self.table])

    @property
    def clusters(self) -> Array:
        clusters = self.table[0].block.sample.clusters
        assert clusters is not None
        return clusters

    @cached_property
    def _firsts(self) -> Array:
        return self._rows[np.unique(self.clusters[self._rows], return_index=True)[1]]

    def _chunks(self) -> list[Clustered]:
        each = [self.model.inputs(part.block) for part in self.table]
        x, y = np.hstack([one.x for one in each]), np.hstack([one.y for one in each])
        offsets = [one.offset for one in each if one.offset is not None]
        inputs, rows = Inputs(x, y, np.hstack(offsets) if offsets else None), self._rows
        return random_intercept.in_clusters(inputs, self.clusters[rows], self.run.weights[rows])

    @cached_property
    def _solution(self) -> Solution:
        """A run's later tables start from the one before, and keep its number of nodes."""
        if len(self._firsts) == len(self._rows):
            raise ConvergenceError(
                "No cluster has two rows in this method's analysis, so the random intercept cannot "
                "be told from a row's own error. Use a method that imputes."
            )
        model, key = self.model, (self.model, "mixed")
        start = self.run.starts.get(key)
        if start is None:
            start = np.append(self._independent.theta, _FIRST_SPREAD)
        start = np.append(start[:-1], max(abs(start[-1]), _LEAST_START))
        nodes = self.run.kept.get(key)
        found = random_intercept.fitted(model.family, self._chunks(), start, model.penalty, nodes)
        if found.converged:
            self.run.starts[key], self.run.kept[key] = found.theta, found.nodes
        return found

    @cached_property
    def _independent(self) -> TableFit:
        return TableFit(self.model, self.table, self.run)

    @property
    def theta(self) -> Array:
        return self._solution.theta[:-1]

    @property
    def spread(self) -> float:
        """The intercepts' standard deviation on the model's scale. Its sign has no meaning."""
        return float(self._solution.theta[-1])

    @property
    def curvatures(self) -> Array:
        """What each cluster's rows tell of its intercept, as a precision."""
        return self._solution.last.curvatures

    @property
    def intercepts(self) -> Array:
        """Each cluster's most likely one, on the model's scale."""
        return self.spread * self._solution.last.modes

    @property
    def dispersion(self) -> tuple[float, float]:
        """Pearson's statistic given the intercepts, over its degrees of freedom, and those."""
        places = np.searchsorted(self.clusters[self._firsts], self.clusters[self._rows])
        each = [self.model.at(self.theta, part.block) for part in self.table]
        predictor = np.hstack([at.predictor for at in each]) + self.intercepts[places]
        at = each[0].of(predictor, each[0].shape, np.hstack([at.y for at in each]))
        signal = self.spread**2 * self.curvatures
        df = max(len(self._rows) - self.model.rank - float(np.sum(signal / (1 + signal))), 1.0)
        return float(np.sum((at.y - at.mean) ** 2 / np.maximum(at.variance, 1e-300))) / df, df

    @property
    def converged(self) -> bool:
        return self._solution.converged

    @cached_property
    def separated(self) -> tuple[str, ...]:
        """What predicts rows perfectly does so with or without the intercepts."""
        return self._independent.separated if self.model.family.separable else ()

    @cached_property
    def equations(self) -> Equations:
        last = self._solution.last
        ridge = RIDGE * len(self._rows) * np.eye(len(last.gradient))
        equations = Equations(last.information + ridge)
        equations.add(self._firsts, last.scores)
        return equations
