"""A variable's regression on the rows not `withheld`, refitted as the chain moves, and draws of its
parameters.

With H the information and theta the fit, a draw is theta + H^-1/2 e. Where the model's own variance
cannot be trusted it is theta + H^-1 (sum of e_g S_g), with S_g a cluster's or a row's weighted
score. That has exactly the sandwich's covariance, which need not be formed.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special
from scipy.linalg import lapack

from cmformula.data.frame import Array
from cmformula.likelihood.sampler import open_uniforms
from cmformula.likelihood.work import Work
from cmformula.methods.machinery.chain.sheet import Gaps, Sheet
from cmformula.models.binomial import BINOMIAL
from cmformula.models.density import Density, Inputs
from cmformula.models.newton import RIDGE
from cmformula.models.penalty import level_contrasts, leverage_penalty
from cmformula.models.regression import regress
from cmformula.support.errors import ConvergenceError
from cmformula.tables.model import Model
from cmformula.tables.sample import in_chunks

# A model's information is formed again once the chain has left its start, and then now and again.
_REFRESHED, _REFRESH_EVERY = 5, 60


class Posterior:
    """`theta` is the fit's coefficients, (predictors, rank). `root` is the lower Cholesky factor of
    their information, for a linear model at a variance of one."""

    theta: Array
    root: Array

    def __init__(
        self, model: Model, sheet: Sheet, withheld: Array, work: Work, robust: bool
    ) -> None:
        self.model, self.sheet, self.work, self.loading = model, sheet, work, sheet.loading(model)
        self.withheld, self.robust = withheld, robust or sheet.sample.design_based
        self.weights = sheet.weights * ~withheld
        self.total = float(self.weights.sum())
        if not self.total > 0:
            raise ConvergenceError(f"No rows are left to fit {model.title}.")
        self._moving = bool((sheet.sample.frame[model.name].missing & ~withheld).any())
        self.y = self._responses()

    def _responses(self) -> Array:
        return self.model.coded(self.model.variable.encode(self.sheet.filled[self.model.name]))

    def refit(self) -> None:
        if self._moving:
            self.y = self._responses()
        self._refit()

    def _refit(self) -> None:
        raise NotImplementedError

    def parameters(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A draw of each copy's coefficients, (copies, predictors, rank), and of its shape."""
        raise NotImplementedError

    def offset(self) -> Array | float:
        if not self.model.design.formula.offsets:
            return 0.0
        return np.asarray(self.model.offset(self.sheet.first(self.sheet.sample.rows)))

    def fitted(self) -> Array:
        """The linear predictors at the fit, in all rows: (predictors, rows)."""
        return (self.theta @ self.loading) @ self.sheet.matrix.T + self.offset()

    def drawn_predictors(self, gaps: Gaps, rng: np.random.Generator) -> tuple[Array, Array]:
        """(copies, predictors, rows), with the drawn shapes."""
        theta, shape = self.parameters(rng)
        predictors = self.sheet.predictors(theta @ self.loading, gaps)
        if self.model.design.formula.offsets:
            predictors += np.reshape(
                np.asarray(self.model.offset(self.sheet.block(gaps))), (len(theta), 1, -1)
            )
        return predictors, shape

    def _family(self, predictors: Array, shape: Array) -> Density:
        several = self.model.family.per_level
        return self.model.family.density.of(
            predictors if several else predictors[..., 0, :], shape, self.y
        )

    def draw(self, gaps: Gaps, rng: np.random.Generator) -> Array:
        uniforms = open_uniforms(rng, (self.sheet.copies, len(gaps.places)))
        drawn = self._family(*self.drawn_predictors(gaps, rng)).quantile(uniforms)
        if not abs(drawn).max() < 1e15:
            raise ConvergenceError(
                f"The chained imputations of {self.model.name!r} run away. Use SMC or FI."
            )
        return self.model.variable.decode(drawn)

    def _solved(self, weighted: Array) -> Array:
        """H^-1 X'r, for weighted residuals r of shape (..., predictors, rows)."""
        sums = weighted.reshape(-1, weighted.shape[-1]) @ self.sheet.matrix
        return self._inverse_times(sums @ self.loading.T).reshape(*weighted.shape[:-1], -1)

    def _inverse_times(self, gradients: Array) -> Array:
        columns = gradients.reshape(-1, len(self.root)).T
        return lapack.dpotrs(self.root, columns, lower=True)[0].T.reshape(gradients.shape)

    def _noise(self, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((self.sheet.copies, len(self.root))).T
        noise = lapack.dtrtrs(self.root, normals, lower=True, trans=1)[0]
        return noise.T.reshape(-1, *self.theta.shape)

    def _multipliers(self, rng: np.random.Generator) -> Array:
        """(copies, 1, rows)."""
        clusters, copies = self.sheet.sample.clusters, self.sheet.copies
        if clusters is None:
            return self.weights * rng.standard_normal((copies, 1, len(self.weights)))
        count = int(clusters.max()) + 1
        normals = rng.standard_normal((copies, 1, count)) * np.sqrt(count / (count - 1))
        return self.weights * normals[..., clusters]

    def _factorise(self, information: Array) -> None:
        information.flat[:: len(information) + 1] += 10 * RIDGE * self.total
        self.root, failed = lapack.dpotrf(information, lower=True)
        if failed:
            raise np.linalg.LinAlgError(f"{self.model.title} is singular")


class Linear(Posterior):
    """The exact posterior under the usual flat prior."""

    sigma: float

    def _refit(self) -> None:
        sheet, loading = self.sheet, self.loading
        absent = sheet.matrix[self.withheld]
        cross = sheet.cross - (absent.T * sheet.weights[self.withheld]) @ absent
        self._factorise(loading @ cross @ loading.T)
        response = self.y - self.offset()
        weighted = self.weights * response
        right = (weighted @ sheet.matrix) @ loading.T
        self.theta = self._inverse_times(right)[None]
        whole = float(weighted @ response)
        squares = whole - float(right @ self.theta[0])
        if squares < 1e-4 * whole:  # the difference has lost digits
            self.theta += self._solved(self.weights * self._errors()[None])
            squares = float(self.weights @ self._errors() ** 2)
        self.sigma = math.sqrt(squares / self.total)

    def _errors(self) -> Array:
        return self.y - self.fitted()[0]

    def parameters(self, rng: np.random.Generator) -> tuple[Array, Array]:
        sigma = max(self.sigma, 1e-12)
        if self.robust:
            multipliers, errors = self._multipliers(rng), self._errors()
            stretch = multipliers @ ((errors / sigma) ** 2 - 1) / (2 * self.total)
            return self.theta + self._solved(multipliers * errors), math.log(sigma) + stretch
        noise, df = self._noise(rng), max(self.total - self.model.rank, 1)
        sigmas = sigma * np.sqrt(
            self.total / special.chdtri(df, open_uniforms(rng, (len(noise), 1)))
        )
        return self.theta + sigmas[..., None] * noise, np.log(sigmas)


class Iterated(Posterior):
    """A normal approximation, under the weak penalty. A cycle moves the fit by less than a standard
    error, so one step with an earlier information follows it. A longer step brings a full fit."""

    _refits = 0

    def _refit(self) -> None:
        self._refits += 1
        if self._refits > 1 and self._refits % _REFRESH_EVERY != _REFRESHED:
            self._residuals = np.atleast_2d(self._family(self.fitted(), np.empty(0)).residual)
            gradient = ((self._residuals * self.weights) @ self.sheet.matrix) @ self.loading.T
            gradient -= self._levels @ self.theta @ self._penalty
            step = self._inverse_times(gradient)
            if (step * gradient).sum() < 10 + step.size / 2:
                self.theta = self.theta + step
                return
        self._fit()

    def _fit(self) -> None:
        model, seen = self.model, np.flatnonzero(~self.withheld)
        x, offset = self.loading @ self.sheet.matrix[seen].T, self.offset()
        if self._refits == 1:
            self._penalty = leverage_penalty([x], 1, BINOMIAL.prior_precision)
            self._levels = level_contrasts(model.equations)
        chunks = [
            (
                Inputs(
                    x[:, at],
                    self.y[..., seen[at]],
                    offset[seen[at]] if isinstance(offset, np.ndarray) else None,
                ),
                self.weights[seen[at]],
            )
            for at in in_chunks(np.arange(len(seen)))
        ]
        start = None if self._refits == 1 else self.theta.ravel()
        penalty = np.kron(self._levels, self._penalty)
        found = regress(model.family, chunks, model.size, start, penalty, 0.05 * model.size)
        self.work.spend(len(found.trace) * len(seen) * model.size**2)
        self.theta = found.theta.reshape(model.equations, -1)
        self._factorise(found.last.information)
        if self.robust:
            self._residuals = np.atleast_2d(self._family(self.fitted(), np.empty(0)).residual)

    def parameters(self, rng: np.random.Generator) -> tuple[Array, Array]:
        if self.robust:
            return self.theta + self._solved(self._multipliers(rng) * self._residuals), np.empty(0)
        return self.theta + self._noise(rng), np.empty(0)
