"""R's expression grammar, read by precedence climbing. Nothing here or later calls `eval`."""

from __future__ import annotations

import re
import sys
from typing import NamedTuple

from cmformula.formulas.parsing.syntax import CONSTANTS, ESCAPES, NAME, Node, NodeKind, Span
from cmformula.support.errors import FormulaError

MAX_LENGTH = 50_000
MAX_DEPTH = 60

_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>(?:(?:splines|stats|base|dplyr|survival)::)?{NAME})
    |(?P<backticked>`(?:[^`\\]|\\.)*`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%%|%/%|%in%|\*\*|[<>=!]=|[-+*/^:~()\[\]{{}},=<>!&|])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(
    r"\\([uU]\{[0-9a-f]{1,8}\}|(?-i:u)[0-9a-f]{1,4}|U[0-9a-f]{1,8}|x[0-7][0-9a-f]|.)",
    re.DOTALL | re.IGNORECASE,
)
_COMPARISON, _SUM, _SIGN = 4, 5, 9
_PRECEDENCE = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), _COMPARISON),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/", 6),
    **dict.fromkeys(("%%", "%/%", "%in%"), 7),
    ":": 8,
    "^": 10,
}
_PREFIX = {"!": 3, "-": _SIGN, "+": _SIGN}
_ADVICE = {
    "$": "Name the column alone, without its data frame.",
    "%": "The operators of this kind are %%, %/% and %in%.",
    **dict.fromkeys("`'\"", "This quotation mark is never closed."),
}
_DOUBLED = {
    "&": " Write a single &.",
    "|": " Write a single |.",
    "/": " For whole division write %/%.",
    ":": " A function of another package goes in context=, without its prefix.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    span: Span


def parse(text: str) -> tuple[Node | None, Node]:
    """The left and right sides of a formula. The tilde of a one-sided formula is optional."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Use `.` to stand for all other columns."
        )
    parser = _Parser(text)
    left: Node | None = None if parser.next.text == "~" else parser.expression(0)
    if parser.accept("~"):
        right = parser.expression(0)
    else:
        assert left is not None
        right, left = left, None
    if parser.next.kind != "end":
        raise parser.next.span.error(f"Unexpected {parser.next.text!r}. {_advise(parser.next)}")
    return left, right


def _advise(token: _Token) -> str:
    if token.text == "~":
        return "A formula has one tilde."
    if token.text == "[":
        return "A formula cannot index. Make the part that you need a column."
    if token.text == "=":
        return "Use ~ between the two sides, and == to compare."
    if token.text in ("and", "or", "not", "in", "if"):
        return "Inside a call use R's &, |, !, %in% and ifelse()."
    if token.kind == "symbol":
        return "Check the brackets and operators here."
    return "Join terms with +, and put a name that holds spaces in `backticks`."


def _tokens(text: str) -> list[_Token]:
    tokens, position = [], 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if not found:
            char = text[position]
            advice = _ADVICE.get(char, "If it belongs to a name, put the name in `backticks`.")
            raise Span(text, position, position + 1).error(f"Unexpected {char!r}. {advice}")
        if found.lastgroup != "space":
            spelt = "^" if found.group() == "**" else found.group()
            tokens.append(_Token(str(found.lastgroup), spelt, Span(text, *found.span())))
        position = found.end()
    return [*tokens, _Token("end", "", Span(text, len(text), len(text) + 1))]


def _unquoted(token: _Token) -> str:
    def escaped(found: re.Match[str]) -> str:
        code = found.group(1)
        if code in ESCAPES or code in "\\\"'` \n":
            return ESCAPES.get(code, code)
        if len(code) > 1 and (point := int(code[1:].strip("{}"), 16)) <= sys.maxunicode:
            return chr(point)
        raise token.span.error(f"Unknown escape {found.group()!r}. Write a backslash as \\\\.")

    return _ESCAPE.sub(escaped, token.text[1:-1])


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = _tokens(text)
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.position += found
        return found

    def node(
        self, start: Span, kind: NodeKind, value: object, *args: Node, keys: tuple[str, ...] = ()
    ) -> Node:
        span = Span(start.source, start.start, self.tokens[self.position - 1].span.end)
        node = Node(kind, value, args, keys, span)
        _check_depth(node.depth, span)
        return node

    def expression(self, floor: int) -> Node:
        """An expression whose operators all bind more tightly than `floor`."""
        self.nesting += 1
        _check_depth(self.nesting, self.next.span)
        left = self.operand()
        while (precedence := _PRECEDENCE.get(self.next.text, 0)) > floor:
            left = self.sum(left) if precedence == _SUM else self.binary(left, precedence)
        self.nesting -= 1
        return left

    def sum(self, first: Node) -> Node:
        items, signs = [first], ["+"]
        while self.next.text in ("+", "-"):
            signs.append(self.take().text)
            items.append(self.expression(_SUM))
        return self.node(first.span, "sum", None, *items, keys=tuple(signs))

    def binary(self, left: Node, precedence: int) -> Node:
        operator = self.take().text
        right = self.expression(_SIGN if operator == "^" else precedence)
        if precedence == _COMPARISON == _PRECEDENCE.get(self.next.text):
            raise self.next.span.error("Comparisons do not chain. Write a < x & x < b.")
        return self.node(left.span, "operator", operator, left, right)

    def operand(self) -> Node:
        kind, text, span = token = self.take()
        if kind == "number":
            return self.node(span, "constant", float(text.rstrip("L")))
        if kind == "string":
            return self.node(span, "constant", _unquoted(token))
        if kind == "backticked":
            return self.node(span, "name", _unquoted(token))
        if kind == "name":
            return self.named(token)
        if text in _PREFIX:
            return self.node(span, "operator", text, self.expression(_PREFIX[text]))
        if text == "(":
            inner = self.expression(0)
            self.close(token, ")")
            return self.node(span, "group", None, inner)
        if text in ("[", "{"):  # patsy's list, and formulaic's braces for I()
            return self.call(span, "c" if text == "[" else "I", token, "]" if text == "[" else "}")
        found = "The formula ends" if kind == "end" else f"Found {text!r}"
        advice = _DOUBLED.get(text, "") if self.tokens[self.position - 2].text == text else ""
        raise span.error(f"{found} where a name or a value should stand.{advice}")

    def named(self, token: _Token) -> Node:
        if self.next.text == "(":
            call = self.call(token.span, token.text, self.take(), ")")
            if call.value != "Q":
                return call
            if [(arg.kind, type(arg.value)) for arg in call.args] != [("constant", str)]:
                raise call.span.error('Q() takes one name in quotes, as in Q("body mass").')
            return self.node(token.span, "name", call.args[0].value)
        if token.text in CONSTANTS:
            return self.node(token.span, "constant", CONSTANTS[token.text])
        return self.node(token.span, "dot" if token.text == "." else "name", token.text)

    def call(self, start: Span, function: str, opening: _Token, closing: str) -> Node:
        args, keys = [], []
        while self.next.text != closing and self.next.kind != "end":
            keys.append(self.key())
            args.append(self.expression(0))
            if not self.accept(","):
                break
        self.close(opening, closing)
        return self.node(start, "call", function, *args, keys=tuple(keys))

    def key(self) -> str:
        """The name before an argument, if it has one."""
        token = self.next
        if token.kind not in ("name", "backticked", "string"):
            return ""
        if self.tokens[self.position + 1].text != "=":
            return ""
        self.position += 2
        return token.text if token.kind == "name" else _unquoted(token)

    def close(self, opening: _Token, closing: str) -> None:
        if self.next.kind == "end":
            raise opening.span.error(f"This bracket is never closed. Add {closing!r}.")
        if not self.accept(closing):
            raise self.next.span.error(f"Expected {closing!r} here. {_advise(self.next)}")


def _check_depth(depth: int, span: Span) -> None:
    if depth > MAX_DEPTH:
        raise span.error(
            f"The formula is nested more than {MAX_DEPTH} deep. Compute this part as a column."
        )
