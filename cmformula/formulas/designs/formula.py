"""A parsed formula: its response, its terms and the columns that they need."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from cmformula.formulas.parsing.algebra import Expansion, Product, computes
from cmformula.formulas.parsing.foreign import foreign_text
from cmformula.formulas.parsing.parser import parse
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.formulas.vocabulary.contrasts import NAMED_CODINGS
from cmformula.formulas.vocabulary.functions import FUNCTIONS, advice_on, known_function
from cmformula.formulas.vocabulary.surv import surv_in
from cmformula.support.errors import FormulaError, Note, UnknownColumnError, suggestion, warn_of

_NAMED_CONSTANTS = {"T": True, "F": False, "pi": math.pi, "np.pi": math.pi, "np.inf": math.inf}
_BUILT_IN: dict[str, Mapping[str, Any]] = {"builtin": _NAMED_CONSTANTS, "coding": NAMED_CODINGS}
_MAX_SUBSTITUTED = 1_000_000


@dataclass(frozen=True, eq=False)
class Formula:
    """Each term is a product of factors, in R's order. `.` is a factor until the data are known."""

    left: Node | None
    right: Node
    context: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, source: Any, context: Mapping[str, Any] | None = None) -> Formula:
        """From text, a `formulaic.Formula` or a `patsy.ModelDesc`."""
        if context is not None and not (
            isinstance(context, Mapping) and all(isinstance(name, str) for name in context)
        ):
            raise FormulaError('context maps names to functions, as in context={"f": f}.')
        formula = cls(*parse(_as_text(source)), context or {})
        formula.check_functions()
        _ = formula.terms
        return formula

    def check_functions(self) -> None:
        for node in (n for side in self._sides for n in side.walk() if n.kind == "call"):
            if not callable(self.context.get(node.value)) and not known_function(node.value):
                known = [*FUNCTIONS, *self.context]
                advice = advice_on(node.value) or suggestion(node.value[:80], known)
                raise node.span.error(
                    f"Unknown function {node.value[:80]!r}.{advice} "
                    "A function of your own goes in context=."
                )

    def __str__(self) -> str:
        return f"{self.left.text if self.left else ''} ~ {self.right.text}".strip()

    __repr__ = __str__

    @property
    def _sides(self) -> tuple[Node, ...]:
        return (self.left, self.right) if self.left else (self.right,)

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self.right)

    @property
    def terms(self) -> tuple[Product, ...]:
        return self._expansion.terms

    @property
    def offsets(self) -> tuple[Node, ...]:
        return self._expansion.offsets

    @property
    def intercept(self) -> bool:
        return self._expansion.intercept

    @property
    def grouping(self) -> str | None:
        """The column of clusters in `(1 | g)`."""
        random = self._expansion.random
        return None if random is None else random.variables[0]

    def refuse_random(self, remedy: str) -> None:
        if (random := self._expansion.random) is not None:
            raise random.span.error(f"{random.text} is a random intercept. {remedy}")

    @property
    def notes(self) -> list[Note]:
        return [Note(hint, serious=True, code="formula-power") for hint in self._expansion.hints]

    @cached_property
    def factors(self) -> tuple[Node, ...]:
        """Every distinct factor of the terms, and the offsets."""
        nodes = [node for term in self.terms for node in term]
        return tuple({node.text: node for node in (*nodes, *self.offsets)}.values())

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return term_variables(self.factors)

    @cached_property
    def indicators(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for node in self.factors for name in node.indicators))

    @property
    def has_dot(self) -> bool:
        return any(node.kind == "dot" for node in self.factors)

    @property
    def response(self) -> str:
        """The one column on the left side, or of a time to an event, that of the exit."""
        assert self.left is not None
        surv = surv_in(self.left)
        if surv is None or surv.entry is None:
            return self.left.variables[0]
        return next(name for name in surv.time.variables if name not in surv.entry.variables)

    def bound(self, columns: Collection[str] | None, dot: Sequence[str] = ()) -> Formula:
        """Settle what each name means, and `.`, given the data's columns (None: without data)."""

        everything = _sum([name_node(name) for name in dot], grouped=True) if dot else None
        if everything:
            _check_substitution(self.right, everything)

        def settle(node: Node) -> Node | None:
            if node.kind == "dot" and columns is not None:
                if not dot:
                    raise node.span.error("`.` stands for no column here. Name the terms.")
                return everything
            if node.kind == "call" or computes(node):
                pairs = zip(node.keys or ("", ""), node.args)
                return replace(node, args=tuple(argument(node, key, arg) for key, arg in pairs))
            if node.kind == "name" and columns is not None and node.value not in columns:
                raise UnknownColumnError(
                    f"The data have no column {node.value!r}."
                    f"{suggestion(node.value, columns)}{node.span.underlined()}"
                )
            return None

        def argument(call: Node, key: str, node: Node) -> Node:
            def inside(inner: Node) -> Node | None:
                if inner.kind == "dot":
                    raise inner.span.error("`.` cannot stand inside a call. Name the column.")
                if inner.kind != "name":
                    return settle(inner)
                name = inner.value
                if name in NAMED_CODINGS and inner is node and _names_coding(call, key, node):
                    return replace(inner, kind="given", keys=("coding",))
                assumed = columns is None and (name not in ("T", "F") or (key and inner is node))
                if assumed or (columns is not None and name not in columns):
                    if name in self.context and not callable(self.context[name]):
                        return replace(inner, kind="given")
                    if name in _NAMED_CONSTANTS:
                        return replace(inner, kind="given", keys=("builtin",))
                return settle(inner)

            return node.rewritten(inside)

        left = self.left.rewritten(settle) if self.left else None
        right = self.right.rewritten(settle)
        return (
            self if (left, right) == (self.left, self.right) else Formula(left, right, self.context)
        )

    def given(self, node: Node) -> Any:
        """The value of a name that is not a column."""
        return (_BUILT_IN[node.keys[0]] if node.keys else self.context)[node.value]

    def with_terms(
        self, terms: Iterable[Product], offsets: Iterable[Node] | None = None
    ) -> Formula:
        """The same response and intercepts, with these terms written out."""
        unique: dict[frozenset[str], Node] = {}
        for term in terms:
            unique.setdefault(frozenset(node.text for node in term), _product(term))
        items = [*unique.values(), *(self.offsets if offsets is None else offsets)]
        items = items or [Node("constant", 1.0)]
        right = _sum([*items, *filter(None, [self._expansion.random])])
        if not self.intercept:
            right = Node("sum", None, (right, Node("constant", 1.0)), ("+", "-"))
        return Formula(self.left, right, self.context)

    def without(self, unwanted: Callable[[Node], object]) -> Formula:
        """Drop each term that has an unwanted factor."""
        if not any(map(unwanted, self.factors)):
            return self
        terms = [term for term in self.terms if not any(map(unwanted, term))]
        return self.with_terms(terms, [node for node in self.offsets if not unwanted(node)])

    def plus(self, nodes: Iterable[Node]) -> Formula:
        """Add main effects that are not there already."""
        present = {term[0].text for term in self.terms if len(term) == 1}
        new = [node for node in nodes if node.text not in present]
        if not new:
            return self
        kept = [] if self.right.text == "1" else [self.right]
        if any(node.kind == "operator" for node in self._expansion.nodes):
            kept = [Node("group", None, (self.right,))]  # or `x > 0` would swallow what follows
        return Formula(self.left, _sum([*kept, *map(_operand, new)]), self.context)

    def updated(self, change: Any) -> Formula:
        """R's `update`: on each side of `change`, `.` stands for that side of this formula."""
        left, right = parse(_as_text(change))
        right = _substituted(right, self.right)
        if left is None or left.kind == "dot":
            left = self.left
        elif self.left:
            left = _substituted(left, self.left)
        new = Formula.read(str(Formula(left, right)), self.context)
        if new.has_dot:
            return new
        warn_of(new.notes)  # writing the terms out removes what they are about
        return new.with_terms(new.terms)


def term_label(term: Product) -> str:
    return ":".join(node.text for node in term)


def term_variables(term: Iterable[Node]) -> tuple[str, ...]:
    return tuple({name: None for node in term for name in node.variables})


def _names_coding(call: Node, key: str, node: Node) -> bool:
    return call.calls("C") and (key.startswith("contr") or not key and node is not call.args[0])


def _substituted(tree: Node, old: Node) -> Node:
    """`tree` with `old` for each dot, in brackets unless it is one thing or a whole argument."""
    _check_substitution(tree, old)
    operand = Node("group", None, (old,)) if old.kind in ("operator", "sum") else old

    def change(node: Node) -> Node | None:
        if node.kind == "call":
            args = (old if arg.kind == "dot" else arg.rewritten(change) for arg in node.args)
            return replace(node, args=tuple(args))
        return operand if node.kind == "dot" else None

    return old if tree.kind == "dot" else tree.rewritten(change)


def _check_substitution(tree: Node, meaning: Node) -> None:
    dots = [node for node in tree.walk() if node.kind == "dot"]
    if len(dots) * len(meaning.text) > _MAX_SUBSTITUTED:
        raise dots[-1].span.error(
            f"With each `.` written out, the formula is beyond the limit of {_MAX_SUBSTITUTED:,} "
            "characters. Name the terms."
        )


def _operand(node: Node) -> Node:
    return Node("group", None, (node,)) if node.kind == "operator" else node


def _product(term: Product) -> Node:
    product = _operand(term[0])
    for node in term[1:]:
        product = Node("operator", ":", (product, _operand(node)))
    return product


def _sum(items: Sequence[Node], grouped: bool = False) -> Node:
    if len(items) == 1:
        return items[0]
    total = Node("sum", None, tuple(items), ("+",) * len(items))
    return Node("group", None, (total,)) if grouped else total


def _as_text(source: Any) -> str:
    return str(source) if isinstance(source, str | Formula) else foreign_text(source)
