"""Which family describes each modelled variable."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cmformula.data.frame import Column
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.vocabulary.functions import FACTOR_MAKERS
from cmformula.models.families import FAMILIES
from cmformula.models.family import Family, Values
from cmformula.support.errors import DataError, SpecError, listing, series, suggestion

_SPELLINGS = {"negativebinomial": "negbin", "inversepower": "inverse"}  # statsmodels'


def declared_families(family: Any) -> dict[str, Family]:
    if not isinstance(family, Mapping):
        raise SpecError('family maps variables to families, as in family={"Y": "binomial"}.')
    return {name: _family(name, value) for name, value in family.items()}


def _family(variable: str, family: Any) -> Family:
    """By its name, or from statsmodels' class or object."""
    given = family if isinstance(family, str) else _class_name(family)
    name = _SPELLINGS.get(given.lower(), given.lower().replace(" ", ""))
    name, _, link = name.removesuffix(")").partition("(")
    if name not in FAMILIES:
        plain = [each for each in FAMILIES if "(" not in each]
        raise SpecError(
            f"Unknown family {given!r} for {variable!r}.{suggestion(given, plain)} "
            f"The families are {', '.join(plain)}."
        )
    if not isinstance(family, str | type) and hasattr(family, "link"):
        link = _class_name(family.link).lower()
    linked = {each.link: each for key, each in FAMILIES.items() if key.partition("(")[0] == name}
    if link and _SPELLINGS.get(link, link) not in linked:
        raise SpecError(
            f"The {name} family of {variable!r} has the link {link}, which is not supported. "
            f"Use {series(linked, 'or')}."
        )
    return linked[_SPELLINGS.get(link, link)] if link else FAMILIES[name]


def _class_name(thing: Any) -> str:
    return str(getattr(thing, "__name__", type(thing).__name__))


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


def check_family(name: str, family: Family, column: Column) -> None:
    if family.binary and not column.binary:
        values = listing(map(column.spell, column.support[:7]))
        raise DataError(
            f"{name!r} is declared {family} but has {len(column.support):,} values ({values}). "
            "Recode it to two, or change its family."
        )
    if family.ordered and column.kind == "text":
        raise DataError(
            f"{name!r} is declared ordinal but holds text, which has no order but the alphabet's. "
            "Make it a pandas Categorical with its levels in order, or declare it categorical."
        )
    if not family.levelled and column.kind in ("factor", "text"):
        raise DataError(
            f"{name!r} is declared {family} but holds text or categories. "
            "Convert it to numbers, or change its family."
        )
    if family.counts:
        counts = column.observed
        if (counts < 0).any() or (counts != np.round(counts)).any():
            raise DataError(
                f"{name!r} is declared {family} but holds values that are not counts. "
                "Use the gaussian family, or counts with an offset()."
            )
    if family.values is Values.POSITIVE and not column.ends[0] > 0:
        raise DataError(
            f"{name!r} is declared {family} but holds values that are not positive. Use the "
            "gaussian family."
        )
