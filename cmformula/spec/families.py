"""Which family describes each modelled variable."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cmformula.data.frame import Column
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, call_node, name_node
from cmformula.formulas.vocabulary.functions import FACTOR_MAKERS
from cmformula.support.errors import DataError, SpecError, listing, suggestion

_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log", "categorical": ""}
DISCRETE = ("binomial", "categorical")


def family_names(family: Any) -> dict[str, str]:
    if not isinstance(family, Mapping):
        raise SpecError('family maps variables to families, as in family={"Y": "binomial"}.')
    return {name: _family_name(name, value) for name, value in family.items()}


def _family_name(variable: str, family: Any) -> str:
    given = (
        family if isinstance(family, str) else getattr(family, "__name__", type(family).__name__)
    )
    name = given.lower()
    if name not in _LINKS:
        raise SpecError(
            f"Unknown family {given!r} for {variable!r}.{suggestion(given, _LINKS)} "
            f"The families are {', '.join(_LINKS)}."
        )
    link = None if isinstance(family, type) else getattr(family, "link", None)
    if link is not None and type(link).__name__.lower() != _LINKS[name]:
        raise SpecError(
            f"The {name} family of {variable!r} has the link {type(link).__name__}; only its "
            f"canonical link, {_LINKS[name]}, is supported. For a risk ratio use scale='ratio'."
        )
    return name


def used_as_factor(name: str, formulas: Iterable[Formula]) -> bool:
    return any(
        node.calls(*FACTOR_MAKERS) and any(a.kind == "name" and a.value == name for a in node.args)
        for formula in formulas
        for factor in formula.factors
        for node in factor.walk()
    )


def default_family(name: str, column: Column | None, formulas: Iterable[Formula]) -> str:
    if column is not None and column.binary:
        return "binomial"
    levelled = column is not None and column.kind != "number"
    return "categorical" if levelled or used_as_factor(name, formulas) else "gaussian"


def check_family(name: str, family: str, column: Column) -> None:
    if family == "binomial" and not column.binary:
        values = listing(map(column.spell, column.support[:7]))
        raise DataError(
            f"{name!r} is declared binomial but has {len(column.support):,} values ({values}). "
            "Recode it to two, or change its family."
        )
    if family not in DISCRETE and column.kind in ("factor", "text"):
        raise DataError(
            f"{name!r} is declared {family} but holds text or categories. "
            "Convert it to numbers, or change its family."
        )
    if family == "poisson":
        counts = column.observed
        if (counts < 0).any() or (counts != np.round(counts)).any():
            raise DataError(
                f"{name!r} is declared poisson but holds values that are not counts. "
                "Use the gaussian family, or counts with an offset()."
            )


def main_effect(name: str, column: Column | None, as_factor: bool) -> Node:
    """A variable as a term: numbers that stand for more than two categories become a factor."""
    plain = column is not None and (column.kind != "number" or column.binary)
    return call_node("factor", name_node(name)) if as_factor and not plain else name_node(name)
