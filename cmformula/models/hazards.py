"""Proportional hazards for one or more causes, with baselines that are constant within steps.

The shape holds the log of each step's whole hazard, h. A row is exposed to the steps of its stratum
from `first` up to its own, `step`, and to a `fraction` of that one. If it enters late, `first` has
a fractional part, which is the share of that step that it missed. Up to a constant,

    l = sum over causes of event (eta + log h_step) - exp(eta) H,   H = sum of h times exposure.

An event at a tied time came somewhere in a further `width` of that step. There the row's hazard of
each cause is a_c = exp(eta) h_step width, and a is their sum. Its chance is
S(t-) (1 - exp(-a)) a_c / a, so l gains log((1 - exp(-a)) / a), which vanishes with the width.

`y` stacks those five, (event, first, step, fraction, width), each of shape (causes, rows).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from cmformula.data.frame import Array
from cmformula.models.arrays import LARGEST_EXPONENT, bounded, gram
from cmformula.models.density import Chunk, Density, Inputs
from cmformula.models.family import Family, Values


class _Ties:
    """The term log((1 - exp(-a)) / a), with its derivatives in each log a_c. That is the sum of a
    cause's predictor and of the shape at the row's own step."""

    def __init__(self, hazards: Array) -> None:
        self._hazards, self._total = hazards, hazards.sum(axis=0) + 1e-300
        self._rate = -np.expm1(-self._total) / self._total

    @property
    def value(self) -> Array:
        return np.log(self._rate)

    @cached_property
    def _shares(self) -> Array:
        return self._hazards / self._total

    @cached_property
    def _ratio(self) -> Array:
        """a / (exp(a) - 1)."""
        return np.exp(bounded(-self._total)) / self._rate * (self._total < LARGEST_EXPONENT)

    @cached_property
    def slopes(self) -> Array:
        return (self._ratio - 1) * self._shares

    @cached_property
    def curvature(self) -> Array:
        """Minus the second derivatives: (causes, causes, rows)."""
        shares, ratio = self._shares, self._ratio
        found = shares[:, None] * (shares * (ratio * (ratio + self._total) - 1))
        for cause, slope in enumerate(self.slopes):
            found[cause, cause] -= slope
        return found

    def curved(self, change: Array) -> Array:
        """`curvature` times changes of the shape (..., causes, rows)."""
        return np.einsum("cdn,...dn->...cn", self.curvature, change)


@dataclass(frozen=True, eq=False)
class _Steps:
    """A matrix (steps, causes * rows) of `scale` times h times exposure, plus `events` at the row's
    own step. If `summed`, the causes are added up, which leaves (steps, rows). The
    curvature of `ties` joins each cause's column to the row's own step of every cause."""

    at: Hazards
    scale: Array
    events: Array | None = None
    summed: bool = False
    ties: _Ties | None = None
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
        if self.ties is not None:
            found += self.ties.curved(left.take(at.places[1], -1))
        return found.sum(axis=-2) if self.summed else found.reshape(*lead, -1)

    def _by_step(self, weights: Array) -> Array:
        at = self.at
        found = at.hazards * at.exposure(weights * self.scale)
        if self.ties is not None:
            found += at.at_step(self.ties.curved(weights))
        return found if self.events is None else found + at.at_step(weights * self.events)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """Of a summed one, whose causes have steps of their own."""
        at, (firsts, steps) = self.at, self.at.places
        full = np.zeros((len(at.shape), steps.shape[1]))
        for cause, (first, step) in enumerate(zip(firsts, steps)):
            own = slice(first.min(), step.max() + 1)
            places = np.arange(own.start, own.stop)[:, None]
            np.clip((step + at.y[3, cause]) - places, 0, 1, out=full[own])
            if at.y[1, cause].max() > own.start:
                full[own] -= np.clip(at.y[1, cause] - places, 0, 1)
            full[own] *= self.scale[cause]
            full[own] *= at.hazards[own, None]
            if self.events is not None:
                full[step, np.arange(len(step))] += self.events[cause]
        return full


class Hazards(Density):
    """The coefficients run cause by cause, and `predictor` has the shape (causes, rows)."""

    several_predictors = True

    @classmethod
    def start(cls, chunks: Sequence[Chunk], size: int, total: float) -> Array:
        """No effects, and each step's events over its exposure."""
        fits = [(cls(np.zeros(size), inputs), weights) for inputs, weights in chunks]
        events = np.sum([at.at_step(w * at.y[0]) for at, w in fits], axis=0)
        exposure = np.sum([at.time_at_risk(w) for at, w in fits], axis=0)
        return np.pad(np.log((events + 0.01) / (abs(exposure) + 0.01)), (size - len(events), 0))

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
    def _missed(self) -> Array | None:
        shares = self.y[1] - self.places[0]
        return shares if shares.any() else None

    @cached_property
    def hazards(self) -> Array:
        return np.exp(bounded(self.shape))

    def accumulated(self, values: Array) -> Array:
        """Each row's sum of `values` (..., steps) times its exposure: (..., causes, rows)."""
        (first, step), before = self.places, np.cumsum(values, axis=-1) - values
        found = before.take(step, -1) - before.take(first, -1) + values.take(step, -1) * self.y[3]
        return found if self._missed is None else found - values.take(first, -1) * self._missed

    def at_step(self, values: Array, which: int = 1) -> Array:
        return np.bincount(self.places[which].ravel(), values.ravel(), len(self.shape))

    def exposure(self, values: Array) -> Array:
        """Each step's sum of `values` (causes, rows) times the rows' exposure to it."""
        passed = np.cumsum(self.at_step(values, 0) - self.at_step(values))
        if self._missed is not None:
            passed -= self.at_step(values * self._missed, 0)
        return passed + self.at_step(values * self.y[3])

    @cached_property
    def _risks(self) -> Array:
        return np.exp(bounded(self.predictor))

    @cached_property
    def _ties(self) -> _Ties | None:
        if not self.y[4].any():
            return None
        return _Ties(self._risks * self.hazards.take(self.places[1]) * self.y[4])

    @cached_property
    def _events(self) -> Array:
        """Less those that were to be expected within a tied time."""
        return self.y[0] if self._ties is None else self.y[0] + self._ties.slopes

    @cached_property
    def mean(self) -> Array:
        """The events that were to be expected in the time that the row is known to have lasted."""
        return self._risks * np.maximum(self.accumulated(self.hazards), 0)

    @cached_property
    def slope(self) -> Array:
        return self.mean

    @cached_property
    def residual(self) -> Array:
        return self._events - self.mean

    @cached_property
    def curvature(self) -> Array:
        """Of each cause by itself."""
        if self._ties is None:
            return self.mean
        return self.mean + np.einsum("ccn->cn", self._ties.curvature)

    def curved(self, change: Array) -> Array:
        fall = change * self.mean
        return fall if self._ties is None else fall + self._ties.curved(change)

    @cached_property
    def log_density(self) -> Array:
        logs = self.predictor + self.shape.take(self.places[1])
        exact = (self.y[0] * logs - self.mean).sum(axis=0)
        return exact if self._ties is None else exact + self._ties.value

    @property
    def shape_scores(self) -> _Steps:
        return _Steps(self, -self._risks, self._events, summed=True)

    @property
    def shape_cross(self) -> _Steps:
        return _Steps(self, self._risks, ties=self._ties)

    def shape_information(self, weights: Array) -> Array:
        information = np.diag(self.hazards * self.exposure(weights * self._risks))
        if self._ties is not None:
            steps = self.places[1]
            pairs = (steps[:, None] * len(self.shape) + steps).ravel()
            sums = np.bincount(pairs, (self._ties.curvature * weights).ravel(), information.size)
            information += sums.reshape(information.shape)
        return information

    def time_at_risk(self, weights: Array) -> Array:
        """In each step, with the rows weighted by their risks. Half of a tied time counts."""
        risks = weights * self._risks
        return self.exposure(risks) + self.at_step(risks * np.minimum(self.y[4], 1) / 2)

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
        if self._ties is not None:
            for cause, curvature in enumerate(self._ties.curvature * weights):
                rows = information[cause * width : (cause + 1) * width]
                rows[:, :linear] += np.hstack([gram(self.x, each) for each in curvature])
                for row, column in zip(rows, self.x):
                    row[linear:] += self.at_step(curvature * column)
        information[linear:, :linear] = information[:linear, linear:].T
        return information


# Cox's model has no density of its own. Within the law, these steps stand for its baseline.
COX = Family("cox", "Cox", Values.TIME, "log", Hazards, ratio="hazard ratio")
HAZARDS = replace(COX, name="hazards", words="proportional-hazards")
