"""The counts and sums of one shard from which all the rows are described."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.data.ingest import Source
from cmformula.diagnostics.missingness import arm_rows, patterns
from cmformula.diagnostics.table1 import completeness_rows, table1_rows
from cmformula.shards.rows.dealing import label_hashes
from cmformula.study.roles import Roles
from cmformula.study.study import Study

EVERYONE = ""  # stands for an arm, in a count of all rows
AND = "\0"  # between the variables that a pattern lacks, whose names may hold commas


@dataclass(frozen=True, eq=False)
class Layout1:
    """Table 1's `rows`, each a variable, a level and its label in the table of balance, and its
    `columns`. A dose's columns end at the `cuts`."""

    rows: tuple[tuple[str, str, str], ...]
    columns: tuple[str, ...]
    cuts: tuple[float, ...]

    @classmethod
    def of(cls, pilot: Study) -> Layout1:
        columns = arm_rows(pilot) if pilot.structure.treatments else completeness_rows(pilot)
        cuts: tuple[float, ...] = ()
        if pilot.structure.dose:
            doses = pilot.sample.frame.values(pilot.structure.a)
            cuts = tuple(doses[inside].max() for inside in columns.values())
        return cls(tuple(row[:3] for row in table1_rows(pilot)), tuple(columns), cuts)

    def marks(self, study: Study) -> dict[str, Array]:
        if self.cuts:
            doses = study.sample.frame.values(study.structure.a)
            ends = zip(self.columns, [-np.inf, *self.cuts], self.cuts)
            return {name: (doses > low) & (doses <= high) for name, low, high in ends}
        if study.structure.treatments:
            return arm_rows(study)
        complete = study.sample.frame.values(study.complete) == 1
        every = {"all": np.ones_like(complete), "complete": complete, "incomplete": ~complete}
        return {name: every[name] for name in self.columns}

    def values(self, study: Study) -> Iterator[Array]:
        """For each row, even that of a level which this shard lacks."""
        frame, described = study.sample.frame, study.question.response.described(study)
        own = {(name, level): values for name, level, _, values in described}
        for name, level, _ in self.rows:
            if (name, level) in own:
                yield own[name, level]
            elif name not in frame.columns or study.outcome.family.timed and name == "outcome":
                yield np.zeros(len(frame))
            elif level:
                column = frame[name]
                codes = [value for value in column.support if column.spell(value) == level]
                yield np.where(column.missing, np.nan, np.isin(column.values, codes))
            else:
                yield frame.values(name)


@dataclass(frozen=True, eq=False)
class Description:
    """`counts` are of rows, by a kind of count, a name and a column of Table 1. `moments` has the
    shape (rows, columns, `MOMENTS`) of that table, and `doses` the least and greatest dose of each
    column. `masses` are the weights of the target population in each group, and under None of all
    rows. `strata` are hashes of those of the design, and `strata_in_use` of those with a row."""

    counts: Counter[tuple[str, str, str]]
    moments: Array
    doses: Array
    masses: dict[str | None, float]
    strata: Array
    strata_in_use: Array


MOMENTS = ("seen", "marked", "weight", "squared weight", "mean", "squares")


def masses_of(study: Study, source: Source, roles: Roles) -> dict[str | None, float]:
    frame, layout, focal = study.sample.frame, study.target.layout, study.target.focal
    weights = np.ones(len(frame)) if roles.weights is None else source.column(roles.weights).values
    masses: dict[str | None, float] = {None: weights.sum()}
    if focal is not None and not layout.dose:
        weights = weights * (frame.values(study.structure.a) == layout.values[focal])
    masses[layout.groups[0]] = weights.sum()
    for group, level in zip(layout.groups[1:], layout.levels):
        masses[group] = weights[frame.values(str(layout.by)) == level].sum()
    return masses


def description_of(
    study: Study, source: Source, shard: pd.DataFrame, roles: Roles, layout: Layout1
) -> Description:
    columns, frame, weights = layout.marks(study), study.sample.frame, study.sample.weights
    masses = masses_of(study, source, roles)
    weights = weights * masses[None] / len(weights)
    moments = [
        [_moments(values[rows], weights[rows]) for rows in columns.values()]
        for values in layout.values(study)
    ]
    counts = _counts(study, {EVERYONE: np.ones(len(frame), dtype=bool), **columns})
    for (name, _, _), values in zip(layout.rows, layout.values(study)):
        counts["table1", name, EVERYONE] = int(np.isnan(values).sum())
    doses = [frame.values(study.structure.a)[rows] for rows in columns.values() if layout.cuts]
    ends = [(own.min(initial=np.inf), own.max(initial=-np.inf)) for own in doses]
    strata = [np.zeros(1, np.uint64)] * 2
    if roles.strata is not None:
        labels = (rows.series(roles.strata).dropna() for rows in (Source(shard), source))
        strata = [np.unique(label_hashes(each)) for each in labels]
    return Description(counts, np.array(moments), np.array(ends), masses, *strata)


def _moments(values: Array, weights: Array) -> Array:
    seen = ~np.isnan(values)
    values, weights = values[seen], weights[seen]
    mean = np.average(values, weights=weights) if len(values) else 0.0
    squares = weights @ (values - mean) ** 2
    return np.array([len(values), values.sum(), weights.sum(), weights @ weights, mean, squares])


def _counts(study: Study, columns: dict[str, Array]) -> Counter[tuple[str, str, str]]:
    sample, layout = study.sample, study.target.layout
    frame = sample.frame
    kinds: dict[tuple[str, str], Array] = {
        ("rows", ""): sample.rows,
        ("complete", ""): study.complete_rows,
    }
    kinds |= {("variable", name): frame[name].missing for name in study.structure.incomplete}
    for names, rows in patterns(study):
        kinds["pattern", AND.join(names)] = rows
    for group, level in zip(layout.groups[1:], layout.levels):
        kinds["group", group] = frame.values(str(layout.by)) == level
    if study.structure.surv is not None:
        causes = study.structure.survival.causes
        ways = {"event": causes == 1, "competing": causes > 1, "censored": causes == 0}
        kinds |= {("ending", way): rows for way, rows in ways.items()}
    counts: Counter[tuple[str, str, str]] = Counter()
    for (kind, name), rows in kinds.items():
        for column, inside in columns.items():
            counts[kind, name, column] = int(inside[rows].sum())
    if (nesting := study.structure.nesting) is not None:
        for size, count in zip(*np.unique(nesting.sizes, return_counts=True)):
            counts["clusters of size", str(size), EVERYONE] = int(count)
        counts.update({("filled", name, EVERYONE): n for name, n in nesting.filled.items()})
    counts["units", "in use", EVERYONE] = len(sample.cluster_strata)
    counts["units", "sampled", EVERYONE] = int(sample.stratum_sizes.sum())
    return counts


def joint_description(parts: Sequence[Description]) -> Description:
    counts: Counter[tuple[str, str, str]] = Counter()
    for part in parts:
        counts.update(part.counts)
    each = np.array([part.moments for part in parts])
    moments, weight, mean = each.sum(axis=0), each[..., 2], each[..., 4]
    with np.errstate(divide="ignore", invalid="ignore"):
        moments[..., 4] = (weight * mean).sum(axis=0) / moments[..., 2]
    moments[..., 5] += (weight * (mean - moments[..., 4]) ** 2).sum(axis=0)
    doses = np.array([part.doses.reshape(-1, 2) for part in parts])
    return Description(
        counts,
        moments,
        np.column_stack([doses[..., 0].min(axis=0), doses[..., 1].max(axis=0)]),
        {key: sum(part.masses[key] for part in parts) for key in parts[0].masses},
        np.unique(np.concatenate([part.strata for part in parts])),
        np.unique(np.concatenate([part.strata_in_use for part in parts])),
    )
