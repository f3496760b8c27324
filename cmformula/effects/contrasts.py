"""Which mean outcomes are compared, and on what scale.

The quantities that are pooled or resampled form one vector: the means on the scale of comparison,
the outcome model's coefficients, and the means themselves. Every contrast and every joint
hypothesis is a matrix times that vector.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.layout import OVERALL, Layout, Pair
from cmformula.support.caching import cached_property


class Key(NamedTuple):
    """Names one estimate. `contrast` is an arm's name for a mean, and empty for a coefficient."""

    estimator: str
    term: str = ""
    contrast: str = ""
    group: str = OVERALL
    time: float | None = None


class Selection(NamedTuple):
    """Some linear combinations of the quantities, a row of `matrix` for each key."""

    keys: tuple[Key, ...]
    matrix: Array


def linked(means: Array, scale: str) -> tuple[Array, Array]:
    """The means on the scale where contrasts are differences, and the derivative. Both are NaN
    outside the link's domain."""
    if scale == "difference":
        return means, np.ones_like(means)
    if scale == "ratio":
        means = np.where(means > 0, means, np.nan)
        return np.log(means), 1 / means
    means = np.where((means > 0) & (means < 1), means, np.nan)
    return np.log(means / (1 - means)), 1 / (means * (1 - means))


@dataclass(frozen=True)
class Quantities:
    """The order of that vector. Means run by estimator, group, time and arm."""

    treatment: str
    estimators: tuple[str, ...]
    layout: Layout
    terms: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.estimators), *self.layout.shape

    @property
    def count(self) -> int:
        """Of the means."""
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return 2 * self.count + len(self.terms)

    @cached_property
    def _linked(self) -> Array:
        """Picks each linked mean: shape (estimators, groups, times, arms, size)."""
        return np.eye(self.count, self.size).reshape(*self.shape, self.size)

    def _keys(self, labels: list[str]) -> tuple[Key, ...]:
        cells = product(self.estimators, self.layout.groups, self.layout.times, labels)
        return tuple(Key(name, self.treatment, label, g, t) for name, g, t, label in cells)

    def _differences(self, pairs: list[Pair]) -> Array:
        first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return self._linked[..., first, :] - self._linked[..., second, :]

    def contrasts(self, pairs: list[Pair]) -> Selection:
        keys = self._keys([self.layout.contrast(pair) for pair in pairs])
        return Selection(keys, self._differences(pairs).reshape(-1, self.size))

    @cached_property
    def main(self) -> Selection:
        """Each arm against the reference, then the coefficients."""
        keys, matrix = self.contrasts(self.layout.against_reference)
        keys += tuple(Key("regression", term) for term in self.terms)
        return Selection(keys, np.vstack([matrix, np.eye(len(self.terms), self.size, self.count)]))

    @property
    def means(self) -> Selection:
        matrix = np.eye(self.count, self.size, self.size - self.count)
        return Selection(self._keys(list(self.layout.arms)), matrix)

    def equal_arms(self) -> dict[Key, Array]:
        """For each estimator, group and time, the contrasts that vanish if no arm differs."""
        rows = self._differences(self.layout.against_reference)
        return dict(zip(self._keys([""]), rows.reshape(-1, *rows.shape[-2:])))

    def equal_groups(self) -> dict[Key, Array]:
        """For each estimator and time, those that vanish if the groups share each effect."""
        rows = self._differences(self.layout.against_reference)
        gaps = np.moveaxis(rows[:, 2:] - rows[:, 1:2], 2, 1)
        cells = product(self.estimators, self.layout.times)
        keys = [Key(name, self.treatment, time=time) for name, time in cells]
        return dict(zip(keys, gaps.reshape(len(keys), -1, self.size)))
