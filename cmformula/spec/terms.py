"""How each variable enters the formulas that the user did not write."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from cmformula.data.frame import Frame
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, call_node, name_node
from cmformula.formulas.vocabulary.functions import FACTOR_MAKERS
from cmformula.models.binomial import BINOMIAL
from cmformula.models.categorical import CATEGORICAL
from cmformula.models.family import Family
from cmformula.models.gaussian import GAUSSIAN
from cmformula.models.hazards import COX
from cmformula.models.proportional_odds import PROPORTIONAL_ODDS
from cmformula.spec.families import made_factors
from cmformula.spec.surv import is_survival
from cmformula.spec.transforms import transform_of

_COARSENING = ("cut", "ifelse", "findInterval", "sign", "<", ">", "<=", ">=", "==", "!=", "%in%")


@dataclass(frozen=True, eq=False)
class Terms:
    """`analysis` are the formulas whose terms are taken over, and `others` the user's formulas for
    further variables. `frame` is None without data."""

    analysis: tuple[Formula, ...]
    others: tuple[Formula, ...]
    declared: Mapping[str, Family]
    frame: Frame | None

    @property
    def mediators(self) -> tuple[Formula, ...]:
        return self.analysis[1:-1]

    @cached_property
    def _factors(self) -> set[str]:
        modelled = (*self.mediators, self.analysis[-1], *self.others)
        coded = {f.response for f in modelled if f.left and f.left.calls(*FACTOR_MAKERS)}
        return made_factors((*self.analysis, *self.others)) | coded

    def _is_ordered_outcome(self, name: str) -> bool:
        outcome, column = self.analysis[-1], None if self.frame is None else self.frame[name]
        if outcome.left is None or name != outcome.response or (column and column.binary):
            return False
        if outcome.left.kind == "name":
            return column is not None and column.ordered
        return outcome.left.calls("ordered", "as.ordered")

    @cached_property
    def _transformed(self) -> dict[str, Node]:
        formulas = (*self.analysis, *self.others)
        return {f.response: f.left for f in formulas if f.left and transform_of(f)}

    def family(self, name: str) -> Family:
        """The family of a variable's plain regression, whichever weighs its missing values."""
        if is_survival(self.analysis[-1]) and name == self.analysis[-1].response:
            return COX
        declared = self.declared.get(name)
        if self._is_ordered_outcome(name) and (declared is None or declared.ordered):
            return PROPORTIONAL_ODDS if declared is None else declared.fitted
        if declared is not None and declared.counts and len(self.analysis) == 1:
            return declared.fitted  # with no effect to estimate, its own coefficients are wanted
        if declared is not None and not declared.ordered:
            return declared.plain
        column = None if self.frame is None else self.frame[name]
        if name in self._transformed:
            return GAUSSIAN
        if column is not None and column.binary:
            return BINOMIAL
        levelled = column is not None and column.kind != "number"
        return CATEGORICAL if levelled or name in self._factors else GAUSSIAN

    def declares_levels(self, name: str) -> bool:
        """Has the user said that its values are codes of unordered levels?"""
        return name in self.declared and self.declared[name].per_level

    def main_effect(self, name: str) -> Node:
        """A variable by itself: on the scale of its own model, and as a factor if it is one."""
        if name in self._transformed:
            return self._transformed[name]
        column = None if self.frame is None else self.frame[name]
        plain = column is not None and (column.kind != "number" or column.binary)
        coded = self.declares_levels(name) or name in self._factors
        return call_node("factor", name_node(name)) if coded and not plain else name_node(name)

    @cached_property
    def _written(self) -> dict[str, list[tuple[Node, tuple[str, ...]]]]:
        """For each variable, the analysis's factors that hold it, with all their variables."""
        written: dict[str, list[tuple[Node, tuple[str, ...]]]] = {}
        for node in {n.text: n for formula in self.analysis for n in formula.factors}.values():
            if node.kind == "name" or not (node.indicators or node.calls("offset")):
                for name in (held := node.variables):
                    written.setdefault(name, []).append((node, held))
        return written

    def own(self, name: str) -> list[Node]:
        """The analysis's terms in this variable alone."""
        return [node for node, held in self._written.get(name, ()) if len(held) == 1]

    def of(self, names: Iterable[str]) -> list[Node]:
        """The analysis's terms in these variables, without their interactions. A variable that has
        none, or only ones that coarsen it, or that has a scale of its own, comes as itself."""
        wanted, nodes = dict.fromkeys(names), []
        for name in wanted:
            plain, own = self.main_effect(name), self.own(name)
            numeric = self.family(name).continuous and name not in self._transformed
            if not numeric or all(map(_coarsens, own)):
                nodes.append(plain)
            if numeric:
                nodes += own
            written = self._written.get(name, ())
            nodes += [n for n, held in written if len(held) > 1 and wanted.keys() >= set(held)]
        return list({node.text: node for node in nodes}.values())

    def formula(self, left: Node | None, nodes: Iterable[Node]) -> Formula:
        return Formula(left, Node("constant", 1.0), self.analysis[-1].context).plus(nodes)


def _coarsens(node: Node) -> bool:
    return any(n.kind in ("call", "operator") and n.value in _COARSENING for n in node.walk())
