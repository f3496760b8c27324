"""What the formats that store the type of each column have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cmformula.readers.numerals import numbers_among
from cmformula.readers.request import MISSING, Request
from cmformula.support.errors import listing


def plain(name: str, values: pd.Series, request: Request) -> pd.Series:
    """A column in the types that a text file gives, with the markers of --na as missing."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        markers = [*request.na, *numbers_among(request.na)]
        levels = values.cat.categories
        kept = [level for level in levels if level not in markers]
        return values if len(kept) == len(levels) else values.cat.set_categories(kept)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "boolean":
        return values.astype("boolean" if values.hasnans else bool)
    if kind in ("date", "datetime"):
        try:
            return pd.to_datetime(values)
        except ValueError:  # such as the year 9999, beyond the range of pandas 2
            return values
    if kind == "string":
        text = values.astype(object)
        text = text.where(values.notna() & ~values.isin(["", *request.na]), np.nan)
        if doubtful := [repr(level) for level in text.unique() if level in MISSING]:
            request.note(
                f"In column {name!r}, {listing(doubtful)} is stored as text and was kept as a "
                "level. If it means missing, give it with --na."
            )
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


def with_labels(
    name: str, values: pd.Series, labels: Mapping[Any, str], request: Request
) -> pd.Series:
    """Codes as a factor in the order of the codes, if each has a label of its own."""
    values = plain(name, values, request)
    if not labels:
        return values
    values = values.mask(values.isin([code for code in labels if labels[code] in request.na]))
    codes = sorted(values.dropna().unique().tolist())
    known = [code for code in codes if labels.get(code)]
    levels = [labels[code] for code in known]
    if not known:
        return values
    if len(set(levels)) == len(codes):
        positions = pd.Index(codes).get_indexer(values)
        return pd.Series(pd.Categorical.from_codes(positions, levels), index=values.index)
    reason = "only some have a label" if len(known) < len(codes) else "some share a label"
    shown = listing(f"{str(code).removesuffix('.0')} = {labels[code]!r}" for code in known)
    request.note(
        f"Column {name!r} keeps its codes, as {reason} ({shown}). If one of them means missing, "
        "give its label with --na."
    )
    return values
