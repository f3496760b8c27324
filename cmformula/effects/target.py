"""What is to be estimated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.families import bounded

ESTIMATORS = ("IPW", "Hajek", "AIPW", "gformula", "regression")
WEIGHTING = ("IPW", "Hajek", "AIPW")
ESTIMANDS = ("ATE", "ATT", "ATC")
SCALES = ("difference", "ratio", "odds_ratio")


@dataclass(frozen=True)
class Target:
    estimators: tuple[str, ...] = ("IPW", "AIPW")
    estimand: str = "ATE"
    scale: str = "difference"
    trim: tuple[float, float] | None = None

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(name for name in self.estimators if name != "regression")

    @property
    def weights_rows(self) -> bool:
        return any(name in WEIGHTING for name in self.estimators)

    @property
    def predicts(self) -> bool:
        return "AIPW" in self.estimators or "gformula" in self.estimators

    def population(self, treated: Array) -> Array:
        """Marks the rows over which the effect is averaged."""
        if self.estimand == "ATE":
            return np.ones_like(treated)
        return treated if self.estimand == "ATT" else 1 - treated

    def trimmed(self, logit: Array) -> Array:
        if self.trim is None:
            return bounded(logit)
        with np.errstate(divide="ignore"):
            bounds = np.log(self.trim) - np.log1p(-np.array(self.trim))
        return np.clip(logit, *bounded(bounds))

    def arm_weights(self, treated: Array, logit: Array) -> tuple[Array, Array]:
        """The weights of treated and of control rows, stacked, and their slopes in the logit.

        A row stands for itself if its arm is in the target population, and by its odds for the
        other arm if that is.
        """
        used, controls = self.trimmed(logit), 1 - treated
        odds, slopes = np.exp(used), np.zeros((2, *logit.shape))
        if self.estimand != "ATT":
            np.divide(treated, odds, out=slopes[0])
        if self.estimand != "ATC":
            np.multiply(controls, odds, out=slopes[1])
        weights = slopes.copy()
        if self.estimand != "ATC":
            weights[0] += treated
        if self.estimand != "ATT":
            weights[1] += controls
        slopes[0] *= -1
        return weights, slopes if self.trim is None else slopes * (used == logit)
