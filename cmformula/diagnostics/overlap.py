"""Whether the arms overlap, and how uneven the weights are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.diagnostics.support import support_records
from cmformula.effects.units import Units, effective_size, units_by_group
from cmformula.estimation.estimation import Estimation
from cmformula.support.errors import no_treatment


def overlap_records(estimation: Estimation) -> Iterator[dict[str, Any]]:
    """A record for each group and arm. A unit whose treatment or group was imputed counts in its
    likeliest one."""
    layout, sample = estimation.target.layout, estimation.study.sample
    if not layout.arms:
        raise no_treatment()
    if layout.dose:
        yield from support_records(estimation)
        return
    everyone, *groups = units_by_group(estimation.analyses(), estimation.target, len(sample))
    reweighted = next(estimation.analyses()).completeness is not None
    inverse_chance = everyone.mass / everyone.count if reweighted else None
    likeliest = np.argmax([units.mass for units in groups], axis=0) + 1 if groups else 0
    for group, units in enumerate([everyone, *groups]):
        used = (units.mass > 0) & (likeliest == group if group else True)
        for name, arm in layout.roles.items():
            inside = np.flatnonzero(used & (units.arms.argmax(axis=0) == arm))
            record = {"arm": name, **_record(estimation, units, arm, inside, inverse_chance)}
            yield record | ({"group": layout.groups[group]} if layout.by else {})


def _record(
    estimation: Estimation, units: Units, arm: int, inside: Array, inverse_chance: Array | None
) -> dict[str, Any]:
    sample, mass = estimation.study.sample, units.mass
    own = np.zeros(len(mass))
    own[inside] = units.weights[arm, inside] / mass[inside]
    if units.added is not None:  # those rows carry 1 - R / pi too, which is reported apart
        own = np.maximum(own, units.added[arm] / np.maximum(mass - units.count, units.count))
    scored = arm if estimation.target.layout.several_arms else 1
    low, median, high = np.quantile(units.chances[scored, inside], [0, 0.5, 1])
    record = {
        "n": len(inside),
        "ess": effective_size(units.weights[arm] * sample.weights),
        "score_min": low,
        "score_median": median,
        "score_max": high,
        "max_weight": own.max(),
        "max_weight_row": sample.frame.index[own.argmax()],
        "max_missingness_weight": np.nan,
        "max_missingness_row": None,
    }
    if inverse_chance is not None:
        heaviest = inside[inverse_chance[inside].argmax()]
        record["max_missingness_weight"] = inverse_chance[heaviest]
        record["max_missingness_row"] = sample.frame.index[heaviest]
    return record


def scores_by_arm(estimation: Estimation) -> dict[str, pd.DataFrame]:
    """For each arm, a row for each unit in use: its `chance` of that arm, its `sampling` weight,
    and its weight in that arm `before` and `after` the propensity score has its say."""
    sample = estimation.study.sample
    units = units_by_group(estimation.analyses(), estimation.target, len(sample))[0]
    return {
        name: pd.DataFrame(
            {
                "chance": units.chances[arm],
                "sampling": units.mass * sample.weights,
                "before": units.arms[arm] * sample.weights,
                "after": units.weights[arm] * sample.weights,
            }
        )[units.mass > 0]
        for name, arm in estimation.target.layout.roles.items()
    }
