"""The analysis of one shard, reduced to the few numbers that travel back."""

from __future__ import annotations

import gc
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.diagnostics.balance import balance_table
from cmformula.effects.contrasts import Quantities
from cmformula.effects.target import Target
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.options import Options
from cmformula.estimation.running import run_methods
from cmformula.inference.design import covariance
from cmformula.inference.rubin import Inference
from cmformula.methods.registry import METHODS, Entry
from cmformula.models.family import Family
from cmformula.shards import rules
from cmformula.shards.errors import TooSmall
from cmformula.shards.fits.describing import Description, Layout1, description_of, masses_of
from cmformula.shards.fits.settling import Settled
from cmformula.shards.rows.dealing import Deal
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import CmformulaError, Note
from cmformula.support.parallel import one_thread

# A process holds one shard at a time. That bounds its memory, and threads would gain little.
_ONE_AT_A_TIME = threading.Lock()
# These draw no random numbers, so halving shows their bias. One of them speaks for the others.
_STEADY = ("FI", "DR", "CC", "IPCW", "Raking", "MissI", "SepPS", "Naive", "Unadjusted")
STAND_IN = "a method for the check of bias"
_WORTH_COLLECTING = 20_000  # rows
_OF_PLAN = ("description", "tables", "facts", "formulas", "missingness", "at_random", "learned")


class Factor(NamedTuple):
    """One of the models from which the missing values follow."""

    name: str
    family: Family


@dataclass(frozen=True, eq=False)
class Found:
    """What an `Estimation` holds apart from its rows. `df` are those of each quantity had nothing
    been imputed, and `plan` has the attributes that describe its plan, and `factors` its
    joint distribution."""

    target: Target
    quantities: Quantities
    joint: Inference
    df: Array
    analytic: Inference
    variance: str
    converged: bool
    notes: tuple[Note, ...]
    rows: Mapping[str, int]
    plan: dict[str, Any]
    factors: tuple[Factor, ...]
    variances: pd.DataFrame | None
    balance: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Shard:
    """`together` is the covariance of the estimates of all the methods that have `influences`, end
    to end. `shifts` are, by method, how far halving moves each reported estimate, and its standard
    error."""

    description: Description
    notes: list[Note]
    found: dict[str, Found]
    failures: dict[str, str]
    influences: list[str]
    together: Array
    shifts: dict[str, Array] = field(default_factory=dict)


def checked_by(options: Options, structure: Structure) -> dict[str, str]:
    """For each method, the one whose halves show its bias. None shows that of DML's learners."""
    own = [label for label, entry in options.methods.items() if _steady(entry)]
    name = _stand_in(structure).method.name
    speaker = next((n for n in own if options.methods[n].method.name == name), STAND_IN)
    others = {n: "" if e.method.name == "DML" else speaker for n, e in options.methods.items()}
    return others | {label: label for label in own}


def _stand_in(structure: Structure) -> Entry:
    return METHODS["FI" if structure.outcome.grouping is None else "CC"]


def _steady(entry: Entry) -> bool:
    return entry.method.name in _STEADY and getattr(entry.method, "draws", None) is None


@dataclass(frozen=True, eq=False)
class Job:
    """What every shard is to do."""

    settled: Settled
    options: Options
    deal: Deal
    table1: Layout1
    n_jobs: int

    def __call__(self, number: int, read: Callable[[], pd.DataFrame]) -> Shard | TooSmall:
        with _ONE_AT_A_TIME, one_thread():
            rows = read()
            _release(rows)
            try:
                shard, references = self._analysed(number, rows)
            except TooSmall as trouble:
                return TooSmall(trouble.cause)
            except CmformulaError as error:
                return TooSmall(f"In shard {number + 1}: {error}")
            finally:
                _release(rows)
            return replace(shard, shifts=self._shifts(rows, references))

    def _analysed(self, number: int, rows: pd.DataFrame) -> tuple[Shard, dict[str, Found]]:
        """With what was found by the methods that are to be fitted in halves."""
        if not len(rows):
            raise TooSmall(f"A shard has no rows, as there are too few {self.deal.unit}.")
        seed = int(np.random.SeedSequence([self.options.seed, number]).generate_state(1)[0])
        study, source = self.settled.study(rows, seed, self.deal.count)
        description = description_of(study, source, rows, self.settled.roles, self.table1)
        checkers = checked_by(self.options, study.structure).values()
        halved = set(checkers) if number < rules.HALVED_SHARDS else set()
        options = replace(self.options, seed=seed)
        estimations, failures = self._run(study, options)
        first = next(iter(estimations), None)
        found = {
            label: _reduced(each, options.level, label == first or each.plan.tables == 1)
            for label, each in estimations.items()
        }
        references = {label: each for label, each in found.items() if label in halved}
        if STAND_IN in halved:
            extra = self._run(study, _plain(options, {STAND_IN: _stand_in(study.structure)}))[0]
            references |= {
                label: _reduced(each, options.level, False) for label, each in extra.items()
            }
        own = {n: e.influences for n, e in estimations.items() if e.influences is not None}
        together = np.empty((0, 0))
        if own:
            together = covariance(np.nan_to_num(np.vstack(list(own.values()))), study.sample)
        return Shard(description, study.notes, found, failures, list(own), together), references

    def _run(self, study: Study, options: Options) -> tuple[dict[str, Estimation], dict[str, str]]:
        try:
            found, failures = run_methods(study, options, self.n_jobs, False)
        except CmformulaError as error:
            return {}, {label: _reason(str(error), label) for label in options.methods}
        if self.settled.incomplete and not study.structure.incomplete:
            for label in [n for n in found if options.methods[n].method.name == "Naive"]:
                del found[label]
                failures[label] = "A shard has no missing value, so it would drop no variable."
        return found, failures

    def _shifts(self, rows: pd.DataFrame, references: dict[str, Found]) -> dict[str, Array]:
        if not references:
            return {}
        methods = {
            label: self.options.methods.get(label, _stand_in(self.settled.structure))
            for label in references
        }
        try:
            halves = [self._half(half, methods) for half in self.deal.halves(rows)]
        except (TooSmall, CmformulaError):
            return {}
        shifts = {}
        for label, whole in references.items():
            keys = whole.quantities.main.keys
            if all(label in found and found[label][0] == keys for _, found in halves):
                groups = [None if key.estimator == "regression" else key.group for key in keys]
                weights = np.array([[masses[group] for group in groups] for masses, _ in halves])
                values = np.array([found[label][1] for _, found in halves])
                moved = (weights * values).sum(axis=0) / weights.sum(axis=0)
                moved -= whole.analytic.estimate
                asked = [key.estimator in whole.target.estimators for key in keys]
                shifts[label] = np.array([moved, whole.analytic.std_error])[:, asked]
        return shifts

    def _half(self, rows: pd.DataFrame, methods: dict[str, Entry]) -> tuple[Any, dict[str, Any]]:
        """Its masses, and each method's keys and estimates."""
        _release(rows)
        study, source = self.settled.study(rows, self.options.seed, 2 * self.deal.count)
        found = self._run(study, _plain(self.options, methods))[0]
        estimates = {label: (each.keys, each.analytic.estimate) for label, each in found.items()}
        return masses_of(study, source, self.settled.roles), estimates


def _release(rows: pd.DataFrame) -> None:
    """A finished study refers to itself, so its arrays would wait for the collector, which counts
    objects and not bytes."""
    if len(rows) > _WORTH_COLLECTING:
        gc.collect()


def _plain(options: Options, methods: dict[str, Entry]) -> Options:
    """With the cheapest standard errors."""
    return replace(options, methods=methods, scheme=None, corrected=False)


def _reason(message: str, label: str) -> str:
    """Its own line of the error that says why no method could be fitted."""
    lines = message.split("\n")
    own = (line.removeprefix(f"{label}: ") for line in lines[1:] if line.startswith(f"{label}: "))
    return next(own, lines[0])


def _reduced(found: Estimation, level: float, balanced: bool) -> Found:
    joint, size = found.joint, found.quantities.size
    df = joint.complete_df if joint.freedom is None else joint.freedom(np.eye(size))
    models = found.plan.law.law.models if found.plan.law else found.plan.factors
    return Found(
        target=found.target,
        quantities=found.quantities,
        joint=replace(joint, freedom=None),
        df=np.broadcast_to(df, size).astype(float),
        analytic=found.analytic,
        variance=found.variance,
        converged=found.converged,
        notes=found.notes,
        rows=dict(found.rows),
        plan={name: getattr(found.plan, name) for name in _OF_PLAN},
        factors=tuple(Factor(model.name, model.family) for model in models),
        variances=None if found.variances is None else found.variances.table(level),
        balance=balance_table(found) if balanced and found.study.structure.treatments else None,
    )
