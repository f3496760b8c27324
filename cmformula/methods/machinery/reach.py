"""A propensity model learnt on the complete rows, kept within their reach on the others.

DR applies that model to candidates for every row. Where a row is unlike any complete one, the model
extrapolates, and one weight can outweigh the sample. Such a row's weights are bounded. No complete
row's weight changes, and the bound grows with the sample, so both routes to consistency stand.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.models.families import Family
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Table

_MARGIN = 2.0  # times the heaviest complete row, beyond which a row is out of reach


@dataclass(frozen=True, eq=False)
class Bounded(Model):
    """`shifts` are added to the logits of some blocks' rows. `rows` are the units concerned."""

    shifts: Mapping[Block, Array] = field(default_factory=dict)
    rows: Array = field(default_factory=lambda: np.empty(0, np.intp))

    def at(self, theta: Array, block: Block) -> Family:
        at = super().at(theta, block)
        if block in self.shifts:
            at.predictor += self.shifts[block]
        return at


def within_reach(fit: Fitted, complete: Table, added: Table) -> Bounded:
    """Both tables' weights hold the inverse chance of being complete."""

    def log_chances(block: Block) -> tuple[Family, Array]:
        at = fit.model.at(fit.theta, block)
        return at, np.clip(at.log_density, -100, -1e-12).reshape(block.shape)

    own = [np.exp(-log_chances(part.block)[1]) for part in complete]
    largest = max(2.0, *(weights.max() for weights in own))
    limit = _MARGIN * max((weights * part.weights).max() for weights, part in zip(own, complete))
    shifts, rows = {}, [np.empty(0, np.intp)]
    for part in added:
        at, logs = log_chances(part.block)
        if (beyond := (abs(part.weights) * np.exp(-logs)).sum(axis=0) > limit).any():
            logits = logs - np.log(-np.expm1(logs))
            rise = (np.maximum(special.logit(1 / largest) - logits, 0) * beyond).ravel()
            # The row's own arm gains on all the others, of which the first has no predictor.
            shifts[part.block] = rise * (at.y - (1 - np.atleast_2d(at.y).sum(axis=0)))
            rows.append(part.block.rows[beyond])
    same = {each.name: getattr(fit.model, each.name) for each in fields(Model)}
    return Bounded(**same, shifts=shifts, rows=np.sort(np.concatenate(rows)))
