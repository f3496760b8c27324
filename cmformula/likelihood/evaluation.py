"""A law's factors at given parameters, on the completed rows of one block.

With S the complete-data scores, a matrix (parameters, rows) that is never formed, `push` gives v S
and `pull` gives w S'. Each costs one product with the block's shared columns.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.law import Candidates, Law, normalised
from cmformula.likelihood.shares import Shares
from cmformula.models.density import Density
from cmformula.tables.columns import BlockColumns
from cmformula.tables.sample import Block


def fractions(law: Law, theta: Array, candidates: Candidates) -> Array:
    """The candidates' weights. A narrow law's designs are at hand if the block keeps them."""
    block, offset, _ = candidates
    at_hand = block.keep and not law.wide
    factors = law.at(theta, block) if at_hand else Evaluation(law, theta, block).families
    return normalised((at.log_density for at in factors), offset)[0]


class Evaluation:
    def __init__(self, law: Law, theta: Array, block: Block, raw: Array | None = None) -> None:
        """`raw` is `law.coefficients(theta)`, if that is at hand."""
        self.law, self.block = law, block
        if (known := block.cache.get(law.columns)) is None:
            matrix = BlockColumns(law.columns, block)
            known = matrix, [(model.response(block), model.offset(block)) for model in law.models]
            if block.keep and law.wide:
                block.cache[law.columns] = known
        self._columns = known[0]
        predictors = self._columns.times(law.coefficients(theta) if raw is None else raw)
        self.families = [
            law.family_at(model, theta, predictors[law.predictors[model]], *own)
            for model, own in zip(law.models, known[1])
        ]

    @cached_property
    def _residuals(self) -> Array:
        """(predictors, rows)."""
        return np.vstack([at.residual for at in self.families])

    @cached_property
    def _shaped(self) -> list[tuple[int, Density, slice, slice]]:
        """Each family that has a shape: its number, and where that and its predictors are."""
        law = self.law
        return [
            (number, at, law.shapes[model], law.predictors[model])
            for number, (model, at) in enumerate(zip(law.models, self.families))
            if at.shape.size
        ]

    def _by_predictor(self, values: Array) -> Array:
        """From (factors or 1, rows) to (predictors or 1, rows)."""
        same = len(values) in (1, len(self._residuals))
        return values if same else values.take(self.law.factor_of, axis=0)

    def _density_changes(self, loading: Array, changes: Array, own: Array | None) -> Array:
        """`loading @ S` from the `changes` in the predictors: (1, copies, units). With `own`, as in
        `Shares`, a second row has just those factors."""
        shape, residuals = self.block.shape, self._residuals
        shaped = [(j, loading[at] @ family.shape_scores) for j, family, at, _ in self._shaped]
        whole = sum((change for _, change in shaped), np.einsum("en,en->n", changes, residuals))
        if own is None:
            return whole.reshape(1, *shape)
        by_unit = (each.reshape(-1, *shape) for each in (changes, residuals))
        part = np.einsum("ekn,ekn,en->kn", *by_unit, self._by_predictor(own[:, 0]))
        part = sum((change.reshape(shape) * own[j] for j, change in shaped), part)
        return np.stack([whole.reshape(shape), part])

    def push(self, loading: Array, shares: Shares) -> Array:
        """`loading @ Sbar`, from (r, parameters) to (r, units)."""
        pairs = zip(loading, self.law.coefficients(loading))
        changes = (
            self._density_changes(row, self._columns.times(raw), shares.own) for row, raw in pairs
        )
        return np.array([shares.mean(each) for each in changes])

    def pull(self, weights: Array) -> Array:
        """The sums of w S, (r, parameters), for `weights` (r, factors or 1, rows)."""
        result = np.zeros((len(weights), self.law.size))
        pulls = (self._residuals * self._by_predictor(row) for row in weights)
        raw = [self._columns.sums(each) for each in pulls]
        for number, at, shape, _ in self._shaped:
            result[:, shape] = weights[:, number % weights.shape[1]] @ at.shape_scores.T
        return self.law.add_linear(result, np.array(raw))

    def information_times(self, loading: Array, raw: Array, shares: Shares, result: Array) -> Array:
        """One `loading` times these rows' share of Louis's information, but for the shapes' own
        block. `raw` is `law.coefficients(loading)`, of shape (predictors, width).

        The shapes' part is added to `result`, and the rest is returned in the form of `raw`.
        """
        changes, weights = self._columns.times(raw), shares.weights
        spread = shares.covariance(self._density_changes(loading, changes, shares.own))
        shapes = {number: shape for number, _, shape, _ in self._shaped}
        for number, (at, where) in enumerate(zip(self.families, self.law.predictors.values())):
            own, moved = weights[number % len(weights)], spread[number % len(weights)]
            change = changes[where]
            fall = at.curved(change)
            if (shape := shapes.get(number)) is not None:
                fall += (loading[shape] @ at.shape_cross).reshape(fall.shape)
                result[shape] += at.shape_change(change * own, moved)
            fall *= own
            np.subtract(fall, self._residuals[where] * moved, out=change)
        return self._columns.sums(changes)
