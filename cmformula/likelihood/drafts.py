"""Missing values made from standard normal ones, each through its own model's quantiles.

Under the law's own factors, then, the vector u of a row's latent values is N(0, I) whatever their
families. The factors that the row shows bend that law; a normal curve N(m, P^-1) is fitted to the
result, and a rule's nodes are moved on to it. The weights put right whatever the curve misses.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.law import Law
from cmformula.likelihood.nodes import count_lattice, count_nodes
from cmformula.models.density import Density
from cmformula.tables.model import Model
from cmformula.tables.sample import Block

Tilt = Mapping[str, float]


class Completed(NamedTuple):
    """Arrays are (points, rows). `own` is the log density of the latent values under their own
    models, less that of the lattice's spacing."""

    block: Block
    columns: Array
    own: Array


@dataclass(eq=False)
class Draft:
    """Some rows, each with one combination of listed values. A row may come several times.

    `choices` and `slots` have a row for each imputed variable: the listed value's number, and the
    latent value's position in u. Each is -1 where it does not apply.
    """

    law: Law
    theta: Array
    rows: Array
    choices: Array
    slots: Array
    level: int
    tilt: Tilt

    @cached_property
    def _raw(self) -> Array:
        return self.law.coefficients(self.theta)

    @cached_property
    def _latent(self) -> dict[str, Array]:
        return {
            name: at
            for name, slots in zip(self.law.imputed, self.slots)
            if (at := slots >= 0).any()
        }

    @cached_property
    def _known(self) -> dict[str, Array]:
        """The observed and the listed values, with typical ones for the rest: (1, rows)."""
        known, frame = {}, self.law.sample.frame
        for (name, model), choices in zip(self.law.imputed.items(), self.choices):
            values, support = frame.values(name)[self.rows], model.variable.support
            values[np.isnan(values)] = model.variable.typical
            known[name] = (
                values if support is None else np.where(choices < 0, values, support[choices])
            )[None]
        return known

    @cached_property
    def _steps(self) -> list[tuple[Model, Array, Array]]:
        """The models whose values depend on what came before, with their choices and slots."""
        return [
            (model, choices, slots)
            for model, choices, slots in zip(self.law.imputed.values(), self.choices, self.slots)
            if model.name in self._latent or (model.variable.support is None and choices.max() >= 0)
        ]

    @cached_property
    def _template(self) -> Array:
        matrix = self.law.columns.matrix(self._block(self._known, 1))
        matrix[~np.isfinite(matrix)] = 0
        return matrix

    def _block(
        self, filled: Mapping[str, Array], copies: int, at: Array | slice = slice(None)
    ) -> Block:
        own = {name: values[:, at] for name, values in filled.items()}
        return Block(self.law.sample, self.rows[at], own, copies, keep=False)

    def completed(self, normals: Array, probing: bool = False) -> Completed:
        """The rows at some values of u: (dimension, points, rows). If `probing`, the columns are
        all brought up to date, and `own` is not."""
        law, count, filled = self.law, normals.shape[1], dict(self._known)
        own = np.zeros((count, len(self.rows)))
        columns = self._template if self._steps else np.empty(0)
        for number, (model, choices, slots) in enumerate(self._steps, start=1):
            name, mask = (
                model.name,
                (slots >= 0) | (choices >= 0) & (model.variable.support is None),
            )
            at: Array | slice = slice(None) if mask.all() else np.flatnonzero(mask)
            family, drawn = self._drawn(model, columns, filled, normals, at, slots[at])
            if slots[at].min() < 0:
                drawn, density = self._counted(model, family, drawn, choices[at], slots[at])
                own[:, at] += density
            elif not probing:
                own[:, at] += family.log_density.reshape(drawn.shape)
            filled[name] = np.repeat(filled[name], count, axis=0)
            filled[name][:, at] = model.variable.decode(drawn)
            if (places := law.columns.holding(name)) and (probing or number < len(self._steps)):
                columns = (
                    np.repeat(columns, count, axis=1) if columns is self._template else columns
                )
                needed = {n: filled[n] for n in law.columns.beside(name) if n in filled}
                rebuilt = law.columns.rebuilt(name, self._block(needed, count, at))
                rebuilt[~np.isfinite(rebuilt)] = 0  # an undefined term is reported at the end
                for place, values in zip(places, rebuilt):
                    columns[place][:, at] = values
        return Completed(self._block(filled, count), columns, own)

    def _drawn(
        self,
        model: Model,
        columns: Array,
        filled: Mapping[str, Array],
        normals: Array,
        at: Array | slice,
        slots: Array,
    ) -> tuple[Density, Array]:
        """One variable's model in the rows `at`, and its encoded values where they are latent."""
        law, shape = self.law, (normals.shape[1], len(slots))
        chosen = columns[:, :, at]
        predictors = self._raw[law.predictors[model]] @ chosen.reshape(len(chosen), -1)
        if chosen.shape[1] < shape[0]:
            predictors = np.concatenate([predictors] * shape[0], axis=1)
        offset = model.design.formula.offsets and model.offset(self._block(filled, shape[0], at))
        shift = None if isinstance(offset, tuple) else np.nan_to_num(np.asarray(offset))
        family = law.family_at(model, self.theta, predictors, np.empty(0), shift)
        first, last = slots.min(), slots.max()
        if last < 0:
            drawn = np.zeros(shape)
        else:
            rows = np.arange(len(self.rows))[at]
            own = normals[last][:, at] if first == last else normals[slots.clip(0), :, rows].T
            drawn = family.from_normal(own.ravel()).reshape(shape)
        family.y = model.coded(drawn.ravel())
        return family, drawn

    def _counted(
        self, model: Model, family: Density, drawn: Array, choices: Array, slots: Array
    ) -> tuple[Array, Array]:
        """With counts from a lattice where they are listed, and the share of `own`."""
        shape, density = drawn.shape, family.log_density.reshape(drawn.shape)
        mean = np.minimum(family.mean * np.exp(self.tilt.get(model.name, 0.0)), 1e12).reshape(shape)
        counts, log_step = count_lattice(mean, count_nodes(self.level), choices)
        return np.where(slots < 0, counts, drawn), np.where(slots < 0, -log_step, density)

    def tilted(self, block: Block) -> Array | float:
        """The log of the tilt, in the rows that lack the tilted variable. It stops rising at the
        ends of the observed range if the tails are long, or their guesswork would take it all."""
        total: Array | float = 0.0
        for (name, model), choices, slots in zip(
            self.law.imputed.items(), self.choices, self.slots
        ):
            if name in self.tilt:
                lacking, values = np.maximum(choices, slots) >= 0, block.stored(name)
                if model.family.long_tailed:
                    values = np.clip(values, *block.sample.frame[name].ends)
                total = total + self.tilt[name] * model.variable.measure(values) * lacking
        return total

    def normal_curve(self, points: Array) -> tuple[Array, Array]:
        """The mean (rows, dimension) and precision (rows, dimension, dimension) of u.

        Each linear predictor is regressed on u over the balanced `points`, (dimension, points):
        eta = mean + J'u + noise of variance v. With g and c the slope and the curvature of its
        factor's log density, and f = 1 / (1 + 2 c v) to discount one that is far from linear,

            P = I + sum of f c J J',   m = P^-1 sum of f g J.

        This is exact for normal linear models.
        """
        law, (dimension, count), size = self.law, points.shape, len(self.rows)
        precision, pull = np.eye(dimension)[None].repeat(size, 0), np.zeros((size, dimension))
        shown = self._shown()
        if not shown and not self.tilt:
            return pull, precision
        block, columns, _ = self.completed(points[..., None].repeat(size, axis=2), True)
        columns = columns.repeat(count, axis=1) if columns.shape[1] < count else columns
        flat = columns.reshape(len(columns), -1)
        pieces = []
        for model, counts in shown.items():
            predictors, offset = self._raw[law.predictors[model]] @ flat, model.offset(block)
            shift = None if offset is None else np.nan_to_num(offset, posinf=0, neginf=0)
            at = law.family_at(model, self.theta, predictors, model.response(block), shift)
            slope, curvature = (_over_points(each, count, size) * counts for each in at.quadratic())
            pieces.append((predictors.reshape(-1, count, size), slope, np.maximum(curvature, 0)))
        if self.tilt:
            tilted = np.broadcast_to(self.tilted(block), (1, count, size))
            pieces.append((tilted, np.ones((1, size)), np.zeros((1, size))))
        predictors, slope, curvature = (np.concatenate(each) for each in zip(*pieces))
        slopes = (points / count) @ predictors
        if count > dimension + 1:
            noise = np.maximum(predictors.var(axis=1) - (slopes**2).sum(axis=1), 0)
            discount = 1 / (1 + 2 * curvature * noise)
            slope, curvature = discount * slope, discount * curvature
        pull = np.einsum("edn,en->nd", slopes, slope)
        if dimension == 1:
            precision[:, 0, 0] += (slopes[:, 0] ** 2 * curvature).sum(axis=0)
            return pull / precision[:, 0], precision
        scaled = (slopes * np.sqrt(curvature)[:, None]).T
        precision += scaled @ scaled.swapaxes(1, 2)
        return np.linalg.solve(precision, pull[..., None])[..., 0], precision

    def _shown(self) -> dict[Model, Array]:
        """The factors that say something about u, each with the rows in which it does."""
        shown, positions = {}, {name: j for j, name in enumerate(self.law.imputed)}
        for model in self.law.models:
            if self._latent.keys().isdisjoint(model.predictors):
                continue
            fixed = np.ones(len(self.rows), dtype=bool)
            if (j := positions.get(model.name)) is not None:
                fixed = (self.slots[j] < 0) & (
                    (self.choices[j] < 0) | (model.variable.support is not None)
                )
            if fixed.any():
                shown[model] = fixed
        return shown


def _over_points(values: Array, count: int, size: int) -> Array:
    """The mean of (predictors, points * rows), or of a constant: (predictors, rows or 1)."""
    if values.size < count * size:
        return values.reshape(-1, 1)
    return values.reshape(-1, count, size).sum(axis=1) / count
