"""`stratum_mean()`: what a stratum's other rows say of a variable. Only assumed formulas hold it.

It is the intercept that a mixed model would predict for the row's stratum, had the row not been
seen. A mean that held the row's own value would fit the observed rows better than the missing ones.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.parsing.syntax import Node, call_node, name_node
from cmformula.formulas.vocabulary.values import State, Value

NAME = "stratum mean"  # with a space, so that no written formula calls it


class StratumMean(Node):
    """Its arguments are the strata, and then each value with the mark of where it is missing.

    Like `is.na()`, it reads only what was observed, so no imputation changes it. Those columns are
    therefore its `indicators`, and not its `variables`.
    """

    @classmethod
    def of(cls, value: Node, given: Sequence[Node], strata: Node) -> StratumMean:
        """`value` and each of `given` hold at most one variable."""
        args = [strata]
        for node in (value, *given):
            gaps = [call_node("is.na", name_node(name)) for name in node.variables]
            args += [node, gaps[0] if gaps else Node("constant", False)]
        return cls("call", NAME, tuple(args), ("",) * len(args))

    def __post_init__(self) -> None:
        super().__post_init__()
        strata, values = self.args[0], ", ".join(arg.text for arg in self.args[1::2])
        text = f"stratum_mean({values}, by = {strata.text})"
        self.__dict__.update(text=text, variables=strata.variables)

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for arg in self.args for name in arg.indicators))


def stratum_mean(state: State, strata: Value, *marked: Value) -> Value:
    """The shrunken mean, over the stratum's other rows, of the first value's residual on the rest.
    An unordered factor has a column for each level but the first."""
    own, *given = (_columns(value, gaps) for value, gaps in zip(marked[::2], marked[1::2]))
    others = [column for columns in given for column in columns]
    if not state:
        state.update(_learnt(strata, np.array(own), np.reshape(others, (-1, len(strata.data)))))
    counts, found = strata.lookup(state["counts"]), []
    others = [np.where(np.isnan(x), 0, x - mean) for x, mean in zip(others, state["centres"])]
    for column, (centre, slopes, sums, shrinkage) in zip(own, state["columns"]):
        residual = column - centre - sum(slope * x for slope, x in zip(slopes, others))
        seen = ~np.isnan(residual)
        total = strata.lookup(sums) - np.where(seen, residual, 0)
        found.append(total / (np.maximum(counts - seen, 1 - (shrinkage > 0)) + shrinkage))
    if len(found) == 1:
        return Value(found[0])
    return Value(np.array(found), suffixes=marked[0].levels[1:])


def _columns(value: Value, gaps: Value) -> list[Array]:
    """As numbers, which are NaN where the value was not observed."""
    data = np.where(gaps.data == 1, np.nan, value.data)
    if len(value.levels) <= 2 or value.ordered:
        return [data]
    return [np.where(np.isnan(data), np.nan, data == code) for code in range(1, len(value.levels))]


def _learnt(strata: Value, own: Array, others: Array) -> State:
    """The slopes are those within strata. A gap in one of the `others` stands at its mean."""
    seen, size = np.isfinite(own[0]), len(strata.levels)
    codes, known = strata.data[seen].astype(np.intp), np.isfinite(others)
    counts = np.bincount(codes, minlength=size)
    centres = np.where(known, others, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    others = np.where(known, others - centres[:, None], 0)[:, seen]

    def within(values: Array) -> Array:
        return values - (np.bincount(codes, values, size) / np.maximum(counts, 1))[codes]

    # In units of their whole spread, so that a column which is constant within strata drops out.
    spreads = np.sqrt((others**2).sum(axis=1))
    spreads[spreads == 0] = 1
    deviations = np.reshape([within(x) for x in others], others.shape) / spreads[:, None]
    gram, columns = deviations @ deviations.T + 1e-8 * np.eye(len(others)), []
    for column in own[:, seen]:
        slopes = np.linalg.solve(gram, deviations @ within(column)) / spreads
        residuals = column - slopes @ others
        centre = residuals.mean()
        residuals -= centre
        sums = np.bincount(codes, residuals, size)
        columns.append((centre, slopes, sums, _shrinkage(residuals, within(residuals), counts)))
    return {"counts": counts, "centres": centres, "columns": columns}


def _shrinkage(residuals: Array, within: Array, counts: Array) -> float:
    """The variance within strata over that between them, by the analysis of variance. It is
    infinite, which makes the term zero, if the strata differ by no more than chance."""
    rows, used = len(residuals), np.count_nonzero(counts)
    if not 1 < used < rows:
        return np.inf
    noise = within @ within / (rows - used)
    excess = residuals @ residuals - (rows - 1) * noise
    return float(noise * (rows - counts @ counts / rows) / excess) if excess > 0 else np.inf
