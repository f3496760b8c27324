"""Rows grouped by which values they lack, and how each group is to be integrated."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.formulas.parsing.syntax import Node
from cmformula.likelihood.law import Law
from cmformula.likelihood.nodes import Kind, count_nodes, smooth_size
from cmformula.models.family import Values

# Candidates for a row at the first level, where its values are too many to list.
_SCATTERED, _SCATTERED_IF_WIDE = 128, 32


def group_by_gaps(frame: Frame, names: list[str], rows: Array) -> Iterator[tuple[list[str], Array]]:
    """Each pattern's missing variables, with its rows."""
    codes = np.zeros(len(rows), dtype=np.int64)
    for number, name in enumerate(names, start=1):
        codes = 2 * codes + frame[name].missing[rows]
        if number % 30 == 0:  # before they overflow
            codes = pd.factorize(codes, sort=True)[0]
    order = np.argsort(codes, kind="stable")
    for group in np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1):
        if len(group):
            yield [name for name in names if frame[name].missing[group[0]]], group


class Scheme(NamedTuple):
    """Every combination of the `listed` variables' values, each with a rule of `nodes` points over
    the standard normal variables from which the `latent` ones are made. If `staggered`, each
    combination has scattered points of its own."""

    listed: dict[str, int]
    latent: list[str]
    kind: Kind = "smooth"
    nodes: int = 1
    staggered: bool = False

    @property
    def combinations(self) -> int:
        return math.prod(self.listed.values())

    @property
    def copies(self) -> int:
        return self.combinations * self.nodes


@dataclass(frozen=True, eq=False)
class Pattern:
    """`bends` are the sets of continuous variables in which the integrand is not near normal."""

    law: Law
    missing: list[str]
    rows: Array
    bends: set[frozenset[str]]

    def _of(self, *kinds: Values) -> list[str]:
        return [name for name in self.missing if self.law.imputed[name].family.values in kinds]

    @property
    def _counts(self) -> list[str]:
        """Those that are listed on a lattice. A long-tailed count is drawn by its quantiles."""
        return [n for n in self._of(Values.COUNT) if not self.law.imputed[n].family.long_tailed]

    def _options(self, names: Iterable[str], level: int) -> dict[str, int]:
        supports = {name: self.law.imputed[name].variable.support for name in names}
        return {n: count_nodes(level) if s is None else len(s) for n, s in supports.items()}

    def scheme(self, level: int) -> Scheme:
        levelled = self._of(Values.BINARY, Values.UNORDERED, Values.ORDERED)
        listed = self._options((n for n in self.missing if n in levelled + self._counts), level)
        latent = [name for name in self.missing if name not in listed]
        scattered = (_SCATTERED_IF_WIDE if self.law.wide else _SCATTERED) << level
        if not latent:
            full = Scheme(listed, latent)
        elif not any(bend.issubset(latent) for bend in self.bends):
            full = Scheme(listed, latent, "smooth", smooth_size(len(latent), level))
        elif len(latent) == 1:
            full = Scheme(listed, latent, "even", 16 << level)
        else:
            full = Scheme(listed, latent, "scattered", min(64 << level, scattered))
        # A count has no smooth quantiles, so it is listed even at some cost.
        most = 2 * scattered * (8 if self._counts else 1)
        if not listed or len(self.missing) == 1 or full.copies <= most:
            return full
        return self.scattered(scattered, scattered // 2)

    def scattered(self, count: int, most_listed: int) -> Scheme:
        """About `count` candidates. Unordered levels are listed while they are few, since no
        normal curve leads to the likely ones."""
        listed: dict[str, int] = {}
        nominal = self._of(Values.UNORDERED) + self._of(Values.BINARY)
        for name, size in self._options(nominal, 0).items():
            if math.prod(listed.values()) * size <= (most_listed // 4 if listed else most_listed):
                listed[name] = size
        latent = [name for name in self.missing if name not in listed]
        nodes = max(count >> (math.prod(listed.values()).bit_length() - 1), 8)
        return Scheme(listed, latent, "scattered", nodes)

    def exact(self, level: int) -> bool:
        return not self.scheme(level).latent and not self._counts


def patterns_of(law: Law, rows: Array) -> list[Pattern]:
    groups, bends = group_by_gaps(law.sample.frame, list(law.imputed), rows), _bends(law)
    return [Pattern(law, missing, group, bends) for missing, group in groups if missing]


def all_missing(law: Law, rows: Array) -> Pattern:
    """As if no row showed any incomplete variable."""
    return Pattern(law, list(law.imputed), rows, _bends(law))


def _bends(law: Law) -> set[frozenset[str]]:
    """Variables in a term that is not linear in them on their own scales, or in a mixture."""
    lefts = {n: m.design.formula.left for n, m in law.imputed.items() if m.variable.support is None}
    bends: set[frozenset[str]] = set()
    for model in law.models:
        if model.family.long_tailed:
            touched = model.predictors if model.family.spread else ()
            bends.update(frozenset([name]) for name in (model.name, *touched))
    for formula in (design.formula for design in law.designs if lefts):
        for term in (*formula.terms, *((node,) for node in formula.offsets)):
            held = [(name, node) for node in term for name in node.variables if name in lefts]
            for position, (name, node) in enumerate(held):
                bends.update(frozenset([name, other]) for other, _ in held[:position])
                if not _is_linear(node, lefts[name]):
                    bends.add(frozenset([name]))
    return bends


def _is_linear(node: Node, left: Node | None) -> bool:
    inner = node.args[0] if node.calls("scale", "center", "standardize", "offset") else node
    return left is not None and inner.text == left.text
