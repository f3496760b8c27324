"""Whether a chain mixed, judged by the mean of each variable's imputed values, cycle by cycle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.support.errors import Note, listing


class Mixing(NamedTuple):
    """`correlations` are between successive imputations, by variable."""

    r_hat: float
    correlations: dict[str, float]

    @classmethod
    def of(cls, names: Sequence[str], burnt: Array, kept: Array, spacing: int) -> Mixing | None:
        """`burnt` (cycles, variables) ends the burn-in, from which every copy of `kept`
        (cycles, copies, variables) goes on."""
        centre = (burnt.sum(axis=0) + kept.sum(axis=(0, 1))) / (len(burnt) + kept[..., 0].size)
        runs = [np.vstack([burnt, kept[:, 0]]) - centre, *(kept[:, 1:] - centre).swapaxes(0, 1)]
        squares = np.sum([(run[1:] ** 2 + run[:-1] ** 2).sum(axis=0) / 2 for run in runs], axis=0)
        products = np.sum([(run[1:] * run[:-1]).sum(axis=0) for run in runs], axis=0)
        if not (moving := squares > 1e-18 * centre**2).any():
            return None
        between = np.maximum(products[moving] / squares[moving], 0) ** spacing
        chains = kept[..., moving] if len(kept) >= rules.R_HAT_CYCLES else runs[0][:, None, moving]
        moved = [name for name, moves in zip(names, moving) if moves]
        return cls(float(split_r_hat(chains).max()), dict(zip(moved, between)))

    @property
    def stuck(self) -> list[str]:
        return [
            name
            for name, value in self.correlations.items()
            if value > rules.POOR_MIXING_CORRELATION
        ]

    @property
    def notes(self) -> list[Note]:
        if not self.stuck:
            return []
        text = (
            f"The chain has not mixed: successive imputations of {listing(self.stuck)} are much "
            "alike, so the estimate may be off and its interval too short. Remove a variable that "
            "the others nearly fix, raise MI(iterations=), or rely on FI."
        )
        worst = max(self.correlations.values())
        detail = f"their correlation is {worst:.2f}, and R-hat {self.r_hat:.2f}."
        return [Note(text, code="poor-mixing", serious=True, detail=detail)]


def split_r_hat(chains: Array) -> Array:
    """Gelman and Rubin's statistic between the halves of some chains, (cycles, chains, columns)."""
    length = max(len(chains) // 2, 2)
    halves = np.concatenate([chains[:length], chains[-length:]], axis=1)
    inside = np.maximum(halves.var(axis=0, ddof=1).mean(axis=0), 1e-300)
    return np.sqrt((length - 1) / length + halves.mean(axis=0).var(axis=0, ddof=1) / inside)
