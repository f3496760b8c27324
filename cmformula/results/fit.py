"""The result of `fit`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cmformula.diagnostics.balance import balance_table
from cmformula.diagnostics.information import information_table
from cmformula.diagnostics.missingness import missingness_table
from cmformula.diagnostics.overlap import overlap_records
from cmformula.display import heading
from cmformula.display.markup import Grid, as_csv
from cmformula.display.summary import Summarised, Summary, estimates_grid, merged_notes
from cmformula.estimation.estimation import Estimation, tidy_table
from cmformula.estimation.options import Options
from cmformula.inference.resampling import Jackknife
from cmformula.results.method import MethodResult
from cmformula.results.sensitivity import Sensitivity
from cmformula.spec.compatibility import CheckReport
from cmformula.spec.spec import Spec
from cmformula.study.study import Study
from cmformula.support.errors import Note, SpecError, listing
from cmformula.support.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class UnknownMethodError(SpecError, KeyError):
    __str__ = Exception.__str__


class Fit(Summarised):
    """`methods` are the labels of those that were fitted, and `failures` says why others were not.
    `check` is the specification's report, and `notes` the remarks of the summary."""

    def __init__(
        self,
        spec: Spec,
        check: CheckReport,
        study: Study,
        options: Options,
        estimations: Mapping[str, Estimation],
        failures: Mapping[str, str],
    ) -> None:
        self.spec, self.check, self.seed, self.failures = spec, check, options.seed, dict(failures)
        self.methods = tuple(estimations)
        self._study, self._options, self._estimations = study, options, estimations

    def __getitem__(self, method: str) -> MethodResult:
        for label, estimation in self._estimations.items():
            if label.casefold() == str(method).casefold():
                return MethodResult(label, estimation, self._options.level)
        for label, reason in self.failures.items():
            if label.casefold() == str(method).casefold():
                raise UnknownMethodError(f"{label} could not be fitted. {reason}")
        raise UnknownMethodError(
            f"This fit has no method {method!r}. It has {listing(self.methods, 30)}."
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.methods)

    def _chosen(self, method: str | None) -> list[MethodResult]:
        return [self[label] for label in (self.methods if method is None else [method])]

    def tidy(self) -> pd.DataFrame:
        """A row for each estimate. For ratios, `std_error` and `statistic` are on the log scale."""
        return tidy_table(self._estimations, "method", self._options.level)

    def to_csv(self, path: PathLike) -> Path:
        """Save `tidy()`, with names guarded so that a spreadsheet shows them as text."""
        return write_atomically(path, as_csv(self.tidy()))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note.text for note in self._notes())

    def _notes(self) -> list[Note]:
        failed = [
            Note(f"{label} could not be fitted. {why}", True)
            for label, why in self.failures.items()
        ]
        by_method = {label: found.notes for label, found in self._estimations.items()}
        return [*failed, *self._check_notes(), *self._study.notes, *merged_notes(by_method)]

    def _check_notes(self) -> list[Note]:
        doubtful = self.check.verdict in ("undecided", "incompatible")
        serious = doubtful and (self.check.alarming or self.check.verdict == "incompatible")
        notes = [Note(f"{found.message} {found.fix}", serious) for found in self.check.findings]
        if doubtful and not notes:
            notes.append(
                Note(
                    f"The specification is {self.check.verdict}: {self.check.explanation}.", serious
                )
            )
        run = {entry.method.name for entry in self._options.methods.values()}
        idle = tuple(
            set(self.check.requirements) - (run if self._study.structure.incomplete else set())
        )
        return notes + [
            Note(text, text == self._study.structure.mixed_forms)
            for text in self.check.notes
            if not text.startswith(idle)
        ]

    def summary(self) -> Summary:
        study = self._study
        own = (fact for found in self._estimations.values() for fact in found.plan.facts)
        facts = [
            *heading.formula_facts(study),
            *dict.fromkeys(own),
            ("Check", f"{self.check.verdict}: {self.check.explanation}"),
            *heading.row_facts(study),
            ("Inference", f"{self._inference_words()}; seed {self.seed}"),
        ]
        notes = [*self._notes(), *self._imputation_notes()]
        return Summary(heading.title(study), facts, self._grids(), notes)

    def _inference_words(self) -> str:
        options, scheme, sample = self._options, self._options.scheme, self._study.sample
        if isinstance(scheme, Jackknife):
            groups = "one cluster" if options.cluster else f"{scheme.leave_out} rows"
            words = f"jackknife, leaving out {groups} at a time"
        elif scheme is not None:
            words = f"bootstrap with {scheme.replicates:,} replicates"
        else:
            pooled = [label for label, found in self._estimations.items() if found.plan.tables > 1]
            words = "sandwich standard errors" + (
                f", with Rubin's rules for {listing(pooled)}" if pooled else ""
            )
        if options.weights:
            words += f"; weighted by {options.weights}"
        if options.cluster:
            words += f"; {sample.degrees_of_freedom + 1:,.0f} clusters of {options.cluster}"
        return words

    def _imputation_notes(self) -> list[Note]:
        notes = []
        for label, found in self._estimations.items():
            if found.plan.tables > 1:
                fraction = np.nan_to_num(found.analytic.missing_information[found.reported]).max()
                error = np.nan_to_num(found.analytic.monte_carlo_error[found.reported]).max()
                text = (
                    f"({label}) {found.plan.tables} imputations; missing information up to "
                    f"{fraction:.0%}; Monte Carlo error up to {error:.2g}."
                )
                notes.append(Note(text))
        return notes

    def _grids(self) -> Sequence[Grid]:
        table, grids = self.tidy(), []
        for coefficients, labels, headers in (
            (False, {"estimator": "Estimator"}, heading.estimate_headers(self._study)),
            (True, {"term": "Coefficient"}, ("Estimate", "Std. Error")),
        ):
            rows = table[(table["estimator"] == "regression") == coefficients]
            if len(rows):
                extra = {"Rows": [f"{n:,}" for n in rows["n"]]}
                labels = {"method": "Method", **labels}
                grids.append(estimates_grid(rows, labels, self._options.level, extra, headers))
        return grids

    def missingness(self) -> pd.DataFrame:
        """Counts of missing values by variable and by pattern, overall and in each arm."""
        return missingness_table(self._study)

    def overlap(self, method: str | None = None) -> pd.DataFrame:
        """For each method and arm: propensity scores, effective size and the largest weights."""
        records = [record for each in self._chosen(method) for record in overlap_records(each)]
        rows = pd.Series([record["max_missingness_row"] for record in records], dtype=object)
        return pd.DataFrame(records).assign(max_missingness_row=rows)

    def balance(self, method: str | None = None) -> pd.DataFrame:
        """Standardised differences before and after weighting; by default the first method's."""
        return balance_table(self._chosen(method)[0])

    def information(self, method: str | None = None) -> pd.DataFrame:
        """The fraction of missing information, and the Monte Carlo and integration errors."""
        return pd.concat(
            [information_table(each) for each in self._chosen(method)], ignore_index=True
        )

    def sensitivity(self, variable: str, delta: Any = None) -> Sensitivity:
        """FI again, if the log odds that `variable` is missing rise by `delta` for each unit."""
        return Sensitivity(self._study, variable, delta, self._options.level)

    def plot(
        self,
        kind: str = "estimates",
        *,
        method: str | None = None,
        variable: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Kinds: estimates, balance, overlap, missingness, imputations and convergence."""
        from cmformula.display.plots import draw

        return draw(self, kind, method, variable, ax)

    def report(self, path: PathLike) -> Path:
        """Write one self-contained HTML file, the same byte for byte for the same analysis."""
        from cmformula.display.report import write_report

        return write_report(self, path)
