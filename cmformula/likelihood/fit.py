"""A law fitted by observed-data maximum likelihood over fixed candidates, and its table."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from operator import iadd

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.evaluation import Evaluation, fractions
from cmformula.likelihood.law import Candidates, Law, normalised
from cmformula.likelihood.louis import Formed, Likelihood, Tether, Unformed, is_kept
from cmformula.likelihood.work import Work
from cmformula.models.arrays import products
from cmformula.models.conjugate import Blockwise, Operator
from cmformula.models.newton import RIDGE, TOLERANCE, WARM_TOLERANCE, maximise
from cmformula.tables.equations import Deferred, Equations
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Part, Run, Slopes, Table, plain

_WIDE_TOLERANCE = 1e-4  # a last step of 0.01 standard errors, which is then taken
_GAIN = 1e3  # by which a step with a guide's information usually divides the decrement
_MOST_FORMED = 500  # parameters, in a matrix that is formed for the replicates
_DRIFTED_SHARE = 0.005  # of the incomplete rows


class LawFit:
    """The fixed point of fractional imputation's EM, reached by Newton steps. A `guide` is a fit of
    the same law to nearly the same table, from which this one starts."""

    def __init__(
        self,
        law: Law,
        complete: Sequence[Block],
        candidates: Sequence[Candidates],
        run: Run,
        start: Array,
        tolerance: float = TOLERANCE,
        max_iterations: int = 100,
        work: Work | None = None,
        guide: LawFit | None = None,
    ) -> None:
        self.law, self.complete, self.candidates, self.run = law, complete, candidates, run
        blocks = [*map(Candidates.whole, complete), *candidates]
        tethers = [
            Tether(at, m.penalty) for m, at in law.positions.items() if m.penalty is not None
        ]
        tethers += _empty_levels(law, [each.block for each in blocks], run, start)
        self.likelihood = Likelihood(
            law, blocks, run.weights, tethers, work or Work.on(law, len(law.sample))
        )
        self.total, self._first = self.likelihood.total, []
        self._evaluations: dict[Block, Evaluation] = {}
        if guide is not None and law.wide:
            self.likelihood.guess = guide._guess(replicate=guide.candidates is candidates)
        self.optimum = maximise(
            self._evaluate,
            start if guide is None or law.wide else self._approach(start, guide, tolerance),
            self.total,
            max(tolerance, _WIDE_TOLERANCE) if law.wide else tolerance,
            max_iterations,
            Unformed.step if law.wide else None,
        )
        self.theta = self.optimum.theta
        law.check_spread(self.theta)
        first, self._first = self._first, []
        pairs = zip(first, self.optimum.last.weights)
        moves = [abs(a - b).sum(axis=0) / 2 for a, b in pairs if a is not b]
        # The share of a row's weight that moved between candidates shows if they are still central.
        self.drifted = bool(moves) and bool(np.mean(np.concatenate(moves) > 0.4) > _DRIFTED_SHARE)

    _first: list[Array]

    def _approach(self, theta: Array, guide: LawFit, tolerance: float) -> Array:
        """Cheap steps with the guide's information, for as long as they gain fast.

        They are kept only if they stay near its fit, on which the nodes are centred.
        """
        scale = self.total / guide.total
        most = 10 * scale * len(theta)  # ten times what sampling error would give
        for _ in range(4):
            gradient = self.likelihood.gradient(theta)
            step = guide._inverse @ gradient / scale
            decrement = step @ gradient
            if not 0 <= decrement < most or abs(step).max() > 0.1:
                break
            theta, most = theta + step, decrement / 10
            if decrement < _GAIN * tolerance:
                break
        return theta

    def _guess(self, replicate: bool) -> Operator | None:
        """For the next fit of a wide law. Its matrix is worth forming for the many replicates."""
        if replicate and self.law.size <= _MOST_FORMED:
            return Blockwise([self._inverse])
        return self.likelihood.guess

    @cached_property
    def _inverse(self) -> Array:
        """Of the information, with a ridge that leaves separated coefficients where they are."""
        last = self.optimum.last
        matrix = last.information if isinstance(last, Formed) else last.matrix
        return np.linalg.inv(matrix + 1e-6 * self.total * np.eye(self.law.size))

    def _evaluate(self, theta: Array) -> Formed | Unformed:
        point = (Unformed if self.law.wide else Formed)(self.likelihood, theta)
        self._first = self._first or point.weights
        return point

    def refitted(self, run: Run) -> LawFit:
        """The fit under a replicate's weights, on the same candidates."""
        if run.is_first(self.law.sample):
            return self
        rows = self.complete, self.candidates, run
        return LawFit(self.law, *rows, self.theta, WARM_TOLERANCE, guide=self)

    @cached_property
    def equations(self) -> Equations:
        last, law = self.optimum.last, self.law
        if isinstance(last, Unformed):
            equations: Equations = _Implicit(last)
            for number, (block, *_) in enumerate(self.likelihood.blocks):
                equations.scores.append((block.rows, partial(last.unit_scores, number)))
            return equations
        equations = Equations(last.information + RIDGE * self.total * np.eye(law.size))
        equations.scores += [(b.rows, partial(self._combined_scores, b)) for b in self.complete]
        for candidates, scores in zip(self.candidates, last.unit_scores):
            equations.add(candidates.block.rows, scores)
        return equations

    def _combined_scores(self, block: Block, loading: Array) -> Array:
        pairs = zip(self.law.at(self.theta, block), self.law.positions.values())
        return reduce(iadd, (at.combined_scores(loading[:, where]) for at, where in pairs))

    def evaluation(self, block: Block) -> Evaluation:
        """For derivatives. A wide law has its own blocks' from the last step."""
        last, blocks = self.optimum.last, [each.block for each in self.likelihood.blocks]
        if isinstance(last, Unformed) and block in blocks:
            return last.evaluation(blocks.index(block))[0]
        return self._evaluations.get(block) or Evaluation(self.law, self.theta, block)

    def fractional(self, candidates: Sequence[Candidates]) -> list[Part]:
        """Other candidates than its own are evaluated once, for their weights and their slopes."""
        law, rows = self.law, sum(each.offset.size for each in candidates)
        if not law.wide or candidates is self.candidates or not is_kept(law, rows):
            return [Fractional(self, c.block, fractions(law, self.theta, c)) for c in candidates]
        raw, parts = law.coefficients(self.theta), []
        self._evaluations = {c.block: Evaluation(law, self.theta, c.block, raw) for c in candidates}
        for block, offset, _ in candidates:
            logs = (at.log_density for at in self._evaluations[block].families)
            parts.append(Fractional(self, block, normalised(logs, offset)[0]))
        return list(parts)

    @cached_property
    def table(self) -> list[Part]:
        return [*plain(self.complete), *self.fractional(self.candidates)]

    @cached_property
    def factors(self) -> dict[Model, Fitted]:
        return {model: _Factor(self, model) for model in self.law.models}

    def release(self) -> None:
        """Free the designs, which can be built again."""
        for block, *_ in self.likelihood.blocks:
            block.release()
        self._evaluations = {}
        self.__dict__.pop("_inverse", None)
        if isinstance(self.optimum.last, Unformed):
            self.optimum.last.release()

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_evaluations": {}}


def _empty_levels(law: Law, blocks: list[Block], run: Run, start: Array) -> list[Tether]:
    """Where a replicate or a subsample has no row at an ordinal level, it keeps its width."""
    tethers = []
    for model, where in law.shapes.items():
        if not model.family.ordered:
            continue
        rows = law.sample.split(np.concatenate([b.rows for b in blocks]), [model.name])[0]
        levels = model.variable.encode(law.sample.frame.values(model.name)[rows]).astype(np.intp)
        edges = start[where]
        if (empty := np.bincount(levels, run.weights[rows], len(edges) + 1) == 0).any():
            widths = np.diff(np.eye(len(edges)), axis=0, prepend=0, append=0)
            held = (widths / np.concatenate([[1], np.diff(edges), [1]])[:, None])[empty]
            tethers.append(Tether(where, 100 * held.T @ held, edges))
    return tethers


class _Implicit(Equations):
    def __init__(self, point: Unformed) -> None:
        super().__init__(np.empty((0, len(point.theta))))
        self._point = point

    def solve(self, derivative: Array) -> Array:
        return self._point.solve(derivative)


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
    def table(self) -> Table:
        return self._whole.table

    @property
    def converged(self) -> bool:
        return self._whole.optimum.converged

    @cached_property
    def separated(self) -> tuple[str, ...]:
        whole, last = self._whole, self._whole.optimum.last
        if isinstance(last, Unformed):
            return whole.law.first_fits[whole.law.models.index(self.model)].separated
        table = [(part.block, part.total_weights(whole.run.weights)) for part in whole.table]
        return self.model.separated(last.complete[self._where, self._where], table)


class Fractional(Part):
    """Candidates weighted by the fitted law. A weight's derivative is w (S - mean of S)."""

    def __init__(self, fit: LawFit, block: Block, weights: Array) -> None:
        super().__init__(block, weights)
        self.fit = fit

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        centred = values - self.unit_sums(values)[:, None]
        centred *= self.weights * sampling
        centred = centred.reshape(len(values), -1)
        law, theta = self.fit.law, self.fit.theta
        if law.wide:
            return [(self.fit.equations, Deferred((partial(self._loaded, centred),)))]
        if not self.block.keep:
            return [(self.fit.equations, self._pull(centred))]
        slopes = [products(centred, at.scores()) for at in law.at(theta, self.block)]
        return [(self.fit.equations, np.hstack(slopes))]

    def _pull(self, weights: Array) -> Array:
        return self.fit.evaluation(self.block).pull(weights[:, None])

    def _loaded(self, centred: Array, loading: Array) -> Array:
        return self._pull(loading @ centred)
