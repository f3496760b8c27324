"""The one sandwich, for any chain of estimating equations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from cmformula.data.frame import Array
from cmformula.inference.design import covariance
from cmformula.models.arrays import squares
from cmformula.support.errors import ConvergenceError
from cmformula.tables.equations import Equations, Scores
from cmformula.tables.sample import Sample


@dataclass(frozen=True, eq=False)
class Influences:
    """Each of `size` units' weighted influence on q estimates. `pieces` are some units, with an
    array (..., q, those units) that adds to theirs."""

    pieces: Sequence[tuple[Array, Array]]
    size: int

    @classmethod
    def whole(cls, values: Array) -> Influences:
        return cls([(np.arange(values.shape[-1]), values)], values.shape[-1])

    @property
    def count(self) -> int:
        return self.pieces[0][1].shape[-2]

    def scaled(self, factors: Array) -> Influences:
        """`factors` has the shape (q, units)."""
        pieces = [(rows, piece * factors[:, rows]) for rows, piece in self.pieces]
        return Influences(pieces, self.size)

    def by_unit(self) -> Array:
        """(..., q, units)."""
        result = np.zeros((*self.pieces[0][1].shape[:-1], self.size))
        for rows, piece in self.pieces:
            for total, row in zip(result.reshape(-1, self.size), piece.reshape(-1, len(rows))):
                np.add.at(total, rows, row)
        return result

    @cached_property
    def products(self) -> Array:
        """The covariance if the units were independent. Scattering is slow, and is not needed
        unless a unit is in several pieces."""
        seen = np.zeros(self.size, dtype=bool)
        for rows, _ in self.pieces:
            seen[rows] = True
        if np.count_nonzero(seen) < sum(len(rows) for rows, _ in self.pieces):
            return squares(self.by_unit())
        return reduce(np.add, (squares(piece) for _, piece in self.pieces))

    def covariance(self, sample: Sample) -> Array:
        independent = sample.clusters is None and sample.strata is None
        return self.products if independent else covariance(self.by_unit(), sample)


def influence(last: Equations, derivative: Array, weights: Array) -> Array:
    return influences({last: derivative}, weights).by_unit()


def influences(derivatives: Mapping[Equations, Array], weights: Array) -> Influences:
    """On q estimates, given their derivatives (..., q, parameters) in some equations' parameters.

    A parameter's influence is bread^-1 (score + slopes times the earlier parameters' influences).
    Running that backwards, from the estimates to the first model, counts every fit without
    forming the stacked matrices.
    """
    pending = dict(derivatives)
    blocks: dict[int, tuple[Array, list[tuple[Scores, Array, slice]]]] = {}
    for equations in reversed(_in_order(pending, [])):
        try:
            loading = equations.solve(pending[equations])
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "The observed data do not identify the models. Simplify the formulas."
            ) from None
        moved = _moved(loading)
        for rows, scores in equations.scores:
            blocks.setdefault(id(rows), (rows, []))[1].append((scores, loading, moved))
        for earlier, slope in equations.slopes.items():
            pending[earlier] = pending.get(earlier, 0.0) + loading @ slope
    pieces, even = [], weights.min() == 1 == weights.max()
    for rows, ((scores, loading, _), *others) in blocks.values():
        piece = scores(loading)
        for scores, loading, moved in others:
            piece[..., moved, :] += scores(loading[..., moved, :])
        pieces.append((rows, piece if even else piece * weights[rows]))
    return Influences(pieces, len(weights))


def _moved(loading: Array) -> slice:
    """The estimates from the first to the last that depend on some equations at all."""
    moved = np.nonzero(loading)[-2]
    return slice(moved.min(), moved.max() + 1) if len(moved) else slice(None)


def _in_order(wanted: Iterable[Equations], found: list[Equations]) -> list[Equations]:
    for equations in wanted:
        if equations not in found:
            _in_order(equations.slopes, found).append(equations)
    return found


def parameter_covariance(equations: Equations, weights: Array, sample: Sample) -> Array:
    return covariance(influence(equations, np.eye(equations.size), weights), sample)


def normal_draws(mean: Array, variance: Array, rng: np.random.Generator) -> Iterator[Array]:
    """By the symmetric root, which moves smoothly when the variance does and may be singular."""
    values, vectors = np.linalg.eigh(variance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    while True:
        yield mean + root @ rng.standard_normal(len(mean))
