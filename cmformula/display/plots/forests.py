"""Forest plots: the estimates by method, and by group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cmformula.display.grids import leading_first, overall, without_proportions
from cmformula.display.markup import p_value
from cmformula.display.plots import style
from cmformula.effects.wording import Wording, capitalised


def by_method(table: pd.DataFrame, wording: Wording, level: float, ax: Axes | None) -> Figure:
    """The overall effects of a tidy table, or its coefficients if the question has no estimand."""
    table = overall(table[(table["estimator"] != "regression") == bool(wording.estimand)])
    table = leading_first(without_proportions(table))
    first = table.filter(["time", "level", "contrast", "effect"] if wording.estimand else ["term"])
    table = table.iloc[np.lexsort([pd.factorize(first[key])[0] for key in first.columns[::-1]])]
    if wording.estimand:
        series, names = table["estimator"], table["method"] + ", " + table["estimator"]
        names = table["contrast"] + ": " + names if wording.several_arms else names
        if len(wording.times) > 1:
            names = table["time"].map("Time {:g}, ".format) + names
        names = _at_levels(table, names)
    else:
        series, names = table["method"], table["term"] + ", " + table["method"]
    figure, ax = style.row_canvas(ax, names)
    for row, (code, found) in enumerate(zip(pd.factorize(series)[0], table.to_dict("records"))):
        colour, marker = style.COLOURS[code % 7], style.MARKERS[code % 7]
        ax.plot([found["conf_low"], found["conf_high"]], [row, row], color=colour)
        ax.plot(found["estimate"], row, marker, color=colour)
    _finish(ax, wording, level)
    return figure


def by_group(
    table: pd.DataFrame,
    tests: Mapping[str, Sequence[float]],
    wording: Wording,
    level: float,
    ax: Axes | None,
) -> Figure:
    """`table` has one estimator for each method, and `tests` each method's p-value for a shared
    effect, or one for each level of the outcome."""
    whole = table.index.isin(overall(table).index)
    names = table["group"].where(whole, f"{wording.by} = " + table["group"])
    names = table["contrast"] + ": " + names if wording.several_arms else names
    names, outer = _at_levels(table, names), table.filter(["contrast", "level", "effect"])
    # "All" stands under its groups.
    order = np.lexsort((whole, *(pd.factorize(outer[key])[0] for key in outer)))
    table, (rows, labels) = table.iloc[order], pd.factorize(names.iloc[order])
    figure, ax = style.row_canvas(ax, labels, max(1, 0.4 * len(tests)), 0.25 * len(tests))
    for code, (method, p) in enumerate(tests.items()):
        own = (table["method"] == method).to_numpy()
        found, places = table[own], rows[own] + 0.7 * ((code + 0.5) / len(tests) - 0.5)
        colour, marker = style.COLOURS[code % 7], style.MARKERS[code % 7]
        each = ", ".join(map(p_value, p))
        which = " by ".join(["heterogeneity p", *table.filter(["level", "effect"]).columns])
        label = f"{method}, {found['estimator'].iloc[0]} ({which}: {each})"
        _series(ax, found, places, colour, marker, label)
    for row in np.unique(rows[whole[order]]):
        ax.axhspan(row - 0.5, row + 0.5, color=style.GREY, alpha=0.1, linewidth=0)
    _finish(ax, wording, level)
    style.legend_above(ax, 1)
    return figure


def by_effect(table: pd.DataFrame, wording: Wording, level: float, ax: Axes | None) -> Figure:
    """The total effect and its parts, with each method's estimates side by side."""
    table = without_proportions(overall(table[table["estimator"] != "regression"]))
    through = wording.mediators[0] if len(wording.mediators) == 1 else "the mediators"
    words = {
        "indirect": f"Indirect, through {through}",
        "controlled": f"Controlled, at {wording.held}",
    }
    names = table["effect"].map(lambda effect: words.get(effect, effect.capitalize()))
    names = table["contrast"] + ": " + names if wording.several_arms else names
    if len(wording.times) > 1:
        names = table["time"].map("Time {:g}, ".format) + names
    rows, labels = pd.factorize(names)
    codes, series = pd.factorize(table["method"] + ", " + table["estimator"])
    figure, ax = style.row_canvas(ax, labels, max(1.4, 0.55 * len(series)), 0.08 * len(series))
    methods, estimators = (pd.factorize(table[name])[0] for name in ("method", "estimator"))
    for code, label in enumerate(series):
        own = codes == code
        found, places = table[own], rows[own] + 0.8 * ((code + 0.5) / len(series) - 0.5)
        colour, marker = style.COLOURS[methods[own][0] % 7], style.MARKERS[estimators[own][0]]
        _series(ax, found, places, colour, marker, label)
    for row in np.unique(rows[table["effect"] == "total"]):
        ax.axhspan(row - 0.5, row + 0.5, color=style.GREY, alpha=0.1, linewidth=0)
    _finish(ax, wording, level)
    style.legend_above(ax, 3)
    return figure


def _at_levels(table: pd.DataFrame, names: pd.Series) -> pd.Series:
    if "effect" in table and table["effect"].any():
        return table["effect"].str.capitalize() + ", " + names
    if "level" not in table:
        return names
    return names.where(table["level"] == "", "Level " + table["level"] + ", " + names)


def _series(
    ax: Axes, found: pd.DataFrame, places: ArrayLike, colour: str, marker: str, label: str
) -> None:
    """Estimates with their intervals, under one entry of the legend."""
    ax.hlines(places, found["conf_low"], found["conf_high"], color=colour)
    label = style.legend_label(label)
    ax.plot(found["estimate"], places, marker, color=colour, markersize=5, label=label)


def _finish(ax: Axes, wording: Wording, level: float) -> None:
    ratio = bool(wording.estimand) and wording.scale != "difference"
    style.reference_line(ax, 1.0 if ratio else 0.0)
    if ratio:
        style.log_axis(ax)
    measure = wording.measure if wording.estimand else _coefficient(wording)
    arms = f"{wording.arms}: " if wording.estimand and not wording.several_arms else ""
    if wording.dose and wording.estimand:
        arms = f"{capitalised(wording.cause)}: "
    ax.set_xlabel(style.literal(f"{arms}{measure}, with {100 * level:g}% interval", 60))


def _coefficient(wording: Wording) -> str:
    return wording.coefficient.capitalize()
