"""The operators of a model formula, expanded into formulaic's terms in R's order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

from formulaic.parser.types import Factor, Term

from cmformula.formulas.parsing.syntax import Node

MAX_TERMS = 2_000
_MAX_WORK = 500_000
Product = tuple[Node, ...]


class Expansion:
    """The terms, offsets and intercept that the right side of a formula stands for. `random` is
    its `(1 | g)`, which is no term."""

    def __init__(self, right: Node) -> None:
        self.intercept = True
        self.random: Node | None = None
        self.hints: list[str] = []
        self._nodes: dict[str, Node] = {}
        self._work = 0
        terms = sorted(self._expand(right, True), key=lambda term: len(term.factors))
        rank = {text: position for position, text in enumerate(self._nodes)}
        products = [
            tuple(
                self._nodes[text]
                for text in sorted((f.expr for f in t.factors), key=rank.__getitem__)
            )
            for t in terms
        ]
        self.nodes = tuple(self._nodes.values())
        self.offsets = tuple(node for node in self.nodes if node.calls("offset"))
        self.terms: tuple[Product, ...] = tuple(
            term for term in products if not any(node.calls("offset") for node in term)
        )

    def _expand(self, node: Node, adding: bool) -> list[Term]:
        if node.kind == "group" and _is_bar(node.args[0]):
            return self._random(node, adding)
        if node.kind == "group":
            return self._expand(node.args[0], adding)
        if node.kind == "sum":
            return self._sum(node, zip(node.keys, node.args), adding)
        if node.kind == "constant":
            return self._constant(node, adding)
        if node.kind == "operator":
            if len(node.args) == 1 and node.value in "+-":
                return self._sum(node, [(node.value, node.args[0])], adding)
            if node.value == "^":
                return self._power(node, adding)
            if node.value in (":", "*", "/", "%in%"):
                return self._product(node, adding)
            if node.value == "|":
                raise node.span.error(
                    "Formulas in parts are not supported. For a random intercept write "
                    "+ (1 | cluster), in brackets; for a logical 'or' write I(a | b)."
                )
        self._nodes.setdefault(node.text, node)
        return [Term([Factor(node.text)])]

    def _sum(self, node: Node, items: Iterable[tuple[str, Node]], adding: bool) -> list[Term]:
        terms: dict[Term, None] = {}
        for sign, item in items:
            for term in self._expand(item, adding == (sign == "+")):
                if sign == "+":
                    terms[term] = None
                else:
                    terms.pop(term, None)
                self._work += 1
            self._guard(node, len(terms))
        return list(terms)

    def _random(self, node: Node, adding: bool) -> list[Term]:
        effect, group = node.args[0].args
        if effect.text != "1":
            raise node.span.error(
                f"Random slopes are not supported. Write (1 | {group.text}) for a random "
                "intercept, whose standard errors are cluster-robust. For a logical 'or' write "
                "I(a | b)."
            )
        if group.calls("factor", "as.factor") and len(group.args) == 1:
            group = group.args[0]
        if group.kind != "name":
            raise node.span.error(
                "A random intercept takes one column of cluster labels, and a second grouping is "
                "not supported. Keep the highest level, or make one column of the combinations."
            )
        if adding and self.random is not None and self.random.text != node.text:
            raise node.span.error(
                f"A second grouping is not supported. Keep {self.random.text} or {node.text}: if "
                "they are nested, the higher level. The other can be a factor() term."
            )
        if adding or (self.random is not None and self.random.text == node.text):
            self.random = node if adding else None
        return []

    def _constant(self, node: Node, adding: bool) -> list[Term]:
        if isinstance(node.value, str):
            raise node.span.error("Quoted text is not a term. Put a column's name in `backticks`.")
        if node.value is None:
            return []
        if node.value not in (0, 1):
            raise node.span.error(
                "The only numbers that are terms are 0 and 1. Put arithmetic inside I()."
            )
        self.intercept = adding == (node.value == 1)
        return []

    def _product(self, node: Node, adding: bool) -> list[Term]:
        for inner in (n for n in _terms_within(node) if _is_bar(n)):
            raise inner.span.error(
                "A random intercept cannot be part of an interaction, and random slopes are not "
                "supported. Add it by itself, as in + (1 | cluster). For a logical 'or' write "
                "I(a | b)."
            )
        left, right = (self._expand(side, adding) for side in node.args)
        if not left or not right:
            raise node.span.error(
                f"Each side of {node.value} needs a variable. Put arithmetic inside I()."
            )
        if node.value == "/":
            return self._unique(node, chain(left, (_joined(left) * term for term in right)))
        if node.value == "%in%":
            whole = _joined(right)
            return self._unique(node, (term * whole for term in left))
        crossed = (a * b for a in left for b in right)
        return self._unique(node, crossed if node.value == ":" else chain(left, right, crossed))

    def _power(self, node: Node, adding: bool) -> list[Term]:
        order = node.args[1].value if node.args[1].kind == "constant" else None
        if not isinstance(order, float) or not order.is_integer() or order < 1:
            raise node.span.error(
                "Outside a call, ^ takes a whole number and crosses terms. "
                f"For arithmetic write I({node.text[:60]})."
            )
        terms = base = self._expand(node.args[0], adding)
        if len(base) == 1 and order > 1:
            self.hints.append(
                f"{node.text} is just {node.args[0].text} in a formula, as in R. "
                f"For the power write I({node.text})."
            )
        for _ in range(min(int(order), len(base)) - 1):
            previous, terms = terms, self._unique(node, (a * b for a in base for b in terms))
            if terms == previous:
                break
        return terms

    def _unique(self, node: Node, terms: Iterable[Term]) -> list[Term]:
        kept: dict[Term, None] = {}
        for term in terms:
            kept[term] = None
            self._work += len(term.factors)
            self._guard(node, len(kept))
        return list(kept)

    def _guard(self, node: Node, count: int) -> None:
        if count > MAX_TERMS or self._work > _MAX_WORK:
            raise node.span.error(
                f"This expands beyond the limit of {MAX_TERMS:,} terms. "
                "Lower the order of the interactions, or list the ones that you need."
            )


def _terms_within(node: Node) -> Iterator[Node]:
    """The sums and brackets just below an operator, with their items."""
    for arg in node.args:
        yield arg
        if arg.kind in ("group", "sum"):
            yield from _terms_within(arg)


def _is_bar(node: Node) -> bool:
    return node.kind == "operator" and node.value == "|" and len(node.args) == 2


def computes(node: Node) -> bool:
    """Is this a value for each row, such as `x > 0`, although it stands outside any call?"""
    return node.kind == "operator" and node.value not in ("+", "-", "*", "/", ":", "^", "%in%")


def _joined(terms: list[Term]) -> Term:
    return Term(factor for term in terms for factor in term.factors)
