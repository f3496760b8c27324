"""A fit's tidy tables as the grids of its summary."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cmformula.display.heading import Question
from cmformula.display.markup import Grid, p_value
from cmformula.display.summary import estimates_grid
from cmformula.effects.layout import OVERALL

_NAMES = ("by", "missing", "method", "estimator", "term", "group", "arm", "contrast", "variable")


def named_grid(table: pd.DataFrame) -> Grid:
    """Any table, with the columns that name its rows first."""
    names = [name for name in _NAMES if name in table]
    ordered = table[[*names, *table.columns.drop(names)]].dropna(axis=1, how="all")
    return Grid.of(ordered, len(names))


def overall(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["group"] == OVERALL] if "group" in table else table


def naming(question: Question, groups: bool) -> dict[str, str]:
    """The columns that tell one estimator's rows apart, with their headers."""
    labels = {"group": str(question.by)} if groups and question.by else {}
    return labels | ({"contrast": "Contrast"} if question.several_arms else {})


def estimate_grids(table: pd.DataFrame, question: Question, level: float) -> list[Grid]:
    """The overall effects, those within groups, and the coefficients."""
    effects, estimator = table[table["estimator"] != "regression"], {"estimator": "Estimator"}
    whole = overall(effects)
    parts = [
        (whole, estimator | naming(question, False), question.headers),
        (effects.drop(whole.index), estimator | naming(question, True), question.headers),
        (table.drop(effects.index), {"term": "Coefficient"}, ("Estimate", "Std. Error")),
    ]
    return [
        estimates_grid(
            rows,
            {"method": "Method", **labels},
            level,
            {} if "contrast" in labels else {"Rows": [f"{n:,}" for n in rows["n"]]},
            headers,
        )
        for rows, labels, headers in parts
        if len(rows)
    ]


def by_arms(table: pd.DataFrame, question: Question, level: float) -> Grid:
    """The means of the arms, or the contrasts of their pairs."""
    labels = {"method": "Method", "estimator": "Estimator", "group": str(question.by)}
    labels |= {"arm": "Arm", "contrast": "Contrast"}
    headers = ("Mean", "Std. Error") if "arm" in table else question.headers
    return estimates_grid(
        table, {k: v for k, v in labels.items() if k in table}, level, {}, headers
    )


def tests_grid(tests: Mapping[str, pd.DataFrame]) -> Grid:
    """Joint tests, by the words for their hypothesis."""
    rows = []
    for hypothesis, table in tests.items():
        for row in table.itertuples():
            second = f"{row.df_denominator:,.0f}" if row.df_denominator < 1e5 else "Inf"
            numbers = [f"{row.statistic:.2f}", f"{row.df}, {second}"]
            shown = ["NA", ""] if np.isnan(row.p_value) else numbers
            group = getattr(row, "group", OVERALL)
            name = hypothesis if group == OVERALL else f"{hypothesis}, in {group}"
            rows.append([name, row.method, row.estimator, *shown, p_value(row.p_value)])
    return Grid(["Joint test", "Method", "Estimator", "F", "df", "p-value"], rows, 3)
