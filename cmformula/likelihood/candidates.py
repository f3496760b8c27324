"""Candidate values for incomplete rows: quadrature centred on each row's law, or random draws."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood import rules
from cmformula.likelihood.drafts import Draft, Tilt
from cmformula.likelihood.law import Candidates, Law
from cmformula.likelihood.nodes import balanced, normal_rule
from cmformula.likelihood.patterns import Pattern, Scheme
from cmformula.likelihood.support import within_support
from cmformula.support.parallel import advance
from cmformula.support.validation import check_memory
from cmformula.tables.sample import BLOCK_ROWS, Block, in_chunks

_CACHED_NUMBERS = 50e6  # beyond this, designs are rebuilt at each pass instead of kept
_PADDING = 1_000  # idle rows that cost a wide law less than another block would
Schemes = Sequence[tuple[Pattern, Scheme]]


def schemes_at(patterns: Iterable[Pattern], level: int) -> Schemes:
    return [(pattern, pattern.scheme(level)) for pattern in patterns]


def table_rows(schemes: Schemes) -> int:
    return sum(len(pattern.rows) * scheme.copies for pattern, scheme in schemes)


def table_numbers(law: Law, rows: int) -> int:
    return rows * (len(law.imputed) + 4)


def check_table(law: Law, rows: int) -> None:
    job = f"A completed table of {rows:,} rows"
    check_memory(table_numbers(law, rows), job, "Use MI1, or fewer draws or incomplete variables")


def quadrature(
    schemes: Schemes, theta: Array, level: int, tilt: Tilt | None = None, keep: bool = True
) -> list[Candidates]:
    """Deterministic candidates. `tilt` multiplies t by exp(delta times a variable's value)."""
    if not schemes:
        return []
    law = schemes[0][0].law
    keys = _keys(law) if any(scheme.kind != "smooth" for _, scheme in schemes) else law.sample.rows
    drafts = _drafts(schemes, theta, level, tilt or {})
    return _table(schemes, theta, (_by_rule(*each, keys) for each in drafts), keep)


def random_draws(
    patterns: list[Pattern], theta: Array, count: int, rng: np.random.Generator
) -> list[Candidates]:
    """Corder and Yang's candidates: from each variable's regression, with t(4) errors."""
    schemes = [(pattern, Scheme({}, pattern.missing, "smooth", count)) for pattern in patterns]

    def drawn(draft: Draft, scheme: Scheme, dimension: int) -> Candidates:
        normals = np.zeros((dimension, count, len(draft.rows)))
        offset = np.zeros(normals.shape[1:])
        for model, slots in zip(draft.law.imputed.values(), draft.slots):
            at = np.flatnonzero(slots >= 0)
            if model.family.normal:
                errors = rng.standard_t(4, (count, len(at)))
                offset[:, at] += 2.5 * np.log1p(errors**2 / 4) - errors**2 / 4
                normals[slots[at], :, at] = errors.T / np.sqrt(2)
            else:
                normals[slots[at], :, at] = rng.standard_normal((count, len(at))).T
        block, _, own = draft.completed(normals)
        return Candidates(block, offset - own)

    return _table(schemes, theta, (drawn(*each) for each in _drafts(schemes, theta, 0, {})), True)


def _drafts(
    schemes: Schemes, theta: Array, level: int, tilt: Tilt
) -> Iterator[tuple[Draft, Scheme, int]]:
    """Patterns whose schemes have one size share their drafts, however their variables differ."""
    law = schemes[0][0].law
    positions = {name: j for j, name in enumerate(law.imputed)}

    def size(pair: tuple[Pattern, Scheme]) -> tuple[int, int, int, str]:
        scheme, dimension = pair[1], len(pair[1].latent)
        if scheme.kind == "scattered":
            dimension = max(4, 1 << (dimension - 1).bit_length()) if len(schemes) > 1 else dimension
        return scheme.copies, scheme.nodes, dimension, scheme.kind

    for (copies, _, dimension, _), alike in groupby(sorted(schemes, key=size), size):
        group = list(alike)
        scheme = group[0][1]
        choices = np.full((len(positions), scheme.combinations, len(group)), -1, dtype=np.intp)
        slots = np.full((len(positions), len(group)), -1, dtype=np.intp)
        for number, (_, own) in enumerate(group):
            grid = np.indices(tuple(own.listed.values())).reshape(-1, scheme.combinations)
            choices[[positions[name] for name in own.listed], :, number] = grid
            slots[[positions[name] for name in own.latent], number] = np.arange(len(own.latent))
        rows = np.concatenate([pattern.rows for pattern, _ in group])
        which = np.repeat(np.arange(len(group)), [len(pattern.rows) for pattern, _ in group])
        for part in in_chunks(np.arange(len(rows)), _per_row(law, copies)):
            each = np.tile(part, scheme.combinations)
            listed = choices[:, :, which[part]].reshape(len(positions), -1)
            yield (
                Draft(law, theta, rows[each], listed, slots[:, which[each]], level, tilt),
                scheme,
                dimension,
            )


def _per_row(law: Law, copies: int) -> int:
    """What a row counts for in a block. A wide law spends much on each block, so it has fewer."""
    return max(copies // 2, 1) if law.wide else copies


def _by_rule(draft: Draft, scheme: Scheme, dimension: int, keys: Array) -> Candidates:
    """Nodes z of a rule become u = m + R z, where R R' = P^-1. Their offset is

    log(rule's weight) + z'z / 2 - u'u / 2 + log det R - log(own models' density of the values).
    """
    size, normals = len(draft.rows), np.zeros((0, 1, len(draft.rows)))
    offset, units, broad = np.zeros((1, size)), size // scheme.combinations, None
    if dimension:
        used = np.arange(dimension)[:, None] <= draft.slots.max(axis=0)
        probes = (
            2 * dimension
            if scheme.kind == "smooth"
            else max(8, min(4 * dimension, max(32, 2 * dimension)))
        )
        mean, precision = draft.normal_curve(balanced(dimension, probes))
        if scheme.kind == "scattered" and draft.law.wide:
            sharpened = np.einsum("nii->n", precision) - dimension
            near = (sharpened < rules.BROAD_PRECISION) & ((mean**2).sum(axis=1) < rules.BROAD_SHIFT)
            broad = near.reshape(-1, units).all(axis=0)
            near = np.tile(broad, scheme.combinations)
            mean[near] *= rules.BROAD_PULL
            precision[near] = (precision[near] + 2 * np.eye(dimension)) / 3
        root = (
            precision**-0.5
            if dimension == 1
            else np.linalg.inv(np.linalg.cholesky(precision)).swapaxes(1, 2)
        )
        keys = _staggered(keys[draft.rows], draft) if scheme.staggered else keys[draft.rows]
        nodes, offset = normal_rule(scheme.kind, dimension, scheme.nodes, keys)
        nodes = nodes * used[:, None]
        if scheme.kind == "scattered":  # a little wider, so that the integrand fades at the edges
            root = root * (1 + rules.SCATTER_WIDENING / np.sqrt(used.sum(axis=0)))[:, None, None]
        moved = (
            nodes * root[:, 0, 0]
            if dimension == 1
            else (root @ nodes.transpose(2, 0, 1)).transpose(1, 2, 0)
        )
        normals = moved + mean.T[:, None]
        offset = offset + (nodes**2 - normals**2).sum(axis=0) / 2
        offset += np.log(np.einsum("nii->ni", root)).sum(axis=1)
    with np.errstate(all="ignore"):
        block, _, own = draft.completed(normals)
    offset = offset - own + draft.tilted(block)
    filled = {name: block.flat(values).reshape(-1, units) for name, values in block.filled.items()}
    whole = Block(block.sample, draft.rows[:units], filled, scheme.copies)
    return Candidates(whole, offset.reshape(whole.shape), broad)


def _keys(law: Law) -> Array:
    """A number for each row that depends on its values' ranks, not its position or units."""
    frame, keys = law.sample.frame, np.ones(len(law.sample), dtype=np.int64)
    for name in sorted({n for m in law.models for n in (m.name, *m.predictors)}):
        if not frame[name].binary:
            ranks = np.searchsorted(frame[name].support, frame.values(name))
            if frame[name].kind != "number" and not frame[name].ordered:
                ranks = np.bincount(ranks)[ranks]  # a level's size, which its name cannot change
            keys = _mixed(keys, ranks)
    return keys


def _staggered(keys: Array, draft: Draft) -> Array:
    """Other keys for each combination of listed levels, again by the levels' sizes."""
    for (name, model), choices in zip(draft.law.imputed.items(), draft.choices):
        if (levels := model.variable.support) is not None and choices.min() >= 0:
            column = draft.law.sample.frame[name]
            keys = _mixed(keys, column.counts[np.searchsorted(column.support, levels)][choices])
    return keys


def _mixed(keys: Array, numbers: Array) -> Array:
    return (keys * 48271 + numbers) % (2**31 - 1)


def _table(
    schemes: Schemes, theta: Array, drafts: Iterable[Candidates], keep: bool
) -> list[Candidates]:
    """Join small drafts, which come in order of their copies, so that a pass has few blocks."""
    law, rows = schemes[0][0].law, table_rows(schemes)
    check_table(law, rows)
    keep = keep and rows * (law.columns.width if law.wide else law.size) < _CACHED_NUMBERS
    batches: list[list[Candidates]] = []
    for draft in drafts:
        copies, batch = draft.block.copies, batches[-1] if batches else []
        units = sum(len(each.block.rows) for each in batch)
        idle = copies * units - sum(each.offset.size for each in batch)
        fits = _per_row(law, copies) * (units + len(draft.block.rows)) <= BLOCK_ROWS
        if batch and fits and idle <= _PADDING * law.wide:
            batch.append(draft)
        else:
            batches.append([draft])
        advance()
    return [within_support(law, theta, _joined(batch, keep)) for batch in batches]


def _joined(batch: list[Candidates], keep: bool) -> Candidates:
    """Rows with fewer candidates than the last are padded with some of no weight."""
    last = batch[-1].block
    if len(batch) == 1:
        _, offset, broad = batch[0]
        block = replace(last, keep=keep)
        return Candidates(block, offset, broad if broad is not None and broad.any() else None)
    picks = [np.minimum(np.arange(last.copies), each.block.copies - 1) for each in batch]
    filled = {
        name: np.hstack(
            [
                np.broadcast_to(c.block.filled[name], c.block.shape)[at]
                for c, at in zip(batch, picks)
            ]
        )
        for name in last.filled
    }
    offsets = [
        np.where((at == np.arange(last.copies))[:, None], c.offset[at], -np.inf)
        for c, at in zip(batch, picks)
    ]
    rows = np.concatenate([each.block.rows for each in batch])
    broad = np.concatenate(
        [np.zeros(len(c.block.rows), bool) if c.broad is None else c.broad for c in batch]
    )
    block = Block(last.sample, rows, filled, last.copies, keep)
    return Candidates(block, np.hstack(offsets), broad if broad.any() else None)
