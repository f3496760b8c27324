"""What every estimator of the mean outcomes provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from cmformula.effects.smooth import Smooth
from cmformula.effects.totals import Totals


@dataclass(frozen=True)
class Estimator:
    """`means` gives the shape (..., groups, times, arms), in the units of the totals. It may use
    the `totals` that it names, and through them the analysis and the target; equations of its own
    simply join the slopes of its result.

    `weights` and `predicts` say whether it rests on the treatment and on the outcome model. An
    estimator whose weights need not add up to the sample names its `normalised` form, which is
    computed beside it as a check. `survival` names the curves of `effects/survival` that it reads
    for a time to an event: "weighted", "standardised" or "augmented". Without them it takes none.
    """

    words: str
    means: Callable[[Totals], Smooth]
    totals: tuple[str, ...]
    weights: bool = False
    predicts: bool = False
    normalised: str | None = None
    survival: str = ""
