"""Proportional hazards for one or more causes, with baselines that are constant within steps.

The shape holds the log of each step's whole hazard, h. A row is exposed to the steps of its stratum
from `first` up to its own, `step`, and to a `fraction` of that one. Up to a constant,

    l = sum over causes of event (eta + log h_step) - exp(eta) H,   H = sum of h times exposure.

`y` stacks those four, (event, first, step, fraction), each of shape (causes, rows).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from cmformula.data.frame import Array
from cmformula.models.arrays import bounded, gram
from cmformula.models.family import Family, Inputs
from cmformula.support.caching import cached_property


@dataclass(frozen=True, eq=False)
class _Steps:
    """A matrix (steps, causes * rows) of `scale` times h times exposure, plus `events` at the row's
    own step. If `summed`, the causes are added up, which leaves (steps, rows)."""

    at: Hazards
    scale: Array
    events: Array | None = None
    summed: bool = False
    flipped: bool = False
    __array_ufunc__ = None  # so that `array @ self` comes here

    @property
    def T(self) -> _Steps:
        return replace(self, flipped=not self.flipped)

    def __rmatmul__(self, left: Array) -> Array:
        at, lead = self.at, left.shape[:-1]
        if self.flipped:
            rows = left.reshape(-1, 1 if self.summed else len(self.scale), self.scale.shape[1])
            return np.reshape([self._by_step(row) for row in rows], (*lead, len(at.shape)))
        found = self.scale * at.accumulated(left * at.hazards)
        if self.events is not None:
            found += self.events * left.take(at.places[1], -1)
        return found.sum(axis=-2) if self.summed else found.reshape(*lead, -1)

    def _by_step(self, weights: Array) -> Array:
        at = self.at
        found = at.hazards * at.exposure(weights * self.scale)
        return found if self.events is None else found + at.at_step(weights * self.events)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """Of a summed one, whose causes have steps of their own."""
        at, (firsts, steps) = self.at, self.at.places
        full = np.zeros((len(at.shape), steps.shape[1]))
        for cause, (first, step) in enumerate(zip(firsts, steps)):
            own = slice(first.min(), step.max() + 1)
            places = np.arange(own.start, own.stop)[:, None]
            np.clip((step + at.y[3, cause]) - places, 0, 1, out=full[own])
            full[own] *= (
                self.scale[cause]
                if first.max() == own.start
                else ((places >= first) * self.scale[cause])
            )
            full[own] *= at.hazards[own, None]
            if self.events is not None:
                full[step, np.arange(len(step))] += self.events[cause]
        return full


class Hazards(Family):
    """The coefficients run cause by cause, and `predictor` has the shape (causes, rows)."""

    def _split(self, theta: Array, inputs: Inputs) -> tuple[Array, Array]:
        causes, width = inputs.y.shape[1], len(inputs.x)
        predictor = theta[: causes * width].reshape(causes, width) @ inputs.x
        if inputs.offset is not None:
            predictor += inputs.offset
        return predictor, theta[causes * width :]

    @cached_property
    def places(self) -> Array:
        return self.y[1:3].astype(np.intp)

    @cached_property
    def hazards(self) -> Array:
        return np.exp(bounded(self.shape))

    def accumulated(self, values: Array) -> Array:
        """Each row's sum of `values` (..., steps) times its exposure: (..., causes, rows)."""
        (first, step), before = self.places, np.cumsum(values, axis=-1) - values
        return before.take(step, -1) - before.take(first, -1) + values.take(step, -1) * self.y[3]

    def at_step(self, values: Array, which: int = 1) -> Array:
        return np.bincount(self.places[which].ravel(), values.ravel(), len(self.shape))

    def exposure(self, values: Array) -> Array:
        """Each step's sum of `values` (causes, rows) times the rows' exposure to it."""
        passed = np.cumsum(self.at_step(values, 0) - self.at_step(values))
        return passed + self.at_step(values * self.y[3])

    @cached_property
    def _risks(self) -> Array:
        return np.exp(bounded(self.predictor))

    @cached_property
    def mean(self) -> Array:
        """The events that were to be expected in the row's time."""
        return self._risks * np.maximum(self.accumulated(self.hazards), 0)

    @cached_property
    def slope(self) -> Array:
        return self.mean

    @cached_property
    def residual(self) -> Array:
        return self.y[0] - self.mean

    @cached_property
    def log_density(self) -> Array:
        logs = self.predictor + self.shape.take(self.places[1])
        return (self.y[0] * logs - self.mean).sum(axis=0)

    @property
    def shape_scores(self) -> _Steps:
        return _Steps(self, -self._risks, self.y[0], summed=True)

    @property
    def shape_cross(self) -> _Steps:
        return _Steps(self, self._risks)

    def shape_information(self, weights: Array) -> Array:
        return np.diag(self.hazards * self.exposure(weights * self._risks))

    def scores(self, out: Array | None = None) -> Array:
        out = np.empty((len(self.theta), self.x.shape[1])) if out is None else out
        linear = len(self.theta) - len(self.shape)
        out[:linear] = (self.residual[:, None] * self.x).reshape(linear, out.shape[1])
        out[linear:] = self.shape_scores
        return out

    def combined_scores(self, loading: Array) -> Array:
        linear, causes = len(self.theta) - len(self.shape), len(self.predictor)
        changes = loading[:, :linear].reshape(len(loading), causes, len(self.x)) @ self.x
        return (changes * self.residual).sum(axis=1) + loading[:, linear:] @ self.shape_scores

    def gradient(self, weights: Array) -> Array:
        return np.append((self.residual * weights) @ self.x.T, weights @ self.shape_scores.T)

    def information(self, weights: Array) -> Array:
        own = [gram(self.x, weights * mean) for mean in self.mean]
        information, width = linalg.block_diag(*own, self.shape_information(weights)), len(self.x)
        linear = len(own) * width
        cross = (self.x * weights) @ _Steps(self, self._risks, summed=True).T
        for cause, (first, step) in enumerate(zip(*self.places)):
            steps = slice(first.min(), step.max() + 1)
            information[cause * width : (cause + 1) * width, linear:][:, steps] = cross[:, steps]
        information[linear:, :linear] = information[:linear, linear:].T
        return information


def hazards_start(chunks: Sequence[tuple[Inputs, Array]], size: int, total: float) -> Array:
    """No effects, and each step's events over its exposure."""
    fits = [(Hazards(np.zeros(size), inputs), weights) for inputs, weights in chunks]
    events = np.sum([at.at_step(w * at.y[0]) for at, w in fits], axis=0)
    exposure = np.sum([np.diag(at.shape_information(w)) for at, w in fits], axis=0)
    return np.pad(np.log((events + 0.01) / (abs(exposure) + 0.01)), (size - len(events), 0))
