"""One table's mean outcomes and coefficients, with their joint influence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Derived, Quantities, linked
from cmformula.effects.estimators import computed
from cmformula.effects.smooth import Smooth
from cmformula.effects.target import Target
from cmformula.effects.units import Tally
from cmformula.inference import sandwich
from cmformula.inference.rubin import applied
from cmformula.models.arrays import transposed
from cmformula.tables.analysis import Analysis
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Sample


@dataclass(frozen=True, eq=False)
class Estimates:
    """`vector` holds the `quantities`. Stacked imputations add a first axis to every array.

    `free` is each unit's influence on the means, the coefficients and the derived effects, and
    `slopes` the derivative of each linked mean in its mean. Without a variance `free` has no rows,
    and `tally` no weights.
    """

    quantities: Quantities
    vector: Array
    slopes: Array
    free: sandwich.Influences
    tally: Tally

    @property
    def means(self) -> Array:
        return self.vector[..., self.quantities.size - self.quantities.count :]

    @property
    def values(self) -> Array:
        """Each arm against the reference, ratios as logs, and then the coefficients."""
        return applied(self.quantities.main.matrix, self.vector)

    @property
    def influences(self) -> Array:
        """Each unit's influence on `values`: shape (..., values, units)."""
        return self._loading @ self.free.by_unit()

    @property
    def errors(self) -> Array:
        """The standard errors of `values`, if the units were independent."""
        variances = (self._loading @ self.free.products * self._loading).sum(axis=-1)
        return np.sqrt(np.maximum(variances, 0))

    @cached_property
    def _loading(self) -> Array:
        loading = self.quantities.main.matrix @ self.jacobian
        loading[np.isnan(self.values)] = np.nan
        return loading

    @cached_property
    def jacobian(self) -> Array:
        """Of `vector` in what `free` is about."""
        count, free = self.quantities.count, self.free.count
        rows = np.vstack([np.eye(free), np.eye(count, free)])
        jacobian = np.broadcast_to(rows, (*self.vector.shape, free)).copy()
        jacobian[..., :count, :] *= np.where(np.isfinite(self.slopes), self.slopes, 0)[..., None]
        return jacobian

    def covariance(self, sample: Sample, factors: Array | None = None) -> Array:
        """Of `vector`. `factors` multiply the influences in `free`."""
        free = self.free if factors is None else self.free.scaled(factors)
        return self.jacobian @ free.covariance(sample) @ transposed(self.jacobian)


class Means(NamedTuple):
    """Each estimator's mean outcomes, with the units' weights. `undefined` (groups, times, arms)
    marks those with which no ratio can be formed.

    A question whose effects are not differences of linked means gives them as `derived`, on the
    scale on which they are pooled and tested. End to end, they have the `labels`.
    """

    each: Sequence[Smooth]
    tally: Tally
    undefined: Array | None = None
    derived: Sequence[Smooth] = ()
    labels: tuple[Derived, ...] = ()


def estimates_of(
    analysis: Analysis, target: Target, variance: bool, means: Means | None = None
) -> Estimates:
    """The means, if there are any, and the outcome model's coefficients, if they are wanted."""
    weights, stacked, names = analysis.run.weights, analysis.stacked, computed(target)
    found, tally, undefined, derived, labels = means or Means((), Tally(len(weights), target))
    terms: tuple[str, ...] = ()
    if "regression" in target.estimators:
        found = [*found, _coefficients(analysis.outcome, variance)]
        terms = analysis.outcome.model.coefficient_labels(analysis.table[0].block.sample)
    treatment = analysis.treatment.model.name if target.layout.arms else ""
    quantities = Quantities(treatment, names, target.layout, terms, labels)
    joint = _joined([*found, *derived], stacked)
    plain, others = np.split(joint.value, [quantities.count], axis=-1)
    values, slopes = linked(
        plain, "difference" if labels and target.layout.outcomes else target.scale
    )
    if undefined is not None:
        values[..., np.tile(undefined.ravel(), len(names))] = np.nan
    vector = np.concatenate([values, others, plain], axis=-1)
    none = sandwich.Influences.whole(np.empty((*stacked, 0, 1)))
    free = sandwich.influences(joint.slopes, weights) if variance else none
    return Estimates(quantities, vector, slopes, free, tally)


def side_by_side(each: Sequence[Estimates]) -> Estimates:
    """Those of separate imputations, as if they had been stacked."""
    for later in each[1:]:
        each[0].tally.merge(later.tally)
    arrays = zip(*((one.vector, one.slopes, one.free.by_unit()) for one in each))
    vector, slopes, free = map(np.array, arrays)
    influences = sandwich.Influences.whole(free)
    return Estimates(each[0].quantities, vector, slopes, influences, each[0].tally)


def _joined(parts: Sequence[Smooth], stacked: tuple[int, ...]) -> Smooth:
    """End to end, so that each set of equations is solved once for all of them."""
    values = [part.value.reshape(*stacked, -1) for part in parts]
    joint, start = np.concatenate(values, axis=-1), 0
    slopes: dict[Equations, Array] = {}
    for part, flat in zip(parts, values):
        rows = slice(start, start := start + flat.shape[-1])
        for equations, slope in part.slopes.items():
            whole = slopes.setdefault(equations, np.zeros((*joint.shape, equations.size)))
            full = np.broadcast_to(slope, (*part.value.shape, equations.size))
            whole[..., rows, :] = full.reshape(*flat.shape, -1)
    return Smooth(joint, slopes)


def coefficients(fitted: Fitted) -> Array:
    return fitted.theta @ fitted.model.to_coefficients.T


def _coefficients(fitted: Fitted, variance: bool) -> Smooth:
    slopes = (
        [fitted.equations.widened(fitted.model.to_coefficients, fitted.start)] if variance else []
    )
    return Smooth(coefficients(fitted), dict(slopes))


def finite_coefficients(fitted: Fitted) -> Array:
    """Marks the coefficients that separation has not sent to infinity."""
    return fitted.model.finite(fitted.separated)


def coefficient_influences(fitted: Fitted, weights: Array) -> Array:
    joint = _joined([_coefficients(fitted, True)], fitted.theta.shape[:-1])
    return sandwich.influences(joint.slopes, weights).by_unit()
