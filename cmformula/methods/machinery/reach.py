"""A propensity model learnt on the complete rows, kept within their reach on the others.

DR applies that model to candidates for every row. Where a candidate is unlike any complete row, the
model extrapolates, and one weight can outweigh the sample. Such weights are capped at the largest
among the complete rows of the same arm. No complete row's weight changes, and the cap grows with
the sample, so both routes to consistency stand.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.models.density import Density
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Table


@dataclass(frozen=True, eq=False)
class Bounded(Model):
    """`shifts` are added to the logits of some blocks' rows. `rows` are the units concerned."""

    shifts: Mapping[Block, Array] = field(default_factory=dict)
    rows: Array = field(default_factory=lambda: np.empty(0, np.intp))

    def at(self, theta: Array, block: Block) -> Density:
        """A capped weight does not move with the coefficients, so its design is zero."""
        at = super().at(theta, block)
        if block in self.shifts:
            at.predictor += self.shifts[block]
            at.x = at.x * ~np.atleast_2d(self.shifts[block]).any(axis=0)
        return at


def _inverse_chances(fit: Fitted, block: Block) -> tuple[Array, Array]:
    """Each completed row's arm, and one over its chance of that arm: (copies, units)."""
    arms = block.flat(block.encoded(fit.model.name)).astype(np.intp)
    logs = np.clip(fit.model.at(fit.theta, block).log_density, -100, -1e-12)
    return arms.reshape(block.shape), np.exp(-logs).reshape(block.shape)


def within_reach(fit: Fitted, complete: Table, added: Table, weights: Array) -> Bounded:
    """Both tables' weights hold the inverse chance of being complete. Complete rows that have none
    of the run's `weights` do not count. A dose has no arms, and its weights are not capped."""
    same = {each.name: getattr(fit.model, each.name) for each in fields(Model)}
    if not fit.model.family.nominal:
        return Bounded(**same)
    caps, heaviest = np.full((2, fit.model.equations + 1), rules.LEAST_CAP)
    for part in complete:
        arms, inverse = _inverse_chances(fit, part.block)
        inverse *= weights[part.block.rows] > 0
        np.maximum.at(caps, arms, inverse)
        np.maximum.at(heaviest, arms, inverse * part.weights)

    found, (whole, capped) = [], np.zeros((2, len(caps)))
    for part in added:
        arms, inverse = _inverse_chances(fit, part.block)
        far = (abs(part.weights) * inverse / heaviest[arms]).sum(axis=0) > rules.CAP_MARGIN
        sizes = abs(part.weights) * weights[part.block.rows] * ~far
        for total, own in ((whole, inverse), (capped, np.minimum(inverse, caps[arms]))):
            total += np.bincount(arms.ravel(), (sizes * own).ravel(), len(caps))
        if (inverse > caps[arms]).any():
            found.append((part, far))

    shifts, rows, swamped = {}, [np.empty(0, np.intp)], whole > rules.CAP_ALL_RATIO * capped
    for part, far in found:
        if not (far.any() or swamped.any()):
            continue
        arms, inverse = _inverse_chances(fit, part.block)
        over = (inverse > caps[arms]) & (far | swamped[arms])
        rise = (np.log(inverse - 1) - np.log(caps[arms] - 1)) * over
        # The row's own arm gains on all the others, of which the first has no predictor.
        y = fit.model.response(part.block)
        shifts[part.block] = rise.ravel() * (y - (1 - np.atleast_2d(y).sum(axis=0)))
        rows.append(part.block.rows[over.any(axis=0)])
    return Bounded(**same, shifts=shifts, rows=np.sort(np.concatenate(rows)))
