"""Candidate values for incomplete rows: quadrature centred on each row's law, or random draws."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import groupby, product

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.likelihood import rules
from cmformula.likelihood.law import Candidates, Law
from cmformula.likelihood.patterns import Pattern, table_rows
from cmformula.likelihood.support import within_support
from cmformula.models.families import Binomial, Categorical, Family, Gaussian, pick
from cmformula.support.validation import check_memory
from cmformula.tables.sample import BLOCK_ROWS, Block, in_chunks

_CACHED_NUMBERS = 50e6  # beyond this, designs are rebuilt at each pass instead of kept
Tilt = Mapping[str, float]


def quadrature(
    patterns: list[Pattern], theta: Array, level: int, tilt: Tilt | None = None, keep: bool = True
) -> list[Candidates]:
    """Deterministic candidates. `tilt` multiplies t by exp(delta times an encoded value)."""
    if not patterns:
        return []
    law, rows = patterns[0].law, table_rows(patterns, level)
    check_table(law, rows)
    drafts = (
        _Draft(pattern, part, theta, tilt or {}).by_quadrature(level)
        for pattern in sorted(patterns, key=lambda pattern: pattern.copies(level))
        for part in in_chunks(pattern.rows, pattern.copies(level))
    )
    return _merged(drafts, keep and rows * law.size < _CACHED_NUMBERS)


def random_draws(
    patterns: list[Pattern], theta: Array, count: int, rng: np.random.Generator
) -> list[Candidates]:
    """Corder and Yang's candidates: from each variable's regression, with t(4) errors."""
    law, rows = patterns[0].law, count * sum(len(pattern.rows) for pattern in patterns)
    check_table(law, rows)
    drafts = (
        _Draft(pattern, part, theta, {}).by_drawing(count, rng)
        for pattern in patterns
        for part in in_chunks(pattern.rows, count)
    )
    return _merged(drafts, rows * law.size < _CACHED_NUMBERS)


def table_numbers(law: Law, rows: int) -> int:
    return rows * (len(law.imputed) + 4)


def check_table(law: Law, rows: int) -> None:
    job = f"A completed table of {rows:,} rows"
    check_memory(table_numbers(law, rows), job, "Use MI1, or fewer draws or incomplete variables")


def _merged(drafts: Iterable[Candidates], keep: bool) -> list[Candidates]:
    """Join small patterns that have as many candidates, so that a pass has few blocks."""
    merged = []
    for copies, group in groupby(drafts, key=lambda draft: draft.block.copies):
        batches: list[list[Candidates]] = [[]]
        for draft in group:
            if batches[-1] and sum(d.offset.size for d in (*batches[-1], draft)) > BLOCK_ROWS:
                batches.append([])
            batches[-1].append(draft)
        for batch in batches:
            first, rows = batch[0].block, np.concatenate([d.block.rows for d in batch])
            filled = {n: np.hstack([d.block.filled[n] for d in batch]) for n in first.filled}
            block = Block(first.sample, rows, filled, copies, keep)
            merged.append(Candidates(block, np.hstack([d.offset for d in batch])))
    return merged


class _Draft:
    """Candidates for rows of one pattern, which grow one variable at a time.

    A variable whose turn has not come stands at a typical value.
    """

    def __init__(self, pattern: Pattern, rows: Array, theta: Array, tilt: Tilt) -> None:
        self.pattern, self.law, self.rows, self.theta = pattern, pattern.law, rows, theta
        self.variables = self.law.sample.variables
        self.tilt = {name: delta for name, delta in tilt.items() if name in pattern.missing}
        self.offset = np.zeros((1, len(rows)))
        self.filled = {n: np.full((1, 1), self.variables[n].typical) for n in pattern.missing}

    def by_quadrature(self, level: int) -> Candidates:
        pattern, points = self.pattern, None
        if count := pattern.sampled(level):
            dimension = len(pattern.discrete) + len(pattern.continuous)
            points = rules.uniforms(dimension, count, self._keys())
            self._branch({}, np.zeros((count, 1, 1)))
            for name, uniforms in zip(pattern.discrete, points):
                self._sample_level(name, uniforms, 0.1)
        elif pattern.discrete:
            ranges = [range(self.law.imputed[name].equations + 1) for name in pattern.discrete]
            grid = np.array(list(product(*ranges))).T[..., None, None]
            self._branch(dict(zip(pattern.discrete, grid)), np.zeros(grid.shape[1:]))
        for name in pattern.counts:
            self._add_alone(name, level)
        if pattern.continuous and points is not None:
            nodes, log_weights = rules.widened(points[len(pattern.discrete) :])
            self._add_continuous(nodes[:, None], log_weights[None])
        elif pattern.continuous:
            keys = self._keys() if pattern.curved_designs else None
            nodes, log_weights = rules.normal_rule(len(pattern.continuous), level, keys)
            log_weights = np.broadcast_to(log_weights, nodes.shape[1:])
            self._add_continuous(nodes[:, :, None], log_weights[:, None])
        if pattern.last:
            self._add_alone(pattern.last, level)
        return self._finished()

    def by_drawing(self, count: int, rng: np.random.Generator) -> Candidates:
        self._branch({}, np.zeros((count, 1, 1)))
        for name in self.pattern.missing:
            if self.variables[name].support is not None:
                self._sample_level(name, rng.random(self.offset.shape), 0.0)
                continue
            at = self._predict(name)
            if isinstance(at, Gaussian):
                errors = rng.standard_t(4, len(at.mean))
                drawn = at.mean + at.sigma * errors / np.sqrt(2)
                log_density = -2.5 * np.log1p(errors**2 / 4)
            else:
                drawn = rng.poisson(at.mean).astype(float)
                log_density = special.xlogy(drawn, at.mean) - at.mean - special.gammaln(drawn + 1)
            self.filled[name] = self.variables[name].decode(drawn.reshape(self.offset.shape))
            self.offset = self.offset - log_density.reshape(self.offset.shape)
        return self._finished()

    def _block(self, filled: Mapping[str, Array], copies: int) -> Block:
        return Block(self.law.sample, self.rows, filled, copies, keep=False)

    def _predict(self, name: str) -> Family:
        with np.errstate(all="ignore"):
            at = self.law.predict(name, self.theta, self._block(self.filled, len(self.offset)))
        at.predictor = np.nan_to_num(at.predictor)  # an undefined term is reported at the end
        return at

    def _keys(self) -> Array:
        """A number for each row that depends on its values' ranks, not its position or units."""
        frame, keys = self.law.sample.frame, np.ones(len(self.rows), dtype=np.int64)
        for name in sorted({n for m in self.law.models for n in (m.name, *m.predictors)}):
            if not frame[name].binary:
                ranks = np.searchsorted(frame[name].support, frame.values(name)[self.rows])
                keys = (keys * 48271 + ranks) % (2**31 - 1)
        return keys

    def _branch(self, encoded: Mapping[str, Array], log_weights: Array) -> None:
        """Split each candidate into several. Arrays broadcast to (several, candidates, rows)."""
        shape = (len(log_weights), *self.offset.shape)

        def flat(values: Array) -> Array:
            return np.broadcast_to(values, shape).reshape(-1, len(self.rows))

        self.filled = {n: v if len(v) == 1 else flat(v) for n, v in self.filled.items()}
        self.filled |= {n: flat(self.variables[n].decode(v)) for n, v in encoded.items()}
        self.offset = flat(self.offset + log_weights)

    def _sample_level(self, name: str, uniforms: Array, evenness: float) -> None:
        at = self._predict(name)
        assert isinstance(at, Binomial | Categorical)
        chances = at.probabilities().reshape(-1, *self.offset.shape)
        chances = (1 - evenness) * chances + evenness / len(chances)
        chosen = pick(chances, uniforms)
        self.filled[name] = self.variables[name].decode(chosen)
        self.offset = self.offset - np.log(np.take_along_axis(chances, chosen[None], axis=0)[0])

    def _add_alone(self, name: str, level: int) -> None:
        """Nodes for a count or a Gaussian variable, from its own model."""
        at, delta = self._predict(name), self.tilt.get(name, 0.0)
        mean = at.mean.reshape(self.offset.shape)
        if isinstance(at, Gaussian):
            nodes, weights = np.polynomial.hermite_e.hermegauss(self.pattern.last_nodes(level))
            values = mean + at.sigma * (at.sigma * delta + nodes[:, None, None])
            self._branch({name: values}, (np.log(weights) + nodes**2 / 2)[:, None, None])
        else:
            values, log_step = rules.count_lattice(np.minimum(mean * np.exp(delta), 1e12), level)
            self._branch({name: values}, np.broadcast_to(log_step, values.shape))

    def _add_continuous(self, nodes: Array, log_weights: Array) -> None:
        """Move standard nodes, (variables, several, candidates, rows), onto each row's law."""
        mean, precision = self._normal_approximation()
        if len(mean) == 1:
            root = precision**-0.5
        else:
            root = np.swapaxes(np.linalg.inv(np.linalg.cholesky(precision)), -1, -2)
        values = {
            name: mean[i] + sum(root[..., i, j] * nodes[j] for j in range(i, len(mean)))
            for i, name in enumerate(self.pattern.continuous)
        }
        self._branch(values, log_weights + np.log(np.einsum("...ii->...i", root)).sum(axis=-1))

    def _normal_approximation(self) -> tuple[Array, Array]:
        """Mean and precision of the continuous values under the factors that are near normal.

        It is exact where those are linear. Other factors, and curved ones that could have several
        modes, are left to the weights.
        """
        names, pattern = self.pattern.continuous, self.pattern
        models = [
            model
            for model in self.law.models
            if model.name in names
            or (
                model.variable.support is None
                and model.name != pattern.last
                and model.design not in pattern.curved_designs
                and set(names).intersection(model.predictors)
            )
        ]
        count, shape, step = len(names), self.offset.shape, 0.25
        mean = np.array([np.full(shape, self.variables[n].encode(self.filled[n])) for n in names])
        moves = step * np.eye(count, count + 1, 1)[..., None, None]
        for _ in range(3 if any(m.design in pattern.curved_designs for m in models) else 1):
            filled = {
                n: v if len(v) == 1 else np.tile(v, (count + 1, 1)) for n, v in self.filled.items()
            }
            for name, centre, move in zip(names, mean, moves):
                filled[name] = self.variables[name].decode(centre + move).reshape(-1, shape[1])
            block = self._block(filled, (count + 1) * shape[0])
            with np.errstate(all="ignore"):
                found = [m.at(self.theta[self.law.positions[m]], block).quadratic() for m in models]
            residuals = np.nan_to_num(np.array([g / np.sqrt(c) for g, c in found])).reshape(
                len(models), count + 1, *shape
            )
            slopes = (residuals[:, 1:] - residuals[:, :1]) / step
            precision = np.einsum("mikn,mjkn->knij", slopes, slopes) + 1e-4 * np.eye(count)
            pull = -np.einsum("mikn,mkn->kni", slopes, residuals[:, 0])
            pull += np.array([self.tilt.get(name, 0.0) for name in names])
            solved = (
                pull[..., None] / precision
                if count == 1
                else np.linalg.solve(precision, pull[..., None])
            )
            mean = mean + np.moveaxis(solved[..., 0], -1, 0)
        return mean, precision

    def _finished(self) -> Candidates:
        draft = self._block(self.filled, len(self.offset))
        filled = {
            name: np.broadcast_to(draft.stored(name), draft.shape) for name in self.law.imputed
        }
        offset = self.offset + sum(delta * draft.encoded(name) for name, delta in self.tilt.items())
        candidates = Candidates(self._block(filled, draft.copies), offset)
        return within_support(self.law, self.theta, candidates, self.pattern.missing)
