"""Predictions that a learner made for rows it never saw, standing in for a fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.density import Density
from cmformula.support.errors import SpecError
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Run, Table


@dataclass(frozen=True, eq=False)
class _Given(Model):
    known: Mapping[Block, Array] = field(default_factory=dict)

    def at(self, theta: Array, block: Block) -> Density:
        at = super().at(theta, block)
        at.predictor = self.known[block].reshape(at.predictor.shape)
        return at

    @cached_property
    def to_coefficients(self) -> Array:
        raise SpecError(
            f"A learner took the place of {self.title}, so it has no coefficients. "
            "Read those of FI or DR."
        )


class Learned(TableFit):
    """`predictors` holds each block's values on the scale of `model`'s link. Its equations have no
    scores, so the sandwich takes it as known: the estimate must be orthogonal to it."""

    converged, separated = True, ()

    def __init__(
        self, model: Model, predictors: Mapping[Block, Array], table: Table, run: Run
    ) -> None:
        same = {each.name: getattr(model, each.name) for each in fields(Model)}
        super().__init__(_Given(**same, known=predictors), table, run)

    @property
    def theta(self) -> Array:
        return np.zeros(self.model.size)

    @cached_property
    def equations(self) -> Equations:
        return Equations(np.eye(self.model.size))
