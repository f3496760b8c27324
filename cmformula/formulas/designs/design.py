"""A formula frozen on a frame, which builds the same columns for any rows and any imputation."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.coding import Coding, coding_of, uses_contrasts
from cmformula.formulas.designs.evaluator import Evaluator, Rows, located
from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.factors import MAX_COLUMNS
from cmformula.formulas.vocabulary.functions import plain_name
from cmformula.formulas.vocabulary.values import Value

_Piece = tuple[str, bool | bytes]  # a factor's text, and whether contrasts code it, or what does
# These keep empty levels, where an imputed row may yet fall.
_GRIDS = ("cut", "interaction", "strata")


class Design:
    """`names` are R's names of the columns; `terms_of` and `variables_of` say what is in each."""

    def __init__(self, formula: Formula, frame: Frame) -> None:
        self.formula = formula
        self._evaluate = Evaluator(formula, frame)
        self._nodes = {node.text: node for node in formula.factors}
        values, width = {}, 0
        for node in formula.factors:
            values[node.text] = self._learn(node, frame)
            width += len(values[node.text].suffixes[1:])
            _check_width(width, node)
        self._levels = {text: value.levels for text, value in values.items() if value.levels}
        named = (node for node in formula.factors if node.kind == "name")
        self._plain = {node.text: node.value for node in named if node.text not in self._levels}
        self._holding: dict[frozenset[str], list[int]] = {}
        self._codings: dict[_Piece, Coding] = {}
        self._columns: list[tuple[tuple[_Piece, int], ...]] = []
        self.names: list[str] = []
        self.variables_of: list[tuple[str, ...]] = []
        self.terms_of: list[tuple[Node, ...]] = []
        if formula.intercept:
            self._columns.append(())
            self.names.append("(Intercept)")
            self.variables_of.append(())
            self.terms_of.append(())
        flags = uses_contrasts(formula.terms, set(self._levels), formula.intercept)
        for term, contrasts in zip(formula.terms, flags):
            self._add_term(term, contrasts, values)

    @property
    def level_counts(self) -> dict[str, int]:
        return {text: len(levels) for text, levels in self._levels.items()}

    def _learn(self, node: Node, frame: Frame) -> Value:
        value = self._evaluate(node, frame)
        if not value.by_row:
            raise node.span.error(f"{node.text[:80]} is the same for every row. Remove it.")
        if value.data.shape[bool(value.suffixes) :] != frame.shape:
            raise node.span.error(f"{node.text[:80]} does not give one value for each row.")
        if node.kind != "name":
            undefined = _undefined(value) & frame.observed_in(node.variables)
            if undefined.any():
                raise node.span.error(
                    f"{node.text[:80]} is undefined or infinite in {frame.name_rows(undefined)}, "
                    "where its variables are observed. Change it so that it covers all values."
                )
            if value.labelled and not (node.kind == "call" and plain_name(node.value) in _GRIDS):
                return value.recoded(value.seen_levels())
        return value

    def _add_term(
        self, term: tuple[Node, ...], contrasts: list[bool], values: dict[str, Value]
    ) -> None:
        choices = []
        for node, flag in zip(term, contrasts):
            piece, value = (node.text, flag), values[node.text]
            if piece not in self._codings and _levelled(value):
                with located(node):
                    self._codings[piece] = coding_of(value, flag)
            coding = self._codings.get(piece)
            suffixes = coding[0] if coding else value.suffixes or [""]
            choices.append([((piece, j), node.text + end) for j, end in enumerate(suffixes)])
        _check_width(len(self.names) + math.prod(map(len, choices)), term[-1])
        variables = term_variables(term)
        for cell in product(*reversed(choices)):
            keys, names = zip(*cell)
            self._columns.append(keys)
            self.names.append(":".join(reversed(names)))
            self.variables_of.append(variables)
            self.terms_of.append(term)

    def recoded(self, node: Node, table: Array) -> Design:
        """With the main effect of a factor coded by `table`, (columns, levels)."""
        design, piece = copy.copy(self), (node.text, table.tobytes())
        suffixes = [f"[{j + 1}]" for j in range(len(table))]
        first = self.terms_of.index((node,))
        before, after = slice(first), slice(first + self.terms_of.count((node,)), None)
        replaced: dict[str, list[Any]] = {
            "_columns": [((piece, j),) for j in range(len(table))],
            "names": [node.text + suffix for suffix in suffixes],
            "variables_of": [self.variables_of[first]] * len(table),
            "terms_of": [(node,)] * len(table),
        }
        for name, own in replaced.items():
            setattr(design, name, [*getattr(self, name)[before], *own, *getattr(self, name)[after]])
        design._codings, design._holding = {**self._codings, piece: (suffixes, table)}, {}
        for name in ("keys", "_recipes"):
            vars(design).pop(name, None)
        return design

    def _value(self, text: str, rows: Rows) -> Value:
        value = self._evaluate(self._nodes[text], rows)
        levels = self._levels.get(text, ())
        return value if value.levels == levels else value.recoded(levels)

    def codes(self, text: str, rows: Rows) -> Array:
        """The level of the factor that is spelt `text`, from zero."""
        return self._value(text, rows).data

    def matrix(self, rows: Rows) -> Array:
        """The design with its columns first: shape (columns, *rows.shape)."""
        return self._fill(np.empty((len(self._columns), *rows.shape)), rows, range(len(self.names)))

    @cached_property
    def keys(self) -> list[Hashable]:
        """What each column is. On one frame, columns with equal keys are equal."""
        return [frozenset(column) for column in self._columns]

    def write(self, targets: Mapping[int, Array], rows: Rows) -> None:
        """Put some columns, by their positions, into arrays of the shape of `rows`."""
        self._fill(targets, rows, targets)

    def rebuilt(self, earlier: Array, rows: Rows, changed: frozenset[str]) -> Array:
        """A copy of an earlier matrix of these rows, after some variables have changed."""
        if changed not in self._holding:
            held = enumerate(self.variables_of)
            self._holding[changed] = [j for j, names in held if not changed.isdisjoint(names)]
        return self._fill(earlier.copy(), rows, self._holding[changed])

    @cached_property
    def _recipes(self) -> tuple[list[tuple[_Piece, int]], list[list[int]]]:
        """The distinct vectors of which columns are products, and each column's, by position."""
        places: dict[tuple[_Piece, int], int] = {}
        recipes = [[places.setdefault(key, len(places)) for key in keys] for keys in self._columns]
        return list(places), recipes

    def _fill(self, matrix: Any, rows: Rows, columns: Iterable[int]) -> Array:
        (keys, recipes), plain = self._recipes, self._plain
        vectors: list[Any] = [None] * len(keys)
        pieces: dict[_Piece, list[Array]] = {}
        with np.errstate(all="ignore"):
            for column in columns:
                recipe, out = recipes[column], matrix[column]
                for place in recipe:
                    if vectors[place] is not None:
                        continue
                    piece, j = keys[place]
                    if piece[0] in plain:
                        vectors[place] = rows.values(plain[piece[0]])
                    else:
                        pieces[piece] = pieces.get(piece) or self._piece(piece, rows)
                        vectors[place] = pieces[piece][j]
                if len(recipe) < 2:
                    out[...] = vectors[recipe[0]] if recipe else 1.0
                    continue
                np.multiply(vectors[recipe[0]], vectors[recipe[1]], out)
                for place in recipe[2:]:
                    out *= vectors[place]
        return matrix

    def _piece(self, piece: _Piece, rows: Rows) -> list[Array]:
        value, coding = self._value(piece[0], rows), self._codings.get(piece)
        if coding:
            return list(value.lookup(coding[1]))
        return list(value.data) if value.suffixes else [value.data]

    def offset(self, rows: Rows) -> Array | None:
        if not self.formula.offsets:
            return None
        total = sum(self._evaluate(node, rows).data for node in self.formula.offsets)
        return np.broadcast_to(total, rows.shape)

    def computed_from(self, among: set[str]) -> list[Node]:
        """The factors that are functions of one of these variables."""
        return [n for n in self._nodes.values() if n.kind != "name" and among & set(n.variables)]

    def undefined(self, rows: Rows, among: set[str]) -> dict[Node, Array]:
        """Where each computed factor that holds one of the variables `among` has no value."""
        masks = {
            node: _undefined(self._value(node.text, rows)) for node in self.computed_from(among)
        }
        return {n: np.broadcast_to(mask, rows.shape) for n, mask in masks.items() if mask.any()}


def _check_width(count: int, node: Node) -> None:
    if count > MAX_COLUMNS:
        raise node.span.error(
            f"The design has more than {MAX_COLUMNS:,} columns, which is the limit. "
            "Use fewer interactions or levels."
        )


def _levelled(value: Value) -> bool:
    return value.kind != "number"


def _undefined(value: Value) -> Array:
    finite = np.isfinite(value.data)
    return ~np.asarray(finite.all(axis=0) if value.suffixes else finite)
