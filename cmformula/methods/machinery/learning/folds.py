"""Which fold each row is in."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.study.study import Study
from cmformula.support.errors import DataError


def folds_of(study: Study, count: int, rng: np.random.Generator) -> Array:
    """Whole clusters, or rows, are dealt out in turn, those of one kind together. Each fold then
    has its share of the incomplete rows, of each arm and of a binary outcome's events."""
    sample, structure, rows = study.sample, study.structure, study.complete_rows
    treatment, outcome = sample.frame[structure.a], sample.frame[structure.y]
    arms, kinds = np.searchsorted(treatment.support, treatment.values[rows]), np.zeros(len(sample))
    kinds[rows] = 1 + 2 * arms + (outcome.binary & (outcome.values[rows] == outcome.support[-1]))
    units = sample.rows if sample.clusters is None else sample.clusters
    size = int(units.max()) + 1
    if size < count:
        noun = "rows" if sample.clusters is None else "clusters"
        raise DataError(f"{size} {noun} do not make {count} folds. Use DML(folds={size}) or fewer.")
    kind = np.zeros(size)
    np.maximum.at(kind, units, kinds)
    dealt = np.empty(size, dtype=np.intp)
    dealt[np.lexsort((rng.permutation(size), kind))] = np.arange(size) % count
    folds = dealt[units]
    for arm, value in enumerate(treatment.support):
        if np.ptp(folds[rows[arms == arm]]) == 0:
            raise DataError(
                f"All the complete rows with {structure.a} = {treatment.spell(value)} are in one "
                "fold, so DML cannot learn that arm from the others. Use FI."
            )
    return folds
