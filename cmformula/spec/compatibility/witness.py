"""Proofs of compatibility: coefficients in general position at which all the models agree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.formula import term_label, term_variables
from cmformula.spec.compatibility.obstacles import Conflict, bends_continuously
from cmformula.spec.compatibility.pieces import Piece, System
from cmformula.spec.compatibility.spans import least_squares, length, null_space

Point = dict[Piece, Array]
_MAX_STEPS = 12
_MAX_ROUNDS = 8
_MAX_LOGIT = 12
_NUDGE, _NEARBY, _STRIDE = 2e-3, 0.05, 0.01


def restrictions(system: System) -> list[Conflict] | None:
    """What the confounder formulas give up in order to agree with the others: perhaps nothing.
    None if no joint law is found."""
    point = _witness(system)
    if point is None:
        return None
    cutoff = 100 * system.negligible
    tangents = {piece: np.empty((0, piece.size)) for piece in system.confounders}
    barred = {piece: np.eye(piece.size) for piece in system.confounders}
    for _ in range(_MAX_ROUNDS):
        slopes = np.hstack([piece.slopes(point[piece]) for piece in system.pieces])
        plane = null_space(slopes / np.sqrt(len(slopes)), system.negligible)
        moves = _split(plane, system.pieces)
        before = sum(directions.shape[1] for directions in barred.values())
        for piece in system.confounders:
            tangents[piece] = np.vstack([tangents[piece], moves[piece].T, point[piece]])
            barred[piece] = null_space(tangents[piece], cutoff)
        # Where the solutions lie on a curved surface, one tangent plane does not span them all.
        remaining = sum(directions.shape[1] for directions in barred.values())
        flat = not any(piece.model.curved for piece in system.pieces)
        if remaining in (0, before) or flat or (point := _neighbour(system, point, plane)) is None:
            break
    found = [conflict for piece in barred for conflict in _named(system, piece, barred[piece])]
    return found if all(_straightened(system, piece, found) for piece in barred) else None


def _straightened(system: System, piece: Piece, found: list[Conflict]) -> bool:
    """No span holds log(1 + exp(.)) of a continuous variable, however closely it may come. It must
    go exactly, with every term in the earlier confounders or in the treatment and outcome."""
    if not bends_continuously(system, piece):
        return True
    named = {term for conflict in found if conflict.owner == piece.name for term in conflict.terms}
    terms = [t for t in piece.model.written.terms if term_label(t) in set(piece.labels) - named]
    left = {name for term in terms for name in term_variables(term)}
    return left.isdisjoint(system.scope.incomplete) or left.isdisjoint(system.scope.partners)


def _witness(system: System) -> Point | None:
    free, treatment, outcome = system.confounders, system.treatment, system.outcome
    for size in (0.5, 0.15, 0.5):
        start = {p: p.draw(system.rng) * (size if p in free else 0.5) for p in system.pieces}
        if point := _solve(system, start, free):
            return point
        # The treatment's coefficients may follow from the outcome's, or be bounded. They are
        # still free if any small change in them can be met by a small change in the rest.
        if point := _solve(system, start, [*free, treatment]):
            nudged = {**point, treatment: point[treatment] + _NUDGE * treatment.draw(system.rng)}
            moved = _solve(system, nudged, [*free, outcome] if outcome else free)
            if moved and all(np.allclose(moved[p], point[p], 0, _NEARBY) for p in point):
                return moved
    return None


def _neighbour(system: System, point: Point, plane: Array) -> Point | None:
    """Another solution, a short way along the tangent `plane`. It must stay on the same branch,
    for on another, other terms might be the zero ones."""
    direction = plane @ system.rng.normal(size=plane.shape[1])
    step = _split(direction * (_STRIDE / np.abs(direction).max()), system.pieces)
    start = {piece: point[piece] + step[piece] for piece in point}
    found = _solve(system, start, system.pieces)
    near = found and all(np.allclose(found[p], start[p], 0, _STRIDE / 4) for p in point)
    return found if near else None


def _solve(system: System, point: Point, free: Sequence[Piece]) -> Point | None:
    """Gauss-Newton on the coefficients of `free`. It must end quadratically: a slow approach
    marks a multiple root, such as a term that vanishes only through its square."""

    def gap(at: Point) -> Array:
        return np.sum([piece.share(at[piece]) for piece in system.pieces], axis=0)

    rest, quick = gap(point), True
    for _ in range(_MAX_STEPS):
        if length(rest) < system.solved:
            break
        slopes = np.hstack([piece.slopes(point[piece]) for piece in free])
        step = _split(least_squares(slopes, -rest, system.negligible), free)
        for fraction in (1, 0.5, 0.2):
            trial = {**point, **{piece: point[piece] + fraction * step[piece] for piece in free}}
            if length(left := gap(trial)) < 0.9 * length(rest):
                point, rest, quick = trial, left, bool(length(left) < 0.05 * length(rest))
                break
        else:
            return None
    doubtful = (_only_a_limit(system, piece, point[piece]) for piece in system.confounders)
    return point if length(rest) < system.solved and quick and not any(doubtful) else None


def _only_a_limit(system: System, piece: Piece, coefficients: Array) -> bool:
    """log(1 + exp(.)) looks straight far from zero, and over a short range, though it is not."""
    if not piece.model.curved or not piece.model.family.nominal:
        return False
    links = {term_label(term) for term in system.scope.links(piece.model.written)}
    by_column = np.linalg.lstsq(piece.loadings, coefficients.reshape(piece.shape), rcond=None)[0]
    sizes = np.abs(by_column[[label in links for label in piece.labels]])
    faint = (sizes > 100 * system.negligible) & (sizes < 10 * system.solved ** (1 / 3))
    return bool(faint.any() or np.abs(piece.predictor(coefficients)).max() > _MAX_LOGIT)


def _split(stacked: Array, pieces: Sequence[Piece]) -> Point:
    return dict(zip(pieces, np.split(stacked, np.cumsum([piece.size for piece in pieces]))))


def _named(system: System, piece: Piece, barred: Array) -> list[Conflict]:
    """The terms that the restrictions involve, by the odds ratio that they belong to."""
    count = barred.shape[1]
    if not count:
        return []
    weights = np.einsum("rkn,rp->pkn", barred.reshape(*piece.shape, count), piece.loadings)
    sizes = np.linalg.norm(weights, axis=(1, 2))
    involved = sizes > 1e-5 * sizes.max()
    labels = dict.fromkeys(label for label, flag in zip(piece.labels, involved) if flag)
    columns = sum(label in labels for label in piece.labels)
    vanish = count == columns * piece.shape[1] and "(Intercept)" not in labels
    a, y = system.scope.partners[0], system.scope.structure.y
    with_y = {term_label(t) for t in piece.model.written.terms if y in term_variables(t)}
    groups = {a: [t for t in labels if t not in with_y], y: [t for t in labels if t in with_y]}
    return [
        Conflict("zero" if vanish else "tied", piece.name, (partner, piece.name), tuple(terms))
        for partner, terms in groups.items()
        if terms
    ]
