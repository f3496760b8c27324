"""The part of a fit that is about the outcome formula itself: its terms and its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmformula.display.markup import Grid, p_value
from cmformula.display.summary import Summary, estimates_grid
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.options import target_of
from cmformula.estimation.prediction.table import predictions
from cmformula.estimation.terms import term_tests
from cmformula.results.notes import notes_of
from cmformula.results.record import Record
from cmformula.spec.transforms import transform_of
from cmformula.study.study import Study
from cmformula.support.errors import Note, SpecError, listing, warn_of
from cmformula.support.parallel import one_thread


class ByTerms:
    _record: Record

    def anova(self, *, method: str | None = None) -> pd.DataFrame:
        """Test each whole term of the outcome formula, by type II Wald tests as in car::Anova.

        A term is tested after all the others, apart from interactions that contain it. Imputations
        are pooled by D1. With a treatment, the fit needs "regression" among its estimators.

        Parameters
        ----------
        method : str, optional
            By default every method that has coefficients.

        Returns
        -------
        DataFrame
            For each `method` and `term`: an F `statistic`, which is Wald's chi-square over `df`;
            `df_denominator`; the `p_value`; and a `note` where there is no test.

        Examples
        --------
        >>> import cmformula as cm
        >>> fit = cm.lm("Y ~ poly(X1, 2) + X2", cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.anova()[["term", "df"]]
                  term  df
        0  poly(X1, 2)   2
        1           X2   1
        """
        return anova_of(self._record, method)

    def predict(
        self,
        newdata: Any = None,
        *,
        method: str | None = None,
        times: float | Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Predict from the outcome formula, with confidence intervals made on the link's scale.

        A row's missing covariates are integrated over their fitted distribution given its other
        covariates, and the standard error counts that fit. Its outcome is never used. MI1, CC and
        other methods that fit no such distribution give NaN there, with a warning.

        Parameters
        ----------
        newdata : DataFrame, optional
            By default the rows that were analysed.
        method : str, optional
            By default the fit's first that has coefficients.
        times : float or list of float, optional
            For a Cox model, give the risk by these times. Without them it gives the hazard relative
            to a row with each number at its mean and each factor at its first level.

        Returns
        -------
        DataFrame
            With the rows' own index. `quantity` says what the `estimate` is: a "mean", a "chance",
            a "relative hazard" or a "risk". An outcome of several levels has a row for each
            `level`. `gaps` counts the covariates that the row lacks.

        Examples
        --------
        >>> import cmformula as cm
        >>> import pandas as pd
        >>> data = cm.datasets.corder_yang(300, seed=1)
        >>> fit = cm.glm("A ~ X1 + X2", data, family="binomial", methods="FI")
        >>> fit.predict(pd.DataFrame({"X1": [0, 0], "X2": [1, None]}))[["quantity", "gaps"]]
          quantity  gaps
        0   chance     0
        1   chance     1
        """
        label, estimation = next(iter(_with_coefficients(self._record, method).items()))
        when = target_of("regression", "ATE", "difference", None, None, times=times).times
        with one_thread():
            table, notes = predictions(label, estimation, newdata, when, self._record.options.level)
        warn_of(notes)
        return table


def _with_coefficients(record: Record, method: str | None) -> dict[str, Estimation]:
    chosen = record.chosen(method)
    found = {name: each for name, each in chosen.items() if "regression" in each.target.estimators}
    if not found:
        raise SpecError(
            f"This needs the outcome formula's coefficients, and there are none by "
            f"{listing(chosen)}. Add 'regression' to estimators=, with a method such as FI."
        )
    return found


def anova_of(record: Record, method: str | None = None) -> pd.DataFrame:
    chosen = _with_coefficients(record, method)
    with one_thread():
        parts = {label: pd.DataFrame(term_tests(each)) for label, each in chosen.items()}
    table = pd.concat(parts, names=["method"]).reset_index("method").reset_index(drop=True)
    if table.empty:
        raise SpecError(f"{record.spec.outcome} has no term to test. Add one, or use tidy().")
    return table


def anova_summary(record: Record) -> Summary:
    table = anova_of(record)
    order = np.argsort(pd.factorize(table["term"])[0], kind="stable")
    rows = []
    for row in table.iloc[order].itertuples():
        second = f"{row.df_denominator:,.0f}" if row.df_denominator < 1e5 else "Inf"
        numbers = [f"{row.statistic:.2f}", f"{row.df}, {second}"] if row.df else ["NA", ""]
        rows.append([row.term, row.method, *numbers, p_value(row.p_value)])
    untested = table[table["note"] != ""].groupby("note", sort=False)["term"]
    closing = " ".join(f"No test of {listing(own.unique())}: {why}." for why, own in untested)
    grid = Grid(["Term", "Method", "F", "df", "p-value"], rows, 2)
    return _beside_the_summary(record, "Type II Wald tests", grid, closing)


def ratio_summary(record: Record) -> Summary:
    table = exponentiated(record.effects(), record.study)
    grid = estimates_grid(
        table[table["estimator"] == "regression"],
        {"method": "Method", "term": "Coefficient"},
        record.options.level,
        {},
        ("exp(Estimate)", "SE of log"),
    )
    return _beside_the_summary(record, "Exponentiated coefficients", grid, "")


def _beside_the_summary(record: Record, title: str, grid: Grid, closing: str) -> Summary:
    facts = [("Outcome", record.spec.outcome), ("Seed", str(record.options.seed))]
    notes = [line for line in notes_of(record) if line.serious]
    return Summary(title, facts, [grid], notes, closing)


def exponentiated(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Only coefficients change: an effect is a ratio already, or else a difference of means."""
    rows, numbers = table["estimator"] == "regression", ["estimate", "conf_low", "conf_high"]
    if not rows.any():
        raise SpecError(
            "exponentiate= is for coefficients, and there are none. Add 'regression' to "
            "estimators=, or for an effect as a ratio use scale='ratio' or 'odds_ratio'."
        )
    family, transform = study.outcome.family, transform_of(study.structure.outcome)
    logged = transform is not None and transform.forward in (np.log, np.log1p)
    if not (family.ratio or family.timed or logged):
        text = (
            f"The coefficients of a {family.words} regression are no logs, so their exponentials "
            "are no ratios. Leave out exponentiate=."
        )
        warn_of([Note(text, serious=True, code="not-a-ratio")])
    with np.errstate(over="ignore"):
        table.loc[rows, numbers] = np.exp(table.loc[rows, numbers])
    return table
