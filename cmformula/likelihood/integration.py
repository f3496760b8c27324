"""Fit a law by quadrature, refining the rule until the estimates stop moving."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import (
    Estimates,
    coefficient_influences,
    coefficients,
    finite_coefficients,
)
from cmformula.likelihood.candidates import quadrature, table_numbers
from cmformula.likelihood.law import Candidates, Law, LawFit
from cmformula.likelihood.patterns import patterns_of, table_rows
from cmformula.likelihood.rules import LEVELS
from cmformula.models.newton import TOLERANCE
from cmformula.support.errors import ConvergenceError, Note
from cmformula.support.validation import memory_limit
from cmformula.tables.analysis import Analysis
from cmformula.tables.table import Run

# Changes from one level to the next, in standard errors.
SETTLED = 0.02
WORRYING = 0.1
_MOST_ROWS = 4_000_000  # in a table that is refined further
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
    refinement = _Refinement(law, rows, run)
    if len(rows) <= 2.5 * _PILOT_ROWS:
        return refinement.climb(refinement.start(), assess)
    some = np.sort(np.random.default_rng(0).choice(rows, _PILOT_ROWS, replace=False))
    small = _Refinement(law, some, run)
    try:
        pilot = small.climb(small.start(), assess)
    except ConvergenceError:
        return refinement.climb(refinement.start(), assess)
    if refinement.kinds != small.kinds or any(f.separated for f in pilot.fit.factors.values()):
        return refinement.climb(refinement.start(), assess)
    # The subsample gives a close start, and shows whether its coarser rule would do for all rows.
    error, level = pilot.error * np.sqrt(len(rows) / len(some)), max(pilot.level - 1, 0)
    pilot.fit.release()
    if error > SETTLED:
        return refinement.climb(pilot.fit.theta, assess, level)
    fit = refinement.fit(pilot.fit.theta, level, 1e-8 * len(rows), pilot.fit)
    return Integrated(fit, level, error, tuple(refinement.trace))


class _Refinement:
    def __init__(self, law: Law, rows: Array, run: Run) -> None:
        self.law, self.run, self.total = law, run, float(run.weights[rows].sum())
        complete, self.incomplete = law.sample.split(rows, law.imputed)
        self.complete, self.patterns = (
            law.sample.blocks(complete),
            patterns_of(law, self.incomplete),
        )
        self.trace: list[tuple[float, float]] = []

    @property
    def kinds(self) -> set[str]:
        """The variables that are missing somewhere in these rows."""
        return {name for pattern in self.patterns for name in pattern.missing}

    def start(self) -> Array:
        return self.law.start(self.complete, self.incomplete, self.run)

    def exact(self, level: int) -> bool:
        return all(pattern.exact(level) for pattern in self.patterns)

    def fit(
        self, theta: Array, level: int, tolerance: float, pilot: LawFit | None = None
    ) -> LawFit:
        """Fit on one level, centring the nodes again if the fit has moved away from them."""
        for _ in range(8):
            candidates = quadrature(self.patterns, theta, level)
            if pilot is not None:
                theta, pilot = self._approach(theta, candidates, pilot), None
            fit = LawFit(self.law, self.complete, candidates, self.run, theta, tolerance)
            self.trace += fit.optimum.trace
            theta = fit.theta
            if self.exact(level) or not fit.drifted:
                break
        return fit

    def _approach(self, theta: Array, candidates: list[Candidates], pilot: LawFit) -> Array:
        """Cheap steps with a subsample's information, for as long as they gain fast.

        They are kept only if they stay near the subsample's fit, on which the nodes are centred.
        """
        scale = self.total / pilot.total
        information, moved = pilot.equations.bread * scale, theta
        before = 10 * scale * len(theta)  # ten times what sampling error would give
        for _ in range(4):
            gradient = self.law.gradient(moved, self.complete, candidates, self.run)
            step = np.linalg.solve(information, gradient)
            if not 0 <= step @ gradient < before or abs(step).max() > 0.1:
                break
            moved, before = moved + step, step @ gradient / 10
            if before < 1e-6 * self.total:
                break
        return moved

    def climb(self, theta: Array, assess: Assess, level: int = 0) -> Integrated:
        if self.exact(level):
            return Integrated(self.fit(theta, level, TOLERANCE), level, 0.0, tuple(self.trace))
        fit = self.fit(theta, level, _ROUGH)
        theta, before = fit.theta, assess(fit, False).values
        while True:
            for candidates in fit.candidates:
                candidates.block.cache.clear()
            level += 1
            fit = self.fit(theta, level, TOLERANCE)
            now, errors, found = assess(fit, True)
            changes = abs(now - before) / np.maximum(errors, 1e-9 * abs(now) + 1e-300)
            error = 0.0 if self.exact(level) else float(np.nan_to_num(changes).max(initial=0))
            if error <= SETTLED or not self._affordable(level + 1):
                return Integrated(fit, level, error, tuple(self.trace), found)
            theta, before = fit.theta, now

    def _affordable(self, level: int) -> bool:
        if level >= LEVELS:
            return False
        rows = table_rows(self.patterns, level)
        return rows <= _MOST_ROWS and 16 * table_numbers(self.law, rows) <= memory_limit()
