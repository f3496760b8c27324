"""The observed-data likelihood over fixed candidates, with its gradient and Louis's information.

With S the complete-data scores, w the candidates' weights and bars for a unit's weighted mean:

    gradient = sum of Sbar,
    information = sum of w (-dS / d theta) - sum of w (S - Sbar)(S - Sbar)'.

A narrow law forms that matrix. A wide one only multiplies by it, and solves by conjugate gradients.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cmformula.data.frame import Array
from cmformula.likelihood.evaluation import Evaluation
from cmformula.likelihood.law import Candidates, Law
from cmformula.likelihood.shares import Shares
from cmformula.likelihood.work import Work, per_matrix, per_pass, per_product
from cmformula.models.arrays import gram, squares
from cmformula.models.conjugate import Blockwise, Operator, Updated, conjugate_gradients
from cmformula.models.density import Density
from cmformula.models.newton import RIDGE
from cmformula.support.parallel import advance
from cmformula.tables.sample import Block

_MOST_PRODUCTS = 200
_TYPICAL_PRODUCTS = 2.5  # in one solution, by which forming the matrix is judged to be cheaper
_SANDWICH_TOLERANCE = 5e-3
_NEAR = 1.0  # standard errors in each parameter, within which the information hardly changes
_KEPT_NUMBERS = 60e6  # beyond this, a wide point evaluates its blocks again for every product


class Tether(NamedTuple):
    """Lowers the log likelihood by (theta - centre)' matrix (theta - centre) / 2, at `where`."""

    where: slice
    matrix: Array
    centre: Array | float = 0.0


@dataclass(eq=False)
class Likelihood:
    """A complete row is its own one candidate. `weights` are the units' sampling weights.

    `guess` multiplies by a matrix near the inverse of a wide law's information. Each Newton step
    improves it, and the next fit of the law inherits it.
    """

    law: Law
    blocks: Sequence[Candidates]
    weights: Array
    tethers: Sequence[Tether]
    work: Work
    guess: Operator | None = None

    @cached_property
    def rows(self) -> int:
        return sum(math.prod(block.shape) for block, *_ in self.blocks)

    @cached_property
    def total(self) -> float:
        return sum(float(block.sampling(self.weights).sum()) for block, *_ in self.blocks)

    def shares(self, factors: Sequence[Density], candidates: Candidates) -> Shares:
        return Shares(self.law, factors, candidates, candidates.block.sampling(self.weights))

    def penalties(self, theta: Array) -> tuple[float, Array]:
        """The tethers' share of the value and of the gradient."""
        value, gradient = 0.0, np.zeros(len(theta))
        for where, matrix, centre in self.tethers:
            pull = matrix @ (theta[where] - centre)
            value -= float(pull @ (theta[where] - centre)) / 2
            gradient[where] -= pull
        return value, gradient

    def gradient(self, theta: Array) -> Array:
        """For a narrow law, at a third of the cost of the information."""
        gradient = self.penalties(theta)[1]
        for candidates in self.blocks:
            block = candidates.block
            if block.copies > 1:
                factors = self.law.at(theta, block)
                weights = self.shares(factors, candidates).weights[0]
                gradient += np.concatenate([factor.gradient(weights) for factor in factors])
            else:
                weights = block.sampling(self.weights)
                for model, where in self.law.positions.items():
                    gradient[where] += model.family.density.pull(
                        theta[where], model.inputs(block), weights
                    )
            advance()
        return gradient

    def guessed(self) -> Operator:
        """At first, by the inverse of each model's own information."""
        if self.guess is None:
            self.guess = Blockwise([self._inverse(fit.information) for fit in self.law.first_fits])
        return self.guess

    def _inverse(self, information: Array) -> Array:
        root, failed = lapack.dpotrf(information)
        if failed:
            values, vectors = np.linalg.eigh(information)
            return vectors / (abs(values) + RIDGE * self.total) @ vectors.T
        upper = lapack.dpotri(root)[0]
        return upper + np.triu(upper, 1).T


def is_kept(law: Law, rows: int) -> bool:
    """Is there room to keep a wide law's evaluations on so many completed rows?"""
    return rows * (12 * len(law.factor_of) + law.columns.width) < _KEPT_NUMBERS


class Formed:
    """`complete` is the information had nothing been missing. `weights` and `unit_scores`, of
    shape (parameters, units), are those of the blocks of candidates."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        law, size = likelihood.law, likelihood.law.size
        likelihood.work.spend(likelihood.rows * per_matrix(law))
        self.value, self.gradient = likelihood.penalties(theta)
        self.complete, self.information = np.zeros((2, size, size))
        self.weights: list[Array] = []
        self.unit_scores: list[Array] = []
        for where, matrix, _ in likelihood.tethers:
            self.complete[where, where] += matrix
        for candidates in likelihood.blocks:
            block = candidates.block
            sampling = block.sampling(likelihood.weights)
            block = replace(block, keep=False, cache=dict(block.cache)) if law.wide else block
            if block.copies == 1:
                self._add_complete(law, theta, block, sampling)
            else:
                factors = law.at(theta, block)
                self._add_incomplete(law, factors, likelihood.shares(factors, candidates), sampling)
            advance()
        self.information += self.complete

    def _add_complete(self, law: Law, theta: Array, block: Block, sampling: Array) -> None:
        for model, where in law.positions.items():
            inputs = model.inputs(block)
            value, gradient, information = model.family.density.sums(theta[where], inputs, sampling)
            self.value += value
            self.gradient[where] += gradient
            self.complete[where, where] += information

    def _add_incomplete(
        self, law: Law, factors: list[Density], shares: Shares, sampling: Array
    ) -> None:
        scores = np.empty((law.size, shares.fractions.size))
        for factor, where, weights in zip(factors, law.positions.values(), cycle(shares.weights)):
            self.complete[where, where] += factor.information(weights)
            factor.scores(scores[where])
        by_unit = scores.reshape(-1, *shares.fractions.shape)
        means: Array = np.zeros((law.size, len(sampling)))
        if shares.own is not None:
            own = np.repeat(shares.own, [model.size for model in law.models], axis=0)
            used, units = np.flatnonzero(own.any(axis=(1, 2))), np.flatnonzero(own.any(axis=(0, 1)))
            some = by_unit[used].take(units, axis=2)
            some *= own[used].take(units, axis=2)
            alone, spread = _covariance(some, shares.alone[:, units], sampling[units])
            means[np.ix_(used, units)] -= alone
            self.information[np.ix_(used, used)] += spread
        whole, spread = _covariance(by_unit, shares.fractions, sampling)
        means += whole
        self.information -= spread
        self.value += shares.value
        self.gradient += means @ sampling
        self.weights.append(shares.fractions)
        self.unit_scores.append(means)


def _covariance(scores: Array, fractions: Array, sampling: Array) -> tuple[Array, Array]:
    """The units' means of `scores` (parameters, copies, units), and the sum of the covariances
    within them. It spoils the scores."""
    means = np.einsum("pkn,kn->pn", scores, fractions)
    scores *= np.sqrt(fractions * sampling)
    return means, squares(scores.reshape(len(scores), -1)) - gram(means, sampling)


class Unformed:
    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        law, self.likelihood, self.theta = likelihood.law, likelihood, theta
        likelihood.work.spend(likelihood.rows * per_pass(law))
        self.value, self.gradient = likelihood.penalties(theta)
        self._raw = law.coefficients(theta)
        keep = is_kept(law, likelihood.rows)
        self.weights: list[Array] = []
        self._kept: list[tuple[Evaluation, Shares] | None] = [None] * len(likelihood.blocks)
        for number, (at, shares) in enumerate(self.evaluations()):
            self.value += shares.value
            self.gradient += at.pull(shares.weights[None])[0]
            self.weights += [shares.fractions] * (at.block.copies > 1)
            self._kept[number] = (at, shares) if keep else None

    def release(self) -> None:
        self._kept = [None] * len(self._kept)
        self.__dict__.pop("matrix", None)

    def evaluation(self, number: int) -> tuple[Evaluation, Shares]:
        if (kept := self._kept[number]) is not None:
            return kept
        candidates = self.likelihood.blocks[number]
        at = Evaluation(self.likelihood.law, self.theta, candidates.block, self._raw)
        return at, self.likelihood.shares(at.families, candidates)

    def evaluations(self) -> Iterator[tuple[Evaluation, Shares]]:
        return map(self.evaluation, range(len(self._kept)))

    @cached_property
    def _blocks(self) -> list[tuple[slice, Array]]:
        """The part of the information that is small enough to form: shapes and tethers."""
        law = self.likelihood.law
        shaped = [(j, law.shapes[m]) for j, m in enumerate(law.models) if m.size > m.linear]
        sums = [np.zeros(())] * len(shaped)
        for at, shares in self.evaluations():
            sums = [
                s + at.families[j].shape_information(shares.weights[j % len(shares.weights)])
                for s, (j, _) in zip(sums, shaped)
            ]
        own = [(where, matrix) for (_, where), matrix in zip(shaped, sums)]
        return own + [(where, matrix) for where, matrix, _ in self.likelihood.tethers]

    def times(self, loading: Array) -> Array:
        """`loading @ information`, for (r, parameters)."""
        law = self.likelihood.law
        result, raw = RIDGE * self.likelihood.total * loading, law.coefficients(loading)
        for where, matrix in self._blocks:
            result[:, where] += loading[:, where] @ matrix
        linear = np.zeros_like(raw)
        for at, shares in self.evaluations():
            for row, own, total, sums in zip(loading, raw, result, linear):
                sums += at.information_times(row, own, shares, total)
        advance()
        return law.add_linear(result, linear)

    def unit_scores(self, number: int, loading: Array) -> Array:
        """`loading @ Sbar` for the units of one block: (r, units)."""
        at, shares = self.evaluation(number)
        return at.push(loading, shares)

    def step(self, total: float, damping: float) -> tuple[Array, float]:
        """Newton's step, solved only as closely as the distance left deserves. Damping adds a
        multiple of the models' own information."""
        likelihood, law, gradient = self.likelihood, self.likelihood.law, self.gradient[None]
        guess, own = likelihood.guessed(), Blockwise([fit.information for fit in law.first_fits])
        steps, changes = [], []

        def times(loading: Array) -> Array:
            likelihood.work.spend(likelihood.rows * per_product(law))
            steps.append(loading)
            changes.append(self.times(loading) + (1e3 * damping * own(loading) if damping else 0))
            return changes[-1]

        distance = abs(float((guess(gradient) * gradient).sum())) ** 0.5
        tolerance = 0.2 if distance > 3 else 0.03 if distance > 0.01 else 0.3
        solution, converged = conjugate_gradients(times, guess, gradient, tolerance, 50)
        if converged and steps and not damping and distance < _NEAR * len(self.theta) ** 0.5:
            likelihood.guess = Updated(guess, np.vstack(steps), np.vstack(changes))
        return solution[0], damping

    @cached_property
    def matrix(self) -> Array:
        unbounded = replace(self.likelihood, work=replace(self.likelihood.work, bound=np.inf))
        return Formed(unbounded, self.theta).information + RIDGE * unbounded.total * np.eye(
            len(self.theta)
        )

    def solve(self, derivative: Array) -> Array:
        """`derivative @ inverse(information)`, by whichever way is the cheaper."""
        law = self.likelihood.law
        dear = len(derivative) * _TYPICAL_PRODUCTS * per_product(law) > per_matrix(law)
        if not dear and "matrix" not in self.__dict__:
            guess = self.likelihood.guessed()
            solved = [
                conjugate_gradients(self.times, guess, part, _SANDWICH_TOLERANCE, _MOST_PRODUCTS)
                for part in np.array_split(derivative, len(derivative) // 13 + 1)
            ]
            if all(converged for _, converged in solved):
                return np.vstack([solution for solution, _ in solved])
        return np.linalg.solve(self.matrix, derivative.T).T

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_kept": [None] * len(self._kept)}
