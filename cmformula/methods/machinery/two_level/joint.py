"""A Markov chain on the specification's own joint distribution, with random intercepts.

It is compatible with the outcome formula, after Goldstein, Carpenter and Browne: a missing value is
drawn in proportion to its own model times every model that it helps to predict.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.two_level.factors import Factor, RowFactor, State, normal_scores
from cmformula.methods.machinery.two_level.regression import accepted
from cmformula.methods.machinery.two_level.sweeps import Chain
from cmformula.models.arrays import pick
from cmformula.study.study import Study
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, in_chunks

_CANDIDATES = 8
_NEARNESS = (0.0, 0.9)  # correlations of a proposal with the present value: bold, and cautious
_SHIFTS = (1.5, 0.4)  # the same for an intercept, as multiples of its uncertainty
_BOLD_SHARE = 0.7
_CLUSTER_MOVES = (
    2  # in a cycle, since about half of the proposals for a cluster's value are refused
)
_FEWEST_SHIFTED = 3  # missing values in a cluster, from which they hold its intercept in place


class Joint(Chain):
    """A variable that predicts nothing is integrated out, and drawn only when it is needed."""

    def __init__(
        self, study: Study, models: Sequence[Model], weights: Array, rng: np.random.Generator
    ) -> None:
        names = [model.name for model in models if study.sample.frame[model.name].incomplete]
        super().__init__(study, names, weights, rng)
        self.models, self._checked = models, False
        for name in names:
            self.check_defined(name, models)
        predictors = {name for model in models for name in model.predictors}
        self.factors = {
            m.name: self.factor(m, m.name not in predictors, m.name != study.structure.y)
            for m in models
        }
        self.children = {
            name: [factor for factor in self.factors.values() if name in factor.model.predictors]
            for name in names
        }

    def sweep(self, tuning: bool) -> None:
        for factor in self.factors.values():
            factor.update(self.rng, tuning)
        if not (tuning or self._checked):
            self._check_reach()
        for name in (name for name, children in self.children.items() if children):
            factor = self.factors[name]
            if isinstance(factor, RowFactor):
                self._move_rows(factor)
                self._shift_clusters(factor)
            else:
                for _ in range(_CLUSTER_MOVES):
                    self._move_clusters(factor)

    def _check_reach(self) -> None:
        """A proposal that leaves a term undefined is refused, which must seldom cut a model off."""
        self._checked = True
        for name, children in self.children.items():
            if any(child.model.design.computed_from({name}) for child in children):
                column = self.column(name, self.drawn(self.factors[name]))
                self.check_defined(name, self.models, column, rules.UNDEFINED_PROPOSALS)

    def imputation(self) -> dict[str, Array]:
        for name in (name for name, children in self.children.items() if not children):
            self.write(name, self.drawn(self.factors[name]))
        return super().imputation()

    def _move_rows(self, factor: RowFactor) -> None:
        """Each row by itself, given the intercepts. The terms in a cluster's means tie its rows
        together, so they then accept or refuse all of its new values at once."""
        name = factor.name
        copies = (
            len(factor.variable.support) if factor.variable.support is not None else _CANDIDATES
        )
        values = [
            self._chosen(factor, rows) for rows in in_chunks(self.gaps[name], copies // 4 + 1)
        ]
        column = self.column(name, np.concatenate(values))
        states = self._states(name, column)
        ratio = sum(f.of_clusters(new) - f.of_clusters(f.state) for f, new in states.items())
        self._accept(name, column, {**states, factor: factor.responding(column)}, np.asarray(ratio))

    def _chosen(self, factor: RowFactor, rows: Array) -> Array:
        """Among all the levels, or among the present value and candidates that are exchangeable
        with it under its own model."""
        name, variable, rng = factor.name, factor.variable, self.rng
        at, present = factor.at(factor.state, rows), self.filled[name][rows]
        if variable.support is not None:
            candidates = variable.support[:, None].repeat(len(rows), axis=1)
            logs = np.log(at.probabilities())
        else:
            normals = rng.standard_normal((_CANDIDATES - 1, len(rows)))
            if (scores := normal_scores(factor, rows, rng)) is not None:
                nearness = self._one_of(_NEARNESS, len(rows))
                anchor = _near(scores, nearness, rng.standard_normal(len(rows)))
                normals = _near(anchor, nearness, normals)
            candidates = np.vstack(
                [present, *(variable.decode(at.from_normal(n)) for n in normals)]
            )
            logs = np.zeros(candidates.shape)
        filled = {other: values[rows][None] for other, values in self.filled.items()}
        block = Block(self.sample, rows, {**filled, name: candidates}, len(candidates))
        for child in self.children[name]:
            if isinstance(child, RowFactor):
                logs += child.of_candidates(block)
        logs[np.isnan(logs)] = -np.inf
        chosen = pick(np.exp(logs - logs.max(axis=0)), rng.random(len(rows)))
        return np.where(
            np.isfinite(logs.max(axis=0)), candidates[chosen, np.arange(len(rows))], present
        )

    def _shift_clusters(self, factor: RowFactor) -> None:
        """Where most of a cluster's values are missing, they move together with its intercept."""
        name, clusters, rng = factor.name, self.clusters, self.rng
        missing = self.sample.frame[name].missing
        counts = clusters.sums(missing)
        moving = (counts >= _FEWEST_SHIFTED) & (2 * counts >= clusters.sizes)
        moving |= counts == clusters.sizes
        rows = np.flatnonzero(missing & moving[clusters.codes])
        if not len(rows) or (scores := normal_scores(factor, rows, rng)) is None:
            return
        curvatures = np.array([each.curvatures for each in factor.regressions])
        precision = factor.spreads**-2 + curvatures * (1 - counts / clusters.sizes)
        shift = self._one_of(_SHIFTS, clusters.count) * rng.standard_normal(precision.shape)
        intercepts = factor.state.intercepts + moving * shift / np.sqrt(precision)
        at = factor.at(factor.state.with_intercepts(intercepts), rows)
        column = self.filled[name].copy()
        column[rows] = factor.variable.decode(at.from_normal(scores))
        states = {f: f.compensated(new) for f, new in self._states(name, column).items()}
        own, inside = factor.responding(column).with_intercepts(intercepts), moving[clusters.codes]
        ratio = _gain({factor: own}, inside & ~missing) + _gain(states, inside)
        self._accept(name, column, {**states, factor: own}, ratio)

    def _move_clusters(self, factor: Factor) -> None:
        """A proposal that leaves the variable's own model in balance, so only the others judge."""
        name, units = factor.name, self.units(factor.name)
        normals = self.rng.standard_normal(len(units))
        if (scores := normal_scores(factor, units, self.rng)) is not None:
            normals = _near(scores, self._one_of(_NEARNESS, len(units)), normals)
        values = factor.variable.decode(factor.at(factor.state, units).from_normal(normals))
        column = self.column(name, values)
        states = {f: f.compensated(new) for f, new in self._states(name, column).items()}
        ratio = _gain(states, self.sample.frame[name].missing)
        self._accept(name, column, {**states, factor: factor.responding(column)}, ratio)

    def _one_of(self, pair: tuple[float, float], count: int) -> Array:
        """The bold one more often."""
        return np.where(self.rng.random(count) < _BOLD_SHARE, *pair)

    def _states(self, name: str, column: Array) -> dict[Factor, State]:
        filled = {**self.filled, name: column}
        return {child: child.rebuilt(self.gaps[name], filled) for child in self.children[name]}

    def _accept(self, name: str, column: Array, states: dict[Factor, State], ratio: Array) -> None:
        kept = accepted(ratio, self.rng)
        for state in states.values():
            kept &= np.isfinite(state.means.sum(axis=0) + self.clusters.sums(state.offset))
        self.filled[name] = np.where(kept[self.clusters.codes], column, self.filled[name])
        for factor, state in states.items():
            factor.state = factor.state.taking(state, kept)


def _near(scores: Array, nearness: Array | float, noise: Array) -> Array:
    return nearness * scores + np.sqrt(1 - np.square(nearness)) * noise


def _gain(states: dict[Factor, State], rows: Array) -> Array:
    """Each cluster's rise in log density, counting its marked rows."""

    def density(factor: Factor, state: State) -> Array:
        return factor.of_rows(state, rows) + factor.of_clusters(state)

    return np.sum([density(f, new) - density(f, f.state) for f, new in states.items()], axis=0)
