"""The outline of an analysis in shards: settle once, deal, fit each shard, and combine."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from cmformula.data.backends import is_dask
from cmformula.estimation.options import Options
from cmformula.estimation.running import checked, run_methods
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.preparation import InUse, in_use, prepared
from cmformula.results.record import Record
from cmformula.shards import rules
from cmformula.shards.errors import TooSmall, explaining_wrong_types, needs_all_rows
from cmformula.shards.fits.describing import Layout1
from cmformula.shards.fits.settling import Pilots, Settled, pilot_rows
from cmformula.shards.fits.shard import Job, checked_by
from cmformula.shards.fits.verdicts import bias_of, failure_of, trouble_with
from cmformula.shards.results.record import ShardedRecord, record_of
from cmformula.shards.rows.dealing import Deal, deal_of
from cmformula.shards.rows.lessons import spread_of
from cmformula.shards.rows.partitions import IN_USE, joined, users_columns
from cmformula.shards.rows.scheduler import Scheduler
from cmformula.shards.rows.selection import Rows, needed, rows_of
from cmformula.shards.rows.shuffle import on_shards
from cmformula.spec.compatibility import CheckReport
from cmformula.spec.spec import Spec
from cmformula.study.clusters import cluster_of
from cmformula.study.roles import Roles
from cmformula.study.study import Study
from cmformula.study.subset import marks_of
from cmformula.support import validation
from cmformula.support.errors import DataError, Note, SpecError, none_fitted
from cmformula.support.extras import require


def large_frame(data: Any, shard_rows: int | None, roles: Roles) -> Any:
    """The data as a Dask frame, if they may need several shards. Otherwise None. A Dask frame's
    rows are counted later, in a pass that is needed anyway."""
    most = _most_whole(shard_rows, roles)
    if is_dask(data):
        return data
    if shard_rows is None:
        return None
    if not isinstance(data, pd.DataFrame):
        raise SpecError("shard_rows= takes a Dask or pandas frame. Convert the data, or omit it.")
    if len(data) <= most:
        return None
    frames = require("dask.dataframe", "dask", "shard_rows=")
    with require("dask", "dask", "shard_rows=").config.set({"dataframe.convert-string": False}):
        return frames.from_pandas(data.reset_index(drop=True), chunksize=rules.SHARD_ROWS)


def aligned_mask(subset: Any, data: Any) -> Any:
    """A pandas series goes with a pandas frame by its row labels, which `large_frame` drops."""
    if isinstance(subset, pd.Series) and isinstance(data, pd.DataFrame):
        return marks_of(subset, data, len(data))
    return subset


def _most_rows(shard_rows: int | None) -> int:
    return rules.SHARD_ROWS if shard_rows is None else validation.whole("shard_rows", shard_rows, 1)


def _most_whole(shard_rows: int | None, roles: Roles) -> int:
    """The rows of a frame that is not split. Shards take no frequencies, so one is enlarged."""
    return _most_rows(shard_rows) * (1 if roles.frequency is None else rules.MOST_ENLARGEMENT)


@explaining_wrong_types()
def some_in_use(spec: Spec, data: Any, mask: Any, roles: Roles) -> InUse:
    """As `in_use`. Of a Dask frame it has only the outcome, and of a large one only enough rows to
    show its values."""
    if not is_dask(data):
        return in_use(spec, data, mask, roles)
    alone = replace(spec._written.outcome, right=Node("constant", 1.0))
    spec = Spec(outcome=alone, context=spec.context)
    rows = rows_of(spec, data, mask, roles, Scheduler(False), over=_most_whole(None, roles))
    if rows is None:
        return in_use(spec, needed(spec, data, roles), mask, roles)
    return in_use(rows.spec, rows.witnesses, None, Roles())


@explaining_wrong_types()
def check_of(spec: Spec, data: Any) -> CheckReport:
    """`Spec.check` for a Dask frame. Of a large one it sees the rows that would settle a fit."""
    roles = Roles(cluster=cluster_of(spec._written.outcome, None))
    rows = rows_of(spec, data, None, roles, Scheduler(None), over=rules.SHARD_ROWS)
    if rows is None:
        return spec.check(needed(spec, data, roles))
    deal = Deal(math.ceil(rows.carried / rules.SHARD_ROWS), 0, rows.roles)
    return rows.spec.check(pilot_rows(rows, deal)[0])


class InShards:
    """The analysis of a frame that `large_frame` gave."""

    def __init__(
        self, spec: Spec, options: Options, shard_rows: int | None, n_jobs: int, progress: Any
    ) -> None:
        self._spec, self._options, self._shard_rows = spec, options, shard_rows
        self._n_jobs, self._progress = n_jobs, progress

    @explaining_wrong_types()
    def record(self, data: Any, mask: Any, labels: pd.Index | None) -> Record:
        """Shards that prove too small are enlarged, as far as the rules let memory grow. `labels`
        are those of the rows, if they came as a pandas frame."""
        options, most = self._options, _most_rows(self._shard_rows)
        spec, roles, scheduler = self._spec, options.roles, Scheduler(self._progress)
        rows = rows_of(
            spec, data, mask, roles, scheduler, over=_most_whole(self._shard_rows, roles)
        )
        if rows is None:
            whole = needed(spec, data, roles), mask, options.target, options.seed, roles
            return self._ordinary(prepared(spec, *whole, options.choose_families))
        if roles.frequency is not None:
            raise needs_all_rows("frequency=", "Repeat the rows in the frame instead.")
        count, notes = math.ceil(rows.carried / most), list(rows.notes)
        fewest = math.ceil(rows.carried / (rules.MOST_ENLARGEMENT * most))
        if count > 1:
            deal, pilots = (
                deal_of(rows.parts, count, options.seed, rows.roles),
                Pilots(rows, options),
            )
        while count > 1:
            try:
                return self._in_shards(rows, pilots, replace(deal, count=count), fewest, notes)
            except TooSmall as trouble:
                if count == fewest:
                    raise DataError(self._refusal(trouble, rows, count)) from None
                count = max(trouble.count or count // 2, fewest)
                notes = [*rows.notes, _enlarged(trouble, rows, count)]
        return self._in_one(rows, notes, labels)

    def _in_shards(
        self, rows: Rows, pilots: Pilots, deal: Deal, fewest: int, notes: list[Note]
    ) -> ShardedRecord:
        options, pilot = self._options, pilots.study(deal)
        report = checked(pilot.structure, options.on_incompatible)
        able, failures = _supported(pilot, options)
        settled, table1 = Settled.by(pilot, options.target, rows.roles), Layout1.of(pilot)
        n_jobs = self._n_jobs if rows.parts.scheduler.client is None else 1
        shards = on_shards(rows.parts, deal, Job(settled, able, deal, table1, n_jobs))
        for shard in shards:
            if isinstance(shard, TooSmall):
                raise shard
        biases, troubles = {}, []
        for label, checker in checked_by(able, pilot.structure).items():
            bias = bias_of(shards, checker)
            if reason := failure_of(shards, label):
                failures[label] = f"In each shard: {reason}"
            elif trouble := trouble_with(shards, label, bias):
                failures[label] = self._refusal(trouble, rows, deal.count)
                troubles.append(trouble)
            else:
                biases[label] = bias
        if troubles and (deal.count > fewest or not biases):
            raise troubles[0]
        if not biases:
            raise none_fitted({label: DataError(why) for label, why in failures.items()})
        pilot.notes += notes
        doses = None
        if pilot.structure.dose:
            a, formula = pilot.structure.a, pilot.structure.treatment
            sample = pilot.sample.frame.values(a)
            doses = spread_of(rows.parts, pilots.reader, formula, {}, name_node(a), sample)
        found = Record(self._spec, report, pilot, options, {}, failures)
        return record_of(found, shards, biases, deal, table1, doses, self._shard_rows)

    def _refusal(self, trouble: TooSmall, rows: Rows, count: int) -> str:
        size = math.ceil(rows.carried / max(trouble.count or count // 2, 1))
        shards = f"Shards of {rows.carried // count:,} rows"
        if count < math.ceil(rows.carried / _most_rows(self._shard_rows)):
            shards = f"Even enlarged to {rows.carried // count:,} rows, the shards"
        return (
            f"{shards} cannot be averaged. {trouble.cause} If memory allows, try "
            f"shard_rows={size}. Otherwise merge rare levels, or simplify the analysis."
        )

    def _in_one(self, rows: Rows, notes: list[Note], labels: pd.Index | None) -> Record:
        """The ordinary analysis, where a subset or an enlargement leaves a single shard."""
        options, frame = self._options, rows.parts.reduced("Gathering", lambda part: part, joined)
        positions = frame.index.to_numpy()
        if labels is not None:
            frame = frame.set_axis(labels[positions])
        study = prepared(
            rows.spec,
            users_columns(frame),
            frame[IN_USE].to_numpy(),
            options.target,
            options.seed,
            replace(rows.roles, subset=...),
            options.choose_families,
            rows.constant,
        )
        study.notes += notes
        study.positions = positions[study.positions]
        return self._ordinary(study)

    def _ordinary(self, study: Study) -> Record:
        options = self._options
        report = checked(study.structure, options.on_incompatible)
        found = run_methods(study, options, self._n_jobs, self._progress)
        return Record(self._spec, report, study, options, *found)


def _supported(pilot: Study, options: Options) -> tuple[Options, dict[str, str]]:
    """The options with only the methods that can answer, and why the others cannot."""
    failures = {}
    for label, entry in options.methods.items():
        try:
            entry.check_supports(pilot, options.scheme)
        except SpecError as error:
            failures[label] = error
    able = {label: entry for label, entry in options.methods.items() if label not in failures}
    if not able:
        raise none_fitted(failures)
    return replace(options, methods=able), {label: str(why) for label, why in failures.items()}


def _enlarged(trouble: TooSmall, rows: Rows, count: int) -> Note:
    now = f"The shards were enlarged to {rows.carried // count:,} rows."
    if count == 1:
        now = "The rows were analysed together, and not in shards."
    return Note(f"{now} {trouble.cause}", code="shards-enlarged")
