"""The points at which log odds ratios are compared.

A probe is a rectangle: one confounder takes two values, the treatment or the outcome takes two,
and everything else stays put. The alternating sum of a log density over its four corners is a log
odds ratio. A block is a set of probes for one such pair of variables.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Column, Frame
from cmformula.spec.compatibility.scope import Scope
from cmformula.spec.compatibility.values import Usage

Block = tuple[str, str]  # the treatment or outcome, and a confounder
_LEARNING_ROWS = 512
_WHOLE_FRAME = 20_000


@dataclass(frozen=True)
class Corners:
    """Rows for `Design.matrix`, of shape (4, probes)."""

    columns: Mapping[str, Array]
    shape: tuple[int, ...]

    def values(self, name: str) -> Array:
        return self.columns[name]

    def was_missing(self, name: str) -> Array:
        return np.zeros(self.shape, dtype=bool)


@dataclass(frozen=True, eq=False)
class Support:
    """Where the variables lie. Those in `together` keep their rows; the others combine freely.

    Designs learn their levels and knots from `learning` where it has the variable.
    """

    columns: Mapping[str, Column]
    together: tuple[str, ...] = ()
    learning: Mapping[str, Column] | None = None
    least_probes: int = 0

    def _draw(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        def balanced(size: int) -> Array:
            return rng.permutation(np.resize(rng.permutation(size), count))

        rows = balanced(len(self.columns[self.together[0]].values)) if self.together else None
        return {
            name: column.values[rows if name in self.together else balanced(len(column.values))]
            for name, column in self.columns.items()
        }

    def frame(self, rng: np.random.Generator) -> Frame:
        sizes = [len(column.values) for column in (self.learning or self.columns).values()]
        count = max(sizes) if self.learning else max(_LEARNING_ROWS, *sizes)
        drawn = self._draw(count, rng)
        columns = {name: replace(self.columns[name], values=drawn[name]) for name in drawn}
        return Frame({**columns, **(self.learning or {})}, pd.RangeIndex(count))

    def corners(self, blocks: list[Block], count: int, rng: np.random.Generator) -> Corners:
        parts = []
        for partner, confounder in blocks:
            drawn = self._draw(count, rng)
            part = {name: np.broadcast_to(values, (4, count)) for name, values in drawn.items()}
            for name, pattern in ((confounder, [0, 1, 0, 1]), (partner, [0, 0, 1, 1])):
                distinct = np.unique(self.columns[name].values)
                step = rng.integers(1, max(2, len(distinct)), count)
                other = distinct[(np.searchsorted(distinct, drawn[name]) + step) % len(distinct)]
                part[name] = np.stack([drawn[name], other])[pattern]
            parts.append(part)
        columns = {name: np.hstack([part[name] for part in parts]) for name in self.columns}
        return Corners(columns, (4, count * len(blocks)))


def every_combination(
    scope: Scope, binary: tuple[str, ...] = (), labelled: bool = False
) -> Support:
    """Each variable ranges over its values whatever the others are. What holds here holds on the
    data, but not the other way round: two columns of the data may be tied."""
    names = (*scope.covariates, *scope.incomplete, *scope.partners)
    return Support(
        {n: Usage(scope, n).values(n in binary, labelled and n in binary) for n in names}
    )


class DataRows:
    """The distinct rows of the complete covariates, in an order that their values alone decide."""

    def __init__(self, scope: Scope, free: Support) -> None:
        frame = scope.structure.frame
        assert frame is not None
        self._scope, self._free = scope, free
        self._columns = {name: frame[name] for name in scope.covariates}
        self._keys = np.zeros(len(frame), dtype=np.uint64)
        for column in self._columns.values():
            self._keys ^= column.values.view(np.uint64)
            self._keys ^= self._keys >> np.uint64(32)
            self._keys *= np.uint64(0x9E3779B97F4A7C15)
        ordered = np.sort(self._keys)
        self._distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]

    def __len__(self) -> int:
        return len(self._distinct)

    def support(self, count: int, least_probes: int = 0) -> Support:
        """The first `count` rows, and rows with each covariate's extremes."""
        keys = self._keys
        first = np.flatnonzero(keys <= self._distinct[:count][-1])
        rows = list(first[~pd.Index(keys[first]).duplicated()])
        ends = {name: (c.values.min(), c.values.max()) for name, c in self._columns.items()}
        for name, column in self._columns.items() if count < len(self) else ():
            for end in ends[name]:
                found = np.flatnonzero(column.values == end)
                rows.append(found[keys[found].argmin()])
        chosen = np.array(rows)[np.argsort(keys[rows])]

        def taken(which: Array) -> dict[str, Column]:
            columns = {}
            for name, column in self._columns.items():
                values, (low, high) = column.values[which], ends[name]
                # Powers of values far from zero cannot be told apart in floating point.
                if abs(low) > 500 * (high - low) > 0 and Usage(self._scope, name).polynomial:
                    values = 1 + (values - low) / (high - low)
                columns[name] = replace(column, values=values)
            return columns

        whole = self._widest <= len(keys) <= _WHOLE_FRAME
        learning = taken(np.argsort(keys)) if whole else None
        columns = {**self._free.columns, **taken(chosen)}
        return Support(columns, self._scope.covariates, learning, least_probes)

    @property
    def _widest(self) -> int:
        """The rows needed to show a design every value of the modelled variables."""
        free = self._free.columns
        return max(len(free[name].values) for name in free if name not in self._columns)
