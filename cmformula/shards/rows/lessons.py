"""Knots, centres and other constants of the formulas, learnt exactly from all the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.data.ingest import Source
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.functions import LEARNERS, plain_name
from cmformula.formulas.vocabulary.observed import Observed
from cmformula.formulas.vocabulary.values import Value
from cmformula.shards.rows.partitions import Partitions, in_use_of, joined

_EDGES = 4096  # of the bins in which a quantile is first located
Step = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads a partition's columns as they are in all the data. The `witnesses` come after its own
    rows, so that a level which it lacks is still known. `timed` columns may hold dates."""

    witnesses: pd.DataFrame
    timed: tuple[str, ...] = ()

    def source(self, part: pd.DataFrame, names: Iterable[str]) -> Source:
        wanted = list(dict.fromkeys(names))
        return Source(joined([part[wanted], self.witnesses[wanted]])).with_times(self.timed)

    def numbers(
        self, formula: Formula, node: Node, lessons: dict[str, Any], part: pd.DataFrame
    ) -> Array:
        """The values of `node` in the rows in use, where it has any."""
        part, names = in_use_of(part), (*node.variables, *node.indicators)
        frame = replace(self.source(part, names).frame(names), lessons=lessons)
        own = Formula(node, Node("constant", 1.0), formula.context)
        values = Evaluator(own, frame).argument(node, frame)[: len(part)]
        return values[~np.isnan(values)]


class Spread(Observed):
    """Values that lie in partitions, from each of which `read` takes them. Every summary is exact,
    and costs a pass or two over the data. `values` are only a sample."""

    def __init__(self, sample: Array, rows: Partitions, read: Callable[[pd.DataFrame], Array]):
        super().__init__(sample)
        self._rows, self._read = rows, read

    def _reduced(self, function: Callable[[Array], Any], join: Callable[[list[Any]], Any]) -> Any:
        return self._rows.reduced("Learning", partial(_after, self._read, function), join)

    def _then(self, step: Step) -> Spread:
        return Spread(step(self.values), self._rows, partial(_after, self._read, step))

    @cached_property
    def _outline(self) -> tuple[int, Any, Array]:
        return self._reduced(_outline, _joint_outline)

    @property
    def size(self) -> int:
        return self._outline[0]

    @property
    def total(self) -> float:
        return float(self._outline[1])

    @property
    def mean(self) -> float:
        return float(self._outline[1] / self.size)

    @property
    def ends(self) -> tuple[float, float]:
        return self._outline[2][0], self._outline[2][-1]

    def squares(self, centre: float) -> float:
        return self._reduced(lambda x: ((x - centre) ** 2).sum(), sum)

    def finite(self) -> Spread:
        if not self.size or np.isfinite(self.ends).all():
            return self
        return self._then(lambda x: x[np.isfinite(x)])

    def between(self, low: float, high: float) -> Spread:
        return self._then(lambda x: x[(x >= low) & (x <= high)])

    def distances(self, centre: float) -> Spread:
        return self._then(lambda x: abs(x - centre))

    def ranked(self, ranks: Array) -> Array:
        """The bins are counted, and then the distinct values within those that hold the ranks."""
        if not ranks.size:
            return np.empty(ranks.shape)
        edges = np.union1d(self._outline[2], _thinned(self.values))
        sizes = self._reduced(
            lambda x: np.bincount(np.searchsorted(edges, x), minlength=len(edges)), sum
        )
        bins = np.searchsorted(np.cumsum(sizes), ranks, side="right")
        wanted = np.isin(np.arange(len(edges)), bins)
        counts = self._reduced(
            lambda x: pd.Series(x[wanted[np.searchsorted(edges, x)]]).value_counts(), _joint_counts
        )
        within = ranks - np.cumsum(sizes * ~wanted)[bins]
        return counts.index.to_numpy()[np.searchsorted(counts.cumsum(), within, side="right")]

    def recurrence(self, centre: float, spread: float, order: int) -> dict[str, Any]:
        """By Stieltjes' procedure, with a pass for each degree."""
        alpha: dict[int, float] = {}
        norms: dict[int, float] = {}
        for degree in range(order + 1):
            sums = partial(_polynomial_sums, centre, spread, dict(alpha), dict(norms))
            norms[degree], moment = self._reduced(sums, sum)
            alpha[degree] = moment / norms[degree]
        return {"alpha": alpha, "norms2": norms}


def _after(first: Callable[[Any], Array], then: Callable[[Array], Any], part: Any) -> Any:
    return then(first(part))


def _thinned(values: Array) -> Array:
    """Evenly spaced in rank, with both ends."""
    places = np.linspace(0, len(values) - 1, min(len(values), _EDGES)).round().astype(np.intp)
    return np.sort(values)[places]


def _outline(values: Array) -> tuple[int, Any, Array]:
    with np.errstate(invalid="ignore"):
        return len(values), values.sum(dtype=np.longdouble), _thinned(values)


def _joint_outline(parts: list[tuple[int, Any, Array]]) -> tuple[int, Any, Array]:
    sizes, totals, edges = zip(*parts)
    with np.errstate(invalid="ignore"):
        return sum(sizes), sum(totals), _thinned(np.concatenate(edges))


def _joint_counts(parts: list[pd.Series]) -> pd.Series:
    return pd.concat(parts).groupby(level=0).sum()


def _polynomial_sums(
    centre: float, spread: float, alpha: dict[int, float], norms: dict[int, float], values: Array
) -> Array:
    """Of p^2 and x p^2, where p is the monic polynomial that comes after those described."""
    x = (values - centre) / spread
    earlier, latest = np.zeros_like(x), np.ones_like(x)
    for k in range(len(alpha)):
        beta = norms[k] / norms[k - 1] if k else 0.0
        earlier, latest = latest, (x - alpha[k]) * latest - beta * earlier
    return np.array([(latest**2).sum(), (x * latest**2).sum()])


def spread_of(
    rows: Partitions,
    reader: Reader,
    formula: Formula,
    lessons: dict[str, Any],
    node: Node,
    sample: Array,
) -> Spread:
    """The values of `node` in all rows in use."""
    return Spread(sample[~np.isnan(sample)], rows, partial(reader.numbers, formula, node, lessons))


def lessons_of(
    formulas: Iterable[Formula], sample: Frame, rows: Partitions, reader: Reader
) -> dict[str, Any]:
    """What `Frame.lessons` holds. `sample` has some of the `rows`, with every level."""
    lessons: dict[str, Any] = {}
    spreads: dict[str, Spread] = {}
    for formula in formulas:

        def whole(argument: Node, value: Value, formula: Formula = formula) -> Spread:
            if argument.text not in spreads:
                known = dict(lessons)
                spreads[argument.text] = spread_of(
                    rows, reader, formula, known, argument, value.data
                )
            return spreads[argument.text]

        for top in filter(None, (formula.left, *formula.factors)):
            for node in _learners(top, formula):
                if node.text not in lessons:
                    frame = replace(sample, lessons=lessons)
                    lessons[node.text] = Evaluator(formula, frame).lesson(node, frame, whole)
    return lessons


def _learners(node: Node, formula: Formula) -> Iterator[Node]:
    """The innermost first."""
    for argument in node.args:
        yield from _learners(argument, formula)
    built_in = node.kind == "call" and not callable(formula.context.get(node.value))
    if built_in and plain_name(node.value) in LEARNERS and (node.variables or node.indicators):
        yield node
