"""Fit a law by quadrature, refining the rule until the estimates stop moving."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import (
    Estimates,
    coefficient_influences,
    coefficients,
    finite_coefficients,
)
from cmformula.likelihood import rules
from cmformula.likelihood.candidates import quadrature, schemes_at, table_numbers, table_rows
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.law import Law
from cmformula.likelihood.nodes import LEVELS
from cmformula.likelihood.patterns import patterns_of
from cmformula.likelihood.remarks import about_range, about_steadied
from cmformula.likelihood.start import Start, started
from cmformula.likelihood.work import Work, per_pass
from cmformula.models.newton import TOLERANCE
from cmformula.support.errors import ConvergenceError, Note
from cmformula.support.validation import memory_limit
from cmformula.tables.analysis import Analysis
from cmformula.tables.table import Run

_MOST_ROWS = 4_000_000  # in a table that is refined further
# Operations in one pass over a table. Past this, it is refined only if the error is worrying,
# and then to at most `_HARD` times as many.
_EASY, _EASY_PER_ROW, _HARD = 2e8, 5e4, 12
_PASSES = 25  # that a level is reckoned to take
_ROWS_PER_PARAMETER = 40
_CENTRINGS = 4
_PILOT_ROWS = 20_000
_ROUGH = 0.5  # the tolerance of the first level, which serves only to place the nodes and compare


class Assessment(NamedTuple):
    """The estimates that a rule is judged by, with their standard errors if those were asked for.
    `found` is the analysis behind them, if they are the study's own."""

    values: Array
    errors: Array
    found: tuple[Analysis, Estimates] | None = None


Assess = Callable[[LawFit, bool], Assessment]


@dataclass(frozen=True, eq=False)
class Integrated:
    """`error` is the largest change from the neighbouring level, in standard errors."""

    fit: LawFit
    level: int
    error: float
    trace: tuple[tuple[float, float], ...]
    found: tuple[Analysis, Estimates] | None = None

    @cached_property
    def notes(self) -> list[Note]:
        notes = [*about_steadied(self.fit.law), *about_range(self.fit)]
        if self.error > rules.WORRYING:
            text = (
                f"The integration over the missing values may be off by {self.error:.2g} standard "
                "errors, even with the finest rule. Smooth any steps in incomplete variables, or "
                "compare with MI1."
            )
            notes.append(Note(text, code="integration-error", serious=True))
        return notes


def by_coefficients(fit: LawFit, variance: bool) -> Assessment:
    factors = list(fit.factors.values())
    values = np.concatenate([coefficients(factor) for factor in factors])
    if not variance:
        return Assessment(values, np.empty(0))
    influences = np.vstack([coefficient_influences(factor, fit.run.weights) for factor in factors])
    finite = np.concatenate([finite_coefficients(factor) for factor in factors])
    return Assessment(values, np.where(finite, np.linalg.norm(influences, axis=1), np.inf))


def integrate(law: Law, rows: Array, assess: Assess = by_coefficients) -> Integrated:
    run = Run(law.sample.weights)
    if len(rows) > 2.5 * _PILOT_ROWS:
        with suppress(ConvergenceError):
            if found := _from_subsample(law, rows, run, assess):
                return found
    refinement = _Refinement(start := started(law, rows, run), run)
    return refinement.climb(start.theta, assess, refinement.first_level())


def _from_subsample(law: Law, rows: Array, run: Run, assess: Assess) -> Integrated | None:
    """A subsample gives a close start, and shows whether its coarser rule would do for all rows."""
    some = np.sort(np.random.default_rng(0).choice(rows, _PILOT_ROWS, replace=False))
    start = started(law, some, run)
    law, frame = start.law, law.sample.frame
    if any(m.steady for m in law.models) or not all(
        frame[n].missing[some].any() for n in law.imputed
    ):
        return None
    # A wide law's solver leans on these fits, and so they must have seen every column.
    least = min(abs(np.linalg.eigvalsh(fit.information)).min() for fit in law.first_fits)
    if law.wide and least < 1e-6 * len(some):
        return None
    pilot = _Refinement(start, run).climb(start.theta, assess)
    if any(factor.separated for factor in pilot.fit.factors.values()):
        return None
    error, level = pilot.error * np.sqrt(len(rows) / len(some)), max(pilot.level - 1, 0)
    pilot.fit.release()
    whole = _Refinement(Start.at(law, pilot.fit.theta, rows), run)
    if error > rules.SETTLED:
        return whole.climb(pilot.fit.theta, assess, level)
    fit = whole.fit(pilot.fit.theta, level, 1e-8 * len(rows), pilot.fit)
    return Integrated(fit, level, error, tuple(whole.trace))


class _Refinement:
    """The fits of one law to some rows, level by level."""

    def __init__(self, start: Start, run: Run) -> None:
        self.law, self.run, self.complete = start.law, run, start.complete
        self.size = len(start.incomplete) + sum(len(block.rows) for block in start.complete)
        self.work = Work.on(self.law, self.size)
        self.patterns = patterns_of(self.law, start.incomplete)
        self.trace: list[tuple[float, float]] = []

    def first_level(self) -> int:
        """With few scattered candidates for its parameters, a law would only fit their noise."""
        for level in range(max(LEVELS - 2, 1)):
            schemes = schemes_at(self.patterns, level)
            rows = table_rows(schemes)
            scattered = table_rows([each for each in schemes if each[1].kind == "scattered"])
            enough = rows >= _ROWS_PER_PARAMETER * self.law.size or 2 * scattered <= rows
            if enough or 2 * rows * per_pass(self.law) > _EASY:
                break
        return level

    def exact(self, level: int) -> bool:
        return all(pattern.exact(level) for pattern in self.patterns)

    def fit(
        self, theta: Array, level: int, tolerance: float, guide: LawFit | None = None
    ) -> LawFit:
        """Fit on one level, centring the nodes again if the fit has moved away from them.

        A wide law that moves so has too few candidates, and is better served by the next level.
        """
        schemes = schemes_at(self.patterns, level)
        for _ in range(_CENTRINGS):
            self.work.spend(2 * table_rows(schemes) * per_pass(self.law))
            candidates = quadrature(schemes, theta, level)
            rows = self.complete, candidates, self.run
            fit = LawFit(self.law, *rows, theta, tolerance, work=self.work, guide=guide)
            self.trace += fit.optimum.trace
            theta, guide = fit.theta, None
            if not fit.drifted or self.exact(level):
                break
            if self.law.wide and self._affordable(level + 1, True):
                break
        return fit

    def climb(self, theta: Array, assess: Assess, level: int = 0) -> Integrated:
        if self.exact(level):
            return Integrated(self.fit(theta, level, TOLERANCE), level, 0.0, tuple(self.trace))
        fit = self.fit(theta, level, _ROUGH)
        theta, before = fit.theta, assess(fit, False).values
        while True:
            for candidates in fit.candidates:
                candidates.block.cache.clear()
            level += 1
            fit = self.fit(theta, level, TOLERANCE, fit)
            now, errors, found = assess(fit, True)
            changes = abs(now - before) / np.maximum(errors, 1e-9 * abs(now) + 1e-300)
            error = 0.0 if self.exact(level) else float(np.nan_to_num(changes).max(initial=0))
            needed = error > rules.WORRYING or (
                fit.drifted and self.law.wide and not self.exact(level)
            )
            if not (needed or error > rules.SETTLED) or not self._affordable(level + 1, needed):
                return Integrated(fit, level, error, tuple(self.trace), found)
            theta, before = fit.theta, now

    def _affordable(self, level: int, needed: bool) -> bool:
        if level >= LEVELS:
            return False
        rows = table_rows(schemes_at(self.patterns, level))
        cost = rows * per_pass(self.law)
        easy = _EASY + _EASY_PER_ROW * self.size
        if cost > (min(self.work.left / _PASSES, _HARD * easy) if needed else easy):
            return False
        return rows <= _MOST_ROWS and 16 * table_numbers(self.law, rows) <= memory_limit()
