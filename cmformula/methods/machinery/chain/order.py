"""The order of a chain's turns.

Given each other, variables that are tightly linked can hardly move, so a chain that draws them one
at a time sticks. Where a row lacks several of them, each is instead drawn without those that follow
it, which draws them all afresh. The same is done for any that are mostly missing together.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.methods import rules
from cmformula.tables.columns import Columns
from cmformula.tables.sample import Block, Sample


class Turn(NamedTuple):
    """`name` is drawn in `rows`, from a model without the variables `left_out`."""

    name: str
    rows: Array
    left_out: frozenset[str]


def turns(sample: Sample, names: list[str], columns: Columns) -> list[list[Turn]]:
    """A list for each group of variables. A group's models are all fitted before it is drawn."""
    return [_group_turns(sample, group) for group in _groups(sample, names, columns)]


def _group_turns(sample: Sample, group: list[str]) -> list[Turn]:
    patterns = [each for each in group_by_gaps(sample.frame, group, sample.rows) if each[0]]
    patterns.sort(key=lambda pattern: (len(pattern[0]) < 2, -len(pattern[1])))
    least = rules.COMMON_PATTERN_SHARE * sum(len(rows) for _, rows in patterns)
    found: dict[tuple[str, frozenset[str]], list[Array]] = {}
    for number, (missing, rows) in enumerate(patterns):
        in_sequence = number < rules.MOST_PATTERNS and len(rows) >= least
        for position, name in enumerate(missing, start=1):
            later = frozenset(missing[position:] if in_sequence else ())
            found.setdefault((name, later), []).append(rows)
    listed = [
        Turn(name, np.sort(np.concatenate(rows)), later) for (name, later), rows in found.items()
    ]
    return sorted(listed, key=lambda turn: group.index(turn.name))


def _groups(sample: Sample, names: list[str], columns: Columns) -> list[list[str]]:
    if len(names) < 2:
        return [names]
    gaps = np.array([sample.frame[name].missing for name in names], dtype=np.float32)
    both = gaps @ gaps.T
    linked = both >= rules.MISSING_TOGETHER_SHARE * (np.diag(both)[:, None] + np.diag(both) - both)
    if (
        shared := ~linked
        & (both >= max(rules.TIGHT_PAIR_ROWS, rules.TIGHT_PAIR_SHARE * len(sample)))
    ).any():
        linked |= shared & (_partial_correlations(sample, names, columns) > rules.TIGHT_CORRELATION)
    groups: list[list[str]] = []
    for j, name in enumerate(names):
        joined = [g for g in groups if any(linked[j, names.index(other)] for other in g)]
        groups = [g for g in groups if g not in joined]
        groups.append(sorted([name, *(other for g in joined for other in g)], key=names.index))
    return sorted(groups, key=lambda group: names.index(group[0]))


def _partial_correlations(sample: Sample, names: list[str], columns: Columns) -> Array:
    """The largest between two variables' columns, given all the others, in the complete rows."""
    rows = sample.split(sample.rows, names)[0][:20_000]
    found = np.zeros((len(names), len(names)))
    if len(rows) < columns.width + rules.CORRELATION_SPARE_ROWS:
        return found
    matrix = columns.matrix(Block(sample, rows))[:, 0]
    matrix -= matrix.mean(axis=1, keepdims=True)
    matrix /= np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
    precision = np.linalg.inv(matrix @ matrix.T + 1e-8 * np.eye(len(matrix)))
    partial = abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    for i, j in combinations(range(len(names)), 2):
        pair = np.ix_(columns.holding(names[i]), columns.holding(names[j]))
        found[i, j] = found[j, i] = partial[pair].max(initial=0)
    return found
