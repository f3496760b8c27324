"""A random intercept's standard deviations and intraclass correlation, over the shards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmformula.data.frame import Array

_NUMBERS = ["estimate", "conf_low", "conf_high"]


@dataclass(frozen=True, eq=False)
class JointVariances:
    """Stands in for `Variances`. The shards' `tables` are at the fit's level of confidence."""

    tables: Sequence[pd.DataFrame]
    shares: Array

    def table(self, level: float) -> pd.DataFrame:
        """Variances are averaged, and the margins on each side add in squares.

        No shard's estimate can fall below zero, so near zero their average is too high. If any
        shard's interval reaches zero, so does this one.
        """
        first = self.tables[0]
        powers = np.where(first["term"] == "ICC", 1, 2)[:, None]
        each = np.array([table[_NUMBERS].to_numpy() ** powers for table in self.tables])
        weighted = self.shares[:, None, None] * each
        estimate = weighted[..., 0].sum(axis=0)
        below, above = np.sqrt(((weighted[..., 1:] - weighted[..., :1]) ** 2).sum(axis=0)).T
        low = np.where(each[..., 1].min(axis=0) > 0, np.maximum(estimate - below, 0), 0)
        found = np.column_stack([estimate, low, estimate + above]) ** (1 / powers)
        return first.assign(**dict(zip(_NUMBERS, found.T)))
