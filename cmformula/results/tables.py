"""A fit's tables that span its methods."""

from __future__ import annotations

from functools import partial

import pandas as pd

from cmformula.diagnostics.information import information_columns
from cmformula.diagnostics.missingness import arm_rows
from cmformula.diagnostics.overlap import overlap_records
from cmformula.diagnostics.table1 import table1
from cmformula.estimation import tidy
from cmformula.estimation.tidy import by_method
from cmformula.results.record import Record

NAMES = ("estimates", "table1", "means", "contrasts", "joint_test", "heterogeneity")


def overlap_of(record: Record, method: str | None = None) -> pd.DataFrame:
    chosen = record.chosen(method).items()
    found = [{"method": label, **row} for label, each in chosen for row in overlap_records(each)]
    rows = pd.Series([row["max_missingness_row"] for row in found], dtype=object)
    return pd.DataFrame(found).assign(max_missingness_row=rows)


def information_of(record: Record, method: str | None = None) -> pd.DataFrame:
    return by_method(record.chosen(method), information_columns)


def named(record: Record, name: str) -> pd.DataFrame:
    """The table that `NAMES` calls so."""
    level = record.options.level
    match name:
        case "estimates":
            return record.effects()
        case "table1":
            return table1(record.first(None)[1])
        case "heterogeneity":
            return record.heterogeneity()
        case "means":
            return by_method(record.with_effects(), partial(tidy.means, level=level))
        case "contrasts":
            every = partial(tidy.effects, level=level, every_pair=True)
            return by_method(record.with_effects(), every)
    return by_method(record.with_effects(), tidy.equal_arms)


def arm_sizes(record: Record) -> dict[str, tuple[str, int]]:
    """A bare number or truth value would not say what it is a level of."""
    study, sizes = record.study, {}
    layout, a = study.target.layout, study.structure.a
    prefix = "" if study.sample.frame[a].kind in ("factor", "text") else f"{a} = "
    for role, rows in arm_rows(study).items():
        sizes[role] = prefix + layout.arms[layout.roles[role]], int(rows.sum())
    return sizes
