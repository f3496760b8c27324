"""Balancing weights for any number of arms (Li and Li).

With e_k a row's chance of arm k, the target population has the density h times that of the rows:
h is 1 for the ATE, e_f for the rows of a focal arm f, and 1 / sum(1 / e_k) for the overlap
population. A row in arm a weighs h / e_a.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.models.arrays import bounded
from cmformula.tables.fitted import Fitted
from cmformula.tables.learned import Learned
from cmformula.tables.sample import Block


def arms_of(block: Block, treatment: str, count: int, stacked: bool = False) -> Array:
    """Indicators of each completed row's arm: shape (arms, ..., rows)."""
    if (arms := block.cache.get(key := (treatment, "indicators"))) is None:
        codes = block.flat(block.encoded(treatment))
        arms = np.equal.outer(np.arange(count, dtype=float), codes).astype(float)
        if block.keep and block.copies == 1:
            block.cache[key] = arms
    return arms[:, None] if stacked and arms.ndim == 2 else arms


class Weighting:
    """A block's propensities and weights. Arrays have the shape (arms, ..., rows), where the dots
    stand for an axis of stacked imputations if there is one."""

    def __init__(self, fit: Fitted, block: Block, target: Target) -> None:
        self.target, count = target, len(target.layout.arms)
        at, self._learned = fit.model.at(fit.theta, block), isinstance(fit, Learned)
        logits = at.predictor.swapaxes(-2, 0) if count > 2 else at.predictor[None]
        self.chances, odds = np.empty((count, *logits.shape[1:])), np.exp(bounded(logits))
        np.reciprocal(sum(odds, 1.0), out=self.chances[0])
        np.multiply(odds, self.chances[0], out=self.chances[1:])
        self.x, self.arms = at.x, arms_of(block, fit.model.name, count, logits.ndim > 2)

    @cached_property
    def used(self) -> Array:
        """The chances after clipping. Of two arms, the bounds are those of the treated."""
        if self.target.trim is None:
            return self.chances
        low, high = self.target.trim
        used = np.clip(self.chances, low, high)
        if len(used) == 2:
            used[0] = np.clip(self.chances[0], 1 - high, 1 - low)
        return used

    @cached_property
    def clipped(self) -> Array:
        return self.used != self.chances

    @cached_property
    def tilt(self) -> Array:
        """h, of shape (..., rows) or a constant."""
        if self.target.estimand == "ATO":
            return 1 / (1 / self.used).sum(axis=0)
        return np.ones(1) if self.target.focal is None else self.used[self.target.focal]

    @cached_property
    def population(self) -> Array:
        """Each row's part in the target population: h, but for a focal arm that arm's indicator.

        The sandwich cannot count the estimation of a learned h, so that takes its own correction:
        the sum of dh / de_k (A_k - e_k).
        """
        if self._learned and self.target.estimand == "ATO":
            errors = (self.arms - self.chances) * ~self.clipped
            return self.tilt + (errors * (self.tilt / self.used) ** 2).sum(axis=0)
        return self.tilt if self.target.focal is None else self.arms[self.target.focal]

    @cached_property
    def weights(self) -> Array:
        return (self.arms if self._everyone else self.arms * self.tilt) / self.used

    @property
    def _everyone(self) -> bool:
        return self.target.estimand != "ATO" and self.target.focal is None

    @property
    def weight_slopes(self) -> Array:
        """d log(h / e_A) / d logit_j for each arm j but the first."""
        if self.target.estimand == "ATO":
            return self._in_logits(self.tilt / self.used - self.arms)
        if self._everyone and self.target.trim is None:
            return self.chances[1:] - self.arms[1:]
        in_logs = -self.arms
        if self.target.focal is not None:
            in_logs[self.target.focal] += 1
        return self._in_logits(in_logs)

    @property
    def population_slopes(self) -> Array | None:
        """d log(population) / d logit_j, if the population rests on the propensities at all."""
        return self._in_logits(self.tilt / self.used) if self.target.estimand == "ATO" else None

    def _in_logits(self, in_logs: Array) -> Array:
        """From a derivative g in the log chances to g_j - e_j sum(g), that in the logits."""
        if self.target.trim is not None:
            in_logs = in_logs * ~self.clipped
        return in_logs[1:] - self.chances[1:] * in_logs.sum(axis=0)
