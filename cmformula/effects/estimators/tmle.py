"""Targeted maximum likelihood, after van der Laan and Rubin: sum(T m*_a) / sum(T).

The predictions are moved to m*_a, with link(m*_a) = link(m_a) + epsilon_a, until AIPW has nothing
to add: g(epsilon) = sum(w_a (Y - m*_a)) = 0. The link is the logit of the outcome's place in its
observed range (Gruber and van der Laan), so the mean stays in that range.

A table with negative weights, as DR's is, takes its mean mu over the positive rows alone. Then
g gains sum(T (m*_a - mu)) over all the rows, so that mu is AIPW's estimate from m* still.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.effects import offsets, rules
from cmformula.effects.estimators.estimator import Estimator
from cmformula.effects.smooth import Smooth
from cmformula.effects.totals import Totals
from cmformula.effects.weights import Weighting
from cmformula.support.errors import ConvergenceError
from cmformula.tables.analysis import Predicted, Prediction
from cmformula.tables.sample import Block

_FARTHEST, _LONGEST_STEP, _STEPS, _TOLERANCE = 60.0, 4.0, 80, 1e-12


@dataclass(frozen=True)
class _Link:
    """The logit between two bounds, the log with only `low`, and the identity with neither."""

    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, totals: Totals) -> _Link:
        """With an offset to keep, the link is the model's own: the range then depends on it."""
        if offsets.has_exposure(totals.analysis):
            return cls(0.0)
        if offsets.subtracts_offset(totals.analysis):
            return cls()
        return cls(*totals.outcome_range)

    def forward(self, mean: Array) -> tuple[Array, Array]:
        """The link of a mean, and its derivative."""
        if self.low is None:
            return mean, np.ones(1)
        if self.high is None:
            return np.log(positive := np.maximum(mean, 1e-300)), 1 / positive
        place = (mean - self.low) / (self.high - self.low)
        inside = np.clip(place, rules.TMLE_EDGE, 1 - rules.TMLE_EDGE)
        slope = (inside == place) / (inside * (1 - inside) * (self.high - self.low))
        return special.logit(inside), slope

    def inverse(self, linked: Array) -> tuple[Array, Array]:
        """The mean, and its derivative."""
        if self.low is None:
            return linked, np.ones(linked.shape)
        if self.high is None:
            return (mean := np.exp(linked)), mean
        above = (self.high - self.low) * (place := 1 / (1 + np.exp(-linked)))
        return self.low + above, above * (1 - place)


class _Rows(NamedTuple):
    """A part's terms, which broadcast to (arms, imputations, rows). `marks` (groups, imputations,
    rows) are its groups' indicators, and `counts` those times the rows' weights."""

    linked: Array
    y: Array
    weights: Array
    population: Array
    size: Array
    marks: Array
    counts: Array
    positive: bool


def means(totals: Totals) -> Smooth:
    """Everyone has one epsilon for each arm, and so has each group."""
    everyone = _targeted(totals, False)
    if totals.target.layout.by is None:
        return everyone
    first = 1.0 * (np.arange(len(totals.target.layout.groups)) == 0)[:, None, None]
    return everyone * Smooth(first, {}) + _targeted(totals, True) * Smooth(1 - first, {})


def _targeted(totals: Totals, grouped: bool) -> Smooth:
    """As epsilon keeps g at zero, the mean's influence is that of mu - g mu' / g' with epsilon
    held fixed. The primes are derivatives in epsilon."""
    analysis, link = totals.analysis, _Link.of(totals)
    epsilon, rate = _solved(_gathered(totals, link, grouped), link, _remainder(totals, grouped))
    moved = replace(analysis, revised=partial(_moved, totals, link, epsilon, grouped))
    whole = own = totals.over(moved, ("prediction", "residual"))
    if analysis.positive is not None:
        positive = replace(moved, table=analysis.positive, remainder=None)
        own = totals.over(positive, ("prediction",))
    mean = own["prediction"] / own["population"]
    score = whole["residual"] + whole["prediction"]
    score = score + mean * whole["population"] * Smooth.constant(-1.0)
    rate = np.concatenate([rate[:1], rate]) if grouped else rate  # a stand-in for everyone
    factor = np.moveaxis(rate, -1, 0).reshape(*analysis.stacked, len(rate), 1, -1)
    return Smooth(mean.value, (mean + score * Smooth(factor, {})).slopes)


def _marks(totals: Totals, block: Block, grouped: bool) -> Array:
    if not grouped:
        return np.ones((1, 1, 1))
    marks = totals.target.layout.membership(block)
    return 1.0 * marks.reshape(len(marks), -1, marks.shape[-1])


def _gathered(totals: Totals, link: _Link, grouped: bool) -> list[_Rows]:
    analysis, arms, found = totals.analysis, len(totals.target.layout.arms), []
    for part in analysis.table:
        terms = totals.terms(part.block)
        weighting = Weighting(totals.propensity, part.block, totals.target)
        own, marks = part.total_weights(analysis.run.weights), _marks(totals, part.block, grouped)
        shaped = (arms, -1, len(own))
        found.append(
            _Rows(
                linked=link.forward(terms.predicted)[0].reshape(shaped),
                y=terms.y,
                weights=weighting.weights.reshape(shaped),
                population=weighting.population,
                size=np.asarray(terms.size),
                marks=marks,
                counts=marks * own,
                positive=not analysis.augments(part),
            )
        )
    return found


def _remainder(totals: Totals, grouped: bool) -> Array | float:
    if totals.analysis.remainder is None:
        return 0.0
    sums = (totals.analysis.remainder @ totals.analysis.run.weights)[..., None]
    return sums if grouped else sums.sum(axis=0, keepdims=True)


def _by_row(epsilon: Array, marks: Array) -> Array:
    """From (groups, arms, imputations) to (arms, imputations, rows)."""
    return (epsilon[..., None] * marks[:, None]).sum(axis=0)


def _equation(parts: Sequence[_Rows], link: _Link, epsilon: Array) -> tuple[Array, ...]:
    """g, its derivative, that of mu, and the sum of the weights' sizes. Like `epsilon`, each has
    the shape (groups, arms, imputations)."""
    whole = positive = np.zeros(())
    for rows in parts:
        mean, slope = link.inverse(rows.linked + _by_row(epsilon, rows.marks))
        weights, population = rows.weights, rows.population
        terms = [weights * (rows.y - mean), weights * slope, weights * abs(rows.y) + weights]
        terms += [population * mean, population * slope, population * rows.size]
        sums = np.array(
            [
                np.einsum("a...n,g...n->ga...", np.broadcast_to(term, mean.shape), rows.counts)
                for term in terms
            ]
        )
        whole, positive = whole + sums, positive + sums * rows.positive
    mu, rise = positive[3:5] / positive[5]
    score = whole[0] + (whole[3] - mu * whole[5])
    return score, (whole[4] - rise * whole[5]) - whole[1], rise, positive[2]


def _solved(parts: Sequence[_Rows], link: _Link, remainder: Array | float) -> tuple[Array, Array]:
    """Epsilon and -mu' / g', by Newton's method within a bracket."""
    epsilon = np.zeros((len(parts[0].marks), 1, 1))
    reach = np.inf if link.low is None else _FARTHEST
    low, high = epsilon - reach, epsilon + reach
    for _ in range(_STEPS):
        score, slope, rise, size = _equation(parts, link, epsilon)
        score, falls = score + remainder, slope < 0
        done = abs(score) <= _TOLERANCE * size
        if done.all():
            return epsilon + 0 * score, -rise / np.where(slope == 0, np.inf, slope)
        low, high = np.where(score > 0, epsilon, low), np.where(score > 0, high, epsilon)
        step = np.where(falls, score / np.where(falls, -slope, 1), np.sign(score))
        if link.low is not None:
            step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            inside = (low < epsilon + step) & (epsilon + step < high)
            step = np.where(inside, step, (low + high) / 2 - epsilon)
        epsilon = epsilon + step * ~done
    raise ConvergenceError(
        "TMLE has no solution within the outcome's range: this method's weights put an arm's mean "
        "beyond it. Use FI or SMC, or leave TMLE out."
    )


def _moved(
    totals: Totals,
    link: _Link,
    epsilon: Array,
    grouped: bool,
    block: Block,
    arms: Sequence[Predicted],
) -> list[Prediction]:
    analysis, found = totals.analysis, []
    shifts = _by_row(epsilon, _marks(totals, block, grouped))
    for arm, shift in zip(analysis.revised(block, arms) if analysis.revised else arms, shifts):
        linked, inward = link.forward(arm.mean)
        mean, outward = link.inverse(linked + (shift if analysis.stacked else shift[0]))
        found.append(Prediction(mean, outward * inward * arm.slope, arm.x))
    return found


TMLE = Estimator("targeted maximum likelihood", means, (), weights=True, predicts=True)
