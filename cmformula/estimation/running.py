"""Run the chosen methods on a study. One that fails does not stop the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from cmformula.effects.target import Target
from cmformula.estimation.comparison import disagreement
from cmformula.estimation.estimation import Estimation, concluded, run_plan
from cmformula.estimation.gathering import Gathering, Share
from cmformula.estimation.options import Options
from cmformula.inference.resampling import Resampling
from cmformula.methods.dml import DML
from cmformula.methods.machinery.plan import SINGLE_TABLES, Plan
from cmformula.spec.compatibility import CheckReport, check
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import (
    CmformulaError,
    ConvergenceError,
    IncompatibleSpecError,
    none_fitted,
)
from cmformula.support.parallel import in_background, progress_bar, workers

T = TypeVar("T")
_ROWS_FOR_WORKERS = 1_000_000  # in all imputations together; fewer are done before workers start


def checked(structure: Structure, on_incompatible: str) -> CheckReport:
    report = check(structure)
    fault = str(report) if report.verdict == "incompatible" else structure.mixed_forms
    if fault and on_incompatible == "error":
        raise IncompatibleSpecError(
            f"{fault}\n\nTo fit it all the same, pass on_incompatible='warn'."
        )
    return report


def run_methods(
    study: Study, options: Options, n_jobs: int, progress: bool | None
) -> tuple[dict[str, Estimation], dict[str, str]]:
    """By label, what each method found, and why the others failed. It raises if all did."""
    scheme, study.n_jobs, study.progress = options.scheme, n_jobs, progress
    study.corrected, study.penalise_treatment = options.corrected, options.penalise_treatment
    resampling = (
        Resampling(scheme, study.sample, options.seed, n_jobs, progress) if scheme else None
    )
    if _worth_workers(study, options, n_jobs):
        found = _side_by_side(study, options, n_jobs, progress)
    else:
        found = {
            label: _attempt(partial(_run, label, study, options, resampling, progress))
            for label in options.methods
        }
    estimations = {label: each for label, each in found.items() if isinstance(each, Estimation)}
    failures = {label: each for label, each in found.items() if isinstance(each, CmformulaError)}
    study.release()
    if not estimations:
        raise none_fitted(failures)
    named = {options.methods[label].method.name: label for label in reversed(estimations)}
    if notes := tuple(disagreement({name: estimations[label] for name, label in named.items()})):
        for label in named["FI"], named["DR"]:
            estimations[label] = replace(estimations[label], notes=estimations[label].notes + notes)
    return estimations, {label: str(error).split("\n")[0] for label, error in failures.items()}


def _attempt(step: Callable[[], T]) -> T | CmformulaError:
    """Its result, or why it failed."""
    try:
        try:
            return step()
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(
                f"The data do not identify a model ({error}). Simplify the formulas."
            ) from error
    except CmformulaError as error:
        return error


def _planned(
    label: str, study: Study, options: Options, progress: bool | None
) -> tuple[Plan, Target]:
    entry = options.methods[label]
    entry.check_supports(study, options.scheme)
    with progress_bar(label, None, progress):
        return entry.plan(study), entry.target(study.target)


def _run(
    label: str, study: Study, options: Options, resampling: Resampling | None, progress: bool | None
) -> Estimation:
    return run_plan(label, *_planned(label, study, options, progress), resampling, progress)


def _imputations(options: Options) -> dict[str, int]:
    """By label, those of the methods that make several."""
    counts = {label: getattr(entry.method, "m", 1) for label, entry in options.methods.items()}
    return {label: count for label, count in counts.items() if count > SINGLE_TABLES}


def _worth_workers(study: Study, options: Options, n_jobs: int) -> bool:
    """Replicates and DML's learners have the first claim on them."""
    if options.scheme or any(isinstance(e.method, DML) for e in options.methods.values()):
        return False
    if study.structure.nesting is not None:
        return False
    rows = len(study.sample) * sum(_imputations(options).values())
    return rows >= _ROWS_FOR_WORKERS and workers(n_jobs) > 1


def _loaded() -> None:
    """A worker must import the package in order to call this, and is then ready."""


def _side_by_side(
    study: Study, options: Options, n_jobs: int, progress: bool | None
) -> dict[str, Estimation | CmformulaError]:
    """Workers analyse the later imputations, while the other methods run here."""

    def begin(label: str) -> Gathering:
        plan, target = _planned(label, study, options, progress)
        with progress_bar(label, None, progress):
            return Gathering(plan, target)

    imputing = _imputations(options)
    count = math.ceil(workers(n_jobs) / len(imputing))
    found: dict[str, Estimation | CmformulaError] = {}
    going: dict[str, tuple[Gathering, Iterator[Share | CmformulaError]]] = {}
    with ExitStack() as stack:
        loading = stack.enter_context(in_background([_loaded] * workers(n_jobs), n_jobs))
        for label in imputing:
            if isinstance(begun := _attempt(partial(begin, label)), CmformulaError):
                found[label] = begun
            else:
                attempts = [partial(_attempt, task) for task in begun.tasks(count)]
                going[label] = begun, stack.enter_context(in_background(attempts, n_jobs))
        list(loading)
        for label in options.methods:
            if label not in imputing:
                found[label] = _attempt(partial(_run, label, study, options, None, progress))
        for label, (gathering, results) in going.items():
            with progress_bar(label, None, progress):
                shares = list(results)
            found[label] = _attempt(partial(_finished, label, gathering, shares))
    return {label: found[label] for label in options.methods}


def _finished(
    label: str, gathering: Gathering, results: list[Share | CmformulaError]
) -> Estimation:
    shares = []
    for result in results:
        if isinstance(result, CmformulaError):
            raise result
        shares.append(result)
    gathering.finish(shares)
    return concluded(label, gathering, None)
