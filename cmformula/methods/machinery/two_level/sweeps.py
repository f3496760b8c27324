"""Running a two-level chain, and judging whether its imputations are far enough apart."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.start import check_levels
from cmformula.likelihood.support import refuse, undefined_terms
from cmformula.methods import rules
from cmformula.methods.machinery.chain.mixing import split_r_hat
from cmformula.methods.machinery.imputed import copies_of
from cmformula.methods.machinery.two_level.factors import ClusterFactor, Factor, RowFactor
from cmformula.methods.machinery.two_level.regression import Clusters
from cmformula.study.study import Study
from cmformula.support.errors import ConvergenceError
from cmformula.support.parallel import advance
from cmformula.tables.model import Model
from cmformula.tables.sample import Block


class Chain:
    """The completed columns, `filled`, which start with observed values in their gaps.

    The clusters' weights are scaled to their effective number, so that the parameters are drawn
    about as widely as the design leaves them.
    """

    def __init__(
        self, study: Study, names: Sequence[str], weights: Array, rng: np.random.Generator
    ) -> None:
        assert study.structure.nesting is not None
        self.study, self.sample, self.nesting = study, study.sample, study.structure.nesting
        self.rng, frame, own = rng, study.sample.frame, weights[self.nesting.firsts]
        self.clusters = Clusters(self.nesting.codes, own * own.sum() / (own @ own))
        self.gaps = {name: np.flatnonzero(frame[name].missing) for name in names}
        self.filled = copies_of(self.sample, names)
        self.outcome: RowFactor | None = None
        for name in names:
            self.write(name, rng.choice(frame[name].observed, len(self.units(name))))

    def factor(self, model: Model, observed: bool, context: bool = True) -> Factor:
        """It learns from the `observed` responses alone, or from the imputed ones too."""
        check_levels(model, self.sample)
        shown = ~(self.sample.frame[model.name].missing & observed)
        if model.name in self.nesting.constant:
            return ClusterFactor(
                model, self.sample, self.clusters, self.filled, shown, self.nesting.firsts
            )
        factor = RowFactor(model, self.sample, self.clusters, self.filled, shown, context)
        if model.name == self.study.structure.y:
            self.outcome = factor
        return factor

    def units(self, name: str) -> Array:
        """A row for each value to be drawn: the first of its cluster, if the cluster shares it."""
        if name not in self.nesting.constant:
            return self.gaps[name]
        firsts = self.nesting.firsts
        return firsts[self.sample.frame[name].missing[firsts]]

    def column(self, name: str, values: Array) -> Array:
        """A variable's whole column, with these values for its `units`."""
        column, gaps, codes = self.filled[name].copy(), self.gaps[name], self.clusters.codes
        column[self.units(name)] = values
        if name in self.nesting.constant:
            column[gaps] = column[self.nesting.firsts[codes[gaps]]]
        return column

    def write(self, name: str, values: Array) -> None:
        if not abs(values).max() < 1e100:
            raise ConvergenceError(f"The imputations of {name!r} run away. Simplify the formulas.")
        self.filled[name] = self.column(name, values)

    def drawn(self, factor: Factor) -> Array:
        """Values for a variable's `units` from its own model."""
        units = self.units(factor.name)
        normals = self.rng.standard_normal(len(units))
        return factor.variable.decode(factor.at(factor.state, units).from_normal(normals))

    def check_defined(
        self, name: str, models: Sequence[Model], column: Array | None = None, share: float = 0.0
    ) -> None:
        """Refuse a term that over this `share` of a variable's imputed values leave undefined."""
        designs = [model.design for model in (*models, *self.study.models)]
        if any(design.computed_from({name}) for design in designs):
            rows, filled = self.gaps[name], self.filled | ({} if column is None else {name: column})
            block = Block(self.sample, rows, {n: v[rows][None] for n, v in filled.items()})
            undefined = undefined_terms(designs, block, [name])
            refuse((node for node, marks in undefined.items() if marks.mean() > share), [name])

    def sweep(self, tuning: bool) -> None:
        raise NotImplementedError

    def imputation(self) -> dict[str, Array]:
        return {name: self.filled[name][rows] for name, rows in self.gaps.items()}


class Drawn(NamedTuple):
    """`values` hold each imputation's missing cells. `correlations` are between successive ones."""

    values: list[dict[str, Array]]
    sweeps: int
    correlations: dict[str, float]
    r_hat: float

    def columns(self, study: Study) -> Iterator[dict[str, Array]]:
        filled = copies_of(study.sample, list(self.correlations))
        for imputation in self.values:
            for name, values in imputation.items():
                filled[name][study.sample.frame[name].missing] = values
            yield filled


def drawn_from(chain: Chain, count: int, spacing: int) -> Drawn:
    """The chain runs on, and is thinned further, while successive imputations are alike in a
    variable's sum or in the spread of the outcome's intercepts."""
    apart = first = max(spacing, math.ceil(rules.FEWEST_SWEEPS / count))
    kept: list[dict[str, Array]] = []
    sums: list[list[float]] = []
    with np.errstate(all="ignore"):
        for _ in range(rules.TWO_LEVEL_BURN_IN):
            chain.sweep(tuning=True)
            advance()
        while True:
            while len(kept) < count:
                chain.sweep(tuning=False)
                imputation = chain.imputation()
                spread = chain.outcome.spreads[0, 0] if chain.outcome else 0.0
                sums.append([*(values.sum() for values in imputation.values()), spread])
                if not len(sums) % apart:
                    kept.append(imputation)
                advance()
            correlations = _correlations(np.array(sums), apart)
            longest = apart >= rules.MOST_THINNING * first
            if longest or correlations.max() <= rules.THINNED_CORRELATION:
                break
            kept, apart = kept[1::2], 2 * apart
    r_hat = float(split_r_hat(np.array(sums)[:, None]).max())
    # That spread bears on all the imputations, so each is held to be at least as slow.
    by_name = dict(zip(chain.gaps, np.maximum(correlations[:-1], correlations[-1])))
    return Drawn(kept, apart, by_name, r_hat)


def _correlations(sums: Array, lag: int) -> Array:
    centred = sums - sums.mean(axis=0)
    squares = np.square(centred).sum(axis=0)
    moving = squares > 1e-18 * np.square(sums).sum(axis=0)
    return moving * (centred[lag:] * centred[:-lag]).sum(axis=0) / np.where(moving, squares, 1)
