"""Which shard each row goes to.

A row's random number is a hash of the seed with its position in the data, or with its cluster's
label. So it does not depend on the partitions, the scheduler or the order of the tasks.
"""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.data.ingest import Source
from cmformula.shards import rules
from cmformula.shards.rows.partitions import DRAW, Partitions
from cmformula.study.roles import Roles

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


@dataclass(frozen=True, eq=False)
class Deal:
    """`strata` counts the sampling units of each survey stratum, by its hash, as far as matters."""

    count: int
    seed: int
    roles: Roles
    strata: pd.Series | None = None

    @property
    def whole_strata(self) -> pd.Index:
        """Those that are too small to be spread over the shards."""
        if self.strata is None:
            return pd.Index([], dtype=np.uint64)
        return self.strata.index[self.strata < rules.STRATUM_UNITS * self.count]

    @property
    def unit(self) -> str:
        """What is dealt, in the plural."""
        own = "rows" if self.roles.cluster is None else "clusters"
        if self.strata is None or not len(whole := self.whole_strata):
            return own
        return "strata" if len(whole) == len(self.strata) else f"{own} or small strata"

    def drawn(self, part: pd.DataFrame) -> pd.DataFrame:
        """With a random number that the rows of a unit share."""
        if not len(part):
            return part.assign(**{DRAW: np.empty(0, np.uint64)})
        strata, units = _design(self.roles, part)
        units = np.where(pd.Index(strata).isin(self.whole_strata), strata, units)
        key = np.random.SeedSequence(self.seed).generate_state(1, np.uint64)
        return part.assign(**{DRAW: _mixed(units ^ key)})

    def shards(self, part: pd.DataFrame) -> Array:
        return (part[DRAW].to_numpy() % np.uint64(self.count)).astype(np.int64)

    def halves(self, part: pd.DataFrame) -> list[pd.DataFrame]:
        second = part[DRAW].to_numpy() // np.uint64(self.count) % np.uint64(2) == 1
        return [part[~second], part[second]]


def deal_of(parts: Partitions, count: int, seed: int, roles: Roles) -> Deal:
    """It serves for fewer shards too."""
    if roles.strata is None:
        return Deal(count, seed, roles)
    most = rules.STRATUM_UNITS * count
    pairs = parts.reduced("Strata", partial(_pairs, roles, most), partial(_some_pairs, most))
    return Deal(count, seed, roles, pairs["stratum"].value_counts())


def _pairs(roles: Roles, most: int, part: pd.DataFrame) -> pd.DataFrame:
    strata, units = _design(roles, part)
    return _some_pairs(most, [pd.DataFrame({"stratum": strata, "unit": units})])


def _some_pairs(most: int, parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).drop_duplicates("unit").groupby("stratum").head(most)


def _design(roles: Roles, part: pd.DataFrame) -> tuple[Array, Array]:
    """Hashes of each row's stratum and of its sampling unit, which is nested in that."""
    strata = np.zeros(len(part), np.uint64)
    if roles.strata is not None:
        strata = label_hashes(Source(part).series(roles.strata))
    if roles.cluster is None:
        units = _mixed(part.index.to_numpy().astype(np.uint64))
    else:
        units = label_hashes(Source(part).series(roles.cluster))
    return strata, _mixed(_mixed(strata) + units)


def label_hashes(series: pd.Series) -> Array:
    """Alike for a label that one file stores as an integer and another as a float, and whether or
    not there is text among a file's other labels."""
    codes, distinct = pd.factorize(series)
    labels: Any = np.asarray(distinct)
    if pd.api.types.infer_dtype(labels) in _NUMBERS:
        hashes = _number_hashes(labels)
    else:
        texts = np.array([str(label) for label in distinct], dtype=object)
        hashes = pd.util.hash_array(texts, categorize=False)
        if labels.dtype == object:
            numbers = np.array([isinstance(label, Real | Decimal) for label in labels], dtype=bool)
            hashes[numbers] = _number_hashes(labels[numbers])
    return np.append(hashes, np.uint64(1))[codes]


def _number_hashes(labels: Array) -> Array:
    return pd.util.hash_array(labels.astype(float) + 0.0, categorize=False)


def _mixed(numbers: Array) -> Array:
    """The output function of Steele, Lea and Flood's generator SplitMix64."""
    z = numbers + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
