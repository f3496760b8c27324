"""Normalised weighting, after Hajek: sum(w_a Y) / sum(w_a)."""

from __future__ import annotations

from cmformula.effects.estimators.estimator import Estimator
from cmformula.effects.smooth import Smooth
from cmformula.effects.totals import Totals


def means(totals: Totals) -> Smooth:
    return totals["outcome"] / totals["weight"] + totals.offset


HAJEK = Estimator(
    "normalised inverse probability weighting",
    means,
    ("outcome", "weight"),
    weights=True,
    survival="weighted",
)
