"""The formula objects of formulaic and patsy, as text that has the same terms."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import formulaic

from cmformula.formulas.parsing.parser import parse
from cmformula.formulas.parsing.syntax import quoted
from cmformula.support.errors import FormulaError


def foreign_text(source: Any) -> str:
    if hasattr(source, "rhs_termlist"):
        return _written(_patsy_terms(source.lhs_termlist), _patsy_terms(source.rhs_termlist))
    if isinstance(source, formulaic.SimpleFormula):
        return _written([], _formulaic_terms(source))
    sides = [getattr(source, side, None) for side in ("lhs", "rhs")]
    if all(isinstance(side, formulaic.SimpleFormula) for side in sides):
        return _written(*map(_formulaic_terms, sides))
    raise FormulaError(
        f'A formula is text, such as "A ~ X1 + X2", not {type(source).__name__}. '
        "A formulaic.Formula of one part or a patsy.ModelDesc works too."
    )


def _written(left: list[str], right: list[str]) -> str:
    terms = [term for term in right if term != "1"]
    terms = (terms or ["1"]) if "1" in right else ["0", *terms]
    return f"{' + '.join(left)} ~ {' + '.join(terms)}"


def _patsy_terms(terms: Iterable[Any]) -> list[str]:
    return [":".join(map(_patsy_factor, term.factors)) or "1" for term in terms]


def _patsy_factor(factor: Any) -> str:
    if hasattr(factor, "code"):
        return _one_factor(factor.code)
    if type(factor).__name__ != "LookupFactor" or factor._force_categorical:
        raise FormulaError(
            f"The patsy factor {factor.name()!r} has no spelling in a formula. Write it as text."
        )
    return quoted(factor.name())


def _formulaic_terms(terms: Any) -> list[str]:
    return [
        ":".join(
            quoted(f.expr) if f.eval_method.value == "lookup" else _one_factor(f.expr)
            for f in term.factors
        )
        for term in terms
    ]


def _one_factor(code: str) -> str:
    """Both libraries hold `a + b` or `x > 0` as one factor, which needs I() to stay one."""
    node = parse(code)[1]
    return node.text if node.kind in ("call", "constant", "name", "dot") else f"I({node.text})"
