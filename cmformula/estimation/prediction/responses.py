"""What each kind of outcome model predicts for a complete row, as a function of its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.effects.estimates import coefficient_influences
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.terms import outcome_coefficients, slope_columns
from cmformula.inference.rubin import applied
from cmformula.models.links import CLOGLOG, IDENTITY, INVERSE, LOG, PROBIT, Link
from cmformula.tables.analysis import Analysis
from cmformula.tables.model import Model
from cmformula.tables.sample import Block

_ROUNDING = 1e-6  # of the columns in a combination that is zero in the fitted rows


def _from_logit(eta: Array) -> tuple[Array, Array, Array]:
    mean, rest = special.expit(eta), special.expit(-eta)
    return mean, mean * rest, mean * rest * (rest - mean)


LOGIT = Link("logit", special.logit, _from_logit)
_LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG, INVERSE)}


class Predicted(NamedTuple):
    """For some completed rows: the `values` (outputs, rows), their `slopes` in the linear
    predictors (outputs, predictors, rows), and the columns `x` of which those are made.

    `known` marks the values that the fit determines, and `capped` those that were cut to one.
    """

    values: Array
    slopes: Array
    x: Array
    known: Array
    capped: Array


class Mean:
    """A row's linear predictors are `(loading @ parameters.estimate) @ x` plus its offset, where
    `loading` has the shape (predictors, columns, parameters).

    `quantity` names the prediction, and `outputs` tell a row's several apart. Intervals are made on
    the scale of the `link`, and kept within the `limits`.
    """

    def __init__(self, estimation: Estimation, model: Model) -> None:
        family = model.family
        self.model, self.parameters = model, outcome_coefficients(estimation)
        self.quantity = "chance" if family.levelled else "mean"
        self.link = _LINKS.get(family.link, LOG)
        self.outputs: dict[str, Sequence[Any]] = {}
        self.limits = (-np.inf if family.normal else 0.0, 1.0 if family.levelled else np.inf)
        columns = slope_columns(model)
        predictors = np.repeat(np.arange(model.equations), len(columns) // model.equations)
        shape = model.equations, len(model.design.names), len(self.parameters.estimate)
        self.loading = np.zeros(shape)
        self.loading[predictors, columns, np.arange(len(columns))] = 1

    def influences(self, analysis: Analysis) -> Array:
        """Each unit's, on the parameters."""
        return coefficient_influences(analysis.outcome, analysis.run.weights)

    def at(self, block: Block) -> Predicted:
        x, offset = self._columns(block)
        *shape, size = self.loading.shape
        coefficients = applied(self.loading.reshape(-1, size), self.parameters.estimate)
        predictors = applied(x.T, coefficients.reshape(shape)) + offset
        with np.errstate(all="ignore"):
            values, slopes = self._curve(predictors)
        known = np.isfinite(values) & (values >= self.limits[0]) & self._estimable(x)
        capped = known & (values > self.limits[1])
        values = np.where(known, np.minimum(values, self.limits[1]), 0)
        slopes = np.where((known & ~capped)[:, None], slopes, 0)
        return Predicted(values, slopes, x, known, capped)

    def _columns(self, block: Block) -> tuple[Array, Array | float]:
        x, offset = block.design(self.model.design)
        return x, 0.0 if offset is None else offset

    def _curve(self, predictors: Array) -> tuple[Array, Array]:
        values, slopes, _ = self.link.inverse(predictors)
        return values, slopes[:, None] * np.eye(len(values))[..., None]

    def _estimable(self, x: Array) -> Array:
        """A row must obey the relations that made the fit drop a column."""
        basis = self.model.basis
        own = x[: len(basis.kept)]
        sizes = abs(basis.aliases) @ (abs(own) + basis.sizes[:, None])
        return (abs(basis.aliases @ own) <= _ROUNDING * sizes).all(axis=0)


class _Levels(Mean):
    def __init__(self, estimation: Estimation, model: Model) -> None:
        super().__init__(estimation, model)
        assert model.variable.support is not None
        spell = estimation.study.sample.frame[model.name].spell
        self.outputs, self.link = {"level": list(map(spell, model.variable.support))}, LOGIT


class Unordered(_Levels):
    def _curve(self, predictors: Array) -> tuple[Array, Array]:
        values = special.softmax(np.pad(predictors, ((1, 0), (0, 0))), axis=0)
        own = np.eye(len(values))[:, 1:, None]
        return values, values[:, None] * (own - values[1:])


class Ordered(_Levels):
    """Each threshold less the linear predictor gives the chance of the levels below it."""

    def __init__(self, estimation: Estimation, model: Model) -> None:
        super().__init__(estimation, model)
        count = model.size - model.linear
        self.loading = np.repeat(-self.loading, count, axis=0)
        self.loading[:, 0, -count:] = np.eye(count)

    def _columns(self, block: Block) -> tuple[Array, Array | float]:
        x, offset = super()._columns(block)
        return x, -offset

    def _curve(self, predictors: Array) -> tuple[Array, Array]:
        below, heights, _ = _LINKS[self.model.family.link].inverse(predictors)
        steps = np.diff(np.eye(len(below)), axis=0, prepend=0, append=0)
        return np.diff(below, axis=0, prepend=0, append=1), steps[..., None] * heights
