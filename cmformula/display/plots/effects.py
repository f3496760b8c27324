"""Plots of the estimates and of the weighting: forest, Love and mirrored histograms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.diagnostics.balance import balance_table
from cmformula.diagnostics.overlap import units_of
from cmformula.display.heading import scale_words
from cmformula.display.plots import style
from cmformula.results.method import MethodResult
from cmformula.support.errors import SpecError


def forest(methods: Sequence[MethodResult], ax: Axes | None) -> Figure:
    """The effects, or the coefficients if there are no others."""
    study, table = methods[0]._study, pd.concat([method.tidy() for method in methods])
    table = table[(table["estimator"] != "regression") == bool(study.target.effects)]
    if table.empty:
        raise SpecError("This method has no coefficients to plot. Choose another with method=.")
    if study.target.effects:
        groups, names = table["estimator"], table["method"] + ", " + table["estimator"]
        measure, ratio = (
            f"{study.target.estimand}, {scale_words(study)}",
            study.target.scale != "difference",
        )
    else:
        table = table.iloc[np.argsort(pd.factorize(table["term"])[0], kind="stable")]
        groups, names = table["method"], table["term"] + ", " + table["method"]
        measure, ratio = "Coefficient", False
    figure, ax = style.row_canvas(ax, names)
    for row, (code, found) in enumerate(zip(pd.factorize(groups)[0], table.to_dict("records"))):
        colour, marker = style.COLOURS[code % 7], style.MARKERS[code % 7]
        ax.plot([found["conf_low"], found["conf_high"]], [row, row], color=colour)
        ax.plot(found["estimate"], row, marker, color=colour)
    style.reference_line(ax, 1.0 if ratio else 0.0)
    if ratio:
        _log_axis(ax)
    ax.set_xlabel(f"{measure}, with {100 * methods[0]._level:g}% interval")
    return figure


def _log_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 5:
        ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        ticks = ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)).tick_values(
            low, high
        )
    ax.set_xticks([tick for tick in ticks if low <= tick <= high])
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def love(method: MethodResult, ax: Axes | None) -> Figure:
    table = balance_table(method)
    if table.empty:
        raise SpecError("There is no covariate to balance. Add some to the formulas.")
    table = table.iloc[np.argsort(-table["before"].abs().to_numpy(), kind="stable")]
    figure, ax = style.row_canvas(ax, table["variable"])
    rows = np.arange(len(table))
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.axvspan(-0.1, 0.1, color=style.GREY, alpha=0.1, linewidth=0)
    style.reference_line(ax, 0)
    ax.plot(table["before"], rows, "o", color=style.ORANGE, markerfacecolor="white", label="Before")
    ax.plot(table["after"], rows, "s", color=style.BLUE, markersize=5, label="After weighting")
    if "after_min" in table:
        ax.hlines(rows, table["after_min"], table["after_max"], color=style.BLUE)
    ax.set_xlabel(style.literal(f"Standardised mean difference ({method.label})", 45))
    style.legend_above(ax)
    return figure


def mirrored(method: MethodResult, ax: Axes | None) -> Figure:
    """Scores of the treated above the axis and of controls below, as shares of the arm."""
    figure, ax = style.canvas(ax)
    units, sampling = units_of(method), method._study.sample.weights
    used = units.mass > 0
    score = units.score[used]
    edges = np.linspace(max(score.min() - 0.02, 0), min(score.max() + 0.02, 1), 31)
    for arm, (name, sign, colour) in enumerate(
        (("Treated", 1, style.BLUE), ("Control", -1, style.ORANGE))
    ):
        before, after = (
            sign * np.histogram(score, edges, weights=(w * sampling)[used] / (w @ sampling))[0]
            for w in (units.arms[arm], units.weights[arm])
        )
        ax.stairs(before, edges, fill=True, color=colour, alpha=0.8, label=name)
        ax.stairs(
            after, edges, color="black", linewidth=0.9, label="After weighting" if arm else None
        )
    ax.axhline(0, color="black", linewidth=0.6)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * abs(share):.3g}%")
    ax.set(xlabel=style.literal(f"Propensity score ({method.label})"), ylabel="Share of the arm")
    style.legend_above(ax)
    return figure
