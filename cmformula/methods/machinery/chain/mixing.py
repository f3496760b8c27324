"""Whether a chain mixed, judged by the mean of each variable's imputed values, cycle by cycle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.support.errors import Note, listing

_WORRYING = 0.6  # the correlation between one imputation and the next
_LEAST_CYCLES = 15


class Mixing(NamedTuple):
    """`correlations` are between successive imputations, by variable."""

    r_hat: float
    correlations: dict[str, float]

    @classmethod
    def of(cls, names: Sequence[str], trace: Array, spacing: int) -> Mixing | None:
        """`trace` has the shape (cycles, variables)."""
        moving = np.ptp(trace, axis=0) > 1e-9 * abs(trace).max(axis=0)
        if len(trace) < _LEAST_CYCLES or not moving.any():
            return None
        centred = (trace - trace.mean(axis=0))[:, moving]
        lagged = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
        between = np.maximum(lagged, 0) ** spacing
        return cls(
            float(split_r_hat(centred).max()), dict(zip(np.array(names)[moving].tolist(), between))
        )

    @property
    def stuck(self) -> list[str]:
        return [name for name, value in self.correlations.items() if value > _WORRYING]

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
        return [Note(text, True, f"their correlation is {worst:.2f}, and R-hat {self.r_hat:.2f}.")]


def split_r_hat(chain: Array) -> Array:
    """Gelman and Rubin's statistic for each column, between the two halves of one chain."""
    length = max(len(chain) // 2, 2)
    halves = np.stack([chain[:length], chain[-length:]])
    inside = np.maximum(halves.var(axis=1, ddof=1).mean(axis=0), 1e-300)
    return np.sqrt((length - 1) / length + halves.mean(axis=1).var(axis=0, ddof=1) / inside)
