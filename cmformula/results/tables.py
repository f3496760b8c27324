"""A fit's diagnostics that span its methods."""

from __future__ import annotations

import pandas as pd

from cmformula.diagnostics.information import information_columns
from cmformula.diagnostics.overlap import overlap_records
from cmformula.estimation.tidy import by_method
from cmformula.results.record import Record


def overlap_of(record: Record, method: str | None = None) -> pd.DataFrame:
    chosen = record.chosen(method).items()
    found = [{"method": label, **row} for label, each in chosen for row in overlap_records(each)]
    rows = pd.Series([row["max_missingness_row"] for row in found], dtype=object)
    return pd.DataFrame(found).assign(max_missingness_row=rows)


def information_of(record: Record, method: str | None = None) -> pd.DataFrame:
    return by_method(record.chosen(method), information_columns)
