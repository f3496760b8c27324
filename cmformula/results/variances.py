"""A random intercept's standard deviations and intraclass correlation, as a table and as text."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from cmformula.data.frame import Array
from cmformula.display import markup
from cmformula.display.markup import Grid
from cmformula.estimation.estimation import Estimation
from cmformula.results.record import Record
from cmformula.support.errors import SpecError


def variance_table(estimation: Estimation, level: float) -> pd.DataFrame:
    if estimation.variances is None:
        raise SpecError(
            "This fit has no random intercept. Add one to the outcome formula, as in "
            "y ~ x + (1 | school)."
        )
    return estimation.variances.table(level)


def variance_grids(record: Record) -> list[Grid]:
    """A row for each method, or nothing if there is no random intercept."""
    if record.study.structure.nesting is None:
        return []
    tables = {n: variance_table(e, record.options.level) for n, e in record.estimations.items()}
    first = next(iter(tables.values()))
    formats = [markup.number_format([w / 4]) for w in first["conf_high"] - first["conf_low"]]
    rows = [[label, *map(_cell, table.to_numpy(), formats)] for label, table in tables.items()]
    names = {"cluster SD": "SD between clusters", "residual SD": "SD within"}
    headers = [names.get(term, "Intraclass correlation") for term in first["term"]]
    return [Grid(["Method", *headers], rows)]


def _cell(row: Array, number: Callable[[float], str]) -> str:
    return "{} [{}, {}]".format(*map(number, row[1:]))
