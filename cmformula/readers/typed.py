"""What the formats that store the type of each column have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.levels import Label, categorical, cleaned, like_missing, trimmed
from cmformula.readers.numerals import numbers_among
from cmformula.readers.request import Request
from cmformula.support.errors import listing


def plain(name: str, values: pd.Series, request: Request) -> pd.Series:
    """A column in the types that a text file gives, with the markers of --na as missing."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = cleaned(values, {*request.na, *numbers_among(request.na)})
        _remark_on_levels(name, values, request)
        return values
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "boolean":
        return values.astype("boolean" if values.hasnans else bool)
    if kind in ("date", "datetime"):
        try:
            return pd.to_datetime(values)
        except ValueError:  # such as the year 9999, beyond the range of pandas 2
            return values
    if kind == "string":
        text = cleaned(values.astype(object), request.na)
        text = text.where(text.notna(), np.nan)
        _remark_on_levels(name, text, request)
        return pd.Series(text.tolist(), index=values.index)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal") or values.isna().all():
        gaps = values.isna() | values.isin(numbers_among(request.na))
        if kind == "integer":
            largest = max(map(abs, map(int, values[~gaps].agg(["min", "max"]).dropna())), default=0)
            if not gaps.any() and largest < 2**63:
                return values.astype(np.int64)
            if largest > 2**53:
                # Floats would lose digits.
                whole = [None if gap else int(value) for value, gap in zip(values, gaps)]
                exact = pd.array(whole, dtype="Int64" if largest < 2**63 else "UInt64")
                return pd.Series(exact, index=values.index)
        numbers = np.full(len(values), np.nan)
        numbers[~gaps.to_numpy()] = values[~gaps].to_numpy(dtype=float)
        return pd.Series(numbers, index=values.index)
    return values


def _remark_on_levels(name: str, values: pd.Series, request: Request) -> None:
    levels = [level for level in values.dropna().unique() if isinstance(level, str)]
    if marks := like_missing(levels):
        request.note(
            f"In column {name!r}, {marks} is stored as text and was kept as a level. "
            "If it means missing, give it with --na.",
            code="missing-value-level",
        )
    request.check_spellings(name, levels)


def with_labels(
    name: str, values: pd.Series, labels: Mapping[Any, str], request: Request
) -> pd.Series:
    """Codes as a factor in the order of the codes, if each has a label of its own.

    Each level recalls its code, for the formulas that compare or compute with it.
    """
    values = plain(name, values, request)
    if not labels:
        return values
    labels = {
        trimmed(c) if isinstance(c, str) else c: trimmed(text or "") for c, text in labels.items()
    }
    values = values.mask(values.isin([code for code in labels if labels[code] in request.na]))
    codes = sorted(values.dropna().unique().tolist())
    known = [code for code in codes if labels.get(code)]
    levels = [Label(labels[code], code) for code in known]
    if not known:
        return values
    if len(set(levels)) == len(codes):
        positions = pd.Index(codes).get_indexer(values)
        factor = pd.Series(categorical(positions, levels), index=values.index)
        _remark_on_levels(name, factor, request)
        return factor
    reason = "only some have a label" if len(known) < len(codes) else "some share a label"
    shown = listing(f"{str(code).removesuffix('.0')} = {labels[code]!r}" for code in known)
    request.note(
        f"Column {name!r} keeps its codes, as {reason} ({shown}). If one of them means missing, "
        "give its label with --na.",
        code="partly-labelled",
    )
    return values
