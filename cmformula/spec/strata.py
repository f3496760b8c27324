"""How a Cox model's many strata enter the formulas that the user did not write.

An indicator for each stratum would make those models slow, and with few rows in each, overfitted.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, call_node, name_node
from cmformula.formulas.vocabulary.stratum_means import StratumMean
from cmformula.spec import rules
from cmformula.spec.surv import is_strata
from cmformula.spec.terms import Terms


@dataclass(frozen=True, eq=False)
class ManyStrata:
    """`node` is a `strata()` of complete covariates, and `codes` has each row's stratum. Those of
    its variables that have many levels by themselves are `wide`."""

    node: Node
    codes: Array
    wide: frozenset[str]

    def marked_by(self, term: Node) -> bool:
        """Does this term give each stratum, or each level of a wide variable, a column?"""
        if isinstance(term, StratumMean):
            return False
        cells = is_strata(term) and set(self.node.variables) <= set(term.variables)
        return cells or not self.wide.isdisjoint(term.variables)

    def vary(self, values: Array) -> bool:
        """Do the observed values differ within any stratum?"""
        seen = ~np.isnan(values)
        last = np.zeros(self.codes.max() + 1)
        last[self.codes[seen]] = values[seen]
        return bool((last[self.codes[seen]] != values[seen]).any())


def many_strata(
    analysis: Sequence[Formula], covariates: Collection[str], auxiliary: Iterable[str], frame: Frame
) -> tuple[ManyStrata, ...]:
    """Of the outcome formula, which comes last.

    Beside indicators that nearly mark the strata, a mean of the other rows would give away a row's
    own value. So the mean replaces such a variable, and if it cannot, the strata are left as they
    are.
    """
    nodes = [node for formula in analysis for node in formula.factors]
    elsewhere = {name for node in nodes if not is_strata(node) for name in node.variables}
    factors = {name for name in (*covariates, *auxiliary) if frame[name].levels}
    for node in nodes:
        if node.kind == "call":
            factors.update(filter(None, map(_plain, node.args if is_strata(node) else [node])))
    found = {}
    for term in filter(is_strata, analysis[-1].factors):
        plain = [_plain(arg) for arg in term.args]
        names = [name for name in plain if name in covariates and not frame[name].incomplete]
        codes = np.zeros(len(frame), dtype=np.intp)
        for name in names:
            own, levels = pd.factorize(frame.values(name))
            codes = pd.factorize(codes * len(levels) + own)[0]
        count = int(codes.max()) + 1
        if not _too_many(count, len(frame)):
            continue
        near = {n for n in factors if not frame[n].has_at_most(count // rules.STRATA_PER_LEVEL)}
        wide = frozenset(
            n for n in names if n in near or not frame[n].has_at_most(rules.MANY_STRATA)
        )
        strata = ManyStrata(call_node("strata", *map(name_node, names)), codes, wide)
        rivals = [name for name in near - wide if not strata.vary(frame.values(name))]
        if elsewhere.isdisjoint(wide) and not rivals:
            found[frozenset(names)] = strata
    return tuple(found.values())


def _too_many(strata: int, rows: int) -> bool:
    if rows < rules.FEW_ROWS_PER_STRATUM * strata:
        return strata > rules.CORRECTED_STRATA
    return strata > rules.MANY_STRATA


def need_corrections(strata: int, events: int) -> bool:
    """Would so many strata, with so many `events` in all, draw an incomplete covariate's
    coefficient towards zero?"""
    if events < rules.FEW_EVENTS_PER_STRATUM * strata:
        return strata > rules.FEW_STRATA
    return strata > rules.CORRECTED_STRATA


def strata_in(outcome: Formula, frame: Frame) -> int:
    """How many strata the rows fill, among those whose stratum is known."""
    evaluate = Evaluator(outcome, frame)
    codes = {node.text: evaluate(node, frame).data for node in outcome.factors if is_strata(node)}
    return len(pd.DataFrame(codes).dropna().drop_duplicates()) if codes else 1


def _plain(node: Node) -> str:
    """The column whose values are this argument's levels, or nothing."""
    while node.calls("factor", "as.factor") and len(node.args) == 1:
        node = node.args[0]
    return node.value if node.kind == "name" else ""


def apart(
    nodes: Iterable[Node], strata: Iterable[ManyStrata]
) -> tuple[list[Node], list[ManyStrata]]:
    """The terms that mark none of these strata, and the strata that the others marked."""
    terms = list(nodes)
    marked = [each for each in strata if any(map(each.marked_by, terms))]
    return [term for term in terms if not any(each.marked_by(term) for each in marked)], marked


def with_stratum_means(
    formula: Formula,
    nodes: Iterable[Node],
    strata: Iterable[ManyStrata],
    terms: Terms,
    covariates: Collection[str],
) -> Formula:
    """`formula` plus `nodes`, with a mean of its response in place of the strata's indicators. That
    is adjusted for the `covariates` in the formula. A variable that is constant within the strata
    keeps their indicators."""
    frame, name = terms.frame, formula.response
    assert frame is not None
    kept, marked = apart(nodes, (each for each in strata if each.vary(frame.values(name))))
    formula, means = formula.plus(kept), []

    def narrow(name: str) -> bool:
        return not terms.family(name).per_level or frame[name].has_at_most(rules.MANY_STRATA)

    for each in marked:
        given = [n for n in formula.variables if n in covariates and n not in each.node.variables]
        own, *others = (_averaged(n, terms, frame) for n in (name, *filter(narrow, given)))
        means.append(StratumMean.of(own, others, each.node))
    return formula.plus(means)


def _averaged(name: str, terms: Terms, frame: Frame) -> Node:
    """A variable on a scale that a few of its values do not rule."""
    column, node = frame[name], terms.main_effect(name)
    if node.kind != "name" or column.ordered or column.has_at_most(2):
        return node
    if column.levels:
        return call_node("factor", node)
    deviations = column.observed - column.observed.mean()
    skewed = abs(np.mean((deviations / deviations.std()) ** 3)) > rules.SKEWED_FOR_MEAN
    return call_node("normal_score", node) if skewed else node


def with_missing_shares(
    nodes: Iterable[Node], strata: Iterable[ManyStrata], terms: Terms, needed: Sequence[str]
) -> Formula:
    """The formula for being complete. The share of incomplete rows in a stratum stands for the
    indicators, unless it is the same in all but for chance."""
    kept, marked = apart(nodes, strata)
    gaps = [call_node("is.na", name_node(name)) for name in needed]
    for each in marked if gaps else ():
        assert terms.frame is not None
        lacking = reduce(lambda one, other: Node("operator", "|", (one, other)), gaps)
        share = StratumMean.of(lacking, (), each.node)
        if Evaluator(terms.formula(None, [share]), terms.frame)(share, terms.frame).data.any():
            kept.append(share)
    return terms.formula(None, kept)
