"""Each unit's propensities and weights, summed over its completed rows and its imputations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.offsets import propensity_of
from cmformula.effects.target import Target
from cmformula.effects.weights import Weighting
from cmformula.tables.analysis import Analysis
from cmformula.tables.table import Part


@dataclass(frozen=True, eq=False)
class Units:
    """Sums over `count` imputations, each of shape (arms, units) but `trimmed`.

    `arms` is a unit's weight in each arm before the propensity score has its say, and `weights`
    after. `trimmed` is the part of it whose score was moved to a bound. `added` is the size of its
    weight in the rows that augment the table, as DR's do, or None if there are none.
    """

    count: int
    chance_sums: Array
    arms: Array
    weights: Array
    trimmed: Array | None
    added: Array | None

    @property
    def mass(self) -> Array:
        return self.arms.sum(axis=0)

    @property
    def chances(self) -> Array:
        """NaN for a unit that the method does not use."""
        mass = self.mass
        return self.chance_sums / np.where(mass > 0, mass, np.nan)


class Tally:
    """Gathers `Units` block by block. Blocks of the same rows are added up before they are
    scattered, which is slow."""

    def __init__(self, size: int, target: Target, count: int = 0) -> None:
        self.size, self.target, self.count = size, target, count
        self._pieces: dict[tuple[int, bool], tuple[Array, list[Array]]] = {}
        self._summed: set[tuple[int, bool]] = set()
        self._held = 0

    def add(
        self, part: Part, weighting: Weighting, augments: bool, inside: Array | None = None
    ) -> None:
        values = [weighting.weights]
        if not augments:
            values += [weighting.chances, weighting.arms]
            if self.target.trim:
                values.append(1.0 * weighting.clipped.max(axis=0, keepdims=True))
        if values[0].ndim > 2:  # stacked imputations, whose rows have weight one
            count = values[0].shape[1]
            sums = [each.sum(axis=1) * (count // each.shape[1]) for each in values]
        else:
            values = values if inside is None else [each * inside for each in values]
            sums = [part.unit_sums(each.reshape(-1, *part.block.shape)) for each in values]
        self._enter(part.block.rows, sums, augments)

    def merge(self, other: Tally) -> None:
        self.count += other.count
        for (_, augments), (rows, sums) in other._pieces.items():
            self._enter(rows, sums, augments)

    def _enter(self, rows: Array, sums: list[Array], augments: bool) -> None:
        if known := self._pieces.get(key := (id(rows), augments)):
            own = key in self._summed  # until then, the arrays are a table's
            sums = [np.add(old, new, old if own else None) for old, new in zip(known[1], sums)]
            self._summed.add(key)
        self._pieces[key] = rows, sums
        self._held += len(rows) * (known is None)
        if self._held > 5 * self.size:  # each imputation has brought blocks of its own
            kinds = {kind: self._scattered(kind) for kind in (False, True)}
            self._held, self._summed, rows = 2 * self.size, set(), np.arange(self.size)
            self._pieces = {(id(rows), k): (rows, [v]) for k, v in kinds.items() if v is not None}

    def _scattered(self, augments: bool) -> Array | None:
        pieces = [piece for (_, kind), piece in self._pieces.items() if kind == augments]
        if not pieces:
            return None
        whole = np.zeros((sum(map(len, pieces[0][1])), self.size))
        for rows, sums in pieces:
            for total, values in zip(whole, chain(*sums)):
                np.add.at(total, rows, values)
        return whole

    def units(self) -> Units:
        own, added, arms = self._scattered(False), self._scattered(True), self.target.layout.arms
        assert own is not None
        weights, chances, shares = own[: 3 * len(arms)].reshape(3, len(arms), -1)
        trimmed = own[-1] if self.target.trim else None
        return Units(
            self.count, chances, shares, weights, trimmed, None if added is None else abs(added)
        )


def units_by_group(analyses: Iterable[Analysis], target: Target, size: int) -> list[Units]:
    """Everyone's, and then each group's part of them. The analyses must not be stacked."""
    tallies = [Tally(size, target) for _ in target.layout.groups]
    for analysis in analyses:
        fit = propensity_of(analysis)
        for part in analysis.table:
            weighting = Weighting(fit, part.block, target)
            marks = target.layout.membership(part.block) if target.layout.by else ()
            for tally, inside in zip(tallies, [None, *marks]):
                tally.add(part, weighting, analysis.augments(part), inside)
        for tally in tallies:
            tally.count += 1
    return [tally.units() for tally in tallies]


def effective_size(weights: Array) -> float:
    """Kish's: the number of equally weighted rows that would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
