"""The names in formulas, matched to headers that may be in another letter case."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from cmformula.data.exports import Export
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node


def matched(
    source: Export, formulas: Sequence[Formula], columns: Iterable[object] = ()
) -> tuple[Export, dict[str, str]]:
    """`Export.matched`, for the names in `formulas` and for `columns` that arguments name."""
    wanted = [name for formula in formulas for name in _columns(formula)]
    wanted += [name for name in columns if isinstance(name, str)]
    return source.matched(wanted, {name for formula in formulas for name in _names(formula)})


def respelt(formula: Formula, spelling: Mapping[str, str]) -> Formula:
    def change(node: Node) -> Node | None:
        if node.kind == "name" and node.value in spelling:
            return replace(node, value=spelling[node.value])
        return None

    if not spelling:
        return formula
    left = formula.left.rewritten(change) if formula.left else None
    return Formula(left, formula.right.rewritten(change), formula.context)


def _names(formula: Formula) -> Iterator[str]:
    for side in filter(None, (formula.left, formula.right)):
        yield from (node.value for node in side.walk() if node.kind == "name")


def _columns(formula: Formula) -> list[str]:
    """The names that can only be columns. A constant such as T keeps its meaning inside a call."""
    bare = {node.text for node in (formula.left, *formula.factors) if node}
    return [n for n in _names(formula.bound(None)) if n not in ("T", "F") or n in bare]
