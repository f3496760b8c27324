"""The interface behind which every method stands."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates
from cmformula.effects.target import Target
from cmformula.formulas.designs.formula import Formula
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.integration import Integrated
from cmformula.spec.rules import FEWEST_CLUSTERS
from cmformula.study import rules
from cmformula.study.study import Study
from cmformula.support.errors import DataError, Note, SpecError, counted
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.table import Run, plain

SINGLE_TABLES = 5  # that a plan yields one at a time, before any may come stacked
Imputed = dict[str, tuple[Array, Array]]  # by variable, some values and their weights


@dataclass(frozen=True)
class Progress:
    """How a method's iteration or sampler went. `integration_error` is in standard errors, and
    `trace` holds each Newton step's log likelihood and length."""

    converged: bool = True
    r_hat: float | None = None
    integration_error: float | None = None
    trace: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, integrated: Integrated) -> Progress:
        error = integrated.error if np.isfinite(integrated.error) else None
        return cls(integration_error=error, trace=integrated.trace)


class Plan:
    """A method made ready for one study. It can be run again, with the same random numbers.

    It yields `tables` analyses; several are pooled by Rubin's rules. `description` is a short
    sentence for the methods paragraph, with no formula and no list of variables. `facts` are lines
    that it adds to the summary's heading, and `formulas` those of its own that only the full
    summary and the report list, each with its role. `law` is the fitted law of the missing values,
    if it rests on one, and `at_random` whether it takes them to be missing at random.
    A law that is sampled and never fitted has only its `factors`.
    `learned` says that learners stand in for the treatment and outcome formulas.
    `imputes` are the variables of which it makes multiple imputations, and `missingness` is its
    formula for the chance of being complete, if it has one. `progress` is final once the plan has
    been run.
    """

    def __init__(self, study: Study, description: str, notes: Sequence[Note] = ()) -> None:
        self.study, self.description, self.notes = study, description, list(notes)
        self.tables, self.rows, self.progress = 1, len(study.sample), Progress()
        self.facts: list[tuple[str, str]] = []
        self.formulas: list[tuple[str, str]] = []
        self.law: LawFit | None = None
        self.factors: Sequence[Model] = ()
        self.at_random, self.learned = True, False
        self.imputes: Sequence[str] = ()
        self.missingness: Formula | None = None

    def analyses(self, run: Run) -> Iterator[Analysis]:
        raise NotImplementedError

    def estimates(
        self, run: Run, target: Target, variance: bool = True
    ) -> Iterator[tuple[Analysis, Estimates]]:
        """Each analysis with its estimates. All but the first `SINGLE_TABLES` may come stacked."""
        return self.estimated(self.analyses(run), target, variance)

    def estimated(
        self, analyses: Iterable[Analysis], target: Target, variance: bool
    ) -> Iterator[tuple[Analysis, Estimates]]:
        return ((each, self.study.question.estimate(each, target, variance)) for each in analyses)

    def imputed(self, names: Sequence[str], draws: int) -> Imputed:
        """The values that up to `draws` imputations give each variable; empty if there are none."""
        return {}

    def missing_information(self, target: Target) -> Array | None:
        """Each estimate's fraction, for a method that has one without Rubin's rules."""
        return None


@dataclass(frozen=True)
class Method:
    """A method's settings. `label` names its rows in the summary."""

    label: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.label is not None and not (isinstance(self.label, str) and self.label.strip()):
            raise SpecError(f"label must be some text, not {self.label!r}.")

    @property
    def name(self) -> str:
        """The method's row in the table of methods."""
        return type(self).__name__

    def _plan(self, study: Study) -> Plan:
        raise NotImplementedError


class RowsAsTheyAre(Plan):
    """Some rows of a sample, with weight one."""

    def __init__(
        self,
        study: Study,
        description: str,
        rows: Array,
        models: Sequence[Model],
        sample: Sample | None = None,
    ) -> None:
        super().__init__(study, description)
        self._sample, self._rows, self._models = sample or study.sample, rows, models
        self.rows, self.at_random = len(rows), False

    def analyses(self, run: Run) -> Iterator[Analysis]:
        yield analysis_on(plain(self._sample.blocks(self._rows)), run, self._models)


def complete_data(study: Study) -> Plan:
    """What every method comes to when nothing is missing."""
    return RowsAsTheyAre(study, "", study.sample.rows, study.models_on(None))


def check_rows(study: Study, rows: Array, which: str) -> None:
    """Refuse rows that lack an arm. Among several arms or within a group, a handful is too few."""
    if study.sample.clusters is not None and 0 < len(rows) < len(study.sample):
        count = len(np.unique(study.sample.clusters[rows]))
        if count < (FEWEST_CLUSTERS if study.structure.nesting else 2):
            raise DataError(
                f"Every {which} lies in {counted(count, 'cluster')}, too few for a variance. Use a "
                "method that imputes."
            )
    if not study.structure.treatments:
        if not len(rows):
            raise DataError(f"There is no {which}. Use a method that imputes.")
        return
    name, layout, frame = study.structure.a, study.target.layout, study.sample.frame
    column, groups = frame[name], {"": rows}
    for level, group in zip(layout.levels, layout.groups[1:]):
        groups[f" and {layout.by} = {group}"] = rows[frame.values(str(layout.by))[rows] == level]
    if layout.dose:
        for where, inside in groups.items():
            if len(inside) <= rules.REFUSED_ARM_ROWS or np.ptp(column.values[inside]) == 0:
                raise DataError(
                    f"Too few {which.replace('row', 'rows')} ({len(inside)}) have a dose{where}, "
                    "or all have the same. Use a method that imputes."
                )
        return
    for (where, inside), value in product(groups.items(), column.support):
        count, arm = (
            (column.values[inside] == value).sum(),
            f"{name} = {column.spell(value)}{where}",
        )
        if not count:
            raise DataError(f"No {which} has {arm}. Use a method that imputes.")
        if count <= rules.REFUSED_ARM_ROWS and (where or layout.several_arms):
            raise DataError(
                f"Too few {which.replace('row', 'rows')} ({count}) have {arm}. "
                "Use a method that imputes."
            )
