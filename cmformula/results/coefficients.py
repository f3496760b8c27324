"""A table of coefficients: the result of `pool` and of `ipw_regression`."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from cmformula.data.frame import Array
from cmformula.display.summary import Summarised, Summary, estimates_grid
from cmformula.inference.rubin import Inference
from cmformula.support.errors import Note


class Coefficients(Summarised):
    """A regression's coefficients. `params`, `bse` and `cov_params` are named as in statsmodels.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> result = cm.ipw_regression("X2 ~ X1", data, missingness="~ X1 + Y")
    >>> len(result.tidy())
    2
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        terms: Sequence[str],
        inference: Inference,
        level: float,
        notes: Sequence[Note] = (),
    ) -> None:
        self._title, self._facts, self._notes = title, facts, notes
        self._terms, self._inference, self._level = list(terms), inference, level

    @property
    def params(self) -> pd.Series:
        """The estimates, by term.

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1)
        >>> result = cm.ipw_regression("X2 ~ X1", data, missingness="~ X1 + Y")
        >>> result.params.index.tolist()
        ['(Intercept)', 'X1']
        """
        return pd.Series(self._inference.estimate, self._terms, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, by term.

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1)
        >>> result = cm.ipw_regression("X2 ~ X1", data, missingness="~ X1 + Y")
        >>> bool((result.bse > 0).all())
        True
        """
        return pd.Series(self._inference.std_error, self._terms)

    def cov_params(self) -> pd.DataFrame:
        """Give the estimates' covariance.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1)
        >>> result = cm.ipw_regression("X2 ~ X1", data, missingness="~ X1 + Y")
        >>> result.cov_params().shape
        (2, 2)
        """
        return self._square(self._inference.covariance)

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._terms, self._terms, copy=True)

    def tidy(self) -> pd.DataFrame:
        """Give the estimates as a table.

        Returns
        -------
        DataFrame
            A row for each term. After Rubin's rules it also has mice's `riv`, `lambda` and `fmi`.

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1)
        >>> result = cm.ipw_regression("X2 ~ X1", data, missingness="~ X1 + Y")
        >>> result.tidy()["term"].tolist()
        ['(Intercept)', 'X1']
        """
        found = self._inference
        table = pd.DataFrame({"term": self._terms, **found.columns(self._level), "df": found.df})
        if found.between is not None:
            share = pd.Series(found.missing_share)
            table = table.assign(
                **{"riv": share / (1 - share), "lambda": share, "fmi": found.missing_information}
            )
        return table

    def summary(self) -> Summary:
        """Lay out the estimates and the notes.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import cmformula as cm
        >>> data = cm.datasets.corder_yang(300, seed=1)
        >>> result = cm.ipw_regression("X2 ~ X1", data, missingness="~ X1 + Y")
        >>> print(result.summary())
        Weighted complete-row regression
        ...
        """
        table = self.tidy()
        extra = {"FMI": [f"{value:.2f}" for value in table["fmi"]]} if "fmi" in table else {}
        grid = estimates_grid(table, {"term": "Coefficient"}, self._level, extra)
        return Summary(self._title, self._facts, [grid], self._notes)
