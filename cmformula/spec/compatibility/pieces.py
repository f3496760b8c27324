"""Each model's share of the log odds ratios, as a function of its coefficients.

The confounder models give the log odds ratios one way, and the treatment and outcome models give
them the other way. A joint law exists when the two agree at every probe: the shares sum to zero.
"""

from __future__ import annotations

import re

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import term_label, term_variables
from cmformula.spec.compatibility.probes import Block, Corners, Support
from cmformula.spec.compatibility.scope import ReducedModel, Scope, Undecided, Unevaluable
from cmformula.spec.transforms import transform_of
from cmformula.support.errors import CmformulaError

_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
_MAX_WORK = 2e9  # probes times coefficients squared
_ALIASED, _DISTINCT = 1e-13, 1e-8  # singular values of a design; between them, nobody can tell


class Piece:
    """One model. Its coefficients are those of an orthonormal basis of its design, so they have
    no units. `loadings` gives each column of the design, scaled to length one, in that basis."""

    def __init__(
        self, model: ReducedModel, design: Design, corners: Corners, values: Array, sign: float
    ) -> None:
        self.model, self.name, self._signs = model, model.written.response, sign * _SIGNS
        columns = design.matrix(corners).reshape(len(design.names), np.prod(corners.shape))
        offset = design.offset(corners)
        self.offset = np.zeros(corners.shape) if offset is None else np.array(offset, dtype=float)
        self._statistic = self._sufficient(corners.values(self.name), np.unique(values))
        if model.formula.intercept:
            self.offset -= self.offset.mean()
        if not all(np.isfinite(part).all() for part in (columns, self.offset, self._statistic)):
            raise Unevaluable(f"the formula for {self.name} is undefined at some values")
        if np.abs(self.offset).max() > (1e3 if model.family.continuous else 20):
            raise Unevaluable(f"the offset in the formula for {self.name} is too large to probe")
        self.labels = _labels(model, design)
        largest = np.abs(columns).max(axis=1, keepdims=True)
        self.has_empty_column = not largest.all()
        columns = columns / np.where(largest > 0, largest, 1)
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        basis, sizes, turn = np.linalg.svd((columns / np.maximum(lengths, 1)).T, False)
        kept = sizes > _ALIASED
        self.condition = 1 / sizes[kept].min(initial=1)
        if self.condition > 1 / _DISTINCT:
            raise Unevaluable(f"the terms of the formula for {self.name} are nearly collinear")
        self.loadings = sizes[kept, None] * turn[kept]
        self._basis = basis[:, kept].reshape(*corners.shape, kept.sum()) * np.sqrt(len(basis))
        self.shape = (int(kept.sum()), self._statistic.shape[-1])
        self.size = self.shape[0] * self.shape[1]

    def _sufficient(self, response: Array, levels: Array) -> Array:
        """The function of the response that multiplies the linear predictor in the log density."""
        if self.model.family.nominal:
            return (response[..., None] == levels[1:]).astype(float)
        if self.model.family.continuous:
            transform = transform_of(self.model.formula)
            response = transform.forward(response) if transform else response
            self.offset /= response.std()
            centre = response.mean() if self.model.formula.intercept else 0
            response = (response - centre) / response.std()
        return response[..., None]

    def predictor(self, coefficients: Array) -> Array:
        return self._basis @ coefficients.reshape(self.shape) + self.offset[..., None]

    def _cumulant(self, predictor: Array) -> tuple[Array, Array]:
        """The log of the normalising constant, and its gradient."""
        if self.model.family.continuous:
            return predictor[..., 0] ** 2 / 2, predictor
        odds = np.exp(np.minimum(predictor, 300))
        if self.model.family.counts:
            return odds[..., 0], odds
        total = 1 + odds.sum(axis=-1)
        return np.log(total), odds / total[..., None]

    def share(self, coefficients: Array) -> Array:
        predictor = self.predictor(coefficients)
        density = (self._statistic * predictor).sum(axis=-1)
        if self.model.curved:
            density -= self._cumulant(predictor)[0]
        return self._signs @ density

    def slopes(self, coefficients: Array) -> Array:
        """The derivative of `share`, with a column for each coefficient."""
        score = self._statistic
        if self.model.curved:
            score = score - self._cumulant(self.predictor(coefficients))[1]
        signed = score * self._signs[:, None, None]
        slopes = np.einsum("cnr,cnk->nrk", self._basis, signed)
        return slopes.reshape(len(slopes), self.size)

    def draw(self, rng: np.random.Generator, among: Array | None = None) -> Array:
        """Coefficients in general position, for all of the design or the columns `among`."""
        count = self.size if among is None else int(among.sum())
        drawn = rng.choice([-1.0, 1.0], count) * rng.uniform(0.5, 1, count)
        if among is not None:
            drawn = self.loadings[:, among] @ drawn
        reach = np.abs(self._basis @ drawn.reshape(self.shape)).max(initial=0)
        return drawn * (rng.uniform(2, 3) / reach) if reach else drawn


class System:
    """Every model's piece on one set of probes.

    In root mean square, a difference below `solved` is rounding error, and one above `real` is
    not. A direction shorter than `negligible` is no part of a span.
    """

    def __init__(self, scope: Scope, support: Support) -> None:
        self.scope, self.support, self.rng = scope, support, np.random.default_rng(0)
        self.blocks: list[Block] = [(p, name) for p in scope.partners for name in scope.incomplete]
        try:
            designs = self._designs(support.frame(self.rng))
            self._count = self._probe_count(designs)
            corners = support.corners(self.blocks, self._count, self.rng)
            self.pieces = [
                Piece(
                    model,
                    designs[name],
                    corners,
                    values=support.columns[name].values,
                    sign=-1.0 if name in scope.partners else 1.0,
                )
                for name, model in scope.models.items()
            ]
        except CmformulaError as error:
            reason = str(error).splitlines()[0].split(". ")[0].split(" in row")[0].rstrip(".")
            raise Unevaluable(f"a term cannot be evaluated at trial values ({reason})") from error
        if not support.together and any(piece.has_empty_column for piece in self.pieces):
            raise Unevaluable("a term is zero at every value tried")
        by_name = {piece.name: piece for piece in self.pieces}
        self.treatment, *later = (by_name[name] for name in scope.partners)
        self.outcome = later[0] if later else None
        self.confounders = [piece for piece in self.pieces if piece.name in scope.incomplete]
        self.solved = max(1e-11, 1e-14 * max(piece.condition for piece in self.pieces))
        self.negligible = max(1e-9, 10 * self.solved)
        self.real = 30 * self.negligible

    def _designs(self, frame: Frame) -> dict[str, Design]:
        return {name: Design(model.formula, frame) for name, model in self.scope.models.items()}

    def _probe_count(self, designs: dict[str, Design]) -> int:
        unknowns = 0
        for name, model in self.scope.models.items():
            levels = len(self.support.columns[name].values) if model.family.nominal else 2
            unknowns += len(designs[name].names) * (levels - 1)
        count = max(128 + 4 * unknowns, self.support.least_probes)
        if count * len(self.blocks) * unknowns**2 > _MAX_WORK:
            raise Undecided(f"{unknowns:,} coefficients bear on it, too many to compare")
        return count

    def rows(self, blocks: list[Block]) -> Array:
        return np.repeat([block in blocks for block in self.blocks], self._count)


def _labels(model: ReducedModel, design: Design) -> list[str]:
    """For each column of the design, its term as R labels it in the formula that the user wrote."""
    written = {frozenset(n.text for n in term): term_label(term) for term in model.written.terms}
    terms: dict[tuple[str, ...], list[tuple[str, str]]] = {(): [("", "(Intercept)")]}
    for term in sorted(model.formula.terms, key=lambda term: -len(term_label(term))):
        pattern = ".*:".join(re.escape(node.text) for node in term)
        label = written[frozenset(node.text for node in term)]
        terms.setdefault(term_variables(term), []).append((pattern, label))
    labels = []
    for name, variables in zip(design.names, design.variables_of):
        rivals = terms[variables]
        matching = (label for pattern, label in rivals if re.match(pattern, name, re.DOTALL))
        labels.append(rivals[0][1] if len(rivals) == 1 else next(matching))
    return labels
