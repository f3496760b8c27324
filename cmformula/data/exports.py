"""Frames as SAS exports them: headers in another letter case, and zeros that are not quite zero."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.ingest import Source
from cmformula.support.errors import Note, listing

# pandas.read_sas gives 16^-65 for a transport file's zero. A text file may have rounded that.
_FALSE_ZERO = 5.39e-79, 5.41e-79


class Export(Source):
    """A source whose false zeros are zeros, and whose columns can take the user's spelling."""

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self._zeroed: dict[str, None] = {}
        self._matched: dict[str, str] = {}

    def _stored(self, name: str) -> pd.Series:
        series = super()._stored(name)
        if isinstance(series.dtype, pd.CategoricalDtype):
            levels = pd.Series(series.cat.categories)
            if (false := _false_zeros(levels)).sum() == 1 and not (levels == 0).any():
                self._zeroed[name] = None
                return series.cat.rename_categories(levels.mask(false, 0.0).tolist())
        elif (false := _false_zeros(series)).any():
            self._zeroed[name] = None
            return series.mask(false, 0.0)
        return series

    def matched(
        self, wanted: Iterable[str], written: Collection[str] = ()
    ) -> tuple[Export, dict[str, str]]:
        """The source with a column for each `wanted` name that one header has but for its case.

        A column gets one spelling: its own if that is `wanted` or `written` anywhere, and else the
        first that is wanted. The mapping leads from its other spellings to that one.
        """
        wanted = list(wanted)
        found = {}
        for name in wanted:
            if name not in self.names:
                alike = [each for each in self.names if each.casefold() == name.casefold()]
                if len(alike) == 1:
                    found[name] = alike[0]
        spelling = {header: header for header in (*wanted, *written) if header in self.names}
        for name, header in found.items():
            spelling.setdefault(header, name)
        result = copy.copy(self)
        result.names = [spelling.get(header, header) for header in self.names]
        result._matched = found
        return result, {n: spelling[h] for n, h in found.items() if spelling[h] != n}

    @property
    def notes(self) -> list[Note]:
        """About the names, and the columns that have been read so far."""
        notes = []
        if self._matched:
            pairs = listing(f"{header} for {name}" for name, header in self._matched.items())
            text = f"Used columns whose names differ only in letter case: {pairs}."
            notes.append(Note(text, code="letter-case"))
        if self._zeroed:
            text = f"In {listing(self._zeroed)}, 5.4e-79 is taken for the zero of a SAS file."
            notes.append(Note(text, code="sas-zero"))
        return notes


def _false_zeros(series: pd.Series) -> Any:
    if series.dtype.kind != "f" or series.dtype.itemsize < 8:
        return np.zeros(1, dtype=bool)
    values = series.to_numpy(dtype=float, na_value=np.nan)
    return (values > _FALSE_ZERO[0]) & (values < _FALSE_ZERO[1])
