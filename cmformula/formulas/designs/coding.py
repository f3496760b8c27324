"""How a factor becomes columns: R's rules, with formulaic's contrast matrices."""

from __future__ import annotations

import numpy as np
from formulaic.transforms.contrasts import ContrastsRegistry

from cmformula.data.frame import Array
from cmformula.formulas.parsing.algebra import Product
from cmformula.formulas.vocabulary.factors import check_levels, level_position
from cmformula.formulas.vocabulary.values import Contrast, Misuse, Value

Coding = tuple[list[str], Array]


def uses_contrasts(
    terms: tuple[Product, ...], levelled: set[str], intercept: bool
) -> list[list[bool]]:
    """For each factor of each term: is it coded by contrasts, or by a column for every level?

    Contrasts serve when the rest of the term lies within an earlier term. Without an intercept,
    the first factor with levels takes the intercept's place.
    """
    if not levelled:
        return [[True] * len(term) for term in terms]
    sets = [frozenset(node.text for node in term) for term in terms]
    flags = []
    for position, term in enumerate(terms):
        row = []
        for node in term:
            rest = sets[position] - {node.text}
            contrasts = (
                node.text not in levelled or not rest or any(map(rest.issubset, sets[:position]))
            )
            if node.text in levelled and not intercept:
                contrasts, intercept = False, True
            row.append(contrasts)
        flags.append(row)
    return flags


def coding_of(value: Value, contrasts: bool) -> Coding:
    """The suffixes of a factor's columns, and a matrix with a row for each, by level."""
    levels, count = list(value.levels), len(value.levels)
    check_levels(count)
    if count < 2:
        raise Misuse("This factor has fewer than two levels. Remove it from the formula.")
    if not contrasts:
        return levels, np.eye(count)
    contrast = value.contrast or Contrast("poly" if value.ordered else "treatment")
    if contrast.size not in (0, count):
        raise Misuse(f"The coding is for {contrast.size} levels, but the factor has {count}.")
    if contrast.scheme in ("treatment", "SAS"):
        base = count - 1 if contrast.scheme == "SAS" else 0
        if contrast.reference:
            base = level_position(levels, contrast.reference, contrast.first)
        names = [str(j + 1) for j in range(count)] if contrast.numbered else levels
        return names[:base] + names[base + 1 :], np.delete(np.eye(count), base, axis=0)
    if contrast.scheme == "poly" and count > 25:
        raise Misuse("An ordered factor has at most 25 levels. Use factor(x, ordered = FALSE).")
    matrix = getattr(ContrastsRegistry, contrast.scheme)().get_coding_matrix(levels)
    numbered = [str(j) for j in range(1, count)]
    suffixes = list(matrix.columns) if contrast.scheme == "poly" else numbered
    return suffixes, np.asarray(matrix, dtype=float).T
