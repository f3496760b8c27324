"""A time to an event over the whole follow-up: adjusted curves, counts, and proportionality."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
from cmformula.inference import bands
from cmformula.inference.design import covariance
from cmformula.inference.rubin import rubin
from cmformula.study.study import Study
from cmformula.support.errors import SpecError
from cmformula.support.parallel import advance, one_thread, progress_bar
from cmformula.support.validation import choice
from cmformula.tables.table import rows_of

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
    return rows_of(next(estimation.analyses()).table)


def curve_table(
    estimation: Estimation, estimator: str | None, level: float, monotone: bool = True
) -> pd.DataFrame:
    """Each arm's risk, by default from AIPW, or gformula if rows enter late, or else the method's
    first estimator. A curve ends where fewer than five of its rows have yet to leave, though never
    before the fit's own times."""
    study, own = estimation.study, estimation.target.effects
    if not study.outcome.family.timed:
        raise SpecError("Curves need a dose, or a time to an event: Surv(time, status) ~ ...")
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
    (found, spread), tables = _risks(estimation, name, times, level), []
    for (group, arm), rows, end in zip(np.ndindex(spread.shape[:2]), cells, ends):
        count = np.searchsorted(times, end, side="right")
        curve = {key: values[group, arm, :count] for key, values in found.items()}
        begun = (times[:count] > survival.origin) | (survival.entries is None)
        pointwise, band = _with_band(
            curve, spread[group, arm, :count, :count], level, monotone, begun
        )
        table = {
            "estimator": name,
            **({"group": layout.groups[group]} if layout.by else {}),
            "arm": layout.arms[arm],
            "time": times[:count],
            **pointwise,
            "at_risk": survival.followed(rows, times[:count]),
            **band,
        }
        tables += [pd.DataFrame(table)] if count else []
    return pd.concat(tables, ignore_index=True)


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


def _risks(
    estimation: Estimation, name: str, times: Array, level: float
) -> tuple[dict[str, Array], Array]:
    """Estimates, errors, limits and degrees of freedom, each (groups, arms, times), and each
    curve's covariance before the small-sample correction, which all its times share."""
    study, layout = estimation.study, estimation.target.layout
    risks = replace(estimation.target, estimators=(name,), measure="risk", scale="difference")
    parts = np.array_split(times, -(-len(times) // _AT_ONCE))
    targets = [replace(risks, layout=replace(layout, times=tuple(part))) for part in parts]
    pools = [Pool(study, target) for target in targets]

    def by_curve(pieces: Sequence[Array]) -> Array:
        """From each part's (means, ...) to the first estimator's (groups, arms, times, ...)."""
        shaped = [
            piece.reshape(-1, *target.layout.shape, *piece.shape[1:])[0]
            for target, piece in zip(targets, pieces)
        ]
        return np.concatenate(shaped, axis=1).swapaxes(1, 2)

    draws, within = [], []
    with one_thread(), progress_bar("curves", estimation.plan.tables * len(targets), None):
        for analysis in estimation.analyses():
            each = []
            for target, pool in zip(targets, pools):
                each.append(study.question.estimate(analysis, target))
                pool.add(analysis, each[-1])
                advance(1)
            draws.append(by_curve([part.means for part in each]))
            influences = by_curve([part.free.by_unit()[: part.quantities.count] for part in each])
            within.append(covariance(influences, study.sample))
    total = np.empty_like(within[0])
    for cell in np.ndindex(total.shape[:2]):
        own = [draw[cell] for draw in draws], [matrix[cell] for matrix in within]
        total[cell] = rubin(*own, np.inf).covariance
    pooled = []
    for target, pool in zip(targets, pools):
        found = pool.inference()
        found = found.combined(np.eye(math.prod(target.layout.shape), len(found.estimate)))
        pooled.append({**found.columns(level), "df": found.df})
    keys = ("estimate", "std_error", "conf_low", "conf_high", "df")
    return {key: by_curve([each[key] for each in pooled]) for key in keys}, total


def _with_band(
    curve: dict[str, Array], spread: Array, level: float, monotone: bool, begun: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """One curve's pointwise columns, and its band, which is never the narrower. An interval moves
    with its estimate. Until the follow-up has `begun`, the risk is zero by definition."""
    raw, errors = curve["estimate"], curve["std_error"]
    estimate = np.clip(bands.never_falling(raw), 0, 1) if monotone else raw
    low, high = (np.clip(curve[key] + (estimate - raw), 0, 1) for key in ("conf_low", "conf_high"))
    lowest, highest = bands.risk_band(raw, errors, bands.multipliers(spread, curve["df"], level))
    return (
        {"estimate": estimate, "std_error": errors, "conf_low": low, "conf_high": high},
        {"band_low": np.minimum(lowest, low), "band_high": np.maximum(highest * begun, high)},
    )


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
