"""Checks of the data against the formulas, made before any long work."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from cmformula.data.doubts import type_doubts
from cmformula.data.frame import Array, Column, Frame
from cmformula.data.ingest import Source, lost_digits
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.designs.meaning import check_comparisons, column_doubts
from cmformula.formulas.parsing.syntax import Node, quoted
from cmformula.spec import rules
from cmformula.spec.derived import Shared, derived_notes
from cmformula.spec.families import used_as_factor
from cmformula.spec.heaps import heap_notes
from cmformula.support.errors import DataError, Note, counted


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


def label_codes(source: Source, name: str, role: str) -> Array:
    """Codes from 0, in order of appearance, for labels that every row needs, such as clusters."""
    series = source.series(name)
    if lost_digits(series):
        raise _merged(name, f"its use as a {role}")
    codes = pd.factorize(series)[0]
    if (codes < 0).any():
        rows = Frame({}, source.index).name_rows(codes < 0)
        raise DataError(f"The {role} {name!r} is missing in {rows}. Give every row a {role}.")
    return codes


def check_columns(
    frame: Frame,
    formulas: list[Formula],
    declared: set[str],
    responses: Collection[str] = (),
    shared: Shared | None = None,
) -> list[Note]:
    """Refuse or remark on columns that are not what the formulas take them for.

    `responses` are the treatment and the outcome, which are not looked for among derived variables.
    """
    notes = [note for formula in formulas for note in check_comparisons(formula, frame)]
    notes += column_doubts(formulas, frame)
    sides = [node for f in formulas for node in (*f.factors, f.left) if node]
    bare = {node.value for node in sides if node.kind == "name"}
    computed = {node.text: node for node in sides if node.kind != "name"}.values()
    factors = set()
    for name in dict.fromkeys(n for node in sides for n in node.variables):
        column = frame[name]
        holding = [node for node in computed if name in node.variables]
        wrapped = bool(holding) and used_as_factor(name, formulas)
        if wrapped:
            factors.add(name)
            if column.inexact:
                raise _merged(name, f"factor({quoted(name)})")
        elif name in bare and name not in declared:
            notes += type_doubts(name, column, f"factor({quoted(name)})")
        if wrapped or (column.levels and name in bare):
            _check_identifier(name, column)
        as_levels = wrapped or bool(column.levels and not holding)
        notes += heap_notes(name, column, as_levels, _singled_out(holding))
    used = dict.fromkeys(n for f in formulas for n in f.variables if n not in responses)
    notes += derived_notes(frame, list(used), factors, shared)
    return list(dict.fromkeys(notes))


def _singled_out(nodes: list[Node]) -> set[float]:
    """The sizes of the numbers with which these terms compare their variables for equality."""
    tests = (n for node in nodes for n in node.walk() if n.kind == "operator")
    inside = (n for test in tests if test.value in ("==", "!=", "%in%") for n in test.walk())
    return {n.value for n in inside if n.kind == "constant" and isinstance(n.value, float)}


def _merged(name: str, use: str) -> DataError:
    return DataError(
        f"{name!r} holds floating-point numbers so large that their last digits are lost, so {use} "
        "may merge distinct values. Read the column as text or as integers."
    )


def _check_identifier(name: str, column: Column) -> None:
    count = len(column.support)
    if count > rules.IDENTIFIER_LEVELS and count >= rules.IDENTIFIER_SHARE * len(column.observed):
        raise DataError(
            f"{name!r} is used as a factor but has {count:,} levels in "
            f"{counted(len(column.observed), 'row')}, like an identifier. "
            "Remove it from the formulas; if it marks groups of rows, pass it as cluster=."
        )
