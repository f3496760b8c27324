"""The small-sample correction of each mean and coefficient, from the working model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from cmformula.data.frame import Array
from cmformula.effects.doses.working import DoseWorking
from cmformula.effects.estimates import Estimates
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.working import Working, coefficient_weights
from cmformula.inference.small_sample import Adjustment, Freedom, Regression, adjustment
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample


@dataclass(frozen=True, eq=False)
class Correction:
    """`factors` (estimates, units) multiply the influences, unless they are None."""

    factors: Array | None
    freedom: Freedom | None

    @classmethod
    def of(cls, found: Adjustment, inside: Array, loading: Array, sample: Sample) -> Correction:
        factors = found.factors if sample.clusters is None else found.factors[:, sample.clusters]
        return cls(factors, Freedom(sample, inside, loading, found.spreads, found.leverage))


def design_only(found: Estimates, sample: Sample) -> Correction:
    """For a large sample: only a group's own clusters count towards its degrees of freedom."""
    if sample.clusters is None and sample.strata is None:
        return Correction(None, None)
    return Correction(None, Freedom(sample, _inside(found, sample), _loading(found)))


def correction_of(
    found: Estimates, working: Working | DoseWorking, outcome: Model, sample: Sample
) -> Correction:
    if isinstance(working, DoseWorking):
        parts = [working.means]
    else:
        parts = list(_of_means(found, working, sample))
    if found.quantities.terms:
        assert working.regression is not None
        parts += _of_coefficients(outcome, working.regression, sample)
    own = Correction.of(Adjustment.joined(parts), _inside(found, sample), _loading(found), sample)
    if not found.quantities.derived:
        return own
    assert own.factors is not None
    borrowed = own.factors[found.quantities.likeness.argmax(axis=1)]
    return Correction(np.vstack([own.factors, borrowed]), own.freedom)


def _loading(found: Estimates) -> Array:
    """Of the quantities on the means and coefficients, as far as degrees of freedom go."""
    quantities = found.quantities
    own, derived = np.split(found.jacobian, [quantities.count + len(quantities.terms)], axis=1)
    return own + derived @ np.pad(quantities.likeness, ((0, 0), (0, len(quantities.terms))))


def coefficient_correction(model: Model, regression: Regression, sample: Sample) -> Correction:
    found = Adjustment.joined(list(_of_coefficients(model, regression, sample)))
    everywhere = np.ones(found.factors.shape, dtype=bool)
    return Correction.of(found, everywhere, np.eye(len(everywhere)), sample)


def _of_coefficients(model: Model, regression: Regression, sample: Sample) -> Iterator[Adjustment]:
    for weights in coefficient_weights(model, regression):
        yield adjustment(weights[None], np.ones((1, 1)), regression, sample)


def _of_means(found: Estimates, working: Working, sample: Sample) -> Iterator[Adjustment]:
    """In the order of the means. The times or levels share a correction. It is set by orthogonal
    contrasts of the arms, so that it does not depend on which is the reference."""
    groups, times, arms = found.quantities.layout.shape
    known: dict[tuple[bool, bool, int], Adjustment] = {}
    for name, group in product(found.quantities.estimators, range(groups)):
        estimator = ESTIMATORS[name]
        if (key := (estimator.weights, estimator.predicts, group)) not in known:
            known[key] = _adjusted(working, *key, linalg.helmert(arms), sample)
        yield from [known[key]] * times


def _adjusted(
    working: Working, weighs: bool, predicts: bool, group: int, contrasts: Array, sample: Sample
) -> Adjustment:
    """For any estimator that uses the treatment model's weights, the predictions, or both."""
    direct = working.balancing[group] * weighs
    if predicts and working.regression and working.gradients is not None:
        regression = working.regression
        direct = regression.on_independent(direct * regression.stretch, sample)
        left = working.gradients[group] - (direct * regression.variance) @ regression.x.T
        weights = direct + left @ regression.pulls
    else:
        weights, regression = direct, _arms_alone(direct)
    propensity = working.propensity if weighs else None
    return adjustment(weights, contrasts, regression, sample, direct, propensity)


def _arms_alone(balancing: Array) -> Regression:
    """Weighted means, as a regression on the arms."""
    weights = balancing.sum(axis=0)
    ones = np.ones(len(weights))
    return Regression(balancing / np.where(weights > 0, weights, 1), ones, weights, ones)


def _inside(found: Estimates, sample: Sample) -> Array:
    """For each mean and coefficient, the clusters that may have rows in its group."""
    quantities, layout = found.quantities, found.quantities.layout
    groups = np.ones((len(layout.groups), len(sample.cluster_strata)), dtype=bool)
    clusters = sample.rows if sample.clusters is None else sample.clusters
    for marks, level in zip(groups[1:], layout.levels):
        marks[:] = False
        marks[clusters[sample.frame.values(str(layout.by)) == level]] = True
    own = np.indices(quantities.shape)[1].ravel()
    return groups[np.append(own, np.zeros(len(quantities.terms), dtype=np.intp))]
