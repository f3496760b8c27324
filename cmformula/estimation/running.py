"""Run the chosen methods on a study. One that fails does not stop the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.estimation.comparison import disagreement
from cmformula.estimation.estimation import Estimation, run_plan
from cmformula.estimation.options import Options
from cmformula.inference.resampling import Resampling
from cmformula.spec.compatibility import CheckReport, check
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import CmformulaError, ConvergenceError, IncompatibleSpecError
from cmformula.support.parallel import progress_bar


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
    estimations, failures = {}, {}
    for label in options.methods:
        try:
            estimations[label] = _run(label, study, options, resampling, progress)
        except CmformulaError as error:
            failures[label] = error
    study.release()
    if not estimations:
        raise _none_fitted(failures)
    named = {options.methods[label].method.name: label for label in reversed(estimations)}
    if notes := tuple(disagreement({name: estimations[label] for name, label in named.items()})):
        for label in named["FI"], named["DR"]:
            estimations[label] = replace(estimations[label], notes=estimations[label].notes + notes)
    return estimations, {label: str(error).split("\n")[0] for label, error in failures.items()}


def _run(
    label: str, study: Study, options: Options, resampling: Resampling | None, progress: bool | None
) -> Estimation:
    entry = options.methods[label]
    entry.check_supports(study, options.scheme)
    try:
        with progress_bar(label, None, progress):
            plan = entry.plan(study)
        return run_plan(label, plan, entry.target(study.target), resampling, progress)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(
            f"The data do not identify a model ({error}). Simplify the formulas."
        ) from error


def _none_fitted(failures: dict[str, CmformulaError]) -> CmformulaError:
    first = next(iter(failures.values()))
    if len({str(error) for error in failures.values()}) == 1:
        return first
    reasons = "".join(f"\n{label}: {error}" for label, error in failures.items())
    return type(first)(f"No method could be fitted.{reasons}")
