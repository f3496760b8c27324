"""One method's part of a fit: `fit["FI"]`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cmformula.effects.estimates import coefficient_influences, coefficients, finite_coefficients
from cmformula.estimation.estimation import Estimation, tidy_table
from cmformula.inference.rubin import rubin
from cmformula.inference.sandwich import covariance
from cmformula.support.errors import SpecError, listing
from cmformula.support.validation import check_memory
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted
from cmformula.tables.table import Part, Run


@dataclass(frozen=True, eq=False)
class Convergence:
    """How a method got to its answer.

    `history` has a row for each Newton iteration (`log_likelihood`, and the `step` left, in
    standard errors) or for each imputation (its estimates). `integration_error` is in standard
    errors, and `r_hat` belongs to a Gibbs sampler; each is None where it does not apply.
    """

    converged: bool
    iterations: int
    integration_error: float | None
    r_hat: float | None
    history: pd.DataFrame = field(repr=False)


class MethodResult:
    def __init__(self, label: str, estimation: Estimation, level: float) -> None:
        self.label, self._estimation, self._level = label, estimation, level
        self._plan, self._study = estimation.plan, estimation.plan.study

    def __repr__(self) -> str:
        table = self.tidy().drop(columns=["method", "statistic"]).to_string(index=False)
        return f"{self.label}\n{table}"

    def _analyses(self) -> Iterator[Analysis]:
        """The tables again, the same as when they were first analysed."""
        return self._plan.analyses(Run(self._study.sample.weights))

    def tidy(self) -> pd.DataFrame:
        return tidy_table({self.label: self._estimation}, "method", self._level)

    @property
    def convergence(self) -> Convergence:
        estimation, progress = self._estimation, self._plan.progress
        if self._plan.tables > 1:
            shown = estimation.reported
            names = [term if name == "regression" else name for name, term in estimation.keys]
            history = pd.DataFrame(estimation.draws, columns=names).iloc[:, shown]
        else:
            history = pd.DataFrame(list(progress.trace), columns=["log_likelihood", "step"])
        unit = "imputation" if self._plan.tables > 1 else "iteration"
        history.index = pd.RangeIndex(1, len(history) + 1, name=unit)
        error = progress.integration_error
        return Convergence(estimation.converged, len(history), error, progress.r_hat, history)

    def coef(self, model: str = "outcome") -> pd.DataFrame:
        """A model's coefficients in R's layout, with standard errors that count the imputation.

        `model` is "treatment", "outcome", "missingness" or an incomplete variable's name. Aliased
        terms are NaN, and so are the tests of separated ones.
        """
        sample, estimates, covariances = self._study.sample, [], []
        finite = []
        for analysis in self._analyses():
            fitted = self._fitted(analysis, model)
            estimates.append(coefficients(fitted))
            influences = coefficient_influences(fitted, sample.weights)
            covariances.append(covariance(influences, sample))
            finite.append(finite_coefficients(fitted))
        found = rubin(estimates, covariances, sample.degrees_of_freedom)
        columns, letter = found.columns(self._level), "t" if np.isfinite(found.df).any() else "z"
        tested = np.all(finite, axis=0)
        table = {
            "Estimate": found.estimate,
            "Std. Error": found.std_error,
            f"{letter} value": np.where(tested, columns["statistic"], np.nan),
            f"Pr(>|{letter}|)": np.where(tested, columns["p_value"], np.nan),
        }
        names, kept = fitted.model.coefficient_names(sample.frame[fitted.model.name].spell)
        result = pd.DataFrame(table, index=kept).reindex(range(len(names)))
        return result.set_axis(pd.Index(names, name="term"))

    def _fitted(self, analysis: Analysis, model: str) -> Fitted:
        structure = self._study.structure
        own = {"treatment": analysis.treatment, "outcome": analysis.outcome}
        own |= {"missingness": analysis.completeness} if analysis.completeness else {}
        by_variable = {structure.a: analysis.treatment, structure.y: analysis.outcome}
        fits = {**analysis.others, **by_variable, **own}
        if model not in fits:
            names = [*own, *(name for name in analysis.others if name not in by_variable)]
            raise SpecError(f"{self.label} has no model {model!r}. It has {listing(names, 20)}.")
        return fits[model]

    def completed(self) -> pd.DataFrame:
        """The long table that the estimators sum over.

        `.id` is the row's position in your data, and `.weight` the weight of this version of it,
        without any sampling weight (`.sampling_weight`, of mean one). MI has `.imp` too, from 1.
        """
        sample, tables, pieces = self._study.sample, self._plan.tables, []
        width = len(sample.frame.columns) + 4
        check_memory(
            3 * tables * len(sample) * width, "The completed table", "Use fewer imputations"
        )
        for number, analysis in enumerate(self._analyses(), start=1):
            table = pd.concat([self._piece(part, tables) for part in analysis.table])
            table = table.sort_values(".id", kind="stable")
            if tables > 1:
                table.insert(0, ".imp", number, allow_duplicates=True)
            pieces.append(table)
        return pd.concat(pieces, ignore_index=True)

    def _piece(self, part: Part, tables: int) -> pd.DataFrame:
        study, (block, shares) = self._study, part.block.spread()
        columns = {
            ".id": block.flat(study.positions[block.rows]),
            ".weight": block.flat(part.weights * shares / tables),
        }
        if study.sample.weighted:
            columns[".sampling_weight"] = block.flat(study.sample.weights[block.rows])
        for name in study.structure.variables:
            own = name + "_" * (name in (".id", ".imp", ".weight", ".sampling_weight"))
            columns[own] = study.sample.frame[name].decode(block.flat(block.values(name)))
        return pd.DataFrame(columns)
