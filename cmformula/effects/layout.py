"""The groups, times and arms for which a mean outcome is wanted."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from cmformula.data.frame import Array
from cmformula.support.errors import DataError
from cmformula.tables.sample import Block

OVERALL = "All"
Pair = tuple[int, int]  # an arm, and the arm that it is compared with


@dataclass(frozen=True)
class Layout:
    """Every estimator gives means of the shape (groups, times, arms), with everyone as group 0.

    `arms` are spelt in the order of the treatment's support, and `reference` and `treated` are
    positions among them. Two arms always run control, treated. `levels` are the stored values of
    the variable `by`, which `groups` spell after "All". An outcome that is measured once has the
    one time None. `values` are the arms as they are stored. Without a treatment there are none.

    An outcome with levels spells them in `outcomes`. Its means are the levels' chances, which take
    the place of the times. With `effects_by_level`, each level has effects of its own.

    The arms of a `dose` are what is done to it. If it is `shifted`, `values` are added to
    everyone's own dose, the first being zero. Otherwise they are doses that everyone is given.

    If it is `mediated`, each contrast is split into parts. `held` are the stored values at which
    the controlled direct effect holds the mediators, if that is wanted.
    """

    arms: tuple[str, ...] = ("0", "1")
    reference: int = 0
    treated: int = 1
    by: str | None = None
    levels: tuple[float, ...] = ()
    groups: tuple[str, ...] = (OVERALL,)
    times: tuple[float | None, ...] = (None,)
    values: tuple[float, ...] = (0.0, 1.0)
    outcomes: tuple[str, ...] = ()
    effects_by_level: bool = False
    dose: bool = False
    shifted: bool = False
    mediated: bool = False
    held: tuple[float, ...] = ()

    @property
    def readings(self) -> list[tuple[float | None, str]]:
        """The time and the outcome's level at each place of the middle axis."""
        return list(product(self.times, self.outcomes or ("",)))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.groups), len(self.readings), len(self.arms)

    @property
    def several_arms(self) -> bool:
        return len(self.arms) > 2

    @property
    def against_reference(self) -> list[Pair]:
        return [(arm, self.reference) for arm in range(len(self.arms)) if arm != self.reference]

    @property
    def pairs(self) -> list[Pair]:
        """Those against the reference, then each other arm against the ones before it."""
        others = [arm for arm, _ in self.against_reference]
        return self.against_reference + [(late, early) for early, late in combinations(others, 2)]

    @property
    def worlds(self) -> list[Pair]:
        """An arm that everyone is given, and the arm under which their mediators arise."""
        return [(arm, arm) for arm in range(len(self.arms))] + self.pairs

    def contrast(self, pair: Pair) -> str:
        return f"{self.arms[pair[0]]} vs {self.arms[pair[1]]}"

    @property
    def roles(self) -> dict[str, int]:
        """The arms as the diagnostics name and order them."""
        if len(self.arms) != 2 or self.dose:
            return {name: arm for arm, name in enumerate(self.arms)}
        return {"treated": 1, "control": 0}

    def doses(self, observed: Array, arm: int) -> Array:
        """The doses that an arm sets, in place of those `observed`."""
        value = self.values[arm]
        return observed + value if self.shifted else np.full(np.shape(observed), value)

    def under(self, block: Block, treatment: str, arm: int) -> Block:
        """The same rows, with everyone in an arm."""
        if self.shifted:
            return block.replacing(treatment, self.doses(block.values(treatment), arm))
        return block.setting(treatment, self.values[arm])

    def membership(self, block: Block) -> Array:
        """Marks the completed rows of each level of `by`: shape (levels, ..., rows)."""
        assert self.by is not None
        marks = np.equal.outer(self.levels, block.flat(block.values(self.by)))
        if not marks.any(axis=0).all():
            raise DataError(
                f"This method leaves some rows in no level of {self.by!r}. Use FI, SMC or DR."
            )
        return marks
