"""Plots of the weighting: Love's plot of balance, and histograms of the propensity scores."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.display.grids import overall
from cmformula.display.plots import style
from cmformula.support.errors import SpecError


def love(table: pd.DataFrame, method: str, ax: Axes | None, most: int | None = None) -> Figure:
    """A row for each covariate, with a point for each pair of arms, or one for a dose. Beyond the
    `most` that fit, the best balanced are left out, and indicators of missingness before them."""
    if table.empty:
        raise SpecError("There is no covariate to balance. Add some to the formulas.")
    sizes = table[["before", "after"]].abs().max(axis=1).groupby(table["variable"]).max()
    shown = (
        sizes.mask(sizes.index.str.startswith("is.na("), -1).fillna(-2).nlargest(most or len(sizes))
    )
    table, left_out = table[table["variable"].isin(shown.index)], len(sizes) - len(shown)
    whole = overall(table)
    ranked = whole["variable"].iloc[np.argsort(-whole["before"].abs().to_numpy(), kind="stable")]
    names = pd.Index(ranked.unique())
    figure, ax = style.row_canvas(ax, names)
    rows, within = names.get_indexer(whole["variable"]), table.drop(whole.index)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.axvspan(-0.1, 0.1, color=style.GREY, alpha=0.1, linewidth=0)
    style.reference_line(ax, 0)
    ax.plot(whole["before"], rows, "o", color=style.ORANGE, markerfacecolor="white", label="Before")
    ax.plot(whole["after"], rows, "s", color=style.BLUE, markersize=5, label="After weighting")
    if len(within):
        places = names.get_indexer(within["variable"])
        ax.plot(within["after"], places, "|", color="black", label="After, in a group")
    if "after_min" in table:
        ax.hlines(rows, whole["after_min"], whole["after_max"], color=style.BLUE)
    what = "Correlation with the dose"
    if "contrast" in whole:
        pairs = whole["contrast"].unique()
        which = pairs[0] if len(pairs) == 1 else "each pair of arms"
        what = f"Standardised mean difference, {which}"
    rest = f"; {left_out} rows are not shown" if left_out else ""
    ax.set_xlabel(style.literal(f"{what} ({method}){rest}", 45))
    style.legend_above(ax)
    return figure


def scores(arms: Mapping[str, pd.DataFrame], method: str, ax: Axes | None) -> Figure:
    """`arms` has, for each, the units' `chance` of it, `sampling` weight, and weights in it
    `before` and `after`."""
    figure, ax = style.canvas(ax)
    (_mirrored if len(arms) == 2 else _overlaid)(ax, arms, method)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * abs(share):.3g}%")
    style.legend_above(ax)
    return figure


def _shares(values: pd.Series, weights: pd.Series, edges: np.ndarray) -> np.ndarray:
    return np.histogram(values, edges, weights=weights / weights.sum())[0]


def _mirrored(ax: Axes, arms: Mapping[str, pd.DataFrame], method: str) -> None:
    """Scores of the treated above the axis and of controls below, as shares of the arm."""
    score = arms["treated"]["chance"]
    edges = np.linspace(max(score.min() - 0.02, 0), min(score.max() + 0.02, 1), 31)
    for name, sign, colour in (("treated", 1, style.BLUE), ("control", -1, style.ORANGE)):
        before, after = (sign * _shares(score, arms[name][w], edges) for w in ("before", "after"))
        ax.stairs(before, edges, fill=True, color=colour, alpha=0.8, label=name.capitalize())
        label = "After weighting" if sign < 0 else None
        ax.stairs(after, edges, color="black", linewidth=0.9, label=label)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlabel=style.literal(f"Propensity score ({method})"), ylabel="Share of the arm")


def _overlaid(ax: Axes, arms: Mapping[str, pd.DataFrame], method: str) -> None:
    """Everyone's chance of each arm. Overlap is poor where these pile up at zero."""
    every = pd.concat([table["chance"] for table in arms.values()])
    edges = np.linspace(max(every.min() - 0.02, 0), min(every.max() + 0.02, 1), 31)
    for code, (name, table) in enumerate(arms.items()):
        shares, line = (
            _shares(table["chance"], table["sampling"], edges),
            ("-", "--", ":")[code % 3],
        )
        colour, label = style.COLOURS[code % 7], style.legend_label(name, 20)
        ax.stairs(shares, edges, color=colour, linestyle=line, linewidth=1.6, label=label)
    ax.set(xlabel=style.literal(f"Chance of each arm ({method})"), ylabel="Share of all rows")
