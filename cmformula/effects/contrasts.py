"""Which mean outcomes are compared, and on what scale.

The quantities that are pooled or resampled form one vector: the means on the scale of comparison,
the outcome model's coefficients, any derived effects, and the means themselves. Every contrast and
every joint hypothesis is a matrix times that vector.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.layout import OVERALL, Layout, Pair

PROPORTION = "proportion"


class Key(NamedTuple):
    """Names one estimate. `contrast` is an arm's name for a mean, and empty for a coefficient."""

    estimator: str
    term: str = ""
    contrast: str = ""
    group: str = OVERALL
    time: float | None = None
    level: str = ""
    effect: str = ""

    @property
    def is_proportion(self) -> bool:
        """A proportion mediated is on no scale, and its place holds only its numerator."""
        return self.effect == PROPORTION


class Derived(NamedTuple):
    """Labels an effect that is no difference of two linked means, and so has a place of its own.

    `pair` are the arms that it compares. It takes the small-sample correction and the degrees of
    freedom of the difference in their means, by the same estimator and in the same group. One that
    is not `shown` only serves the others' intervals.
    """

    key: Key
    pair: Pair
    shown: bool = True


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
    """The order of that vector. Means run by estimator, group, time or level, and arm. If there
    are `derived` effects, they are reported in place of the differences of the linked means."""

    treatment: str
    estimators: tuple[str, ...]
    layout: Layout
    terms: tuple[str, ...]
    derived: tuple[Derived, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.estimators), *self.layout.shape

    @property
    def count(self) -> int:
        """Of the means."""
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return 2 * self.count + len(self.terms) + len(self.derived)

    @cached_property
    def _linked(self) -> Array:
        """Picks each linked mean: shape (estimators, groups, times, arms, size)."""
        return np.eye(self.count, self.size).reshape(*self.shape, self.size)

    def _keys(self, labels: list[str]) -> tuple[Key, ...]:
        cells = product(self.estimators, self.layout.groups, self.layout.readings, labels)
        return tuple(Key(name, self.treatment, label, g, *at) for name, g, at, label in cells)

    def _differences(self, pairs: list[Pair]) -> Array:
        first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return self._linked[..., first, :] - self._linked[..., second, :]

    def contrasts(self, pairs: list[Pair]) -> Selection:
        if self.derived:
            chosen = [j for j, each in enumerate(self.derived) if each.shown and each.pair in pairs]
            matrix = np.eye(len(self.derived), self.size, self.count + len(self.terms))
            return Selection(tuple(self.derived[j].key for j in chosen), matrix[chosen])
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

    @property
    def likeness(self) -> Array:
        """For each derived effect, the difference that `Derived` names: (derived, means)."""
        matrix = np.zeros((len(self.derived), *self.shape))
        for row, (key, pair, _) in zip(matrix, self.derived):
            cell = self.estimators.index(key.estimator), self.layout.groups.index(key.group)
            row[cell][0, list(pair)] = 1, -1
        return matrix.reshape(len(matrix), self.count)

    def equal_arms(self) -> dict[Key, Array]:
        """For each estimator, group and time, the contrasts that vanish if no arm differs."""
        if self.layout.effects_by_level:
            return self._equal_chances()
        found = _gathered(self.contrasts(self.layout.against_reference), contrast="")
        return {key: rows for key, rows in found.items() if key.effect in ("", "total")}

    def _equal_chances(self) -> dict[Key, Array]:
        """All levels at once, on any scale. Chances that add up to one settle the first level's
        by the others', so an estimator whose chances do not is tested in its normalised form."""
        first, second = np.array(self.layout.against_reference).T
        chances, found = self.means.matrix.reshape(*self.shape, self.size), {}
        for name in self.estimators:
            own = chances[self.estimators.index(ESTIMATORS[name].normalised or name)]
            for group, rows in zip(self.layout.groups, own[:, 1:, first] - own[:, 1:, second]):
                found[Key(name, self.treatment, group=group)] = rows.reshape(-1, self.size)
        return found

    def equal_groups(self) -> dict[Key, Array]:
        """For each estimator and time or level, those that vanish if the groups share each
        effect."""
        effects, found = self.contrasts(self.layout.against_reference), {}
        for key, rows in _gathered(effects, contrast="", group=OVERALL).items():
            if key.is_proportion:
                continue
            by_group = rows.reshape(len(self.layout.groups), -1, self.size)
            found[key] = (by_group[2:] - by_group[1:2]).reshape(-1, self.size)
        return found


def _gathered(selection: Selection, **alike: Any) -> dict[Key, Array]:
    """Together, the rows whose keys differ only in the fields that `alike` sets."""
    places: dict[Key, list[int]] = {}
    for j, key in enumerate(selection.keys):
        places.setdefault(key._replace(**alike), []).append(j)
    return {key: selection.matrix[rows] for key, rows in places.items()}
