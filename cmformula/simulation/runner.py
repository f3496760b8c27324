"""`simulate`: a Monte Carlo study."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.ingest import Source
from cmformula.estimation.options import flag, variance_of
from cmformula.fitting import default_methods, fit
from cmformula.inference.resampling import Jackknife
from cmformula.methods.registry import chosen_methods
from cmformula.simulation import published
from cmformula.simulation.case import FIELDS, Case, Record, Truth
from cmformula.simulation.checkpoint import Checkpoint
from cmformula.simulation.designs import DESIGNS
from cmformula.simulation.simulation import Simulation
from cmformula.spec.spec import Spec
from cmformula.support import validation
from cmformula.support.errors import DataError, Note, SpecError, suggestion, warn_of
from cmformula.support.files import PathLike
from cmformula.support.parallel import advance, in_batches, progress_bar

_FIT_OPTIONS = [
    n
    for n in inspect.signature(fit).parameters
    if n not in ("spec", "data", "seed", "n_jobs", "progress")
]


def simulate(
    design: str | Callable[[np.random.Generator], Any],
    *,
    reps: int = 1000,
    seed: int | None = None,
    n_jobs: int = 1,
    spec: Spec | None = None,
    truth: Truth | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Simulation:
    """Draw `reps` data sets, analyse each, and measure bias, error and coverage.

    Parameters
    ----------
    design : str or function
        "corder-yang", "corder-yang-imputations", "seaman-white", "evans", "kamat-reiter" or
        "williamson"; or a function from a NumPy generator to a frame, or to (frame, truth).
    reps : int
        The number of runs.
    seed : int, optional
        Drawn and printed if not given.
    n_jobs : int
        Worker processes. Results do not depend on it.
    spec : Spec, optional
        The formulas, which a function needs.
    truth : float or dict, optional
        For a function: the overall effect, or a mapping to true values. Its keys are coefficients,
        "effect", contrasts such as "b vs a", or pairs of one of the last two and a group.
        With several `times`, each key ends with its time, as in ("effect", 5), and for an
        unordered outcome with its level. With mediators, each starts with "total", "direct",
        "indirect", "proportion" or "controlled", as in "indirect" or ("indirect", "b vs a").
    checkpoint : str or Path, optional
        A file of finished runs. Repeat the call to resume, or to add runs.
    progress : bool, optional
        Show a progress bar; by default only for long work in a terminal or notebook.
    **options
        Arguments of `fit`, and a named design's settings such as `n`. The named designs have their
        papers' uncorrected `variance="sandwich"`, unless another is given.

    Returns
    -------
    Simulation
        The runs, and their measures.

    Examples
    --------
    >>> import cmformula as cm
    >>> study = cm.simulate("corder-yang", n=200, reps=2, methods="CC", seed=1)
    >>> study.tidy()[["method", "estimator", "runs"]]
      method estimator  runs
    0     CC       IPW     2
    1     CC      AIPW     2
    """
    reps, n_jobs = validation.whole("reps", reps, 2, validation.MAX_RUNS), validation.jobs(n_jobs)
    store = Checkpoint(checkpoint)
    seed = validation.seed_or_new(store.seed if seed is None else seed)
    choosing, notes = _choosing(options.pop("choose_families", None), callable(design), store)
    name, settings, cases = _cases(design, spec, truth, options)
    store.open(_study(cases, seed, store), seed, choosing)
    variance, more = _variance(options, callable(design), store)
    notes += more
    if options.get("subset") is not None and not callable(design):
        text = (
            "The design's truth is that of its whole population, and the subset's may differ. To "
            "give your own truth=, pass a generator from cmformula.datasets as the design."
        )
        notes.append(Note(text, serious=True, code="truth-not-of-subset"))
    fixed = {"choose_families": choosing, "variance": variance}
    if store.earlier and "penalise_treatment" not in options and cases[0].spec.treatment:
        fixed["penalise_treatment"] = False
        text = (
            "The checkpoint was begun before a rare arm's treatment model was penalised, so all "
            "its runs have penalise_treatment=False. Name another file to have the penalty."
        )
        notes.append(Note(text, code="earlier-checkpoint"))
    cases = [replace(case, options={**case.options, **fixed}) for case in cases]
    try:
        with progress_bar(name, reps, progress):
            advance(min(len(store.runs), reps))
            work = partial(_run, cases, seed)
            for run in in_batches(work, range(len(store.runs), reps), n_jobs, largest=5):
                store.add(run)
    finally:
        store.save()
    runs = _table(cases, store.runs[:reps])
    if (runs["failure"] != "").all():
        raise DataError(f"Every run failed. The first said: {runs['failure'][0]}")
    as_published = (
        isinstance(design, str)
        and spec is None
        and truth is None
        and set(options) <= {*settings, "methods", "variance"}
    )
    ratio = any(
        str(case.options.get("scale", "difference")).lower() != "difference" for case in cases
    )
    figures = published.figures(name, settings) if as_published else {}
    result = Simulation(
        name, settings, reps=reps, seed=seed, runs=runs, published=figures, ratio=ratio, notes=notes
    )
    warn_of(result._notes())
    return result


def _choosing(given: Any, own_design: bool, store: Checkpoint) -> tuple[bool, list[Note]]:
    """The papers' designs keep the papers' normal models, and a file keeps those of its runs."""
    if given is not None:
        return flag("choose_families", given), []
    if not (own_design and store.unmarked):
        return own_design, []
    text = (
        "The checkpoint was begun before families were chosen from the data, so all its runs have "
        "choose_families=False. Name another file to have them chosen."
    )
    return False, [Note(text, code="earlier-checkpoint")]


def _variance(
    options: dict[str, Any], own_design: bool, store: Checkpoint
) -> tuple[Any, list[Note]]:
    """The papers' designs keep the papers' sandwich, and a file keeps the errors of its runs."""
    given = options.get("variance", "analytic" if own_design else "sandwich")
    scheme, corrected = variance_of(given)
    if store.earlier and scheme is None and corrected:
        text = (
            "The checkpoint was begun before standard errors were corrected for small samples, so "
            "all its runs have variance='sandwich'. Name another file to have them corrected."
        )
        return "sandwich", [Note(text, code="earlier-checkpoint")]
    clustered = options.get("cluster") is not None
    if store.earlier and clustered and isinstance(scheme, Jackknife) and scheme != Jackknife():
        text = (
            "The checkpoint was begun before leave_out= joined clusters, so all its runs leave out "
            "one cluster at a time. Name another file to have them joined."
        )
        return Jackknife(), [Note(text, code="earlier-checkpoint")]
    return given, []


def _study(cases: Sequence[Case], seed: int, store: Checkpoint) -> str:
    """The fingerprint. An earlier file knows the sandwich as "analytic", or as the default,
    and its runs are those of `penalise_treatment=False`."""
    penalised = flag("penalise_treatment", cases[0].options.get("penalise_treatment", True))
    if store.earlier and not penalised and _fingerprint(cases, seed) != store.study:
        cases = [_without(case, "penalise_treatment") for case in cases]
    if store.earlier and variance_of(cases[0].options.get("variance", "analytic")) == (None, False):
        for then in ({}, {"variance": "analytic"}):
            renamed = [
                replace(c, options={**_without(c, "variance").options, **then}) for c in cases
            ]
            if _fingerprint(renamed, seed) == store.study:
                return store.study
    return _fingerprint(cases, seed)


def _without(case: Case, option: str) -> Case:
    return replace(case, options={k: v for k, v in case.options.items() if k != option})


def _table(cases: Sequence[Case], runs: list[list[list[Record]]]) -> pd.DataFrame:
    """Records from version 0.1.0 name no contrast. They have two arms, as any later ones do."""
    rows = [
        (number, case.scenario, *record, *[""] * (len(FIELDS) - len(record)))
        for number, run in enumerate(runs)
        for case, records in zip(cases, run)
        for record in _by_method(case, records)
    ]
    table = pd.DataFrame(rows, columns=["run", "scenario", *FIELDS])
    unnamed = (table["contrast"] == "") & ~table["estimator"].isin(["", "regression"])
    table.loc[unnamed, "contrast"] = table["contrast"].max()
    return table.drop(
        columns=[name for name in ("group", "time", "level", "effect") if (table[name] == "").all()]
    )


def _run(cases: Sequence[Case], seed: int, run: int) -> list[list[Record]]:
    return [case.records(seed, run) for case in cases]


def _labels(case: Case) -> list[str]:
    return list(chosen_methods(case.options.get("methods", default_methods(case.spec))))


def _by_method(case: Case, records: list[Record]) -> list[Record]:
    """A run that failed as a whole counts against each of its methods."""
    return records if records[0][0] else [[label, *records[0][1:]] for label in _labels(case)]


def _cases(
    design: Any, spec: Spec | None, truth: Truth | None, options: dict[str, Any]
) -> tuple[str, dict[str, Any], list[Case]]:
    settings: dict[str, Any] = {}
    if callable(design):
        if not isinstance(spec, Spec):
            raise SpecError(
                "A generator of your own needs spec=Spec(...), to say how to analyse it."
            )
        name, cases = getattr(design, "__name__", "your design"), [Case("", design, spec, truth)]
    else:
        name = validation.choice("design", design, DESIGNS)
        parameters = inspect.signature(DESIGNS[name]).parameters
        settings = {
            key: options.get(key, parameter.default) for key, parameter in parameters.items()
        }
        cases = DESIGNS[name](**settings)
        if truth is not None or {"estimand", "scale", "treated", "reference"} & set(options):
            raise SpecError(
                "A named design fixes its estimand and its truth. To change them, pass a generator "
                "from cmformula.datasets as the design."
            )
    known = [*settings, *_FIT_OPTIONS]
    for key in options:
        if key not in known:
            raise SpecError(
                f"simulate has no option {key!r} for this design.{suggestion(key, known)}"
            )
    given = {key: value for key, value in options.items() if key not in settings}
    if "methods" in given:  # a scenario's further cases only add methods
        cases = list({case.scenario: case for case in reversed(cases)}.values())[::-1]
    return (
        name,
        settings,
        [replace(c, spec=spec or c.spec, options={**c.options, **given}) for c in cases],
    )


def _fingerprint(cases: Sequence[Case], seed: int) -> str:
    """Tells studies apart by their formulas, their options and their first data."""
    digest = hashlib.sha256()
    for case in cases:
        data, truth = case.draw(seed, 0)
        source = Source(data)
        values = [source.series(name).tolist() for name in source.names]
        known = {k: float(v) for k, v in truth.items()} if hasattr(truth, "items") else float(truth)
        given = {**case.options, "methods": _labels(case)}
        if np.ndim(given.get("subset", "")):  # a long mask would be printed only in part
            given["subset"] = np.asarray(given["subset"]).tolist()
        options = sorted(given.items())
        settings = [
            _changed(method)
            for method in np.ravel(np.array(case.options.get("methods", []), object))
        ]
        digest.update(
            repr((case.scenario, case.spec._fields(), options, settings, known, values)).encode()
        )
    return digest.hexdigest()


def _changed(method: Any) -> dict[str, Any]:
    """A method's settings that differ from their defaults, so that new settings change nothing."""
    return {
        k: v
        for k, v in getattr(method, "__dict__", {}).items()
        if v != getattr(type(method), k, None)
    }
