"""Draws from a fitted law: proper ones, and improper ones stacked in one table."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from cmformula.data.frame import Array
from cmformula.inference.sandwich import normal_draws, parameter_covariance
from cmformula.likelihood.evaluation import Evaluation
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.sampler import Sampler
from cmformula.methods.machinery.imputed import (
    copies_of,
)
from cmformula.tables.sample import Block, in_chunks
from cmformula.tables.table import Part, Slopes, plain


def proper_draws(fit: LawFit, count: int, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
    sample = fit.law.sample
    variance = parameter_covariance(fit.equations, fit.run.weights, sample)
    sampler, filled = Sampler(fit.law, fit.candidates), copies_of(sample, list(fit.law.imputed))
    for theta in islice(normal_draws(fit.theta, variance, rng), count):
        sampler.draw(fit.law.moved(fit.theta, theta), rng, filled)
        yield filled


def stacked_draws(fit: LawFit, copies: int, rng: np.random.Generator) -> list[Part]:
    """The complete rows, and `copies` draws for each of the others."""
    law, sample = fit.law, fit.law.sample
    if not fit.candidates:
        return plain(fit.complete)
    rows = np.concatenate([candidates.block.rows for candidates in fit.candidates])
    own = fit.equations.scores[len(fit.complete) :]
    observed_scores = np.hstack([scores(np.eye(law.size)) for _, scores in own])
    sampler, filled = Sampler(law, fit.candidates), copies_of(sample, list(law.imputed))
    drawn = {name: np.empty((copies, len(rows))) for name in filled}
    for copy in range(copies):
        sampler.draw(fit.theta, rng, filled)
        for name, column in filled.items():
            drawn[name][copy] = column[rows]
    table = plain(fit.complete)
    for part in in_chunks(np.arange(len(rows)), copies):
        block = Block(
            sample, rows[part], {n: values[:, part] for n, values in drawn.items()}, copies
        )
        table.append(_Drawn(block, fit, observed_scores[:, part]))
    return table


class _Drawn(Part):
    """Draws depend on the fitted law as if reweighted by it: by S minus the unit's own score."""

    def __init__(self, block: Block, fit: LawFit, observed_scores: Array) -> None:
        super().__init__(block, np.full(block.shape, 1 / block.copies))
        self.fit, self.observed_scores = fit, observed_scores

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        values = values * sampling
        at = Evaluation(self.fit.law, self.fit.theta, self.block)
        slope = at.pull((values * self.weights).reshape(len(values), 1, -1))
        return [(self.fit.equations, slope - self.unit_sums(values) @ self.observed_scores.T)]
