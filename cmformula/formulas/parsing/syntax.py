"""The syntax tree of a formula, and its spelling as R would print it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from cmformula.data.frame import number_text
from cmformula.support.errors import FormulaError

NodeKind = Literal["name", "given", "constant", "dot", "call", "operator", "sum", "group"]
NAME = r"(?:[^\W\d_]|_|\.(?!\d))[\w.\u0300-\u036f\u0900-\u0dff\u0e30-\u0e4e]*"
CONSTANTS: dict[str, Any] = {
    "TRUE": True,
    "FALSE": False,
    "True": True,
    "False": False,
    "Inf": float("inf"),
    "NA": float("nan"),
    "NaN": float("nan"),
    **dict.fromkeys(("NA_real_", "NA_integer_", "NA_character_"), float("nan")),
    "NULL": None,
    "None": None,
}
ESCAPES = dict(zip("ntrabfv", "\n\t\r\a\b\f\v"))
_ESCAPED = {char: "\\" + letter for letter, char in ESCAPES.items()}
_RESERVED = {".", "if", "else", "for", "in", "while", "repeat", "break", "next", "function"}
_UNSPACED = {"^", ":", "/", "%%", "%/%"}


class Span(NamedTuple):
    """Where a node stands in the text that the user wrote."""

    source: str = ""
    start: int = 0
    end: int = 0

    def underlined(self) -> str:
        first, last = max(0, self.start - 45), min(self.end, self.start + 60)
        before = ("..." if first else "") + self.source[first : self.start]
        after = self.source[last : last + 25] + ("..." if len(self.source) > last + 25 else "")
        line = before + self.source[self.start : last] + after
        shown = "".join(char if char.isprintable() else " " for char in line)
        return f"\n    {shown}\n    {' ' * len(before)}{'^' * max(1, last - self.start)}"

    def error(self, message: str) -> FormulaError:
        return FormulaError(message + (self.underlined() if self.source else ""))


@dataclass(frozen=True, eq=False)
class Node:
    """`keys` holds a call's argument names, or the sign before each item of a sum.

    A "given" is a name that stands for a value from the context, or for `T`, `F` or `pi`.
    """

    kind: NodeKind
    value: Any = None
    args: tuple[Node, ...] = ()
    keys: tuple[str, ...] = ()
    span: Span = Span()
    text: str = field(init=False)
    depth: int = field(init=False)
    # The columns whose values are needed. `is.na(x)` needs only to know where x is missing.
    variables: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        depth = 1 + max(arg.depth for arg in self.args) if self.args else 1
        self.__dict__.update(text=_spell(self), depth=depth, variables=self._variables())

    def __repr__(self) -> str:
        return self.text

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def walk(self) -> Iterator[Node]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def rewritten(self, change: Callable[[Node], Node | None]) -> Node:
        """The tree with each node replaced for which `change` returns another."""
        if (new := change(self)) is not None:
            return new
        if not self.args:
            return self
        args = tuple(arg.rewritten(change) for arg in self.args)
        return self if args == self.args else replace(self, args=args)

    def _variables(self) -> tuple[str, ...]:
        if self.kind == "name":
            return (self.value,)
        if not self.args or self.calls("is.na") and all(arg.kind == "name" for arg in self.args):
            return ()
        return tuple(dict.fromkeys(name for arg in self.args for name in arg.variables))

    @property
    def indicators(self) -> tuple[str, ...]:
        """The columns inside `is.na()`."""
        if "is.na" not in self.text:
            return ()
        inside = (name for n in self.walk() if n.calls("is.na") for name in n.walk())
        return tuple(dict.fromkeys(name.value for name in inside if name.kind == "name"))


def name_node(name: str) -> Node:
    return Node("name", name)


def call_node(function: str, *args: Node) -> Node:
    return Node("call", function, args, ("",) * len(args))


@lru_cache(maxsize=4096)
def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    if re.fullmatch(NAME, name) and name not in CONSTANTS and name not in _RESERVED:
        return name
    return _enclosed(name, "`")


def _enclosed(text: str, mark: str) -> str:
    def spelt(char: str) -> str:
        if char in (mark, "\\"):
            return "\\" + char
        if char.isprintable():
            return char
        code = f"\\u{ord(char):04x}" if ord(char) <= 0xFFFF else f"\\U{ord(char):08x}"
        return _ESCAPED.get(char, code)

    return mark + "".join(map(spelt, text)) + mark


def _spell(node: Node) -> str:
    if node.kind in ("name", "given"):
        return quoted(node.value)
    texts = [arg.text for arg in node.args]
    match node.kind:
        case "constant":
            return _spell_constant(node.value)
        case "dot":
            return "."
        case "group":
            return f"({texts[0]})"
        case "call":
            args = (
                f"{quoted(key)} = {text}" if key else text for key, text in zip(node.keys, texts)
            )
            return f"{node.value}({', '.join(args)})"
        case "sum":
            return texts[0] + "".join(f" {s} {text}" for s, text in zip(node.keys[1:], texts[1:]))
    if len(texts) == 1:
        return node.value + texts[0]
    return (node.value if node.value in _UNSPACED else f" {node.value} ").join(texts)


def _spell_constant(value: Any) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, str):
        return _enclosed(value, '"')
    if value != value:
        return "NA"
    text = number_text(value)  # R's 15 digits, unless they would change the number
    return text if float(text) == value else repr(float(value))
