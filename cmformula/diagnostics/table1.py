"""Each variable by arm, with its gaps and its balance: a paper's first table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.diagnostics.balance import balance_table, described_levels
from cmformula.diagnostics.missingness import arm_rows
from cmformula.effects.layout import OVERALL
from cmformula.estimation.estimation import Estimation


def table1(estimation: Estimation) -> pd.DataFrame:
    study, records = estimation.study, []
    structure, frame, arms = study.structure, study.sample.frame, arm_rows(study)
    balance = _widest(balance_table(estimation))
    names = (*structure.variables[:-2], study.target.layout.by, structure.y)
    for name in dict.fromkeys(filter(None, names)):
        column = frame[name]
        for label, level in described_levels(study, name).items():
            values = column.values if level is None else 1.0 * (column.values == level)
            record = {"variable": name, "level": "" if level is None else column.spell(level)}
            for arm, inside in arms.items():
                rows = inside & ~column.missing
                numbers = _moments(values[rows], study.sample.weights[rows], level is not None)
                numbers["missing"] = int((inside & column.missing).sum())
                record |= {f"{statistic}_{arm}": value for statistic, value in numbers.items()}
            before, after = balance.get(label, (np.nan, np.nan))
            gaps = int(column.missing.sum())
            records.append(record | {"missing": gaps, "before": before, "after": after})
    return pd.DataFrame(records)


def _moments(values: Array, weights: Array, level: bool) -> dict[str, Any]:
    """Of a level: its rows and its share. Of a number: the rows that show it, its mean and SD."""
    mean = np.average(values, weights=weights) if len(values) else np.nan
    spread = np.nan if level or len(values) < 2 else np.sqrt(np.cov(values, aweights=weights))
    return {"n": int(values.sum()) if level else len(values), "mean": mean, "sd": float(spread)}


def _widest(balance: pd.DataFrame) -> Mapping[str, tuple[float, float]]:
    """With several arms, the size of the largest difference between any two."""
    whole = balance[balance["group"] == OVERALL] if "group" in balance else balance
    both = whole.set_index("variable")[["before", "after"]]
    both = both.abs().groupby(level=0).max() if whole["contrast"].nunique() > 1 else both
    return dict(zip(both.index, zip(both["before"], both["after"])))
