"""Standardisation, or Robins's g-formula: sum(T m_a) / sum(T)."""

from __future__ import annotations

from cmformula.effects.estimators.estimator import Estimator
from cmformula.effects.smooth import Smooth
from cmformula.effects.totals import Totals


def means(totals: Totals) -> Smooth:
    return totals["prediction"] / totals["population"]


GFORMULA = Estimator(
    "the g-formula", means, ("prediction",), predicts=True, survival="standardised"
)
