"""The values at which each variable is probed, from the data or from the formulas alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array, Column
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.functions import FACTOR_MAKERS, plain_name
from cmformula.models.binomial import BINOMIAL
from cmformula.models.family import Family
from cmformula.spec import rules
from cmformula.spec.compatibility.scope import Scope

_COUNT = 128
# Irregular, off centre and of both signs, so that no identity holds on them by accident.
_SPREAD = np.sort(np.random.default_rng(0).uniform(-1, 2, _COUNT))
_POLYNOMIAL = ("I", "offset", "poly", "scale", "center", "standardize", "mean", "sd")
_NEED_POSITIVE = ("log", "log2", "log10", "log1p", "sqrt", "lgamma", "gamma")


class Usage:
    """How the formulas use one variable."""

    def __init__(self, scope: Scope, name: str) -> None:
        self.name, self._structure = name, scope.structure
        self._modelled = name not in scope.covariates
        factors = [node for node in scope.factors if name in node.variables]
        self._nodes = [node for factor in factors for node in factor.walk()]
        self._above = [node for node in self._nodes if name in node.variables]
        self.polynomial = all(map(self._keeps_polynomial, self._above))
        self._as_factor = any(
            node.calls(*FACTOR_MAKERS) and any(arg.text == _text(name) for arg in node.args)
            for node in self._above
        )

    def _keeps_polynomial(self, node: Node) -> bool:
        if node.kind == "call":
            return node.value in _POLYNOMIAL and node.value not in self._structure.outcome.context
        if node.kind != "operator" or node.value in ("+", "-", "*"):
            return True
        last = node.args[-1]
        if node.value == "^":
            return isinstance(last.value, float) and last.value.is_integer() and last.value >= 0
        return node.value == "/" and not last.variables

    @property
    def may_be_binary(self) -> bool:
        """Without data: could this covariate have just two values, for all the formulas say?"""
        if self._modelled or self.name in self._structure.declared:
            return False
        powered = any(node.value in ("^", "poly") for node in self._above if node.args)
        return self._as_factor or bool(self._texts()) or (self.polynomial and not powered)

    def values(self, binary: bool = False, labelled: bool = False) -> Column:
        """A column that holds each value to be probed, and those that matter most repeatedly.

        Without data, `binary` gives it two values, and `labelled` makes it text if it can be.
        """
        structure = self._structure
        family, modelled = structure.family(self.name), self._modelled
        nominal = modelled and family.nominal
        if modelled and family.counts and (self.polynomial or structure.frame is None):
            return Column(
                np.unique([*range(rules.DISCRETE_VALUES), *np.ceil(np.abs(self._landmarks()))])
            )
        if structure.frame is None:
            return self._invented(BINOMIAL if binary else family, labelled)
        column = structure.frame[self.name]
        if column.levels:
            return replace(column, values=np.arange(float(len(column.levels))))
        if self.polynomial and not nominal and (modelled or _many(column)):
            return Column(self._unitless())
        support = column.support if self.polynomial else np.unique(column.observed)
        if self._as_factor or nominal:
            return Column(support)
        if modelled and family.continuous and len(support) < _COUNT:
            support = np.union1d(support, np.linspace(support[0], support[-1], _COUNT))
        if len(support) <= _COUNT:
            return Column(support)
        near = np.searchsorted(support, self._numbers())[:, None] + np.arange(-1, 2)
        marks = np.unique(np.clip([0, len(support), *near.ravel()], 0, len(support) - 1))
        even = np.linspace(0, len(support) - 1, _COUNT).astype(int)
        return Column(_stressed(support[even], support[marks]))

    def _unitless(self) -> Array:
        """An identity between polynomials holds on any interval, so take a well-conditioned one."""
        sums = [n for n in self._above if n.kind == "sum" or (n.args and n.value in ("+", "-"))]
        shifts = [abs(arg.value) for n in sums for arg in n.args if isinstance(arg.value, float)]
        return _SPREAD * max([1.0, *filter(np.isfinite, shifts)])

    def _invented(self, family: Family, labelled: bool) -> Column:
        texts, two = self._texts(), family.binary
        computed = any(n.args and not n.calls(*FACTOR_MAKERS) for n in self._above)
        labelled = (labelled or family.per_level) and not (computed or self._as_factor)
        if family.per_level and self.name in self._structure.treatments:  # never a dose
            texts, labelled = [*texts, *(f"{code:g}" for code in np.unique(self._numbers()))], True
        if texts or labelled:
            levels = (*texts, "(other 1)", "(other 2)", "(other 3)", "(other 4)")
            levels = levels[: 2 if two else max(4, len(texts) + 2)]
            return Column(np.arange(float(len(levels))), "factor", levels, levels)
        if two:
            return Column(np.array([0.0, 1.0]))
        if family.per_level:
            return Column(np.union1d(np.arange(1.0, 6), self._numbers()))
        if self.polynomial:
            return Column(self._unitless())
        marks = self._landmarks()
        spread = _SPREAD * max([1.0, *np.abs(marks)])
        values = _stressed(spread, marks) if len(marks) else spread
        calls = [plain_name(node.value) for node in self._above if node.kind == "call"]
        powers = any(n.kind == "operator" and not self._keeps_polynomial(n) for n in self._ratios())
        positive = powers or any(call in _NEED_POSITIVE for call in calls)
        return Column(values[values > 0] if positive else values)

    def _ratios(self) -> list[Node]:
        return [node for node in self._above if node.kind == "operator" and node.value in "^/"]

    def _numbers(self) -> Array:
        """The constants beside the variable, where a step or a knot may lie."""
        found = []
        for node in self._nodes:
            if node.kind == "given":
                given = np.ravel(self._structure.outcome.given(node))
                found += list(given[: rules.DISCRETE_VALUES]) if given.dtype.kind in "iuf" else []
            elif node.kind == "constant" and isinstance(node.value, float):
                found.append(node.value)
            elif node.value == "-" and len(node.args) == 1 and type(node.args[0].value) is float:
                found.append(-node.args[0].value)
        numbers = np.unique(np.array(found, dtype=float))
        return numbers[np.isfinite(numbers)]

    def _landmarks(self) -> Array:
        numbers = self._numbers()
        return np.union1d(numbers, (numbers[1:] + numbers[:-1]) / 2)

    def _texts(self) -> list[str]:
        """The levels that the formulas name."""
        direct = [n for n in self._above if any(a.text == _text(self.name) for a in n.args)]
        naming = [n for n in direct if n.value in ("==", "!=", "%in%", "relevel", "C", "factor")]
        inside = [node for parent in naming for node in parent.walk() if node.kind == "constant"]
        return sorted({node.value for node in inside if isinstance(node.value, str)})


def _text(name: str) -> str:
    return Node("name", name).text


def _many(column: Column) -> bool:
    """More than a few distinct values? The first rows usually settle it without a full pass."""
    head = column.values[:1024]
    return (
        len(np.unique(head[~np.isnan(head)])) > rules.DISCRETE_VALUES
        or len(column.support) > rules.DISCRETE_VALUES
    )


def _stressed(values: Array, marks: Array) -> Array:
    return np.concatenate([values, np.resize(marks, max(len(marks), len(values) // 2))])
