"""The outline of an analysis in shards: settle once, deal, fit each shard, and combine."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from cmformula.data.backends import is_dask
from cmformula.estimation.options import Options
from cmformula.estimation.running import checked, run_methods
from cmformula.formulas.parsing.syntax import name_node
from cmformula.preparation import InUse, in_use, prepared
from cmformula.results.record import Record
from cmformula.shards import rules
from cmformula.shards.errors import TooSmall, needs_all_rows
from cmformula.shards.fits.describing import Layout1
from cmformula.shards.fits.settling import Pilots, Settled
from cmformula.shards.fits.shard import Job, checked_by
from cmformula.shards.fits.verdicts import bias_of, failure_of, trouble_with
from cmformula.shards.results.record import ShardedRecord, record_of
from cmformula.shards.rows.dealing import Deal, deal_of
from cmformula.shards.rows.lessons import spread_of
from cmformula.shards.rows.partitions import IN_USE, joined, users_columns
from cmformula.shards.rows.scheduler import Scheduler
from cmformula.shards.rows.selection import Rows, rows_of
from cmformula.shards.rows.shuffle import on_shards
from cmformula.spec.spec import Spec
from cmformula.study.roles import Roles
from cmformula.study.study import Study
from cmformula.study.subset import marks_of
from cmformula.support import validation
from cmformula.support.errors import DataError, Note, SpecError
from cmformula.support.extras import require


def large_frame(data: Any, shard_rows: int | None, roles: Roles) -> Any:
    """The data as a Dask frame, if they need several shards. Otherwise None."""
    most = _most_rows(shard_rows)
    if roles.frequency is not None:  # which shards do not take, so one is enlarged if that will do
        most *= rules.MOST_ENLARGEMENT
    if is_dask(data):
        return data if len(data) > most else None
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


def some_in_use(spec: Spec, data: Any, mask: Any, roles: Roles) -> InUse:
    """As `in_use`, but of a large Dask frame only enough rows to show each column's values."""
    if not is_dask(data) or large_frame(data, None, roles) is None:
        return in_use(spec, data, mask, roles)
    rows = rows_of(spec, data, mask, roles, Scheduler(False))
    return in_use(rows.spec, rows.witnesses, None, Roles())


class InShards:
    """The analysis of a frame that `large_frame` gave."""

    def __init__(
        self, spec: Spec, options: Options, shard_rows: int | None, n_jobs: int, progress: Any
    ) -> None:
        self._spec, self._options, self._shard_rows = spec, options, shard_rows
        self._n_jobs, self._progress = n_jobs, progress

    def record(self, data: Any, mask: Any, labels: pd.Index | None) -> Record:
        """Shards that prove too small are enlarged, as far as the rules let memory grow. `labels`
        are those of the rows, if they came as a pandas frame."""
        options, most = self._options, _most_rows(self._shard_rows)
        if options.roles.frequency is not None:
            raise needs_all_rows("frequency=", "Repeat the rows in the frame instead.")
        rows = rows_of(self._spec, data, mask, options.roles, Scheduler(self._progress))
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
                    raise DataError(_refusal(trouble, rows, count)) from None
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
                failures[label] = _refusal(trouble, rows, deal.count)
                troubles.append(trouble)
            else:
                biases[label] = bias
        if troubles and (deal.count > fewest or not biases):
            raise troubles[0]
        if not biases:
            raise DataError(_none_fitted(failures))
        pilot.notes += notes
        doses = None
        if pilot.structure.dose:
            a, formula = pilot.structure.a, pilot.structure.treatment
            sample = pilot.sample.frame.values(a)
            doses = spread_of(rows.parts, pilots.reader, formula, {}, name_node(a), sample)
        found = Record(self._spec, report, pilot, options, {}, failures)
        return record_of(found, shards, biases, deal, table1, doses, self._shard_rows)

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
            failures[label] = str(error)
    able = {label: entry for label, entry in options.methods.items() if label not in failures}
    if not able:
        raise SpecError(_none_fitted(failures))
    return replace(options, methods=able), failures


def _none_fitted(failures: dict[str, str]) -> str:
    if len(reasons := set(failures.values())) == 1:
        return reasons.pop()
    return "No method could be fitted." + "".join(f"\n{n}: {why}" for n, why in failures.items())


def _refusal(trouble: TooSmall, rows: Rows, count: int) -> str:
    size = math.ceil(rows.carried / max(trouble.count or count // 2, 1))
    return (
        f"Shards of {rows.carried // count:,} rows cannot be averaged. {trouble.cause} If memory "
        f"allows, try shard_rows={size}. Otherwise merge rare levels, or simplify the analysis."
    )


def _enlarged(trouble: TooSmall, rows: Rows, count: int) -> Note:
    now = f"The shards were enlarged to {rows.carried // count:,} rows."
    if count == 1:
        now = "The rows were analysed together, and not in shards."
    return Note(f"{now} {trouble.cause}", code="shards-enlarged")
