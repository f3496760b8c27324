"""A table of coefficients: the result of `pool` and of `ipw_regression`."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from cmformula.data.frame import Array
from cmformula.display.summary import Summarised, Summary, estimates_grid
from cmformula.inference.rubin import Inference
from cmformula.support.errors import Note


class Coefficients(Summarised):
    """`params`, `bse` and `cov_params()` are named as in statsmodels."""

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
        return pd.Series(self._inference.estimate, self._terms, copy=True)

    @property
    def bse(self) -> pd.Series:
        return pd.Series(self._inference.std_error, self._terms)

    def cov_params(self) -> pd.DataFrame:
        return self._square(self._inference.covariance)

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._terms, self._terms, copy=True)

    def tidy(self) -> pd.DataFrame:
        """After Rubin's rules there are also mice's `riv`, `lambda` and `fmi`."""
        found = self._inference
        table = pd.DataFrame({"term": self._terms, **found.columns(self._level), "df": found.df})
        if found.between is not None:
            share = pd.Series(found.missing_share)
            table = table.assign(
                **{"riv": share / (1 - share), "lambda": share, "fmi": found.missing_information}
            )
        return table

    def summary(self) -> Summary:
        table = self.tidy()
        extra = {"FMI": [f"{value:.2f}" for value in table["fmi"]]} if "fmi" in table else {}
        grid = estimates_grid(table, {"term": "Coefficient"}, self._level, extra)
        return Summary(self._title, self._facts, [grid], self._notes)
