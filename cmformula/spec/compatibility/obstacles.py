"""Proofs of incompatibility: a share that lies outside all that the other models can reach."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.formula import term_label, term_variables
from cmformula.spec import rules
from cmformula.spec.compatibility.advice import all_terms
from cmformula.spec.compatibility.pieces import Piece, System
from cmformula.spec.compatibility.probes import Block
from cmformula.spec.compatibility.spans import length, outside, span

_MAX_ROUNDS = 12


@dataclass(frozen=True)
class Conflict:
    """Terms of the formula for `owner` that cannot be free, because of the odds ratio `block`.

    unmatched: the confounder formulas have no counterpart of the terms.
    induced: once the outcome is summed out, the terms add what the other formulas lack.
    zero, tied: a confounder formula's terms must vanish, or obey a linear restriction.
    """

    kind: Literal["unmatched", "induced", "zero", "tied"]
    owner: str
    block: Block
    terms: tuple[str, ...]


def obstacles(system: System) -> list[Conflict]:
    bent = [p.model.formula.variables for p in system.confounders if bends_continuously(system, p)]
    blocks = [block for block in system.blocks if not any(map(set(block).issubset, bent))]
    rows = system.rows(blocks)
    reaches = [_reach(system, piece, rows) for piece in system.confounders] if blocks else [None]
    if any(reach is None for reach in reaches):
        return []
    reach = np.hstack([reach for reach in reaches if reach is not None])
    treatment, outcome = system.treatment, system.outcome
    if outcome is not None:
        own = [block for block in blocks if block[0] == outcome.name]
        found = _unmatched(system, outcome, own, reach[system.rows(own)[rows]])
        found = found or _induced(system, outcome, blocks, reach)
        if found or (more := _reach(system, outcome, rows)) is None:
            return found
        reach = np.hstack([reach, more])
    return _unmatched(system, treatment, blocks, reach)


def bends_continuously(system: System, piece: Piece) -> bool:
    """log(1 + exp(.)) of a continuous variable ranges over no span of finite dimension."""
    columns, model = system.support.columns, piece.model
    continuous = (
        len(np.unique(columns[name].values)) > rules.DISCRETE_VALUES
        for name in model.formula.variables
    )
    return model.curved and model.family.nominal and any(continuous)


def _linear_reach(piece: Piece) -> Array:
    zero = np.zeros(piece.size)
    return np.column_stack([piece.slopes(zero), piece.share(zero)])


def _reach(system: System, piece: Piece, rows: Array) -> Array | None:
    """Columns that span the piece's share at all coefficients, or None if they keep growing."""
    columns = _linear_reach(piece)[rows]
    if not piece.model.curved:
        return columns
    rank = -1
    for _ in range(_MAX_ROUNDS):
        point = piece.draw(system.rng)
        columns = np.column_stack([columns, piece.slopes(point)[rows], piece.share(point)[rows]])
        basis = span(columns, system.negligible)
        if basis.shape[1] == rank:
            return basis * np.sqrt(len(basis))
        rank, columns = basis.shape[1], basis @ (basis.T @ columns)
        if rank > len(basis) / 3:
            break
    return None


def _unmatched(system: System, piece: Piece, blocks: list[Block], reach: Array) -> list[Conflict]:
    """On these blocks the piece's share is linear, so each of its columns must be in reach."""
    if not blocks:
        return []
    rows = system.rows(blocks)
    rest = outside(span(reach, system.negligible), _linear_reach(piece)[rows])
    if length(rest).max() < system.real:
        return []
    by_level = rest[:, :-1].reshape(len(rest), *piece.shape).swapaxes(1, 2) @ piece.loadings
    by_column = np.max([length(each) for each in by_level.swapaxes(0, 1)], axis=0)
    cutoff = min(system.negligible, by_column.max(initial=0) / 2)
    at_fault = length(rest[:, :-1]).max(initial=0) >= system.real
    labels = [label for label, size in zip(piece.labels, by_column) if at_fault and size > cutoff]
    if length(rest[:, -1]) >= system.real:
        labels += [node.text for node in piece.model.formula.offsets]
    variables = {term_label(t): term_variables(t) for t in all_terms(piece.model.written)}
    grouped: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        held = [name for name in system.scope.incomplete if name in variables[label]]
        if held:
            grouped.setdefault(held[-1], []).append(label)
    return [
        Conflict("unmatched", piece.name, (piece.name, name), tuple(terms))
        for name, terms in grouped.items()
    ]


def _induced(system: System, outcome: Piece, blocks: list[Block], reach: Array) -> list[Conflict]:
    """The share is analytic in the coefficients: out of reach at one draw, so at almost all."""
    rows = system.rows(blocks)
    basis = span(np.hstack([reach, _linear_reach(system.treatment)[rows]]), system.negligible)

    def excess(among: Array | None = None) -> Array:
        draws = [outcome.share(outcome.draw(system.rng, among))[rows] for _ in range(2)]
        return np.abs(outside(basis, np.column_stack(draws))).max(axis=1)

    rest = excess()
    if length(rest) < system.real:
        return []
    incomplete = set(system.scope.incomplete)
    variables = {term_label(t): term_variables(t) for t in outcome.model.written.terms}

    def lateness(label: str) -> tuple[int, bool]:
        names = variables.get(label, ())
        return len(names), bool(incomplete.intersection(names))

    # Admit the terms from the simplest up, and blame those that cannot join the ones before.
    admitted, blamed = np.zeros(len(outcome.labels), dtype=bool), []
    ordered = sorted(dict.fromkeys(outcome.labels), key=lateness)
    for label in ordered:
        trial = admitted | (np.array(outcome.labels) == label)
        if label in variables and length(excess(trial)) >= system.real:
            blamed.append(label)
        else:
            admitted = trial
    a = system.treatment.name
    worst = max(blocks, key=lambda block: (block[0] == a, rest[system.rows([block])[rows]].max()))
    return [Conflict("induced", outcome.name, (a, worst[1]), tuple(blamed or ordered[-1:]))]
