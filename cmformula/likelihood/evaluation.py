"""A law's factors at given parameters, on the completed rows of one block.

With S the complete-data scores, a matrix (parameters, rows) that is never formed, `push` gives v S
and `pull` gives w S'. Each costs one product with the block's shared columns.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.law import Law, normalised
from cmformula.likelihood.shares import Shares
from cmformula.models.families import Family
from cmformula.tables.sample import Block

_AT_ONCE = 16  # rows of a loading, so that the changes in the predictors take little room


class Evaluation:
    def __init__(self, law: Law, theta: Array, block: Block, raw: Array | None = None) -> None:
        """`raw` is `law.coefficients(theta)`, if that is at hand."""
        self.law, self.block = law, block
        if (known := block.cache.get(law.columns)) is None:
            matrix = law.columns.matrix(block).reshape(law.columns.width, -1)
            known = matrix, [(model.response(block), model.offset(block)) for model in law.models]
            if block.keep and law.wide:
                block.cache[law.columns] = known
        self._columns = known[0]
        predictors = (law.coefficients(theta) if raw is None else raw) @ self._columns
        self.families = [
            law.family_at(model, theta, predictors[law.predictors[model]], *own)
            for model, own in zip(law.models, known[1])
        ]

    def weights(self, offset: Array) -> tuple[Array, Array]:
        return normalised((at.log_density for at in self.families), offset)

    @cached_property
    def _residuals(self) -> Array:
        """(predictors, rows)."""
        return np.vstack([at.residual for at in self.families])

    @cached_property
    def _shaped(self) -> list[tuple[int, Family, slice, slice]]:
        """Each family that has a shape: its number, and where that and its predictors are."""
        law = self.law
        return [
            (number, at, law.shapes[model], law.predictors[model])
            for number, (model, at) in enumerate(zip(law.models, self.families))
            if at.shape.size
        ]

    def _changes(self, raw: Array) -> Array:
        """In the predictors: (r, predictors, rows)."""
        return (raw.reshape(-1, len(self._columns)) @ self._columns).reshape(*raw.shape[:2], -1)

    def _by_factor(self, loading: Array, changes: Array) -> Array:
        """The changes in each factor's log density: (r, factors, rows)."""
        terms = changes * self._residuals
        if len(self.families) < terms.shape[1]:
            terms = np.stack([terms[:, at].sum(axis=1) for at in self.law.predictors.values()], 1)
        for number, at, shape, _ in self._shaped:
            terms[:, number] += loading[:, shape] @ at.shape_scores
        return terms

    def push(self, loading: Array, weights: Array) -> Array:
        """The units' sums of w `loading @ S`, (r, units). `weights` may differ by factor:
        (factors or 1, copies, units)."""
        found = []
        for part in np.array_split(loading, len(loading) // _AT_ONCE + 1):
            terms = self._by_factor(part, self._changes(self.law.coefficients(part)))
            terms = terms.reshape(*terms.shape[:2], *self.block.shape)
            found.append(
                np.einsum("rfkn,fkn->rn", terms, np.broadcast_to(weights, terms.shape[1:]))
            )
        return np.vstack(found)

    def _by_predictor(self, weights: Array) -> Array:
        """From (..., factors or 1, rows)."""
        same = weights.shape[-2] in (1, len(self._residuals))
        return weights if same else weights.take(self.law.factor_of, axis=-2)

    def pull(self, weights: Array) -> Array:
        """The sums of w S, (r, parameters), for `weights` (r, factors or 1, rows)."""
        result = np.zeros((len(weights), self.law.size))
        raw = [(self._residuals * self._by_predictor(row)) @ self._columns.T for row in weights]
        for number, at, shape, _ in self._shaped:
            result[:, shape] = weights[:, number % weights.shape[1]] @ at.shape_scores.T
        return self.law.add_linear(result, np.array(raw))

    def information_times(self, loading: Array, raw: Array, shares: Shares, result: Array) -> Array:
        """`loading` times these rows' share of Louis's information, but for the shapes' own block.

        The shapes' part is added to `result`, and the rest is returned in the form of `raw`, which
        is `law.coefficients(loading)`.
        """
        changes, weights, count = self._changes(raw), shares.weights, len(loading)
        spread = shares.covariance(self._by_factor(loading, changes))
        changes *= self._by_predictor(weights)
        falls = np.empty_like(changes)
        for at, where in zip(self.families, self.law.predictors.values()):
            falls[:, where] = at.curved(changes[:, where])
        for number, at, shape, where in self._shaped:
            crossed = (loading[:, shape] @ at.shape_cross).reshape(count, -1, falls.shape[2])
            falls[:, where] += crossed * weights[number % len(weights)]
            result[:, shape] += changes[:, where].reshape(count, -1) @ at.shape_cross.T
            result[:, shape] -= spread[:, number % len(weights)] @ at.shape_scores.T
        falls -= self._by_predictor(spread) * self._residuals
        return (falls.reshape(-1, falls.shape[2]) @ self._columns.T).reshape(raw.shape)
