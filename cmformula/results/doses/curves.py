"""The dose-response curve as a table and as a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects.doses.weights import seen_doses
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.layout import OVERALL
from cmformula.estimation.estimation import Estimation
from cmformula.inference.bands import multipliers
from cmformula.questions.doses.cautions import about_dose_weights
from cmformula.results.doses import rules
from cmformula.results.doses.grid import Curve, Gridded, on_grid
from cmformula.results.record import Record
from cmformula.support.errors import Note, warn_of
from cmformula.support.validation import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def dose_curves(record: Record, method: str | None, estimator: str | None = None) -> pd.DataFrame:
    label, estimation = record.first(method)
    name = _chosen(estimation, estimator)
    table, notes = _table(record, label, on_grid(estimation, name, estimation.target.at))
    warn_of(notes, depth=2)
    return table


def _chosen(estimation: Estimation, estimator: str | None) -> str:
    study, own = estimation.study, estimation.target.effects
    if estimator is not None:
        able = [name for name in ESTIMATORS if name != "TMLE"]
        return choice("estimator", estimator, own if estimation.target != study.target else able)
    preferred = "gformula" if study.outcome.family.timed else "AIPW"
    return preferred if preferred in own or not own else own[0]


def _table(record: Record, label: str, gridded: Gridded) -> tuple[pd.DataFrame, list[Note]]:
    """The limits of a chance or a restricted mean are cut at its possible range, unless its
    estimate is beyond that."""
    study, target, level = record.study, gridded.found.target, record.options.level
    bounded, tables = study.outcome.family.binary or study.outcome.family.timed, []
    notes = new_cautions(record.estimations[label], gridded)
    for curve in gridded.curves():
        found = gridded.found.joint.combined(curve.means)
        pointwise, estimate = found.columns(level), found.estimate
        margin = multipliers(found.covariance, found.df, level) * found.std_error
        limits = {
            "conf_low": pointwise["conf_low"],
            "conf_high": pointwise["conf_high"],
            "band_low": np.minimum(estimate - margin, pointwise["conf_low"]),
            "band_high": np.maximum(estimate + margin, pointwise["conf_high"]),
        }
        if bounded:
            top = curve.labels["time"] if target.measure == "rmst" else 1
            bounds = np.minimum(estimate, 0), np.maximum(estimate, top)
            limits = {key: np.clip(values, *bounds) for key, values in limits.items()}
        names = {"method": label, "estimator": target.effects[0], **curve.labels}
        numbers = {"dose": curve.doses, "estimate": estimate, "std_error": found.std_error}
        tables.append(pd.DataFrame(names | numbers | limits))
        if (thin := found.df < rules.FEW_CURVE_DF).any():
            notes.append(_about_few_df(target.effects[0], curve, thin))
    first_of_each = {note.code: note for note in reversed(notes)}
    return pd.concat(tables, ignore_index=True), list(first_of_each.values())


def _about_few_df(name: str, curve: Curve, thin: Array) -> Note:
    group = curve.labels.get("group", OVERALL)
    where = "" if group == OVERALL else f" in group {group}"
    remedy = "Read it only where it is narrow"
    if ESTIMATORS[name].weights:
        remedy = 'Compare it with curves(estimator="gformula")'
    text = (
        f"At {thin.sum()} of its {len(thin)} doses, {name}'s curve{where} rests on a few rows or "
        f"clusters (under {rules.FEW_CURVE_DF} degrees of freedom), so its band is very wide "
        f"there. {remedy}."
    )
    return Note(text, code="curve-on-few-rows", serious=True)


def new_cautions(estimation: Estimation, gridded: Gridded) -> list[Note]:
    """About the curve's weights, unless the fit had the same and so has judged them."""
    asked, (name,) = estimation.target, gridded.found.target.effects
    if asked.at and name in asked.effects:
        return []
    return [
        Note(
            f"{name}'s curve has extreme weights: a few rows dominate. Compare it with "
            'curves(estimator="gformula").',
            code=note.code,
            serious=True,
        )
        for note in about_dose_weights(gridded.found)
    ]


def draw_dose_curves(record: Record, method: str | None, ax: Axes | None) -> Figure:
    """A curve for each group; of several times, for each time, or with groups at the last."""
    from cmformula.display.plots.doses import response_curves

    label, estimation = record.first(method)
    name, wording = _chosen(estimation, None), record.study.wording
    gridded = on_grid(estimation, name, estimation.target.at)
    (table, notes), layout = _table(record, label, gridded), estimation.target.layout
    warn_of(notes, depth=3)
    when = ""
    if layout.by is None and len(layout.times) > 1:
        by_time = table.groupby("time")
        curves = {f"{wording.until} time {time:g}".capitalize(): rows for time, rows in by_time}
    else:
        if "time" in table:
            table = table[table["time"] == layout.times[-1]]
            when = f" {wording.until} time {layout.times[-1]:g}"
        curves = {"": table}
        if layout.by is not None:
            by_group = table[table["group"] != OVERALL].groupby("group", sort=False)
            curves = {f"{layout.by} = {group}": rows for group, rows in by_group}
    groups = range(1, len(layout.groups)) if layout.by else [0]
    seen = [seen_doses(gridded.found.analysis, layout, group) for group in groups]
    of = "time free of" if estimation.target.measure == "rmst" else "of"
    words = f"{wording.mean_words} {of} {wording.outcome}{when} ({label}, {name})"
    return response_curves(curves, seen, (wording.treatment, words), record.options.level, ax)
