"""Each unit's propensity score and weights, averaged over its completed rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.tables.analysis import Analysis


@dataclass
class Units:
    """`arms` and `weights` have a row for the treated and one for the controls.

    `arms` is a unit's weight in each arm before the propensity score has its say, and `weights`
    after. `trimmed` is the share of the unit whose score was moved to a bound.
    """

    count: int
    score_sum: Array
    trimmed: Array
    arms: Array
    weights: Array

    @classmethod
    def empty(cls, size: int) -> Units:
        return cls(
            0,
            np.zeros(size),
            np.zeros(size),
            np.zeros((2, size)),
            np.zeros((2, size)),
        )

    @classmethod
    def over(cls, analyses: Iterable[Analysis], target: Target, size: int) -> Units:
        units = cls.empty(size)
        for analysis in analyses:
            units.add(analysis, target)
        return units

    def add(self, analysis: Analysis, target: Target) -> None:
        fit = analysis.treatment
        self.count += 1
        for part in analysis.described:
            block, rows = part.block, part.block.rows
            at = fit.model.at(fit.theta, block)
            weights = target.arm_weights(at.y, at.predictor)[0]
            pairs = [(self.score_sum, at.mean), (self.arms[0], at.y), (self.arms[1], 1 - at.y)]
            pairs += zip(self.weights, weights)
            if target.trim is not None:
                pairs.append((self.trimmed, target.trimmed(at.predictor) != at.predictor))
            for total, values in pairs:
                total[rows] += part.unit_sums(values.reshape(1, *block.shape))[0]

    @property
    def mass(self) -> Array:
        return self.arms[0] + self.arms[1]

    @property
    def score(self) -> Array:
        """NaN for a unit that the method does not use."""
        return self.score_sum / np.where(self.mass > 0, self.mass, np.nan)


def effective_size(weights: Array) -> float:
    """Kish's: the number of equally weighted rows that would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
