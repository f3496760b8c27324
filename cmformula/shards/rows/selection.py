"""Which columns and rows of a large frame are analysed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmformula.data.backends import is_dask
from cmformula.data.frame import Array
from cmformula.data.ingest import Source
from cmformula.formulas.designs.evaluator import COMPARISONS, Evaluator
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import name_node
from cmformula.preparation import Named, named
from cmformula.shards.rows.lessons import Reader, lessons_of
from cmformula.shards.rows.partitions import (
    IN_USE,
    Counted,
    Partitions,
    in_use_of,
    joined,
    joint_witnesses,
    users_columns,
    witnesses_of,
)
from cmformula.shards.rows.scheduler import Scheduler
from cmformula.spec import screening
from cmformula.spec.spec import Spec
from cmformula.study.left_out import left_out, unknown_subset
from cmformula.study.roles import Roles
from cmformula.study.subset import marks_of, marks_where
from cmformula.support.errors import DataError, Note, UnknownLevelError

_SUBSET, _FATE = "cmformula: subset", "cmformula: fate"
_KEPT, _OUTSIDE, _UNKNOWN, _WEIGHTLESS = range(4)


@dataclass(frozen=True, eq=False)
class Rows:
    """`parts` hold the `carried` rows: those `in_use`, and in a survey the others too. `spec` and
    `roles` spell the columns as `parts` do, and `constant` is as in `InUse`. The `witnesses` are
    rows in use."""

    spec: Spec
    roles: Roles
    constant: list[str]
    parts: Partitions
    in_use: int
    carried: int
    witnesses: pd.DataFrame
    notes: list[Note]


class _Census(NamedTuple):
    fates: Array
    witnesses: pd.DataFrame


def needed(spec: Spec, data: Any, roles: Roles) -> Any:
    """A Dask frame without the columns that the analysis does not name."""
    return data[list(_columns(_named(spec, data, roles), list(data.columns)))]


def _named(spec: Spec, data: Any, roles: Roles) -> Named:
    return named(spec, pd.DataFrame(0, [0], data.columns), roles)


def rows_of(
    spec: Spec, data: Any, mask: Any, roles: Roles, scheduler: Scheduler, *, over: int
) -> Rows | None:
    """`data` is a Dask frame, and `mask` the subset if it was given as one. None unless there are
    `over` so many rows."""
    names = _named(spec, data, roles)
    columns, condition = _columns(names, list(data.columns)), names.condition
    data = data[list(columns)]
    if roles.subset is ... and is_dask(mask, "Series"):
        if len(data) <= over:  # and so takes its mask by position
            return None
        if mask.npartitions == data.npartitions:
            # Without divisions, no version of Dask tries to align the two by their labels.
            data, mask = data.clear_divisions(), mask.clear_divisions()
            kinds = {**data.dtypes.to_dict(), _SUBSET: mask.dtype}
            data = data.map_partitions(_beside, mask, meta=kinds, enforce_metadata=False)
            condition, columns[_SUBSET] = Formula(None, name_node(_SUBSET)), _SUBSET
        else:
            mask = mask.compute()
    counted = Counted(data, scheduler)
    if counted.rows <= over:
        return None
    parts, count = counted.partitions(list(columns.values())), counted.rows
    roles, marks = names.roles, None
    if condition is not None:
        marks = _condition(condition, parts)
    elif roles.subset is ...:
        marks = partial(_masked, marks_of(mask, None, count).astype(np.float16))
    fates = parts.mapped(partial(_with_fates, marks, roles.weights))
    census = fates.reduced("Reading", _census, _joint_census)
    kept = int(census.fates[_KEPT])
    if not kept and census.fates[_WEIGHTLESS]:
        raise DataError(f"The weights {roles.weights!r} are all zero. Check the column.")
    if not kept:
        raise DataError("subset is true in no row. Check it against the data's values.")
    design = roles.cluster is not None or roles.strata is not None
    return Rows(
        names.spec,
        roles,
        names.constant,
        fates.mapped(partial(_carried, design)),
        kept,
        count if design else kept,
        census.witnesses,
        [*_left_out(census.fates), *names.whole.notes],
    )


def _beside(part: pd.DataFrame, mask: pd.Series) -> pd.DataFrame:
    """Dask would match their row labels, which often start again in each file."""
    if not mask.index.equals(part.index):
        raise DataError(
            "subset has other rows or row labels than the data. Make it from the same frame, or "
            "pass subset.compute().to_numpy() to match the rows by position."
        )
    return part.assign(**{_SUBSET: mask.array})


def _columns(names: Named, labels: list[Any]) -> dict[Any, str]:
    """The spelling of each column that is needed, by its label."""
    known, written = names.whole.names, names.spec._written
    wanted = {names.roles.by, *names.roles.design} - {None}
    for name in wanted:
        names.whole.series(str(name))  # for its errors
    for formula in filter(None, [*written.every_formula, names.condition]):
        formula.bound(known, known[:1])  # likewise
        sides = filter(None, [formula.left, formula.right])
        wanted |= {node.value for side in sides for node in side.walk() if node.kind == "name"}
        if formula.has_dot and formula not in written.confounders:
            wanted |= set(known)
    for name in wanted.intersection(known):
        names.whole.series(str(name))  # in case two columns share it
    return {label: name for label, name in zip(labels, known) if name in wanted}


def _condition(condition: Formula, parts: Partitions) -> partial[Array]:
    reader = Reader(parts.witnesses())
    source = Source(reader.witnesses)
    bound = condition.bound(source.names)
    try:
        marks_where(condition, source)  # for its errors
    except UnknownLevelError:  # the witnesses show only so many of a column's values
        compared = parts.reduced("Reading", partial(_compared, bound, reader), joined)
        marks_where(condition, Source(joined([reader.witnesses, compared])))
    sample = source.frame((*bound.variables, *bound.indicators))
    return partial(_marks, bound, reader, lessons_of([bound], sample, parts, reader))


def _compared(bound: Formula, reader: Reader, part: pd.DataFrame) -> pd.DataFrame:
    """The first row with each level that the condition compares something with."""
    names = (*bound.variables, *bound.indicators)
    frame = reader.source(part, names).frame(names)
    evaluate, rows = Evaluator(bound, frame), np.zeros(len(part), dtype=bool)
    for node in bound.right.walk():
        if node.kind == "operator" and node.value in COMPARISONS:
            for value, other in permutations(evaluate.operands(node, frame), 2):
                if value.by_row and value.labelled and not other.by_row:
                    codes, firsts = np.unique(value.data[: len(part)], return_index=True)
                    wanted = np.flatnonzero(pd.Index(value.levels).isin(other.as_text().levels))
                    rows[firsts[np.isin(codes, wanted)]] = True
    return part[rows]


def _marks(bound: Formula, reader: Reader, lessons: dict[str, Any], part: pd.DataFrame) -> Array:
    names = (*bound.variables, *bound.indicators)
    frame = replace(reader.source(part, names).frame(names), lessons=lessons)
    node = bound.right.args[0] if bound.right.args else bound.right
    return Evaluator(bound, frame)(node, frame).data[: len(part)]


def _masked(marks: Array, part: pd.DataFrame) -> Array:
    return marks[part.index]


def _with_fates(
    marks: partial[Array] | None, weights: str | None, part: pd.DataFrame
) -> pd.DataFrame:
    fates = np.full(len(part), _KEPT, np.int8)
    if marks is not None:
        own = marks(part)
        fates[own != 1] = _OUTSIDE
        fates[np.isnan(own)] = _UNKNOWN
    if weights is not None and len(kept := np.flatnonzero(fates == _KEPT)):
        source = Source(part[[weights]]).take(kept)
        column = source.column(weights)
        if column.kind != "number" or column.values.any():
            screening.sampling_weights(source, weights)  # for its errors
        fates[kept[column.values == 0]] = _WEIGHTLESS
    return part.drop(columns=_SUBSET, errors="ignore").assign(**{_FATE: fates})


def _carried(design: bool, part: pd.DataFrame) -> pd.DataFrame:
    marked = part.drop(columns=_FATE).assign(**{IN_USE: part[_FATE] == _KEPT})
    return marked if design else in_use_of(marked)


def _census(part: pd.DataFrame) -> _Census:
    witnesses = witnesses_of(users_columns(_carried(False, part)))
    return _Census(np.bincount(part[_FATE], minlength=_WEIGHTLESS + 1), witnesses)


def _joint_census(parts: list[_Census]) -> _Census:
    fates, witnesses = zip(*parts)
    return _Census(np.sum(fates, axis=0), joint_witnesses(list(witnesses)))


def _left_out(fates: Array) -> Iterator[Note]:
    if unknown := int(fates[_UNKNOWN]):
        yield unknown_subset(unknown, unknown / (fates[_KEPT] + fates[_WEIGHTLESS]))
    if weightless := int(fates[_WEIGHTLESS]):
        yield left_out(weightless, "of weight zero")
