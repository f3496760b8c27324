"""A paper's first table: each variable with its gaps, by arm, third of a dose or completeness."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.diagnostics.balance import balance_table, described_levels
from cmformula.diagnostics.missingness import arm_rows
from cmformula.effects.layout import OVERALL
from cmformula.estimation.estimation import Estimation
from cmformula.study.study import Study


def table1(estimation: Estimation) -> pd.DataFrame:
    study, records = estimation.study, []
    treated = bool(study.structure.treatments)
    arms = arm_rows(study) if treated else completeness_rows(study)
    balance = widest(balance_table(estimation)) if treated else {}
    for name, level, label, values in table1_rows(study):
        record: dict[str, Any] = {"variable": name, "level": level}
        gaps = np.isnan(values)
        for arm, inside in arms.items():
            rows = inside & ~gaps
            numbers = _moments(values[rows], study.sample.weights[rows], bool(level))
            numbers["missing"] = int((inside & gaps).sum())
            record |= {f"{statistic}_{arm}": value for statistic, value in numbers.items()}
        record["missing"] = int(gaps.sum())
        if treated:
            record["before"], record["after"] = balance.get(label, (np.nan, np.nan))
        records.append(record)
    return pd.DataFrame(records)


def completeness_rows(study: Study) -> dict[str, Array]:
    """Marks all the rows, and if some have gaps, the complete and the incomplete ones."""
    complete = study.sample.frame.values(study.complete) == 1
    everyone = {"all": np.ones(len(complete), dtype=bool)}
    if complete.all():
        return everyone
    return everyone | {"complete": complete, "incomplete": ~complete}


def table1_rows(study: Study) -> Iterator[tuple[str, str, str, Array]]:
    structure = study.structure
    names = (*structure.variables[: -len(structure.ends)], study.target.layout.by)
    for name in dict.fromkeys(filter(None, names)):
        yield from rows_of(study, name)
    yield from study.question.response.described(study)


def rows_of(study: Study, name: str) -> Iterator[tuple[str, str, str, Array]]:
    """Each row's variable, its level, its label in the table of balance, and its values."""
    column = study.sample.frame[name]
    for label, level in described_levels(study, name).items():
        if level is None:
            yield name, "", label, column.values
        else:
            marks = np.where(column.missing, np.nan, column.values == level)
            yield name, column.spell(level), label, marks


def _moments(values: Array, weights: Array, level: bool) -> dict[str, Any]:
    """Of a level: its rows and its share. Of a number: the rows that show it, its mean and SD."""
    mean = np.average(values, weights=weights) if len(values) else np.nan
    spread = np.nan if level or len(values) < 2 else np.sqrt(np.cov(values, aweights=weights))
    return {"n": int(values.sum()) if level else len(values), "mean": mean, "sd": float(spread)}


def widest(balance: pd.DataFrame) -> Mapping[str, tuple[float, float]]:
    """With several arms, the size of the largest difference between any two."""
    whole = balance[balance["group"] == OVERALL] if "group" in balance else balance
    both = whole.set_index("variable")[["before", "after"]]
    if "contrast" in whole and whole["contrast"].nunique() > 1:
        both = both.abs().groupby(level=0).max()
    return dict(zip(both.index, zip(both["before"], both["after"])))
