"""Inverse probability weighting, after Horvitz and Thompson: sum(w_a Y) / sum(T)."""

from __future__ import annotations

from cmformula.effects.estimators.estimator import Estimator
from cmformula.effects.smooth import Smooth
from cmformula.effects.totals import Totals


def means(totals: Totals) -> Smooth:
    return totals["outcome"] / totals.census + totals.offset


IPW = Estimator(
    "inverse probability weighting",
    means,
    ("outcome",),
    weights=True,
    normalised="Hajek",
    survival="weighted",
)
