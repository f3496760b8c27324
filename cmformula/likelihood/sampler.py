"""Random draws of the missing values from a law."""

from __future__ import annotations

from collections.abc import MutableMapping, Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood import rules
from cmformula.likelihood.evaluation import fractions
from cmformula.likelihood.law import Candidates, Law
from cmformula.likelihood.support import refuse, undefined_terms
from cmformula.models.arrays import pick
from cmformula.tables.sample import Block, in_chunks

_WIDENING = 1.3
Filled = MutableMapping[str, Array]


def open_uniforms(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
    return np.maximum(rng.random(shape), 1e-16)


class Sampler:
    """Draws from t(missing values | observed ones).

    A row starts at one of its quadrature candidates, chosen by weight, which already has the right
    law but for being discrete. Metropolis-Hastings steps with a matched normal proposal then
    spread the continuous values. A variable on which no other depends is drawn directly.
    """

    def __init__(self, law: Law, candidates: Sequence[Candidates]) -> None:
        self.law, self.candidates, frame = law, candidates, law.sample.frame
        rows = np.sort(np.concatenate([np.empty(0, np.intp), *(c.block.rows for c in candidates)]))
        self.gaps = {name: rows[frame[name].missing[rows]] for name in law.imputed}
        self.leaves = [name for name in law.imputed if law.is_leaf(name)]
        self.moving = [
            name
            for name, model in law.imputed.items()
            if model.family.continuous and name not in self.leaves
        ]

    def draw(self, theta: Array, rng: np.random.Generator, filled: Filled) -> None:
        """Write one imputation into `filled`, which holds whole columns."""
        moments = self._start(theta, rng, filled) if len(self.leaves) < len(self.gaps) else {}
        for _ in range(rules.SWEEPS):
            for name in self.moving:
                for rows in in_chunks(self.gaps[name], 2):
                    self._move(name, rows, moments[name][:, rows], theta, rng, filled)
        for name in self.leaves:
            for block in self.law.sample.blocks(self.gaps[name], filled):
                drawn = self.law.predict(name, theta, block).quantile(
                    open_uniforms(rng, len(block.rows))
                )
                filled[name][block.rows] = self.law.imputed[name].variable.decode(drawn)
            for block in self.law.sample.blocks(self.gaps[name], filled):
                refuse(undefined_terms(self.law.integrands, block, [name]), [name])

    def _start(self, theta: Array, rng: np.random.Generator, filled: Filled) -> dict[str, Array]:
        moments = {name: np.empty((2, len(self.law.sample))) for name in self.moving}
        for candidates in self.candidates:
            block, weights = candidates.block, fractions(self.law, theta, candidates)
            chosen = pick(weights, rng.random(len(block.rows)))[None]
            for name, values in block.filled.items():
                filled[name][block.rows] = np.take_along_axis(values, chosen, axis=0)[0]
            for name in self.moving:
                values = self.law.imputed[name].variable.encode(block.stored(name))
                mean = (weights * values).sum(axis=0)
                spread = np.sqrt((weights * (values - mean) ** 2).sum(axis=0))
                moments[name][:, block.rows] = mean, _WIDENING * spread + 1e-6
        return moments

    def _move(
        self,
        name: str,
        rows: Array,
        moments: Array,
        theta: Array,
        rng: np.random.Generator,
        filled: Filled,
    ) -> None:
        law, (mean, spread) = self.law, moments
        variable, current = law.imputed[name].variable, filled[name][rows]
        errors = np.stack(
            [(variable.encode(current) - mean) / spread, rng.standard_normal(len(rows))]
        )
        values = {other: column[rows] for other, column in filled.items()}
        values[name] = np.stack([current, variable.decode(mean + spread * errors[1])])
        block, logs = Block(law.sample, rows, values, 2), errors**2 / 2
        with np.errstate(all="ignore"):
            for model, where in law.positions.items():
                if name == model.name or name in model.predictors:
                    logs += model.at(theta[where], block).log_density.reshape(2, -1)
            accepted = np.log(rng.random(len(rows))) < logs[1] - logs[0]
        for mask in undefined_terms(law.integrands, block, [name]).values():
            accepted &= ~mask[1]
        filled[name][rows] = np.where(accepted, values[name][1], current)
