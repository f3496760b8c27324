"""The observed values from which a function learns its knots, centre or constant.

Each summary follows R's arithmetic, because the last bit decides on which side of a cut a tie
falls. Data that are too large for memory have a subclass, which computes the same summaries.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from formulaic.transforms.poly import poly as orthogonal_polynomial

from cmformula.data.frame import Array


class Observed:
    """`values` holds no missing value."""

    def __init__(self, values: Array) -> None:
        self.values = values

    @property
    def size(self) -> int:
        return self.values.size

    @property
    def ends(self) -> tuple[float, float]:
        return self.values.min(), self.values.max()

    @property
    def total(self) -> float:
        return self.values.sum()

    @property
    def mean(self) -> float:
        return float(self.values.mean(dtype=np.longdouble))

    def squares(self, centre: float) -> float:
        return ((self.values - centre) ** 2).sum()

    def finite(self) -> Observed:
        return Observed(self.values[np.isfinite(self.values)])

    def between(self, low: float, high: float) -> Observed:
        return Observed(self.values[(self.values >= low) & (self.values <= high)])

    def distances(self, centre: float) -> Observed:
        return Observed(abs(self.values - centre))

    def ranked(self, ranks: Array) -> Array:
        """The values at these places in increasing order, counted from zero."""
        return np.sort(self.values)[ranks]

    def quantiles(self, probabilities: Array) -> Array:
        """R's default, type 7."""
        index = 1 + (self.size - 1) * probabilities
        low, high = self.ranked(np.array([np.floor(index), np.ceil(index)], np.intp) - 1)
        share = index - np.floor(index)
        return np.where(low == high, low, (1 - share) * low + share * high)

    def recurrence(self, centre: float, spread: float, order: int) -> dict[str, Any]:
        """What formulaic keeps of the orthogonal polynomials in (x - centre) / spread."""
        state: dict[str, Any] = {}
        orthogonal_polynomial((self.values - centre) / spread, order, _state=state)
        return state
