"""The outcome model's coefficients under every method, as a reader expects them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from cmformula.display.markup import Grid
from cmformula.display.notes import Line, marks
from cmformula.display.side_by_side import side_by_side, table_key
from cmformula.display.summary import estimates_grid
from cmformula.estimation.readable import readable, reading_of
from cmformula.results.record import Record
from cmformula.support.errors import SpecError, listing


def regression_table(record: Record, method: str | None = None) -> pd.DataFrame:
    """Its `term` is categorical, so that one which the first method lacks keeps its place."""
    chosen, study = record.chosen(method), record.study
    parts = [
        readable(found, record.options.level).assign(method=label)
        for label, found in chosen.items()
        if "regression" in found.target.estimators
    ]
    if not parts:
        raise SpecError(
            f"There are no coefficients by {listing(chosen)}. Add 'regression' to estimators=, "
            "with a method such as FI."
        )
    table = pd.concat(parts, ignore_index=True)
    names = study.outcome.coefficient_names(study.sample.frame[study.outcome.name].spell)[0]
    order = pd.Index(dict.fromkeys([*names, *table["term"]]))
    table["term"] = pd.Categorical(table["term"], order).remove_unused_categories()
    return table


class Laid(NamedTuple):
    """Grids, the `key` to their cells, and what they leave to the full summary."""

    grids: list[Grid]
    key: str = ""
    omitted: str = ""


def regression_grids(record: Record, notes: Sequence[Line], full: bool) -> Laid:
    """A single mean or share has a row for each method."""
    table, reading, level = regression_table(record), reading_of(record.study), record.options.level
    rows = {label: f"{n:,}" for label, n in zip(table["method"], table["n"])}
    see = {label: marks(notes, label, "regression") for label in rows}
    if reading.marginal and len(table) == len(rows):
        extra = {"Rows": list(rows.values())}
        if any(see.values()):
            extra["See"] = list(see.values())
        headers = reading.header, "Std. Error"
        grid = estimates_grid(table, {"method": "Method"}, level, extra, headers, tested=False)
        family = record.study.outcome.family
        key = f"The interval is formed on the {family.link} scale, on which tidy() reports."
        return Laid([grid], "" if family.additive else key)
    grids = side_by_side(table, reading, {"Rows": rows, "See": see}, full)
    omitted = "standard errors" if reading.marginal else "p-values"
    return Laid(grids, table_key(table, reading, level, full), "" if full else omitted)
