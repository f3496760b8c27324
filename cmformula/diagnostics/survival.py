"""A time to an event over the whole follow-up: adjusted curves, counts, and proportionality."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.diagnostics import rules
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.survival.proportionality import drifts
from cmformula.effects.survival.rows import outcome_of
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.pool import Pool
from cmformula.study.study import Study
from cmformula.support.errors import SpecError
from cmformula.support.parallel import advance, one_thread, progress_bar
from cmformula.support.validation import choice

_POINTS, _POINTS_IF_LARGE, _LARGE = 40, 20, 5_000
_AT_ONCE = 10  # times, whose influences are held together


def _require(study: Study) -> None:
    if not study.outcome.family.timed:
        raise SpecError("This needs a time to an event: Surv(time, status) ~ ...")


def _cells(study: Study, rows: Array) -> list[Array]:
    """Those of `rows` that are known to be in each group and arm, in the layout's order."""
    frame, layout = study.sample.frame, study.target.layout
    treatment = study.sample.variables[study.structure.a]
    assert treatment.support is not None
    groups = [rows, *(rows[frame.values(str(layout.by))[rows] == v] for v in layout.levels)]
    arms = frame.values(treatment.name)
    return [inside[arms[inside] == value] for inside in groups for value in treatment.support]


def _used(estimation: Estimation) -> Array:
    table = next(estimation.analyses()).table
    return np.unique(np.concatenate([part.block.rows for part in table]))


def curve_table(estimation: Estimation, estimator: str | None, level: float) -> pd.DataFrame:
    """Each arm's risk, by default from AIPW, or gformula if rows enter late, or else the method's
    first estimator. A curve ends where fewer than five of its rows have yet to leave, though never
    before the fit's own times."""
    study, own = estimation.study, estimation.target.effects
    _require(study)
    survival, layout = study.structure.survival, study.target.layout
    preferred = "gformula" if survival.delayed else "AIPW"
    name = preferred if preferred in own or not own else own[0]
    if estimator is not None:
        able = [label for label, each in ESTIMATORS.items() if each.survival]
        name = choice("estimator", estimator, own if estimation.target != study.target else able)
    cells = _cells(study, _used(estimation))
    followed = [np.sort(survival.times[rows]) for rows in cells]
    asked = np.array([] if study.target.measure == "hazard" or not own else layout.times, float)
    ends = np.array([each[-rules.FEWEST_AT_RISK :][0] if len(each) else 0.0 for each in followed])
    ends = np.maximum(ends, asked.max(initial=0))
    times = np.union1d(_times(study, ends.max()), asked)
    found = {key: values.ravel() for key, values in _risks(estimation, name, times, level).items()}
    group, time, arm = np.indices((len(layout.groups), len(times), len(layout.arms))).reshape(3, -1)
    cell = group * len(layout.arms) + arm
    at_risk = np.array([survival.followed(rows, times) for rows in cells])
    table = {
        "estimator": name,
        **({"group": np.array(layout.groups, object)[group]} if layout.by else {}),
        "arm": np.array(layout.arms, object)[arm],
        "time": times[time],
        **found,
        "at_risk": at_risk[cell, time],
    }
    order = np.argsort(cell, kind="stable")
    return (
        pd.DataFrame(table).iloc[order[(times[time] <= ends[cell])[order]]].reset_index(drop=True)
    )


def _times(study: Study, end: float) -> Array:
    """Every time of an event if they are few, or else some that are even in events and time."""
    survival = study.structure.survival
    count = _POINTS if len(study.sample) <= _LARGE else _POINTS_IF_LARGE
    events = np.sort(survival.times[(survival.causes == 1) & (survival.times <= end)])
    if len(np.unique(events)) > count:
        elapsed = (events - survival.origin) / (end - survival.origin)
        progress = np.arange(len(events)) / len(events) + elapsed
        events = events[np.searchsorted(progress, np.linspace(0, progress[-1], count + 1)[1:])]
    return np.union1d(events, [survival.origin, end] if survival.origin > 0 else [end])


def _risks(estimation: Estimation, name: str, times: Array, level: float) -> dict[str, Array]:
    """Estimates, errors and limits, each (groups, times, arms)."""
    layout = estimation.target.layout
    risks = replace(estimation.target, estimators=(name,), measure="risk", scale="difference")
    parts = np.array_split(times, -(-len(times) // _AT_ONCE))
    targets = [replace(risks, layout=replace(layout, times=tuple(part))) for part in parts]
    pools = [Pool(estimation.study, target) for target in targets]
    with one_thread(), progress_bar("curves", estimation.plan.tables * len(targets), None):
        for analysis in estimation.analyses():
            for target, pool in zip(targets, pools):
                pool.add(analysis, estimation.study.question.estimate(analysis, target))
                advance(1)
    pooled = []
    for target, pool in zip(targets, pools):
        found = pool.inference()
        first = np.eye(math.prod(target.layout.shape), len(found.estimate))
        pooled.append(found.combined(first).columns(level))
    shape = len(layout.groups), -1, len(layout.arms)
    columns = {
        key: np.concatenate([each[key].reshape(shape) for each in pooled], axis=1)
        for key in ("estimate", "std_error", "conf_low", "conf_high")
    }
    return columns | {key: np.clip(columns[key], 0, 1) for key in ("conf_low", "conf_high")}


def at_risk(estimation: Estimation, times: Array) -> dict[str, Array]:
    """By arm, the method's rows that are still followed at these times."""
    study = estimation.study
    cells = zip(study.target.layout.arms, _cells(study, _used(estimation)))
    survival = study.structure.survival
    if survival.entries is not None:  # no row is at risk at the origin itself
        times = np.where(times == survival.origin, np.nextafter(times, np.inf), times)
    return {arm: survival.followed(rows, times) for arm, rows in cells}


def event_counts(study: Study) -> pd.DataFrame:
    """By arm: the rows, how their follow-up ended, and the time that they were followed for."""
    survival, arms = study.structure.survival, study.target.layout.arms
    ways, records = ("censored", *survival.events), []
    for rows in _cells(study, study.sample.rows)[: len(arms)]:
        counts = np.bincount(survival.causes[rows], minlength=len(ways))
        records.append(
            [len(rows), counts[1], counts[2:].sum(), counts[0], survival.durations[rows].sum()]
        )
    columns = ["n", "events", "competing", "censored", "time"]
    return pd.DataFrame(records, pd.Index(arms, name="arm"), columns)


def proportionality_table(estimation: Estimation) -> pd.DataFrame:
    """Of a method that imputes, the first imputation is tested."""
    _require(estimation.study)
    with one_thread():
        tests = drifts(outcome_of(next(estimation.analyses())))
    columns = ["term", "statistic", "df", "p_value"]
    return pd.DataFrame([[getattr(test, key) for key in columns] for test in tests], None, columns)
