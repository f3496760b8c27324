"""Which family describes each modelled variable."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cmformula.data.frame import Column
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.vocabulary.functions import FACTOR_MAKERS
from cmformula.support.errors import DataError, SpecError, listing, suggestion

_LINKS = {
    "gaussian": "identity",
    "binomial": "logit",
    "poisson": "log",
    "categorical": "",
    "ordinal": "probit",
    "mixture": "identity",
    "negbin": "log",
}
_SPELLINGS = {"negativebinomial": "negbin"}  # statsmodels'
# The regression whose coefficients and predictions a family of the outcome keeps.
REGRESSIONS = {"mixture": "gaussian", "negbin": "poisson"}
DISCRETE = ("binomial", "categorical")


def family_names(family: Any) -> dict[str, str]:
    if not isinstance(family, Mapping):
        raise SpecError('family maps variables to families, as in family={"Y": "binomial"}.')
    return {name: _family_name(name, value) for name, value in family.items()}


def _family_name(variable: str, family: Any) -> str:
    given = (
        family if isinstance(family, str) else getattr(family, "__name__", type(family).__name__)
    )
    name = _SPELLINGS.get(given.lower(), given.lower())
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


def made_factors(formulas: Iterable[Formula], makers: Iterable[str] = FACTOR_MAKERS) -> set[str]:
    """The columns that stand inside `factor()` or its like."""
    return {
        argument.value
        for formula in formulas
        for factor in formula.factors
        if factor.kind != "name"
        for node in factor.walk()
        if node.calls(*makers)
        for argument in node.args
        if argument.kind == "name"
    }


def used_as_factor(name: str, formulas: Iterable[Formula]) -> bool:
    return name in made_factors(formulas)


def check_family(name: str, family: str, column: Column) -> None:
    if family == "binomial" and not column.binary:
        values = listing(map(column.spell, column.support[:7]))
        raise DataError(
            f"{name!r} is declared binomial but has {len(column.support):,} values ({values}). "
            "Recode it to two, or change its family."
        )
    if family == "ordinal" and column.kind == "text":
        raise DataError(
            f"{name!r} is declared ordinal but holds text, which has no order but the alphabet's. "
            "Make it a pandas Categorical with its levels in order, or declare it categorical."
        )
    if family not in (*DISCRETE, "ordinal") and column.kind in ("factor", "text"):
        raise DataError(
            f"{name!r} is declared {family} but holds text or categories. "
            "Convert it to numbers, or change its family."
        )
    if family in ("poisson", "negbin"):
        counts = column.observed
        if (counts < 0).any() or (counts != np.round(counts)).any():
            raise DataError(
                f"{name!r} is declared {family} but holds values that are not counts. "
                "Use the gaussian family, or counts with an offset()."
            )
