"""The tables that describe all the rows, from the shards' counts and sums."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cmformula.diagnostics.table1 import widest
from cmformula.display.heading import dose_text
from cmformula.results import tables
from cmformula.shards.errors import needs_all_rows
from cmformula.shards.fits.describing import AND
from cmformula.shards.results.record import ShardedRecord
from cmformula.support.errors import SpecError, no_treatment


def refuse_curves(record: ShardedRecord, name: str) -> None:
    if name == "curves":
        raise needs_all_rows("A curve", "For some points on it, fit with times= or at=.")
    if name == "joint_test" and record.study.structure.dose:
        raise needs_all_rows("The test of a dose's curve", "Compare some doses with at=.")


def balance(record: ShardedRecord, method: str | None = None) -> pd.DataFrame:
    label = record.first(method)[0]
    if not record.study.structure.treatments:
        raise no_treatment()
    if (table := record.balances[label]) is None:
        raise SpecError(
            f"In shards, the balance under {label} is kept only if it is the first of methods=, "
            "since it repeats the imputations. Put it first."
        )
    return table.copy()


def table1(record: ShardedRecord, method: str | None = None) -> pd.DataFrame:
    layout, treated, records = record.table1, bool(record.study.structure.treatments), []
    label = record.first(method)[0]
    known = treated and (method is not None or record.balances[label] is not None)
    differences = widest(balance(record, label)) if known else {}
    for (name, level, label), moments in zip(layout.rows, record.description.moments):
        row: dict[str, Any] = {"variable": name, "level": level}
        for column, (seen, marked, weight, squared, mean, squares) in zip(layout.columns, moments):
            spread = np.nan if level or seen < 2 else np.sqrt(squares / (weight - squared / weight))
            row |= {
                f"n_{column}": round(marked if level else seen),
                f"mean_{column}": mean,
                f"sd_{column}": spread,
                f"missing_{column}": record.count("rows", column=column) - round(seen),
            }
        row["missing"] = record.count("table1", name)
        if treated:
            row["before"], row["after"] = differences.get(label, (np.nan, np.nan))
        records.append(row)
    return pd.DataFrame(records)


def column_sizes(record: ShardedRecord) -> dict[str, tuple[str, int]]:
    """The header and the rows of each column of Table 1."""
    columns, ends = record.table1.columns, record.description.doses
    if record.doses:
        values = set(ends.ravel())
        digits = next(
            d for d in range(3, 18) if len({dose_text(v, d) for v in values}) == len(values)
        )
        headers = [" to ".join(dose_text(v, digits) for v in np.unique(pair)) for pair in ends]
    elif record.study.structure.treatments:
        headers = [header for header, _ in tables.arm_sizes(record).values()]
    else:
        headers = [column.capitalize() for column in columns]
    return {c: (header, record.count("rows", column=c)) for c, header in zip(columns, headers)}


def missingness(record: ShardedRecord) -> pd.DataFrame:
    patterns, incomplete = record.counted("pattern"), record.study.structure.incomplete

    def place(pattern: str) -> tuple[int, list[bool]]:
        """As in a single fit."""
        return -patterns[pattern], [name in pattern.split(AND) for name in incomplete]

    ranked, groups = sorted(patterns, key=place), [("variable", name) for name in incomplete]
    arms, records = record.table1.columns if record.study.structure.treatments else (), []
    for by, name in [*groups, *(("pattern", name) for name in ranked)]:
        n, missing = record.count(by, name), name.replace(AND, ", ") or "(none)"
        row = {"by": by, "missing": missing, "n": n, "percent": 100 * n / record.count("rows")}
        for arm in arms:
            row[f"n_{arm}"] = n = record.count(by, name, arm)
            row[f"percent_{arm}"] = 100 * n / record.count("rows", column=arm)
        records.append(row)
    return pd.DataFrame(records)
