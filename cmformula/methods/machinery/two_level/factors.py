"""One variable's model at two levels, with its parameters as they stand in a chain.

A variable that varies within clusters has an intercept for each. It is normal about a regression on
the cluster's means of the predictors, so that relations between clusters may differ from those
within them. A variable that belongs to the cluster is regressed on those means, once for each.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from cmformula.data.frame import Array
from cmformula.methods.machinery.two_level.regression import Clusters, Sampled, sampled
from cmformula.models.binomial import BINOMIAL
from cmformula.models.density import Density, Inputs
from cmformula.models.penalty import leverage_penalty
from cmformula.support.errors import DataError, counted
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample

_NO_VARIANCE = 1e-9  # within clusters, of a column whose mean square is one
_LEAST_SCALE = 0.05  # of a column's cluster means, so that one which hardly varies stays small
_FLAT, _NEARLY_FLAT = 1e-8, 1e-3  # prior precisions that only keep a posterior proper


@dataclass(frozen=True, eq=False)
class State:
    """A model's design, offset and encoded response in every row. Each cluster has its `means` of
    the design, and its whole intercept: (predictors, clusters)."""

    clusters: Clusters
    x: Array
    means: Array
    offset: Array
    y: Array
    intercepts: Array

    def with_intercepts(self, intercepts: Array) -> State:
        return replace(self, intercepts=intercepts)

    def taking(self, other: State, kept: Array) -> State:
        """The other's values in the clusters that are marked `kept`."""
        rows = kept[self.clusters.codes]
        pairs = (other.x, self.x), (other.offset, self.offset), (other.y, self.y)
        x, offset, y = (old if new is old else np.where(rows, new, old) for new, old in pairs)
        means = np.where(kept, other.means, self.means)
        intercepts = np.where(kept, other.intercepts, self.intercepts)
        return State(self.clusters, x, means, offset, y, intercepts)


class Factor:
    """`shown` marks the rows that the parameters are drawn from. The others' responses are
    integrated out."""

    def __init__(
        self,
        model: Model,
        sample: Sample,
        clusters: Clusters,
        filled: Mapping[str, Array],
        shown: Array,
    ) -> None:
        self.model, self.sample, self.clusters, self.shown = model, sample, clusters, shown
        self.name, self.variable = model.name, model.variable
        x, offset = self.predictors(self.block(sample.rows, filled))
        y = self.variable.encode(filled.get(self.name, sample.frame.values(self.name)))
        intercepts = np.zeros((model.equations, clusters.count))
        self.state = State(clusters, x, clusters.sums(x) / clusters.sizes, offset, y, intercepts)
        within = x - self.state.means[:, clusters.codes]
        variances, directions = np.linalg.eigh(within @ within.T / len(sample))
        self._constant = directions[:, variances < _NO_VARIANCE].T
        self._varying = directions[:, variances >= _NO_VARIANCE].T.copy()
        means = self._varying @ self.state.means
        self._centre = means.mean(axis=1, keepdims=True) * model.design.formula.intercept
        self._scale = np.maximum(means.std(axis=1, keepdims=True), _LEAST_SCALE)
        self.regressions: list[Sampled] = []

    def block(self, rows: Array, filled: Mapping[str, Array]) -> Block:
        names = (name for name in self.model.predictors if name in filled)
        return Block(self.sample, rows, {name: filled[name][rows][None] for name in names})

    def predictors(self, block: Block) -> tuple[Array, Array]:
        inputs = self.model.predictors_in(block)
        return inputs.x, np.zeros(inputs.x.shape[1]) if inputs.offset is None else inputs.offset

    def rebuilt(self, rows: Array, filled: Mapping[str, Array]) -> State:
        """The state with these rows' predictors as they are in `filled`."""
        x, offset = self.state.x.copy(), self.state.offset.copy()
        x[:, rows], offset[rows] = self.predictors(self.block(rows, filled))
        means = self.clusters.sums(x) / self.clusters.sizes
        return replace(self.state, x=x, means=means, offset=offset)

    def responding(self, values: Array) -> State:
        return replace(self.state, y=self.variable.encode(values))

    def _context(self, state: State) -> Array:
        """The clusters' standardised means of what varies within them."""
        return (self._varying.dot(state.means) - self._centre) / self._scale

    def _density(self, predictors: Array, y: Array) -> Density:
        family, first = self.model.family, self.regressions[0]
        predictors = predictors if family.per_level else predictors[0]
        return family.density.of(predictors, first.theta[first.width :], self.model.coded(y))

    @property
    def _coefficients(self) -> Array:
        return np.array([each.theta[: each.width] for each in self.regressions])

    def _draw(
        self,
        own: Inputs,
        free: int,
        clusters: Clusters,
        random: bool,
        rng: np.random.Generator,
        tuning: bool,
    ) -> None:
        """The first `free` columns have the weak prior, and the rest are the context. Given the
        other levels' predictors, each level of a multinomial model is a logistic regression."""
        assert own.offset is not None
        family, count = self.model.family, self.model.equations
        for level in range(count):
            inputs = own
            if family.per_level:
                others = np.zeros((count, len(own.y)))
                for k, each in enumerate(self.regressions):
                    others[k] = each.theta @ own.x + each.intercepts[clusters.codes] + own.offset
                others[level] = 0.0
                offset = own.offset - np.logaddexp.reduce(others, axis=0)
                inputs = Inputs(own.x, 1.0 * (own.y == level + 1), offset)
            if level == len(self.regressions):
                kind, penalty = BINOMIAL if family.per_level else family, self._prior(own.x, free)
                self.regressions.append(sampled(kind, inputs, clusters, penalty, random))
            self.regressions[level].update(inputs, rng, tuning)

    def _prior(self, x: Array, free: int) -> Array:
        """The context's coefficients are shrunk, as far as the clusters are few for them."""
        model, context = self.model, len(x) - free
        weak = np.eye(free) * (_FLAT if model.family.normal else _NEARLY_FLAT)
        if model.family.separable and free:
            weak += leverage_penalty([x[:free]], 1, model.family.prior_precision)
        shape = _FLAT * np.eye(model.size - model.linear)
        if model.penalty is not None:
            shape += model.penalty[model.linear :, model.linear :]
        return linalg.block_diag(weak, np.eye(context) * context**2 / self.clusters.count, shape)

    def update(self, rng: np.random.Generator, tuning: bool) -> None:
        raise NotImplementedError

    def at(self, state: State, rows: Array) -> Density:
        """The variable's distribution in some rows."""
        raise NotImplementedError

    def of_rows(self, state: State, counted_rows: Array) -> Array | float:
        """Each cluster's log density of the marked rows."""
        return 0.0

    def of_clusters(self, state: State) -> Array:
        """Each cluster's log density of what it has as a whole."""
        raise NotImplementedError

    def compensated(self, state: State) -> State:
        """With the intercepts moved, so that the change of predictors disturbs the fit least."""
        return state


class RowFactor(Factor):
    """Without `context` the intercepts have mean zero, as the outcome formula says."""

    def __init__(
        self,
        model: Model,
        sample: Sample,
        clusters: Clusters,
        filled: Mapping[str, Array],
        shown: Array,
        context: bool = True,
    ) -> None:
        super().__init__(model, sample, clusters, filled, shown)
        if not context:
            parts = self._varying, self._centre, self._scale
            self._varying, self._centre, self._scale = (part[:0] for part in parts)
        self._rows = slice(None) if shown.all() else np.flatnonzero(shown)
        self._own = Clusters(clusters.codes[self._rows], clusters.weights)

    def update(self, rng: np.random.Generator, tuning: bool) -> None:
        state, rows, rank = self.state, self._rows, self.model.rank
        context = self._context(state)
        for each, whole in zip(self.regressions, state.intercepts):
            each.intercepts = whole - each.theta[rank : each.width] @ context
        x = np.vstack([state.x[:, rows], context.take(self._own.codes, 1)])
        self._draw(Inputs(x, state.y[rows], state.offset[rows]), rank, self._own, True, rng, tuning)
        self.slopes, self._between = np.split(self._coefficients, [rank], axis=1)
        self.spreads = np.array([[each.spread] for each in self.regressions])
        own = np.array([each.intercepts for each in self.regressions])
        self.state = state.with_intercepts(own + self._between @ context)

    def at(self, state: State, rows: Array) -> Density:
        intercepts = state.intercepts.take(self.clusters.codes[rows], 1)
        predictors = self.slopes.dot(state.x.take(rows, 1)) + state.offset[rows] + intercepts
        return self._density(predictors, state.y[rows])

    def of_candidates(self, block: Block) -> Array:
        """The log density of the responses in each version of some rows: (copies, rows)."""
        x, offset = self.predictors(block)
        rows = np.tile(block.rows, block.copies)
        predictors = (
            self.slopes.dot(x) + offset + self.state.intercepts.take(self.clusters.codes[rows], 1)
        )
        logs = self._density(predictors, self.state.y[rows]).log_density
        return logs.reshape(block.shape) * self.shown[block.rows]

    def of_rows(self, state: State, counted_rows: Array) -> Array:
        rows = np.flatnonzero(counted_rows & self.shown)
        logs = self.at(state, rows).log_density
        return np.bincount(self.clusters.codes[rows], logs, self.clusters.count)

    def of_clusters(self, state: State) -> Array:
        own = state.intercepts - self._between.dot(self._context(state))
        return -np.square(own / self.spreads).sum(axis=0) / 2

    def compensated(self, state: State) -> State:
        reliability = np.array([each.reliability for each in self.regressions])
        within = self.slopes @ (state.means - self.state.means)
        between = self._between @ (self._context(state) - self._context(self.state))
        return state.with_intercepts(
            state.intercepts + (1 - reliability) * between - reliability * within
        )


class ClusterFactor(Factor):
    """`firsts` has a row of each cluster."""

    def __init__(
        self,
        model: Model,
        sample: Sample,
        clusters: Clusters,
        filled: Mapping[str, Array],
        shown: Array,
        firsts: Array,
    ) -> None:
        super().__init__(model, sample, clusters, filled, shown)
        self._firsts = firsts

    def _design(self, state: State) -> tuple[Array, Array]:
        x = np.vstack([self._constant @ state.means, self._context(state)])
        return x, self.clusters.sums(state.offset) / self.clusters.sizes

    def update(self, rng: np.random.Generator, tuning: bool) -> None:
        x, offset = self._design(self.state)
        firsts, free = self._firsts, len(self._constant)
        used = np.flatnonzero(self.shown[firsts])
        if not self.regressions:
            self._check(free)
        inputs = Inputs(x[:, used], self.state.y[firsts[used]], offset[used])
        self._draw(inputs, free, Clusters(used, self.clusters.weights), False, rng, tuning)

    def _check(self, free: int) -> None:
        seen = int((~self.sample.frame[self.name].missing[self._firsts]).sum())
        if seen < free + 2:
            raise DataError(
                f"{self.name!r} belongs to the cluster, and is known for {counted(seen, 'cluster')}"
                f": too few for the {counted(free, 'coefficient')} of its model. Use fewer "
                "variables that belong to the cluster, or leave this one out."
            )

    def at(self, state: State, rows: Array) -> Density:
        x, offset = self._design(state)
        predictors = self._coefficients @ x + offset
        return self._density(predictors[:, self.clusters.codes[rows]], state.y[rows])

    def of_clusters(self, state: State) -> Array:
        return self.at(state, self._firsts).log_density * self.shown[self._firsts]


def normal_scores(factor: Factor, rows: Array, rng: np.random.Generator) -> Array | None:
    """Standard normal values from which `from_normal` gives the rows' present responses. A level's
    is drawn within its interval. None for a family that has no such scores."""
    family, at, y = factor.model.family, factor.at(factor.state, rows), factor.state.y[rows]
    if family.normal:
        return (y - at.predictor) * np.exp(-at.shape)
    if not family.levelled:
        return None
    chances, own = at.probabilities(), (y.astype(np.intp), np.arange(len(rows)))
    uniforms = np.cumsum(chances, axis=0)[own] - rng.random(len(rows)) * chances[own]
    return special.ndtri(np.clip(uniforms, 1e-15, 1 - 1e-15))
