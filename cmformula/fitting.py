"""The conductor: the outline of an analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmformula.data.ingest import Source
from cmformula.estimation.estimation import Estimation, run_plan
from cmformula.estimation.options import Options, flag, scheme_of, target_of
from cmformula.inference.resampling import Bootstrap, Jackknife, Resampling
from cmformula.methods.machinery.plan import Method
from cmformula.methods.registry import chosen_methods
from cmformula.results.fit import Fit
from cmformula.spec.compatibility import check
from cmformula.spec.spec import Spec
from cmformula.study.preparation import study_of, usable_rows
from cmformula.study.study import Study
from cmformula.support import validation
from cmformula.support.errors import (
    CmformulaError,
    ConvergenceError,
    IncompatibleSpecError,
    SpecError,
    warn_of,
)
from cmformula.support.parallel import one_thread, progress_bar


def fit(
    spec: Spec,
    data: Any,
    *,
    methods: str | Method | Sequence[str | Method] = ("FI", "MI1", "MI2", "CC", "DR"),
    estimators: str | Sequence[str] = ("IPW", "AIPW"),
    estimand: str = "ATE",
    scale: str = "difference",
    variance: str | Jackknife | Bootstrap = "analytic",
    level: float = 0.95,
    treated: Any = None,
    weights: str | None = None,
    cluster: str | None = None,
    trim: float | tuple[float, float] | None = None,
    on_incompatible: str = "error",
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    choose_families: bool = True,
) -> Fit:
    """Estimate the treatment effect by several methods, side by side.

    data: a pandas, polars or pyarrow frame. It is never changed.
    methods: names, or objects with settings such as `FI(draws=200)` and `MI(m=20)`.
    estimators: any of "IPW", "Hajek", "AIPW", "gformula" and "regression". DR reports AIPW.
    estimand: "ATE", "ATT" or "ATC".
    scale: "difference", "ratio" or "odds_ratio".
    variance: "analytic", "jackknife", "bootstrap", or a `Jackknife` or `Bootstrap`.
    treated: the treated level; by default the second in R's order.
    weights, cluster: the names of the columns of sampling weights and of clusters.
    trim: bounds to which the propensity score is clipped.
    on_incompatible: "error" or "warn".
    seed: drawn and printed if not given.
    n_jobs: worker processes for resampling. Results do not depend on it.
    progress: show progress bars; by default only for long work in a terminal or notebook.
    """
    if not isinstance(spec, Spec):
        raise SpecError("fit takes a Spec and then the data: fit(Spec(treatment, outcome), data).")
    options = Options(
        chosen_methods(methods),
        target_of(estimators, estimand, scale, trim),
        scheme_of(variance),
        validation.confidence_level(level),
        treated,
        weights,
        cluster,
        validation.choice("on_incompatible", on_incompatible, ("error", "warn")),
        validation.seed_or_new(seed),
        flag("choose_families", choose_families),
    )
    with one_thread():
        result = _analyse(spec, data, options, validation.jobs(n_jobs), progress)
    warn_of(result._notes())
    return result


def _analyse(spec: Spec, data: Any, options: Options, n_jobs: int, progress: bool | None) -> Fit:
    source, notes = usable_rows(Source(data), options.weights)
    design = {"weights": options.weights, "cluster": options.cluster}
    structure = spec._settle(source, [name for name in design.values() if isinstance(name, str)])
    structure = replace(structure, choose_families=options.choose_families)
    study = study_of(structure, source, options.target, options.seed, options.treated, **design)
    study.notes += notes

    report = check(structure)
    fault = str(report) if report.verdict == "incompatible" else structure.mixed_forms
    if fault and options.on_incompatible == "error":
        raise IncompatibleSpecError(
            f"{fault}\n\nTo fit it all the same, pass on_incompatible='warn'."
        )

    scheme = options.scheme
    resampling = (
        Resampling(scheme, study.sample, options.seed, n_jobs, progress) if scheme else None
    )
    estimations, failures = {}, {}
    for label in options.methods:
        try:
            estimations[label] = _estimate(label, study, options, resampling, progress)
        except CmformulaError as error:
            failures[label] = error
    study.release()
    if not estimations:
        raise _none_fitted(failures)
    reasons = {label: str(error).split("\n")[0] for label, error in failures.items()}
    return Fit(spec, report, study, options, estimations, reasons)


def _estimate(
    label: str, study: Study, options: Options, resampling: Resampling | None, progress: bool | None
) -> Estimation:
    entry = options.methods[label]
    entry.check_supports(study.sample, options.scheme)
    try:
        with progress_bar(label, None, progress):
            plan = entry.plan(study)
        return run_plan(label, plan, entry.target(options.target), resampling, progress)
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
