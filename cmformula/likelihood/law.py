"""A product of regressions, fitted by observed-data maximum likelihood over fixed candidates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.models.families import Family
from cmformula.models.newton import RIDGE, TOLERANCE, WARM_TOLERANCE, maximise
from cmformula.support.errors import ConvergenceError
from cmformula.support.parallel import advance
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import Fitted, TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample
from cmformula.tables.table import Part, Run, Slopes, plain


class Candidates(NamedTuple):
    """Completed versions of some rows. A version's weight is proportional to t exp(offset)."""

    block: Block
    offset: Array


@dataclass(frozen=True, eq=False)
class Law:
    """`models` stand in an order in which each variable follows its predictors.

    `integrands` are the other designs that will be evaluated at imputed values. `outcome` names a
    variable that they use only linearly.
    """

    sample: Sample
    models: tuple[Model, ...]
    integrands: tuple[Design, ...] = ()
    outcome: str | None = None

    @cached_property
    def positions(self) -> dict[Model, slice]:
        ends = np.cumsum([model.size for model in self.models]).tolist()
        return {model: slice(end - model.size, end) for model, end in zip(self.models, ends)}

    @cached_property
    def size(self) -> int:
        return sum(model.size for model in self.models)

    @cached_property
    def imputed(self) -> dict[str, Model]:
        return {m.name: m for m in self.models if self.sample.frame[m.name].incomplete}

    @cached_property
    def designs(self) -> tuple[Design, ...]:
        return tuple(dict.fromkeys((*(model.design for model in self.models), *self.integrands)))

    def is_leaf(self, name: str) -> bool:
        return not any(name in model.predictors for model in self.models)

    def at(self, theta: Array, block: Block) -> list[Family]:
        return [model.at(theta[where], block) for model, where in self.positions.items()]

    def predict(self, name: str, theta: Array, block: Block) -> Family:
        model = self.imputed[name]
        return model.predict(theta[self.positions[model]], block)

    def scores(self, factors: Sequence[Family]) -> Array:
        scores = np.empty((self.size, factors[0].x.shape[1]))
        for factor, where in zip(factors, self.positions.values()):
            factor.scores(scores[where])
        return scores

    def weights(self, theta: Array, candidates: Candidates) -> Array:
        return normalised(self.at(theta, candidates.block), candidates.offset)[0]

    def gradient(
        self, theta: Array, complete: Sequence[Block], candidates: Sequence[Candidates], run: Run
    ) -> Array:
        """Of the observed-data log likelihood. It costs a third of the information."""
        gradient = np.zeros(self.size)
        for block, offset in (*((block, None) for block in complete), *candidates):
            factors, weights = self.at(theta, block), block.sampling(run.weights)
            if offset is not None:
                weights = (normalised(factors, offset)[0] * weights).ravel()
            gradient += np.concatenate([factor.gradient(weights) for factor in factors])
            advance()
        return gradient

    def start(self, complete: Sequence[Block], incomplete: Array, run: Run) -> Array:
        """Each model on the rows that show its response, with typical values in the gaps."""
        sample, thetas = self.sample, []
        filled = {
            name: np.nan_to_num(sample.frame.values(name), nan=sample.variables[name].typical)
            for name in self.imputed
        }
        for model in self.models:
            table = plain(
                [*complete, *sample.blocks(sample.split(incomplete, [model.name])[0], filled)]
            )
            fit = TableFit(model, table, Run(run.weights))
            # Separation that the filling may have caused would trap the iteration on a plateau.
            if fit.separated and model.holds(fit.separated, set(self.imputed)):
                fit = TableFit(model, table, Run(run.weights), steadied=True)
            thetas.append(fit.theta)
        theta = np.concatenate(thetas)
        self.check_spread(theta)
        return theta

    def check_spread(self, theta: Array) -> None:
        for model, where in self.positions.items():
            if model.variable.family == "gaussian" and theta[where][-1] < np.log(1e-6):
                raise ConvergenceError(
                    f"{model.name!r} is an exact function of the terms in {model.design.formula}, "
                    "so it has no density. Compute it from them, or remove it."
                )


def normalised(factors: Sequence[Family], offset: Array) -> tuple[Array, Array]:
    """The candidates' weights, and each unit's observed-data log likelihood."""
    logs = offset.copy()
    for factor in factors:
        logs += factor.log_density.reshape(offset.shape)
    top = logs.max(axis=0)
    logs -= top
    logs[logs < -350] = -np.inf  # subnormal numbers would slow every product
    weights = np.exp(logs, out=logs)
    total = weights.sum(axis=0)
    weights /= total
    return weights, top + np.log(total)


@dataclass
class _Point:
    """The observed-data likelihood at some parameters. `information` is Louis's."""

    value: float
    gradient: Array
    complete: Array
    information: Array
    weights: list[Array] = field(default_factory=list)
    unit_scores: list[Array] = field(default_factory=list)


class LawFit:
    """The fixed point of fractional imputation's EM, reached by Newton steps."""

    def __init__(
        self,
        law: Law,
        complete: Sequence[Block],
        candidates: Sequence[Candidates],
        run: Run,
        start: Array,
        tolerance: float = TOLERANCE,
        max_iterations: int = 100,
    ) -> None:
        self.law, self.complete, self.candidates, self.run = law, complete, candidates, run
        self.blocks = [*complete, *(c.block for c in candidates)]
        self.total = sum(float(run.weights[block.rows].sum()) for block in self.blocks)
        self._first: list[Array] = []
        self.optimum = maximise(self._evaluate, start, self.total, tolerance, max_iterations)
        self.theta = self.optimum.theta
        law.check_spread(self.theta)
        first, self._first = self._first, []
        moves = (abs(a - b).sum(axis=0) / 2 for a, b in zip(first, self.optimum.last.weights))
        # The share of a row's weight that moved between candidates shows if they are still central.
        self.drifted = any(move.max() > 0.4 for move in moves)

    def _evaluate(self, theta: Array) -> _Point:
        law, size = self.law, self.law.size
        point = _Point(0.0, np.zeros(size), np.zeros((size, size)), np.zeros((size, size)))
        for block in self.complete:
            weights = block.sampling(self.run.weights)
            for factor, where in zip(law.at(theta, block), law.positions.values()):
                point.value += float(weights @ factor.log_density)
                point.gradient[where] += factor.gradient(weights)
                point.complete[where, where] += factor.information(weights)
        for candidates in self.candidates:
            self._add_incomplete(point, law.at(theta, candidates.block), candidates)
            advance()
        point.information += point.complete
        self._first = self._first or point.weights
        return point

    def _add_incomplete(self, point: _Point, factors: list[Family], candidates: Candidates) -> None:
        sampling = candidates.block.sampling(self.run.weights)
        fractions, likelihood = normalised(factors, candidates.offset)
        weights = (fractions * sampling).ravel()
        for factor, where in zip(factors, self.law.positions.values()):
            point.complete[where, where] += factor.information(weights)
        scores = self.law.scores(factors)
        by_unit = scores.reshape(len(scores), *fractions.shape)
        means = np.einsum("pkn,kn->pn", by_unit, fractions)
        scores *= np.sqrt(weights)
        spread = means * np.sqrt(sampling)
        point.information -= scores @ scores.T - spread @ spread.T
        point.value += float(sampling @ likelihood)
        point.gradient += means @ sampling
        point.weights.append(fractions)
        point.unit_scores.append(means)

    def refitted(self, run: Run) -> LawFit:
        """The fit under a replicate's weights, on the same candidates."""
        if run.weights is self.run.weights:
            return self
        return LawFit(self.law, self.complete, self.candidates, run, self.theta, WARM_TOLERANCE)

    @cached_property
    def equations(self) -> Equations:
        last, law = self.optimum.last, self.law
        equations = Equations(last.information + RIDGE * self.total * np.eye(law.size))
        equations.scores += [(b.rows, partial(self._combined_scores, b)) for b in self.complete]
        for candidates, scores in zip(self.candidates, last.unit_scores):
            equations.add(candidates.block.rows, scores)
        return equations

    def _combined_scores(self, block: Block, loading: Array) -> Array:
        pairs = zip(self.law.at(self.theta, block), self.law.positions.values())
        return np.sum([at.combined_scores(loading[:, where]) for at, where in pairs], axis=0)

    def fractional(self, candidates: Sequence[Candidates]) -> list[Part]:
        return [Fractional(self, each) for each in candidates]

    @cached_property
    def table(self) -> list[Part]:
        return [*plain(self.complete), *self.fractional(self.candidates)]

    @cached_property
    def factors(self) -> dict[Model, Fitted]:
        return {model: _Factor(self, model) for model in self.law.models}

    def release(self) -> None:
        """Free the designs, which can be built again."""
        for block in self.blocks:
            block.cache.clear()
            block.gathered.clear()


class _Factor:
    def __init__(self, whole: LawFit, model: Model) -> None:
        self._whole, self.model, self._where = whole, model, whole.law.positions[model]
        self.start: int = self._where.start

    @property
    def theta(self) -> Array:
        return self._whole.theta[self._where]

    @property
    def equations(self) -> Equations:
        return self._whole.equations

    @property
    def converged(self) -> bool:
        return self._whole.optimum.converged

    @property
    def separated(self) -> tuple[str, ...]:
        information = self._whole.optimum.last.complete[self._where, self._where]
        return self.model.separated(information, self._whole.total)


class Fractional(Part):
    """Candidates weighted by the fitted law. A weight's derivative is w (S - mean of S)."""

    def __init__(self, fit: LawFit, candidates: Candidates) -> None:
        super().__init__(candidates.block, fit.law.weights(fit.theta, candidates))
        self.fit = fit

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        centred = values - self.unit_sums(values)[:, None]
        centred *= self.weights * sampling
        scores = self.fit.law.scores(self.fit.law.at(self.fit.theta, self.block))
        return [(self.fit.equations, centred.reshape(len(values), -1) @ scores.T)]
