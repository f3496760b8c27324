"""Augmented weighting, after Robins, Rotnitzky and Zhao: sum(T m_a + w_a (Y - m_a)) / sum(T)."""

from __future__ import annotations

from cmformula.effects.estimators.estimator import Estimator
from cmformula.effects.smooth import Smooth
from cmformula.effects.totals import Totals


def means(totals: Totals) -> Smooth:
    return (totals["prediction"] + totals["residual"]) / totals["population"]


AIPW = Estimator(
    "augmented inverse probability weighting",
    means,
    ("prediction", "residual"),
    weights=True,
    predicts=True,
    survival="augmented",
)
