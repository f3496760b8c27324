"""A block's rows with the mediators as they would be under one arm.

Each row becomes several versions, weighted by the mediators' models. With s the score of one of
those models, the derivative of a mean over the versions is the mean of the values times s.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.mediation.nodes import Rule, at_values, nodes_of, scattered_normals
from cmformula.models.density import Density
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Block

_PIECE_ROWS = 40_000  # versions that are held at once


class _Step(NamedTuple):
    """One mediator's model `at` the versions before it, and at its `own` values in each."""

    fit: Fitted
    at: Density
    own: Density

    def slope(self, weighted: Array) -> Array:
        """The sums (q, parameters) of `weighted` (q, versions) times the scores."""
        inputs, size = self.at.inputs, self.at.x.shape[-1]
        weighted = weighted.reshape(len(weighted), -1, self.own.predictor.shape[-1]).sum(axis=1)
        by_node = weighted.reshape(len(weighted), -1, size)
        residuals = self.own.residual.reshape(-1, *by_node.shape[1:])
        designs = [inputs.x] * len(residuals) if inputs.z is None else [inputs.x, inputs.z]
        pieces = [
            np.einsum("qkn,kn->qn", by_node, residual) @ design.T
            for residual, design in zip(residuals, designs)
        ]
        if self.own.shape.size:
            pieces.append(weighted @ self.own.shape_scores.T)
        return np.hstack(pieces)


@dataclass(frozen=True, eq=False)
class Draws:
    """Some versions of a block's `size` completed rows, which run fastest. The treatment is still
    as it was. Over all the pieces, each row's `weights` add up to one."""

    block: Block
    weights: Array
    size: int
    steps: tuple[_Step, ...] = ()

    def mean(self, values: Array) -> Array:
        """From (..., versions) to this piece's part of each row's mean."""
        weighted = values * self.weights
        return weighted.reshape(*weighted.shape[:-1], -1, self.size).sum(axis=-2)

    def repeated(self, values: Array) -> Array:
        """From (..., rows) to (..., versions)."""
        return np.tile(values, len(self.weights) // self.size)

    def slopes(self, values: Array) -> Iterator[tuple[Fitted, Array]]:
        """The derivatives of the sum of the means of `values` (q, versions), model by model."""
        weighted = values * self.weights
        return ((step.fit, step.slope(weighted)) for step in self.steps)


def with_values(block: Block, values: Mapping[str, Array], times: int = 1) -> Block:
    """The block so many `times` over, with other values of some variables."""
    filled = {
        name: np.tile(own, (times, 1)) if own.ndim == 2 and len(own) > 1 else own
        for name, own in block.filled.items()
    }
    copies = times * block.copies
    return Block(block.sample, block.rows, {**filled, **values}, copies, False, {}, block.gathered)


def drawn(analysis: Analysis, block: Block, arm: float, rule: Rule) -> Iterator[Draws]:
    """Piece by piece, the mediators given that the treatment has the stored value `arm`."""
    size = block.copies * len(block.rows)
    drawing = _Drawing(analysis.treatment.model.name, arm, rule)
    whole = Draws(with_values(block, {}), np.ones(size), size)
    if rule.scattered:
        return drawing.scattered(whole, analysis.mediators)
    return drawing.listed(whole, analysis.mediators)


@dataclass(frozen=True)
class _Drawing:
    treatment: str
    arm: float
    rule: Rule

    def listed(self, before: Draws, fits: Sequence[Fitted]) -> Iterator[Draws]:
        """Every combination of the mediators' nodes."""
        if not fits:
            yield before
            return
        at = self._predicted(fits[0], before)
        values, weights = nodes_of(fits[0].model, at, self.rule, _keys(before.block))
        for some in _slices(len(values), len(before.weights)):
            own = self._with(before, fits[0], at, values[some], weights[some])
            yield from self.listed(own, fits[1:])

    def scattered(self, whole: Draws, fits: Sequence[Fitted]) -> Iterator[Draws]:
        count = self.rule.scattered
        normals = scattered_normals(len(fits), count, _keys(whole.block))
        for some in _slices(count, whole.size):
            times = len(normals[0, some])
            weights = np.full(times * whole.size, 1 / count)
            draws = Draws(with_values(whole.block, {}, times), weights, whole.size)
            for fit, own in zip(fits, normals[:, some]):
                at = self._predicted(fit, draws)
                draws = self._with(draws, fit, at, at.from_normal(own.ravel())[None], np.ones(1))
            yield draws

    def _predicted(self, fit: Fitted, before: Draws) -> Density:
        return fit.model.predict(fit.theta, before.block.setting(self.treatment, self.arm))

    def _with(
        self, before: Draws, fit: Fitted, at: Density, encoded: Array, weights: Array
    ) -> Draws:
        model, block = fit.model, before.block
        values = model.variable.decode(encoded).reshape(-1, len(block.rows))
        if model.name in self.rule.bounds:
            values = np.clip(values, *self.rule.bounds[model.name])
        return Draws(
            with_values(block, {model.name: values}, len(encoded)),
            (weights * before.weights).ravel(),
            before.size,
            (*before.steps, _Step(fit, at, at_values(model, at, encoded))),
        )


def _keys(block: Block) -> Array:
    return np.tile(block.rows, block.copies)


def _slices(count: int, size: int) -> Iterator[slice]:
    step = max(1, _PIECE_ROWS // size)
    return (slice(start, start + step) for start in range(0, count, step))
