"""Checks of the data against the formulas, made before any long work."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Column, Frame
from cmformula.data.ingest import Source, level_text
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import quoted
from cmformula.spec.families import used_as_factor
from cmformula.support.errors import DataError, Note, SpecError, counted, listing

_FEW_UNITS = 10


def treatment_levels(name: str, column: Column, treated: Any) -> Array:
    """The raw values of the control and the treated arm."""
    levels = [column.spell(value) for value in column.support[:50]]
    if len(levels) == 1:
        raise DataError(
            f"The treatment {name!r} has one level ({levels[0]}), so there is nothing to compare. "
            "The data need both treated and control rows."
        )
    if len(levels) > 2:
        raise DataError(
            f"The treatment {name!r} has {len(column.support):,} levels ({listing(levels)}); it "
            "must have two. Keep the rows of two levels, or recode it."
        )
    if treated is None:
        return column.support
    own = list(column.decode(column.support))
    matches = [treated == label or level_text(treated) == text for label, text in zip(own, levels)]
    if not any(np.all(match) for match in matches):
        raise SpecError(
            f"treated={treated!r} is not a level of {name!r}. Use {' or '.join(levels)}."
        )
    return column.support if matches[1] else column.support[::-1]


def sampling_weights(source: Source, name: str) -> Array:
    column, rows = source.column(name), Frame({}, source.index)
    if column.kind != "number":
        raise DataError(f"The weights {name!r} must be numbers. Convert the column.")
    for fault, found in (("missing", column.missing), ("negative", column.values < 0)):
        if found.any():
            raise DataError(
                f"The weights {name!r} are {fault} in {rows.name_rows(found)}. "
                "Correct them, or remove those rows."
            )
    if not column.values.any():
        raise DataError(f"The weights {name!r} are all zero. Check the column.")
    return column.values


def cluster_codes(source: Source, name: str) -> Array:
    codes = pd.factorize(source.series(name))[0]
    if (codes < 0).any():
        rows = Frame({}, source.index).name_rows(codes < 0)
        raise DataError(f"The cluster {name!r} is missing in {rows}. Give every row a cluster.")
    if codes.max() < 1:
        raise DataError(f"{name!r} has one cluster, which gives no variance. Leave out cluster=.")
    return codes


def check_columns(frame: Frame, formulas: list[Formula], declared: set[str]) -> list[Note]:
    """Refuse numbers stored as text, and identifiers used as factors."""
    notes = []
    bare = {n.value for f in formulas for n in (*f.factors, f.left) if n and n.kind == "name"}
    for name in dict.fromkeys(
        n for f in formulas for n in (*f.variables, *(f.left.variables if f.left else ()))
    ):
        column, wrapped = frame[name], used_as_factor(name, formulas)
        if column.kind == "text" and name in bare and not wrapped and name not in declared:
            notes += _numbers_as_text(name, column)
        if wrapped or (column.levels and name in bare):
            _check_identifier(name, column)
    return notes


def _numbers_as_text(name: str, column: Column) -> list[Note]:
    cleaned = pd.Series(column.levels, dtype=object).str.strip(" <>$%").str.replace(",", ".")
    numbers = pd.to_numeric(cleaned, errors="coerce").to_numpy(dtype=float)
    numeric = np.isfinite(numbers)
    if numeric.sum() < 3 or numeric.mean() < 0.6:
        return []
    if numeric.all() and len(numbers) <= 10 and all(level.isdigit() for level in column.levels):
        return [Note(f"{name} holds digits as text, so it is used as a factor, as in R.")]
    odd = [repr(level) for level, is_number in zip(column.levels, numeric) if not is_number]
    among = f", among them {listing(odd, 3)}" if odd else f", such as {column.levels[0]!r}"
    raise DataError(
        f"{name!r} holds numbers stored as text{among}. Convert it with pandas.to_numeric, "
        f"marking missing values as such; or write factor({quoted(name)}) if these are categories."
    )


def _check_identifier(name: str, column: Column) -> None:
    count = len(column.support)
    if count > 20 and count >= len(column.observed) / 2:
        raise DataError(
            f"{name!r} is used as a factor but has {count:,} levels in "
            f"{counted(len(column.observed), 'row')}, like an identifier. "
            "Remove it from the formulas; if it marks groups of rows, pass it as cluster=."
        )


def one_arm_notes(frame: Frame, names: list[str], treatment: str) -> list[Note]:
    """Warn of variables that are never observed in an arm, or missing in one arm alone."""
    arms, notes = frame[treatment], []
    for name in names:
        missing = frame[name].missing & ~arms.missing
        for value in arms.support:
            inside, arm = arms.values == value, f"{treatment} = {arms.spell(value)}"
            if missing[inside].all():
                text = (
                    f"{name} is never observed where {arm} ({frame.name_rows(inside)}). Its values "
                    "there rest wholly on extrapolation from the other arm."
                )
            elif missing.any() and inside[missing].all() and inside.mean() ** missing.sum() < 0.05:
                text = (
                    f"{name} is missing in one arm only, where {arm} ({frame.name_rows(missing)}). "
                    "Check how it was collected: complete rows then misrepresent that arm."
                )
            else:
                continue
            notes.append(Note(text, serious=True))
    return notes


def small_arm_notes(arms: Column, name: str, clusters: Array | None) -> list[Note]:
    """A standard error learns each arm's variance from that arm's own rows or clusters."""
    notes, unit = [], "row" if clusters is None else "cluster"
    for value in arms.support:
        inside, arm = arms.values == value, f"{name} = {arms.spell(value)}"
        count = int(inside.sum()) if clusters is None else len(np.unique(clusters[inside]))
        if count == 1 and clusters is not None:
            raise DataError(
                f"All rows with {arm} are in one cluster, so the treatment's effect cannot be told "
                "from that cluster's. Each arm needs several clusters."
            )
        if count < _FEW_UNITS:
            text = f"With {arm} in only {counted(count, unit)}, the standard errors are too small."
            notes.append(Note(text, serious=True))
    return notes
