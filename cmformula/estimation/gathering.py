"""A plan's tables analysed in turn. Workers can take the imputations after the first few.

A worker draws all the imputations again from the seed, and analyses its share of them. Their fits
all start from the same parameters, so it makes no difference where or when one is analysed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates, finite_coefficients
from cmformula.effects.estimators import uses_outcome_model
from cmformula.effects.offsets import propensity_of
from cmformula.effects.target import Target
from cmformula.effects.units import Tally
from cmformula.estimation.cautions import Health
from cmformula.estimation.pool import Pool
from cmformula.methods.machinery.imputed import Imputing
from cmformula.methods.machinery.plan import SINGLE_TABLES, Plan, Progress
from cmformula.support.errors import ConvergenceError, Note
from cmformula.support.parallel import advance
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted
from cmformula.tables.table import Run


class Batch(NamedTuple):
    """What is kept of one later imputation, or of a stack. `within` is the sum of their
    covariances, and `health` says of each fit whether it converged and what was separated."""

    number: int
    draws: Array
    within: Array
    finite: Array | None
    health: list[tuple[bool, tuple[str, ...]]]


class Share(NamedTuple):
    """Some batches, and what the plan had to say after its last imputation."""

    batches: list[Batch]
    tally: Tally
    cut_short: dict[tuple[int, int], float]
    progress: Progress
    notes: list[Note]


class Gathering:
    """The first few tables are analysed at once. `first` is the very first, and `found`
    its estimates."""

    def __init__(self, plan: Plan, target: Target) -> None:
        self.plan, self.target, sample = plan, target, plan.study.sample
        self.run, self.tally = Run(sample.weights), Tally(len(sample), target)
        self.pool, self.health = Pool(plan.study, target), Health()
        self._later: Iterator[Analysis] | None = None
        # With a random intercept, the pool needs every fit, and each fit the nodes of the last.
        in_turn = plan.tables <= SINGLE_TABLES or plan.study.structure.nesting is not None
        if isinstance(plan, Imputing) and not in_turn:
            self._later = plan.batches(self.run)
            tables = plan.estimated(islice(self._later, SINGLE_TABLES), target, variance=True)
        else:
            tables = plan.estimates(self.run, target)
        self.first, self.found = next(tables)
        self._add(self.first, self.found)
        for analysis, found in tables:
            self._add(analysis, found)

    def _add(self, analysis: Analysis, found: Estimates) -> None:
        _check_finite(found)
        self.pool.add(analysis, found)
        self.tally.merge(found.tally)
        self.health.add(fits_used(analysis, self.target))
        advance(1)

    def tasks(self, count: int) -> list[Callable[[], Share]]:
        """The later imputations in at most `count` shares, which can be sent to workers. What
        was kept for analysing them here is freed."""
        if self._later is None:
            return []
        self._later = iter(())
        for part in self.first.table:
            part.block.release()
        count = min(count, self.plan.tables - SINGLE_TABLES)
        return [partial(self._rest().drawn_again, place, count) for place in range(count)]

    def finish(self, shares: Sequence[Share] = ()) -> None:
        """With the results of `tasks`, or else by analysing the later imputations here."""
        if self._later is None:
            return
        rest = self._rest()
        shares = shares or [rest.analysed(enumerate(self._later))]
        self._later, self.run.starts = None, rest.starts
        models = [fit.model for fit in fits_used(self.first, self.target)]
        batches = [batch for share in shares for batch in share.batches]
        for batch in sorted(batches, key=lambda batch: batch.number):
            self.pool.extend(batch.draws, batch.within, batch.finite)
            for model, (converged, separated) in zip(models, batch.health):
                self.health.record(model, converged, separated)
        for share in shares:
            self.tally.merge(share.tally)
            for place, end in share.cut_short.items():
                self.run.cut(place, end)
        self.plan.progress, self.plan.notes = shares[0].progress, shares[0].notes

    def _rest(self) -> _Rest:
        assert isinstance(self.plan, Imputing) and self.pool.correction is not None
        starts = dict(self.run.starts)
        return _Rest(self.plan, self.target, self.run, starts, self.pool.correction.factors)


class _Rest(NamedTuple):
    """All that the later imputations need. `factors` are the small-sample correction's."""

    plan: Imputing
    target: Target
    run: Run
    starts: dict[Any, Array]
    factors: Array | None

    def drawn_again(self, place: int, count: int) -> Share:
        later = enumerate(islice(self.plan.batches(self.run), SINGLE_TABLES, None))
        return self.analysed(islice(later, place, None, count))

    def analysed(self, numbered: Iterable[tuple[int, Analysis]]) -> Share:
        study, batches = self.plan.study, []
        tally = Tally(len(study.sample), self.target)
        for number, analysis in numbered:
            self.run.starts.update(self.starts)
            found = study.question.estimate(analysis, self.target, True)
            _check_finite(found)
            tally.merge(found.tally)
            batches.append(self._kept(number, analysis, found))
            advance(math.prod(analysis.stacked))
        return Share(batches, tally, self.run.cut_short, self.plan.progress, self.plan.notes)

    def _kept(self, number: int, analysis: Analysis, found: Estimates) -> Batch:
        size = found.quantities.size
        within = found.covariance(self.plan.study.sample, self.factors)
        return Batch(
            number,
            draws=found.vector.reshape(-1, size),
            within=within.reshape(-1, size, size).sum(axis=0),
            finite=finite_coefficients(analysis.outcome) if found.quantities.terms else None,
            health=[(fit.converged, fit.separated) for fit in fits_used(analysis, self.target)],
        )


def fits_used(analysis: Analysis, target: Target) -> list[Fitted]:
    fits = [propensity_of(analysis)] if target.effects else []
    fits += [analysis.outcome] if uses_outcome_model(target) else []
    fits += analysis.mediators if target.effects else ()
    return [*fits, *analysis.others.values(), *filter(None, [analysis.completeness])]


def _check_finite(found: Estimates) -> None:
    if not np.isfinite(found.means).all():
        raise ConvergenceError("The estimates are not finite. Look for extreme values in the data.")
