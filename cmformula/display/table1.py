"""The table of characteristics, as a journal prints it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cmformula.display.heading import Variance
from cmformula.display.markup import Grid, number_format
from cmformula.support.errors import counted

Arms = Mapping[str, tuple[str, int]]  # by the name in the table's columns: the level, and its rows


def table1_grid(table: pd.DataFrame, arms: Arms) -> Grid:
    """A variable with several levels has a row of its own above them."""
    rows, blank = [["Rows", *(f"{n:,}" for _, n in arms.values()), "", "", ""]], [""] * len(arms)
    for name, part in table.groupby("variable", sort=False):
        records = part.to_dict("records")
        gaps = f"{records[0]['missing']:,}" if records[0]["missing"] else ""
        if len(records) > 1:
            rows.append([str(name), *blank, gaps, "", ""])
        for row in records:
            label = f"{name} = {row['level']}" if row["level"] else str(name)
            label, own = (f"= {row['level']}", "") if len(records) > 1 else (label, gaps)
            sizes = ["" if math.isnan(row[k]) else f"{row[k]:z.2f}" for k in ("before", "after")]
            rows.append([label, *_cells(row, arms), own, *sizes])
    headers = ["Variable", *(level for level, _ in arms.values()), "Missing", "SMD", "Weighted"]
    return Grid(headers, rows)


def _cells(row: Mapping[Any, Any], arms: Arms) -> list[str]:
    number, cells = number_format(row[f"sd_{arm}"] / 2.5 for arm in arms), []
    for arm in arms:
        n, mean, sd = (row[f"{statistic}_{arm}"] for statistic in ("n", "mean", "sd"))
        text = f"{n:,} ({mean:.1%})" if row["level"] else f"{number(mean)} ({number(sd)})"
        cells.append("NA" if math.isnan(mean) else text)
    return cells


def table1_key(arms: Arms, rows: int, method: str, variance: Variance) -> str:
    armless = rows - sum(n for _, n in arms.values())
    which = (
        "largest standardised mean difference" if len(arms) > 2 else "standardised mean difference"
    )
    return (
        "Cells are the mean (SD) or the count (%) of the observed values"
        + f", with all but the counts weighted by {variance.weights}" * bool(variance.weights)
        + f". SMD is the {which} between arms under {method}, and Weighted is that after "
        "weighting by the propensity score."
        + f" The arm is unknown in {counted(armless, 'row')}."
        * bool(armless)
    )
