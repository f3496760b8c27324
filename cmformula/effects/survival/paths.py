"""What cause-specific hazards imply for a row, interval by interval.

With a_c its hazard of cause c in interval k and a their sum, a row that enters k stays with the
chance p = exp(-a), and leaves by c with the chance (1 - p) a_c / a. Leaving so costs `loss`, and
the loss still to come at the start of k is

    Q_k = sum over c of loss_ck (1 - p) a_c / a + p Q_(k+1).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array


class Paths:
    """`hazards` has the shape (causes, intervals, rows), to which `loss` broadcasts. `seeds`
    (intervals, rows) define the sum of seeds times Q; by default that is Q at the start."""

    def __init__(self, hazards: Array, seeds: Array | None = None) -> None:
        self.hazards, self._seeds, self._single = hazards, seeds, len(hazards) == 1
        self._total = hazards[0] if self._single else hazards.sum(axis=0) + 1e-300
        leaving = -np.expm1(-self._total)
        self._staying = 1 - leaving
        self._rate = leaving if self._single else leaving / self._total
        self._chances = leaving[None] if self._single else hazards * self._rate

    @cached_property
    def _entering(self) -> Array:
        """The derivative of the sum in each interval's own loss."""
        found = np.zeros_like(self._staying) if self._seeds is None else self._seeds.copy()
        if self._seeds is None:
            found[0] = 1
        for k in range(1, len(found)):
            found[k] += found[k - 1] * self._staying[k - 1]
        return found

    @property
    def incidence(self) -> Array:
        """The sum for a unit loss at each cause and interval in turn."""
        return self._chances * self._entering

    def to_come(self, loss: Array) -> Array:
        """Q, of shape (intervals + 1, rows), whose last row is zero."""
        found = np.zeros((len(self._staying) + 1, self._staying.shape[1]))
        found[:-1] = self._chances[0] * loss[0] if self._single else (self._chances * loss).sum(0)
        for k in range(len(found) - 3, -1, -1):
            found[k] += self._staying[k] * found[k + 1]
        return found

    def slopes(self, loss: Array, to_come: Array) -> Array:
        """The derivative of the sum in `hazards`."""
        if self._single:
            return (loss - to_come[1:]) * (self._entering * self._staying)
        mean_loss = (loss * self.hazards).sum(axis=0) / self._total
        shared = mean_loss * (self._staying - self._rate) - self._staying * to_come[1:]
        return self._entering * (loss * self._rate + shared)
