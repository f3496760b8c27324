"""One method's part of a fit: `fit["FI"]`."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from cmformula.diagnostics.imputations import completed_table
from cmformula.diagnostics.models import coefficient_table, history
from cmformula.estimation import tidy
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.options import flag
from cmformula.results.terms import exponentiated
from cmformula.results.variances import variance_table


@dataclass(frozen=True, eq=False)
class Convergence:
    """How a method got to its answer.

    Attributes
    ----------
    converged : bool
        Whether every model did.
    iterations : int
        The rows of `history`.
    integration_error : float or None
        The last change as the quadrature was refined, in standard errors.
    r_hat : float or None
        How well a chain of imputations mixed; near one is good.
    history : DataFrame
        A row for each Newton iteration (`log_likelihood`, and the `step` left, in standard errors)
        or for each imputation (its estimates).

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
    >>> list(fit["FI"].convergence.history)
    ['log_likelihood', 'step']
    """

    converged: bool
    iterations: int
    integration_error: float | None
    r_hat: float | None
    history: pd.DataFrame = field(repr=False)


class MethodResult:
    """One method's estimates, models and completed table.

    Attributes
    ----------
    label : str
        Its name in the fit.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
    >>> fit["FI"].label
    'FI'
    """

    def __init__(self, label: str, estimation: Estimation, level: float) -> None:
        self.label, self._estimation, self._level = label, estimation, level

    def __repr__(self) -> str:
        table = self.tidy().drop(columns=["method", "statistic"]).to_string(index=False)
        return f"{self.label}\n{table}"

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """Give this method's rows of the fit's table.

        Parameters
        ----------
        exponentiate : bool
            As in the fit's `tidy`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit["FI"].tidy()["estimator"].tolist()
        ['IPW', 'AIPW']
        """
        columns = partial(tidy.effects, level=self._level)
        table = tidy.by_method({self.label: self._estimation}, columns)
        if flag("exponentiate", exponentiate):
            return exponentiated(table, self._estimation.study)
        return table

    @property
    def convergence(self) -> Convergence:
        """How the method got to its answer.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit["FI"].convergence.converged
        True
        """
        estimation, progress = self._estimation, self._estimation.plan.progress
        table, error = history(estimation), progress.integration_error
        return Convergence(estimation.converged, len(table), error, progress.r_hat, table)

    def coef(self, model: str = "outcome") -> pd.DataFrame:
        """Give a model's coefficients, with standard errors that count the imputation.

        Parameters
        ----------
        model : str
            "treatment", "outcome", "missingness", "censoring", or the name of a mediator or of an
            incomplete variable.

        Returns
        -------
        DataFrame
            In R's layout. Aliased terms are NaN, and so are the tests of separated ones.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit["FI"].coef("treatment").index.tolist()
        ['(Intercept)', 'X1', 'X2']
        """
        return coefficient_table(self.label, self._estimation, model)

    def variances(self) -> pd.DataFrame:
        """Give a random intercept's standard deviations and intraclass correlation.

        Returns
        -------
        DataFrame
            `term`, `estimate`, `conf_low` and `conf_high`. The terms are "cluster SD", "residual
            SD" for a continuous outcome, and "ICC". For any other outcome they are on the scale of
            the link. The intervals are analytic, whatever `variance` is.

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1).assign(ward=list(range(60)) * 5)
        >>> fit = cm.lmer("Y ~ X1 + (1 | ward)", data, methods="CC")
        >>> fit["CC"].variances()["term"].tolist()
        ['cluster SD', 'residual SD', 'ICC']
        """
        return variance_table(self._estimation, self._level)

    def completed(self) -> pd.DataFrame:
        """Give the long table that the estimators sum over.

        Returns
        -------
        DataFrame
            `.id` is the row's position in your data, and `.weight` the weight of this version of
            it, without any sampling weight (`.sampling_weight`, of mean one). MI has `.imp` too,
            from 1.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> round(float(fit["FI"].completed()[".weight"].sum()))
        300
        """
        return completed_table(self._estimation)
