"""The sandwich corrected for a small sample, in the manner of Bell and McCaffrey.

To first order an estimate's error is the sum over units of a e, where e is the outcome's own error
and a is the unit's weight in the estimate. The sandwich squares residuals instead of errors, and
fitting has shrunk them. A working model, in which the errors are independent with the variances
that their family gives, says by how much, and how noisy the sandwich is. It sets only the size of
a correction that fades as the sample grows. The equations are in
docs/standard-errors.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from cmformula.data.frame import Array
from cmformula.inference import rules
from cmformula.inference.design import sums_by
from cmformula.models.arrays import gram
from cmformula.tables.sample import Sample

_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Regression:
    """The working regression: each unit's design (columns, units), variance and weight. The
    errors are on the scale of the score, and `stretch` takes them to that of the outcome."""

    x: Array
    variance: Array
    weights: Array
    stretch: Array
    shared: Array | None = None

    def with_intercepts(self, spread: float, clusters: Array) -> Regression:
        """Under a random intercept, in terms of errors that are independent again. Each unit's own
        error is then its independent one plus `shared` times the cluster's sum of those."""
        variance = self.variance * (self.weights > 0)
        totals = np.maximum(np.bincount(clusters, variance), 1e-300)
        root = np.sqrt(1 + spread**2 * totals)
        x = self.x - (sums_by(self.x * variance, clusters) * (1 - 1 / root) / totals)[:, clusters]
        return replace(self, x=x, shared=((root - 1) / totals)[clusters])

    def on_independent(self, weights: Array, sample: Sample) -> Array:
        """From an estimate's weights on the units' own errors, to those on the independent ones."""
        if self.shared is None or sample.clusters is None:
            return weights
        sums = sums_by(weights * self.variance, sample.clusters)[..., sample.clusters]
        return weights + self.shared * (self.weights > 0) * sums

    @cached_property
    def pulls(self) -> Array:
        """How the coefficients move with each unit's error: (columns, units)."""
        information = gram(self.x, self.weights * self.variance)
        return np.linalg.pinv(information, 1e-10, hermitian=True) @ (self.x * self.weights)

    @cached_property
    def leverage(self) -> Array:
        return self.variance * np.einsum("pn,pn->n", self.x, self.pulls)


@dataclass(frozen=True, eq=False)
class Propensity:
    """How the treatment model's parameters move with each unit (`pulls`), and how each unit's log
    weight moves with them (`slopes`). Both have the shape (parameters, units)."""

    pulls: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Freedom:
    """The degrees of freedom of any linear combination of some estimates.

    `inside` (estimates, clusters) marks the clusters that each estimate is about. `spreads`
    (estimates, units) are the units' weights in the estimates times their standard deviations, and
    `leverage` (estimates, clusters) is the clusters'. Without those two, only the design counts.
    `loading` maps the combinations that are asked about to these estimates. None has more than
    `most`.
    """

    sample: Sample
    inside: Array
    loading: Array
    spreads: Array | None = None
    leverage: Array | None = None
    most: float = np.inf

    def __call__(self, matrix: Array) -> Array:
        return np.array([self._of(row[None]) for row in matrix @ self.loading])

    def of_design(self, most: Array | float) -> Freedom:
        """With no more than `most`, but otherwise only the limit of each estimate's clusters."""
        return replace(self, spreads=None, leverage=None, most=float(most))

    def together(self, matrix: Array) -> float:
        """For a joint test of the rows of `matrix`. It depends only on the space that they span."""
        basis = linalg.orth(matrix.T).T * matrix.any(axis=0)
        return self._of(basis @ self.loading)

    def _of(self, rows: Array) -> float:
        used = np.flatnonzero(rows.any(axis=0))
        if not len(used):
            return self.sample.degrees_of_freedom
        most = min(self.most, _design_freedom(self.sample, self.inside[used].max(axis=0)))
        if self.spreads is None or self.leverage is None:
            return most
        shares = _by_cluster(np.square(rows[:, used] @ self.spreads[used]).sum(axis=0), self.sample)
        if not (total := shares.sum()) > 0:
            return most
        noise = np.square(shares / total) @ (1 / (1 - self.leverage[used].max(axis=0)))
        return float(min(max(1 / noise, 1.0), most))


def _design_freedom(sample: Sample, inside: Array) -> float:
    """Clusters less strata, among those `inside`: R's degf of a subset."""
    if sample.clusters is None and sample.strata is None:
        return np.inf
    strata = sample.cluster_strata[inside]
    return float(min(max(len(strata) - len(np.unique(strata)), 1), sample.degrees_of_freedom))


@dataclass(frozen=True, eq=False)
class Adjustment:
    """For some estimates, `spreads` and `leverage` as in `Freedom`, and the `factors` (estimates,
    clusters) that multiply the influences."""

    spreads: Array
    leverage: Array
    factors: Array

    @classmethod
    def joined(cls, parts: Sequence[Adjustment]) -> Adjustment:
        return cls(*map(np.vstack, zip(*((p.spreads, p.leverage, p.factors) for p in parts))))


def adjustment(
    weights: Array,
    contrasts: Array,
    regression: Regression,
    sample: Sample,
    direct: Array | None = None,
    propensity: Propensity | None = None,
) -> Adjustment:
    """For estimates in which the units have these `weights`, (estimates, units).

    They share their factors, so that what cancels between them still does. Those are set by the
    `contrasts` (contrasts, estimates). `direct` is the part of the weights that the `propensity`
    gives, if there is one.
    """
    combined = contrasts @ weights
    shares = _by_cluster(np.square(combined).sum(axis=0) * regression.variance, sample)
    whole = np.clip(_leverage(combined, shares, regression, sample), 0, 1)
    leverage = np.minimum(whole, rules.MOST_LEVERAGE)
    squares = 1 / (1 - leverage)
    if propensity is not None and direct is not None and shares.any():
        pairs = zip(combined, contrasts @ direct)
        expected = sum(_expected(*pair, regression, propensity, sample) for pair in pairs)
        kept = (expected @ squares) / shares.sum()
        squares = squares / np.clip(kept, 1 - rules.MOST_ABSORBED, 1)
    elif (kept := (shares * (1 - whole)) @ squares) > _ROUNDING * shares.sum():
        squares = squares * (shares.sum() / kept)  # others stand in for a row that fits itself
    squares = squares * (1 - _allowed_for(shares, leverage, sample))
    shape = len(weights), len(shares)
    return Adjustment(
        weights * np.sqrt(regression.variance),
        np.broadcast_to(leverage, shape),
        np.broadcast_to(np.sqrt(squares), shape),
    )


def _by_cluster(values: Array, sample: Sample) -> Array:
    """Sums along the last axis. Without clusters, each unit is its own."""
    return values if sample.clusters is None else sums_by(values, sample.clusters)


def _leverage(combined: Array, shares: Array, regression: Regression, sample: Sample) -> Array:
    """The share of each cluster's part in the contrasts' errors that the regression takes up."""
    if sample.clusters is None:
        return regression.leverage
    taken = np.zeros(len(shares))
    for weights in combined * regression.variance:
        fitted, pulled = (
            _by_cluster(m * weights, sample) for m in (regression.x, regression.pulls)
        )
        taken += np.einsum("pg,pg->g", fitted, pulled)
    return np.divide(taken, shares, out=taken, where=shares > 0)


def _expected(
    weights: Array, direct: Array, regression: Regression, propensity: Propensity, sample: Sample
) -> Array:
    """Each cluster's expected squared influence under the working model.

    The influences are (diag(a) - U'V) e. The first rows of U and V take the fitted values from the
    errors, and the others are the sandwich's term for the treatment model.
    """
    x, variance, pulls = regression.x, regression.variance, regression.pulls
    in_errors = propensity.slopes * direct
    in_errors -= ((in_errors * variance) @ x.T) @ pulls
    left = _by_cluster(np.vstack([x * (weights * variance), -propensity.pulls]), sample)
    right = np.vstack([pulls, in_errors])
    own = _by_cluster(right * (weights * variance), sample)
    others = np.einsum("kg,kg->g", left, gram(right, variance) @ left - 2 * own)
    return _by_cluster(weights**2 * variance, sample) + others


def _allowed_for(shares: Array, leverage: Array, sample: Sample) -> Array | float:
    """The leverage for which the design's own factor, G / (G - 1), makes up already. With strata
    that is all the leverage of a plain mean."""
    if sample.strata is not None:
        return np.minimum(shares / max(shares.sum(), 1e-300), leverage)
    return 0.0 if sample.clusters is None else 1 / sample.stratum_sizes[0]
