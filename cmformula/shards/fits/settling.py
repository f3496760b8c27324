"""What is learnt from the data once, so that every shard estimates the same thing.

Knots and centres come from all the rows. The rest is settled on a pilot: the first shard, with a
few rows added so that it shows every level, every incomplete variable and the ends of every range.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.exports import Export
from cmformula.data.frame import Array, Column
from cmformula.data.ingest import Source
from cmformula.effects.layout import Layout
from cmformula.effects.target import Target
from cmformula.estimation.options import Options
from cmformula.formulas.designs.evaluator import Evaluator
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.integration import Assessment
from cmformula.preparation import settled, study_of
from cmformula.shards.errors import TooSmall
from cmformula.shards.fits.rarity import check_cells
from cmformula.shards.rows.dealing import Deal
from cmformula.shards.rows.lessons import Reader, lessons_of
from cmformula.shards.rows.partitions import (
    DRAW,
    IN_USE,
    in_use_of,
    joined,
    users_columns,
    witness_rows,
)
from cmformula.shards.rows.selection import Rows
from cmformula.spec.arms import with_arms
from cmformula.spec.choice import Choice
from cmformula.spec.nesting import nested
from cmformula.spec.structure import Structure
from cmformula.spec.surv import time_names
from cmformula.study.auxiliary import auxiliary_notes
from cmformula.study.roles import Roles
from cmformula.study.study import Study
from cmformula.support.errors import DataError, listing

_MOST_KNOWN = 100_000  # levels of a covariate, which travel to every shard


class ShardStudy(Study):
    """The integration's error is much the same in all `shards`, and does not average away. So it
    is judged by the standard errors of their average."""

    shards = 1

    @classmethod
    def of(cls, study: Study, shards: int) -> ShardStudy:
        own = cls.__new__(cls)
        vars(own).update(vars(study), shards=shards)
        return own

    def _assess(self, fit: LawFit, variance: bool) -> Assessment:
        found = super()._assess(fit, variance)
        return found._replace(errors=found.errors / np.sqrt(self.shards))


@dataclass(frozen=True, eq=False)
class Settled:
    """`structure` has no frame. `reading` is what each shard must find in its own rows, and
    `covariates` are the pilot's columns of those that have levels, without their rows."""

    structure: Structure
    columns: tuple[str, ...]
    incomplete: tuple[str, ...]
    shapes: dict[str, Choice]
    lessons: dict[str, Any]
    target: Target
    layout: Layout
    roles: Roles
    reading: dict[str, Any]
    covariates: dict[str, Column]

    @classmethod
    def by(cls, pilot: Study, target: Target, roles: Roles) -> Settled:
        structure, layout = pilot.structure, pilot.target.layout
        assert structure.frame is not None
        if pilot.target.effects and pilot.target.measure in ("risk", "rmst"):
            target = replace(target, times=target.times or tuple(filter(None, layout.times)))
        return cls(
            replace(structure, frame=None, nesting=None),
            tuple(structure.frame.columns),
            structure.incomplete,
            structure.shapes,
            dict(structure.frame.lessons),
            target,
            layout,
            roles,
            _reading(structure, target, roles),
            _covariates(structure, roles),
        )

    def study(self, shard: pd.DataFrame, seed: int, shards: int) -> tuple[Study, Source]:
        """Of one shard, with its rows in use."""
        whole, marks = Export(users_columns(shard)), shard[IN_USE].to_numpy()
        if not marks.any():
            raise TooSmall("A shard has no row of the subset.")
        source = whole if marks.all() else whole.take(np.flatnonzero(marks))
        others = None if marks.all() else whole.take(np.flatnonzero(~marks))
        frame = source.with_times(time_names(self.structure.outcome)).frame(self.columns)
        for name, known in self.covariates.items():
            frame = frame.with_column(name, _knowing(frame[name], known))
        structure = self.structure
        if (grouping := structure.outcome.grouping) is not None:
            frame, nesting = nested(grouping, source, frame, structure.variables, structure.y)
            structure = replace(structure, nesting=nesting)
        for name in structure.variables:
            if frame[name].incomplete and name not in self.incomplete:
                raise TooSmall(f"Only a few shards have clusters in which {name} is missing.")
        # Two-level samplers take only variables with values to draw, and none rests on the rest.
        if grouping is None and any(frame[name].incomplete for name in self.incomplete):
            for name in self.incomplete:
                frame = frame.with_column(name, frame[name].as_incomplete())
        structure = with_arms(replace(structure, frame=replace(frame, lessons=self.lessons)))
        self._check(_reading(structure, self.target, self.roles))
        vars(structure)["shapes"] = self.shapes
        study = study_of(structure, source, self.target, seed, self.roles, others)
        study.target = replace(study.target, layout=self.layout)
        study.notes += whole.notes
        return ShardStudy.of(study, shards), source

    def _check(self, reading: dict[str, Any]) -> None:
        for name, expected in self.reading.items():
            if (found := reading.get(name)) == expected:
                continue
            if isinstance(expected, set) and isinstance(found, set) and expected > found:
                lacking = listing(sorted(expected - found))
                raise TooSmall(f"A shard has no row in which {name} is {lacking}.")
            raise TooSmall(f"Shards differ in {name}, which rests on a few rows.")


def _covariates(structure: Structure, roles: Roles) -> dict[str, Column]:
    assert structure.frame is not None
    modelled = {formula.response for formula in structure.formulas}
    others = {*modelled, *structure.outcomes, roles.by}
    return {
        name: replace(column, values=np.empty(0))
        for name, column in structure.frame.columns.items()
        if name not in others and column.kind != "logical" and 0 < len(column.levels) <= _MOST_KNOWN
    }


def _knowing(own: Column, known: Column) -> Column:
    """A formula may name a level that this shard lacks. A factor that is left with one level keeps
    the others too, as columns of zeros, since it would otherwise be refused."""
    if own.kind != known.kind or own.levels == known.levels:
        return own
    if len(own.levels) == 1 and own.levels[0] in known.levels:
        return replace(known, values=own.values + known.levels.index(own.levels[0]))
    return replace(own, declared=own.declared or known.levels)


def _numbered(structure: Structure) -> Iterator[tuple[str, set[str]]]:
    """The factors whose codes are used as numbers, with their levels. A level that a shard lacks
    would move the codes of those after it."""
    frame = structure.frame
    assert frame is not None
    for formula in structure.formulas:
        for node in (node for factor in formula.factors for node in factor.walk()):
            if node.calls("ifelse"):
                arguments = node.args
            elif node.calls("as.numeric", "as.double", "as.integer"):
                # A column's own categories keep their numbers, whichever of them are present.
                arguments = tuple(each for each in node.args if each.kind != "name")
            else:
                continue
            for argument in arguments:
                value = Evaluator(formula, frame)(argument, frame)
                if value.by_row and value.kind == "factor":
                    yield argument.text, set(value.levels)


def _reading(structure: Structure, target: Target, roles: Roles) -> dict[str, Any]:
    """How the values that are present make the columns be read. A covariate may lack a level in a
    shard, unless its coefficients are wanted."""
    frame, found = structure.frame, {}
    assert frame is not None
    names = [*structure.ends, *structure.mediator_names, *filter(None, [roles.by])]
    if "regression" in target.estimators:
        names += [name for name in structure.outcome.variables if frame[name].levels]
    for name in names:
        arms = name in structure.treatments and not structure.dose
        if arms or name == roles.by or structure.family(name).levelled:
            found[name] = set(map(frame[name].spell, frame[name].support))
    reading: dict[str, Any] = dict(_numbered(structure)) | found
    for formula in structure.formulas:
        reading[f"the family of {formula.response}"] = structure.family(formula.response)
    reading["whether the treatment is a dose"] = structure.dose
    if structure.nesting is not None:
        for name in structure.variables:
            reading[f"whether {name} varies within clusters"] = name in structure.nesting.constant
    if structure.surv is not None:
        survival = structure.survival
        reading[survival.status] = set(survival.events)
        reading["whether entry is delayed"] = survival.delayed
    return reading


class Pilots:
    """Makes the pilot for each number of shards that is tried. The lessons are learnt only once."""

    def __init__(self, rows: Rows, options: Options) -> None:
        self._rows, self._options = rows, options
        self._lessons: dict[str, Any] | None = None
        self.reader = Reader(rows.witnesses, tuple(time_names(rows.spec._written.outcome)))

    def study(self, deal: Deal) -> Study:
        try:
            return self._study(deal)
        except DataError as error:
            where = f"(Any counts are those of the first of {deal.count:,} shards.)"
            raise type(error)(f"{error}\n{where}") from None

    def _study(self, deal: Deal) -> Study:
        rows, options = self._rows, self._options
        pilot, draws = pilot_rows(rows, deal)
        source = Export(pilot)
        structure = settled(rows.spec, source, rows.roles, options.choose_families, rows.constant)
        assert structure.frame is not None
        if self._lessons is None:
            formulas = structure.every_formula
            self._lessons = lessons_of(formulas, structure.frame, rows.parts, self.reader)
        structure = replace(structure, frame=replace(structure.frame, lessons=self._lessons))
        check_cells(structure, options.target, rows.roles, draws, deal)
        study = study_of(structure, source, options.target, options.seed, rows.roles)
        study.notes = auxiliary_notes(structure, rows.spec.auxiliary)
        return study


def pilot_rows(rows: Rows, deal: Deal) -> tuple[pd.DataFrame, Array]:
    """With the random numbers of the first rows, which are the shard's own."""
    cluster = rows.roles.cluster
    shard = rows.parts.reduced("Settling", partial(_first_shard, deal), joined)
    own = users_columns(shard)
    both = joined([own, rows.witnesses])
    shown = both if cluster is None else both.assign(**{cluster: both[cluster].isna()})
    added = both[len(own) :][witness_rows(shown)[len(own) :]]
    if rows.spec._written.outcome.grouping is not None and len(added):
        # A row's missing value may be shown by another row of its cluster.
        draws = deal.drawn(added)[DRAW].to_numpy()
        added = rows.parts.reduced("Settling", partial(_clusters, deal, draws), joined)
    return joined([own, added]), shard[DRAW].to_numpy()


def _first_shard(deal: Deal, part: pd.DataFrame) -> pd.DataFrame:
    drawn = deal.drawn(in_use_of(part))
    return drawn[deal.shards(drawn) == 0]


def _clusters(deal: Deal, draws: Array, part: pd.DataFrame) -> pd.DataFrame:
    drawn = deal.drawn(in_use_of(part))
    return users_columns(drawn[np.isin(drawn[DRAW], draws)])
