"""Fit a law by quadrature, refining the rule until the estimates stop moving."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.errors import ConvergenceError, Note
from cmformula.inference.sandwich import parameter_covariance
from cmformula.likelihood.candidates import quadrature, table_numbers
from cmformula.likelihood.law import Law, LawFit
from cmformula.likelihood.patterns import Pattern, patterns_of, table_rows
from cmformula.likelihood.rules import LEVELS
from cmformula.models.newton import TOLERANCE
from cmformula.tables.sample import Block
from cmformula.tables.table import Run
from cmformula.validation import memory_limit

# Changes from one level to the next, in standard errors.
SETTLED = 0.02
WORRYING = 0.1
_MOST_ROWS = 4_000_000  # in a table that is refined further
_PILOT_ROWS = 20_000

# Gives a fit's estimates and, if asked, their standard errors.
Judge = Callable[[LawFit, bool], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Integrated:
    """`error` is the largest change from the neighbouring level, in standard errors."""

    fit: LawFit
    level: int
    error: float
    trace: tuple[tuple[float, float], ...]

    @property
    def notes(self) -> list[Note]:
        if self.error <= WORRYING:
            return []
        text = (
            f"The integration over the missing values may be off by {self.error:.2g} standard "
            "errors, even with the finest rule. Smooth any steps in incomplete variables, or "
            "compare with MI1."
        )
        return [Note(text, serious=True)]


def by_parameters(fit: LawFit, variance: bool) -> tuple[Array, Array]:
    if not variance:
        return fit.theta, np.empty(0)
    errors = np.sqrt(np.diag(parameter_covariance(fit.equations, fit.run.weights, None)))
    finite = np.concatenate([[not f.separated] * m.size for m, f in fit.factors.items()])
    return fit.theta, np.where(finite, errors, np.inf)


def integrate(law: Law, rows: Array, judge: Judge = by_parameters) -> Integrated:
    run = Run(law.sample.weights)
    if len(rows) <= 2.5 * _PILOT_ROWS:
        return _Ladder(law, rows, run).climb(law.start(rows, run), judge)
    ladder = _Ladder(law, rows, run)
    some = np.sort(np.random.default_rng(0).choice(rows, _PILOT_ROWS, replace=False))
    try:
        pilot = _Ladder(law, some, run).climb(law.start(some, run), judge)
    except ConvergenceError:
        return ladder.climb(law.start(rows, run), judge)
    # A subsample finds a close start, and shows whether its coarser rule would do for all rows.
    error = pilot.error * np.sqrt(len(rows) / len(some))
    separated = any(factor.separated for factor in pilot.fit.factors.values())
    start = law.start(rows, run) if separated else pilot.fit.theta
    pilot.fit.release()
    level = max(pilot.level - 1, 0)
    if error > SETTLED or ladder.kinds != _Ladder(law, some, run).kinds:
        return ladder.climb(start, judge, level)
    fit = ladder.fit(start, level, TOLERANCE)
    return Integrated(fit, level, error, tuple(ladder.trace))


class _Ladder:
    def __init__(self, law: Law, rows: Array, run: Run) -> None:
        self.law, self.run = law, run
        self.complete: list[Block] = law.sample.blocks(law.sample.split(rows, law.imputed)[0])
        self.patterns: list[Pattern] = patterns_of(law, law.sample.split(rows, law.imputed)[1])
        self.trace: list[tuple[float, float]] = []

    @property
    def kinds(self) -> set[str]:
        """The variables that are missing somewhere in these rows."""
        return {name for pattern in self.patterns for name in pattern.missing}

    def exact(self, level: int) -> bool:
        return all(pattern.exact(level) for pattern in self.patterns)

    def fit(self, theta: Array, level: int, tolerance: float) -> LawFit:
        """Fit on one level, centring the nodes again if the fit has moved away from them."""
        for _ in range(8):
            candidates = quadrature(self.patterns, theta, level)
            fit = LawFit(self.law, self.complete, candidates, self.run, theta, tolerance)
            self.trace += fit.optimum.trace
            theta = fit.theta
            if self.exact(level) or not fit.drifted:
                break
        return fit

    def climb(self, theta: Array, judge: Judge, level: int = 0) -> Integrated:
        if self.exact(level):
            return Integrated(self.fit(theta, level, TOLERANCE), level, 0.0, tuple(self.trace))
        fit = self.fit(theta, level, 0.05)
        theta, before = fit.theta, judge(fit, False)[0]
        while True:
            for candidates in fit.candidates:
                candidates.block.cache.clear()
            level += 1
            fit = self.fit(theta, level, TOLERANCE)
            now, errors = judge(fit, True)
            changes = abs(now - before) / np.maximum(errors, 1e-9 * abs(now) + 1e-300)
            error = 0.0 if self.exact(level) else float(np.nan_to_num(changes).max(initial=0))
            if error <= SETTLED or not self._affordable(level + 1):
                return Integrated(fit, level, error, tuple(self.trace))
            theta, before = fit.theta, now

    def _affordable(self, level: int) -> bool:
        if level >= LEVELS:
            return False
        rows = table_rows(self.patterns, level)
        return rows <= _MOST_ROWS and 16 * table_numbers(self.law, rows) <= memory_limit()
