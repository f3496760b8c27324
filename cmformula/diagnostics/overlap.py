"""Whether the arms overlap, and how uneven the weights are."""

from __future__ import annotations

from typing import Any

import numpy as np

from cmformula.estimation.units import Units, effective_size
from cmformula.results.method import MethodResult


def units_of(method: MethodResult) -> Units:
    return Units.over(method._analyses(), method._estimation.target, len(method._study.sample))


def overlap_records(method: MethodResult) -> list[dict[str, Any]]:
    """A record for each arm. A unit whose treatment was imputed counts in its likelier arm."""
    sample, units = method._study.sample, units_of(method)
    reweighted = next(method._analyses()).completeness is not None
    inverse_chance = np.where(units.mass > 0, units.mass / units.count, np.nan)
    records = []
    for arm, name in enumerate(("treated", "control")):
        inside = np.flatnonzero((units.mass > 0) & (units.arms.argmax(axis=0) == arm))
        weights = units.weights[arm] / units.count
        own = (units.weights[arm] / np.where(units.mass > 0, units.mass, 1))[inside]
        low, median, high = np.quantile(units.score[inside], [0, 0.5, 1])
        heaviest = inside[inverse_chance[inside].argmax()]
        records.append(
            {
                "method": method.label,
                "arm": name,
                "n": len(inside),
                "ess": effective_size(weights * sample.weights),
                "score_min": low,
                "score_median": median,
                "score_max": high,
                "max_weight": own.max(),
                "max_weight_row": sample.frame.index[inside[own.argmax()]],
                "max_missingness_weight": inverse_chance[heaviest] if reweighted else np.nan,
                "max_missingness_row": sample.frame.index[heaviest] if reweighted else None,
            }
        )
    return records
