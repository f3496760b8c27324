"""Run one method's plan: estimate on each table, combine, and collect the cautions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects.estimates import Key
from cmformula.effects.target import Target
from cmformula.estimation import cautions
from cmformula.estimation.units import Units
from cmformula.inference.resampling import Resampling
from cmformula.inference.rubin import Inference, rubin
from cmformula.inference.sandwich import covariance
from cmformula.methods.machinery.plan import Plan
from cmformula.support.errors import ConvergenceError, Note
from cmformula.support.parallel import advance, progress_bar
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted
from cmformula.tables.table import Run


@dataclass(frozen=True, eq=False)
class Estimation:
    """`analytic` is kept beside a resampled `inference`. `draws` has a row for each table."""

    plan: Plan
    target: Target
    keys: tuple[Key, ...]
    inference: Inference
    analytic: Inference
    variance: str
    draws: Array
    converged: bool
    notes: tuple[Note, ...]

    @property
    def reported(self) -> list[int]:
        """The positions of the estimates that were asked for."""
        return [j for j, (name, _) in enumerate(self.keys) if name in self.target.estimators]

    def columns(self, level: float) -> dict[str, Array]:
        """The tidy table's columns. Ratios are exponentiated, but not their standard errors."""
        shown, target = self.reported, self.target
        numbers = {name: values[shown] for name, values in self.inference.columns(level).items()}
        estimators, terms = (np.array([self.keys[j][i] for j in shown], object) for i in (0, 1))
        effect = estimators != "regression"
        if target.scale != "difference":
            for name in ("estimate", "conf_low", "conf_high"):
                with np.errstate(over="ignore"):
                    numbers[name][effect] = np.exp(numbers[name][effect])
        return {
            "estimator": estimators,
            "estimand": np.where(effect, target.estimand, "coefficient").astype(object),
            "term": terms,
            **numbers,
            "variance": np.full(len(shown), self.variance, object),
            "n": np.full(len(shown), self.plan.rows),
        }


def tidy_table(by_label: Mapping[Any, Estimation], heading: str, level: float) -> pd.DataFrame:
    parts = [estimation.columns(level) for estimation in by_label.values()]
    labels = [label for label, part in zip(by_label, parts) for _ in part["n"]]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame({heading: labels, **columns})


def run_plan(
    label: str, plan: Plan, target: Target, resampling: Resampling | None, progress: bool | None
) -> Estimation:
    study, sample = plan.study, plan.study.sample
    run = Run(sample.weights)
    draws, covariances, means, converged = [], [], [], True
    with progress_bar(label, plan.tables, progress):
        batches = plan.estimates(run, target)
        first, found = next(batches)
        for analysis, found in chain([(first, found)], batches):  # noqa: B020
            size, tables = len(found.keys), math.prod(analysis.stacked)
            draws += list(found.values.reshape(tables, size))
            covariances += list(covariance(found.influences, sample).reshape(tables, size, size))
            means += list(found.means.reshape(tables, *found.means.shape[-2:]))
            converged &= all(fit.converged for fit in _fits_used(analysis, target))
            advance(tables)
    if not np.isfinite(means).all():
        raise ConvergenceError("The estimates are not finite. Look for extreme values in the data.")
    analytic = rubin(draws, covariances, sample.degrees_of_freedom)
    notes = list(cautions.about_models(_fits_used(first, target)))
    if not converged and plan.tables > 1:
        notes.append(Note("A model did not converge in some imputations. Simplify it.", True))
    inference, variance = analytic, "rubin" if plan.tables > 1 else "sandwich"
    remarks = [*plan.notes, *notes, *cautions.about_completeness(first.completeness)]
    if resampling is not None:
        refit = partial(_refit, plan, target, run.starts)
        inference, failures = resampling.run(label, analytic.estimate, refit)
        variance, remarks = type(resampling.scheme).__name__.lower(), remarks + failures
    if target.effects:
        average = {name: pair for (name, _), pair in zip(found.keys, np.mean(means, axis=0))}
        remarks += cautions.about_weights(
            study, target, Units.over([first], target, len(sample)), first
        )
        remarks += cautions.about_estimates(study, target, found.keys, inference, average)
    record = np.array(draws), converged and plan.progress.converged, tuple(remarks)
    return Estimation(plan, target, found.keys, inference, analytic, variance, *record)


def _fits_used(analysis: Analysis, target: Target) -> list[Fitted]:
    fits = [analysis.treatment] if target.effects else []
    fits += [analysis.outcome] if target.predicts or "regression" in target.estimators else []
    return [*fits, *analysis.others.values(), *filter(None, [analysis.completeness])]


def _refit(plan: Plan, target: Target, starts: dict[object, Array], weights: Array) -> Array:
    values = []
    for analysis, found in plan.estimates(Run(weights, dict(starts)), target, variance=False):
        values.append(found.values)
        if not all(fit.converged for fit in _fits_used(analysis, target)[:2]):
            raise ConvergenceError("A model did not converge.")
        if "regression" in target.estimators:
            _check_rank(analysis)
    return np.vstack(values).mean(axis=0)


def _check_rank(analysis: Analysis) -> None:
    """An effect outlives the loss of a rare level, but that level's coefficient does not."""
    model, weights = analysis.outcome.model, analysis.run.weights
    cross = sum(model.inputs(p.block).cross(p.total_weights(weights)) for p in analysis.table)
    if np.linalg.eigvalsh(cross).min() < 1e-10 * weights.sum():
        raise ConvergenceError("No rows were left to estimate a coefficient. Merge rare levels.")
