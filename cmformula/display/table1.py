"""The table of characteristics, as a journal prints it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cmformula.display.heading import Variance
from cmformula.display.markup import Grid, number_format
from cmformula.support.errors import counted

Arms = Mapping[str, tuple[str, int]]  # by the name in the table's columns: its header and its rows


def table1_grid(table: pd.DataFrame, arms: Arms, dose: bool = False) -> Grid:
    """A variable's gaps stand beside its first level."""
    measure = "Correlation" if dose else "SMD"
    differences = {"before": measure, "after": "Weighted"} if "before" in table else {}
    rows = [["Rows", *(f"{n:,}" for _, n in arms.values()), "", *("" for _ in differences)]]
    for row, again in zip(table.to_dict("records"), table["variable"].duplicated()):
        label = f"{row['variable']} = {row['level']}" if row["level"] else row["variable"]
        gaps = f"{row['missing']:,}" if row["missing"] and not again else ""
        sizes = ["" if math.isnan(row[k]) else f"{row[k]:z.2f}" for k in differences]
        rows.append([label, *_cells(row, arms), gaps, *sizes])
    headers = ["Variable", *(name for name, _ in arms.values()), "Missing", *differences.values()]
    return Grid(headers, rows)


def _cells(row: Mapping[Any, Any], arms: Arms) -> list[str]:
    number, cells = number_format(row[f"sd_{arm}"] / 2.5 for arm in arms), []
    for arm in arms:
        n, mean, sd = (row[f"{statistic}_{arm}"] for statistic in ("n", "mean", "sd"))
        text = f"{n:,} ({mean:.1%})" if row["level"] else f"{number(mean)} ({number(sd)})"
        cells.append("NA" if math.isnan(mean) else text)
    return cells


def cells_key(variance: Variance) -> str:
    key = "Cells are the mean (SD) or the count (%) of the observed values"
    if variance.weights:
        key += f", with all but the counts weighted by {variance.weights}"
    return f"{key}."


def dose_key(dose: str, groups: Arms, rows: int, method: str, variance: Variance) -> str:
    key = (
        f"{cells_key(variance)} The columns split {dose} into groups of like size, as far as its "
        f"ties allow. Correlation is that with {dose} under {method}, and Weighted is that after "
        "stabilised weighting."
    )
    if unknown := rows - sum(n for _, n in groups.values()):
        key += f" The dose is unknown in {counted(unknown, 'row')}."
    return key


def table1_key(arms: Arms, rows: int, method: str, variance: Variance) -> str:
    armless = rows - sum(n for _, n in arms.values())
    which = (
        "largest standardised mean difference" if len(arms) > 2 else "standardised mean difference"
    )
    key = (
        f"{cells_key(variance)} SMD is the {which} between arms under {method}, and Weighted is "
        "that after weighting by the propensity score."
    )
    if armless:
        key += f" The arm is unknown in {counted(armless, 'row')}."
    return key
