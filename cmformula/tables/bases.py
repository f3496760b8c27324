"""What a model learns about its design from the rows, with arbitrary values in their gaps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.models.basis import Basis
from cmformula.tables.sample import Block, Sample, in_chunks

_BASIS_ROWS = 20_000


def basis_on(design: Design, sample: Sample, rows: Array) -> Basis:
    """Learn from few rows and one filling of the gaps; take more only to confirm an alias."""
    width = len(design.names)
    gaps = {name for name in design.formula.variables if sample.frame[name].incomplete}
    some = rows[:: len(rows) // _BASIS_ROWS + 1]
    basis = Basis.of(_filled_designs(design, sample, some, gaps, 1), width)
    doubted = [held for held, kept in zip(design.variables_of, basis.kept) if not kept]
    if any(gaps.intersection(held) for held in doubted):
        return Basis.of(_filled_designs(design, sample, rows, gaps, 12), width)
    if doubted and len(some) < len(rows):
        return Basis.of(_filled_designs(design, sample, rows, gaps, 1), width)
    return basis


def level_means(design: Design, text: str, sample: Sample, rows: Array) -> Array:
    """Each column's mean at each level of the factor that is spelt `text`: (columns, levels). A
    level without rows has the overall mean."""
    gaps = {name for name in design.formula.variables if sample.frame[name].incomplete}
    count = design.level_counts[text]
    sums, sizes = np.zeros((len(design.names), count)), np.zeros(count)
    for block, matrix in _filled_blocks(design, sample, rows, gaps, 1):
        codes = np.nan_to_num(block.flat(design.codes(text, block))).astype(np.intp)
        sums += [np.bincount(codes, column, count) for column in matrix]
        sizes += np.bincount(codes, minlength=count)
    overall = sums.sum(axis=1, keepdims=True) / max(sizes.sum(), 1)
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), overall)


def _filled(design: Design, sample: Sample, rows: Array) -> Array:
    gaps = {name for name in design.formula.variables if sample.frame[name].incomplete}
    return np.hstack(list(_filled_designs(design, sample, rows, gaps, 1)))


def covariance_on(design: Design, sample: Sample, rows: Array, lost: Array) -> Array:
    """Of the columns that share a variable with those `lost`; zero for the others."""
    names = {name for held, gone in zip(design.variables_of, lost) if gone for name in held}
    among = np.array([not names.isdisjoint(held) for held in design.variables_of])
    return np.atleast_2d(np.cov(_filled(design, sample, rows))) * np.outer(among, among)


def spread_on(design: Design, sample: Sample, columns: tuple[str, ...]) -> Array:
    """A constant, and those of the named columns that the design has, standardised."""
    chosen = [j for j, name in enumerate(design.names) if name in columns]
    raw = _filled(design, sample, sample.rows[:: len(sample) // _BASIS_ROWS + 1])[chosen]
    basis = Basis.of([np.vstack([np.ones(raw.shape[1]), raw])], len(chosen) + 1).matrix
    spread = np.zeros((len(basis), len(design.names) + 1))
    spread[:, [0, *(j + 1 for j in chosen)]] = basis
    return spread


def _filled_designs(
    design: Design, sample: Sample, rows: Array, gaps: set[str], copies: int
) -> Iterator[Array]:
    return (matrix for _, matrix in _filled_blocks(design, sample, rows, gaps, copies))


def _filled_blocks(
    design: Design, sample: Sample, rows: Array, gaps: set[str], copies: int
) -> Iterator[tuple[Block, Array]]:
    """Blocks with arbitrary observed values in the gaps, each with its design."""
    rng = np.random.default_rng(0)
    for part in in_chunks(rows):
        for copy in range(copies):
            part = sample.split(part, gaps)[1] if copy == 1 else part
            filled = {name: sample.frame.values(name)[part] for name in sorted(gaps)}
            for name, values in filled.items():
                empty, seen = np.isnan(values), sample.frame[name].observed
                values[empty] = seen[rng.integers(len(seen), size=np.count_nonzero(empty))]
            if len(part):
                block = Block(sample, part, filled)
                matrix = block.design(design)[0]
                if design.computed_from(gaps):
                    matrix = np.where(np.isfinite(matrix), matrix, 0.0)
                yield block, matrix
