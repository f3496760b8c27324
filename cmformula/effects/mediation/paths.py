"""The two factors of an indirect effect.

On the outcome's linear predictor it is the sum of b_k d_k, over the columns k of the design that
hold a mediator. b_k is the column's coefficient, and d_k is how far the treatment shifts the
column's mean by way of the mediators. The effect's interval rests on this product.
"""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import coefficients
from cmformula.effects.mediation.draws import Draws
from cmformula.effects.mediation.sums import Page, Sums
from cmformula.effects.smooth import Smooth
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Block


def has_normal_errors(analysis: Analysis) -> bool:
    """Is there one mediator, and are its model and the outcome's normal and linear?"""
    fits = (*analysis.mediators, analysis.outcome)
    return len(fits) == 2 and all(fit.model.family.normal for fit in fits)


class Paths:
    """`terms` name those columns. With normal errors there is one more path, named "": the
    mediator on its own scale, with the ratio of the outcome's residual spread to the mediator's.
    Times rho / sqrt(1 - rho^2), that is the bias if the two errors have the correlation rho."""

    def __init__(self, sums: Sums) -> None:
        self._sums, self._analysis = sums, sums.analysis
        model, names = self._analysis.outcome.model, {f.model.name for f in sums.analysis.mediators}
        holds = np.array([not names.isdisjoint(held) for held in model.design.variables_of])
        self._columns = np.flatnonzero(holds & model.basis.kept)
        self._coefficients = np.flatnonzero(holds[model.basis.kept])
        self._normal = has_normal_errors(self._analysis)
        self.terms = [model.design.names[j] for j in self._columns]
        if self._normal:
            self.terms.append("")
        self._places = sums.places(len(sums.target.layout.worlds), len(self.terms))
        self._size = sums.places(1, 1)

    def columns(self, block: Block) -> Array:
        """(terms, completed rows)."""
        found = np.empty((len(self.terms), *block.shape))
        self._analysis.outcome.model.design.write(dict(zip(self._columns, found)), block)
        if self._normal:
            variable = self._analysis.mediators[0].model.variable
            found[-1] = variable.measure(block.stored(variable.name))
        return found.reshape(len(found), block.copies * len(block.rows))

    def add_observed(self, page: Page) -> None:
        page.values[self._size] = page.population

    def add_drawn(self, page: Page, world: int, draws: Draws, under: Block, usual: Array) -> None:
        """`under` is the block of `draws`, with everyone in the world's arm. `usual` are the
        columns in that arm at the page's own mediators."""
        for place, values, own in zip(self._places[world], self.columns(under), usual):
            page.expect(place, page.population, draws, values, own)

    @property
    def means(self) -> Smooth:
        """Of the columns: (groups, terms, worlds)."""
        return self._sums[self._places.T] / self._sums[self._size]

    @property
    def coefficients(self) -> Smooth:
        fit, chosen = self._analysis.outcome, self._coefficients
        found = self._of(fit, coefficients(fit)[chosen], fit.model.to_coefficients[chosen])
        if not self._normal:
            return found
        ratio = self._spread(fit) / self._spread(self._analysis.mediators[0])
        return Smooth.joined([found, ratio], 0)

    def _spread(self, fit: Fitted) -> Smooth:
        sigma = np.exp(fit.theta[-1:]) * fit.model.variable.scale
        return self._of(fit, sigma, sigma * np.eye(fit.model.size)[-1:])

    def _of(self, fit: Fitted, value: Array, slope: Array) -> Smooth:
        if not self._sums.variance or not fit.model.size:
            return Smooth(value, {})
        return Smooth(value, dict([fit.equations.widened(slope, fit.start)]))
