"""Rows grouped by which values they lack, and how each group is to be integrated."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.design import Design
from cmformula.formulas.parsing.syntax import Node
from cmformula.likelihood import rules
from cmformula.likelihood.law import Law

_SAMPLED = 128  # candidates at the first level, where the discrete values are too many to list


def group_by_gaps(frame: Frame, names: list[str], rows: Array) -> Iterator[tuple[list[str], Array]]:
    """Each pattern's missing variables, with its rows."""
    codes = np.zeros(len(rows), dtype=np.intp)
    for name in names:
        codes = pd.factorize(2 * codes + frame[name].missing[rows], sort=True)[0]
    order = np.argsort(codes, kind="stable")
    for group in np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1):
        if len(group):
            yield [name for name in names if frame[name].missing[group[0]]], group


@dataclass(frozen=True, eq=False)
class Pattern:
    """Discrete values are listed first, then continuous ones given those, then the outcome."""

    law: Law
    missing: list[str]
    rows: Array

    def _of(self, *families: str) -> list[str]:
        variables = self.law.sample.variables
        return [n for n in self.missing if variables[n].family in families and n != self.last]

    @cached_property
    def last(self) -> str | None:
        """A numeric outcome on which no other model depends: it gets a short rule of its own."""
        name = self.law.outcome
        if name in self.missing and self.law.is_leaf(name):
            return name if self.law.sample.variables[name].support is None else None
        return None

    @cached_property
    def discrete(self) -> list[str]:
        return self._of("binomial", "categorical")

    @cached_property
    def counts(self) -> list[str]:
        return self._of("poisson")

    @cached_property
    def continuous(self) -> list[str]:
        return self._of("gaussian")

    @cached_property
    def curved_designs(self) -> set[Design]:
        """The designs that are not linear in the continuous missing values, on their own scales."""
        return {
            design
            for design in self.law.designs
            for term in (*design.formula.terms, *((node,) for node in design.formula.offsets))
            if sum(map(self._degree, term)) > 1
        }

    def _degree(self, node: Node) -> int:
        held = [name for name in node.variables if name in self.continuous]
        if not held:
            return 0
        left = self.law.imputed[held[0]].design.formula.left
        inner = node.args[0] if node.calls("scale", "center", "standardize", "offset") else node
        return 1 if left is not None and inner.text == left.text else 2

    @property
    def combinations(self) -> int:
        return math.prod(self.law.imputed[name].equations + 1 for name in self.discrete)

    def nodes(self, level: int) -> int:
        return rules.size(len(self.continuous), level, bool(self.curved_designs))

    def sampled(self, level: int) -> int:
        """The number of Sobol points, if listing every combination would cost too much, or 0."""
        count = _SAMPLED << level
        return count if self.discrete and self.combinations * self.nodes(level) > 2 * count else 0

    def last_nodes(self, level: int) -> int:
        if self.last is None:
            return 1
        poisson = self.law.sample.variables[self.last].family == "poisson"
        return rules.count_nodes(level) if poisson else 3 + level

    def copies(self, level: int) -> int:
        listed = self.sampled(level) or self.combinations * self.nodes(level)
        return listed * self.last_nodes(level) * rules.count_nodes(level) ** len(self.counts)

    def exact(self, level: int) -> bool:
        return len(self.discrete) == len(self.missing) and not self.sampled(level)


def patterns_of(law: Law, rows: Array) -> list[Pattern]:
    groups = group_by_gaps(law.sample.frame, list(law.imputed), rows)
    return [Pattern(law, missing, group) for missing, group in groups if missing]


def table_rows(patterns: list[Pattern], level: int) -> int:
    return sum(len(pattern.rows) * pattern.copies(level) for pattern in patterns)
