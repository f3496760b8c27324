"""A regression's coefficients: the methods side by side, and each against delta."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.display.plots import style
from cmformula.effects.wording import Reading
from cmformula.support.errors import SpecError

_MOST_SCALES = 12  # terms that can each have an axis of their own
_DWARFED = 25  # times as wide as another, an interval hides it on a shared axis


def drawn_terms(table: pd.DataFrame) -> pd.DataFrame:
    """Intercepts and thresholds are on another scale, so they are drawn only if they are all."""
    slopes = table["role"] == "slope"
    table = table[(slopes | (not slopes.any())) & ~table["separated"]]
    if table.empty:
        raise SpecError("Every term is separated, so none has an estimate to plot. Drop some.")
    return table


def _terms(table: pd.DataFrame) -> list[str]:
    return list(table["term"].sort_values().unique())


def by_term(table: pd.DataFrame, reading: Reading, level: float, ax: Axes | None) -> Figure:
    """A row for each term of a readable table, with each method's interval in it. Where the terms'
    units differ so much that some intervals would vanish, each row has an axis of its own."""
    table = drawn_terms(table)
    methods, terms = pd.Index(table["method"].unique()), _terms(table)
    label = style.literal(f"{reading.axis}, with {100 * level:g}% interval")
    if terms == [""]:
        figure, ax = style.row_canvas(ax, methods)
        _intervals(ax, table, methods, np.arange(len(table)))
        ax.set_xlabel(label)
        return figure
    offsets = 0.7 * ((methods.get_indexer(table["method"]) + 0.5) / len(methods) - 0.5)
    if ax is None and len(terms) <= _MOST_SCALES and _dwarfed(table, reading):
        figure = style.new_figure(0.9 + len(terms) * (0.38 + 0.09 * len(methods)))
        for term, panel in zip(terms, figure.subplots(len(terms), squeeze=False)[:, 0]):
            own = (table["term"] == term).to_numpy()
            _intervals(style.row_canvas(panel, [term])[1], table[own], methods, offsets[own])
            _scale(panel, reading)
            panel.tick_params(axis="x", labelsize=8)
        panel.set_xlabel(f"{label}\n(each term has its own axis)")
        keys = {
            name: line for p in figure.axes for line, name in zip(*p.get_legend_handles_labels())
        }
        figure.legend(keys.values(), keys, loc="outside upper center", ncols=5, frameon=False)
        return figure
    figure, ax = style.row_canvas(ax, terms, max(1, 0.45 * len(methods)), 0.2)
    _intervals(ax, table, methods, pd.Index(terms).get_indexer(table["term"]) + offsets)
    for row in range(1, len(terms), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=style.GREY, alpha=0.07, linewidth=0)
    _scale(ax, reading)
    ax.set_xlabel(label)
    style.legend_above(ax, 5)
    return figure


def _dwarfed(table: pd.DataFrame, reading: Reading) -> bool:
    ends = table[["conf_low", "conf_high"]].to_numpy()
    with np.errstate(divide="ignore"):
        ends = np.log(ends) if reading.ratio else ends
    reach = max(ends.max(), 0) - min(ends.min(), 0)
    return not reading.marginal and bool(reach > _DWARFED * np.diff(ends).min())


def _intervals(ax: Axes, table: pd.DataFrame, methods: pd.Index, places: np.ndarray) -> None:
    for code, method in enumerate(methods):
        own = (table["method"] == method).to_numpy()
        rows, colour = table[own], style.COLOURS[code % 7]
        ax.hlines(places[own], rows["conf_low"], rows["conf_high"], color=colour)
        marker, label = style.MARKERS[code % 7], style.legend_label(method, 14)
        ax.plot(rows["estimate"], places[own], marker, color=colour, markersize=4.5, label=label)


def _scale(ax: Axes, reading: Reading) -> None:
    if not reading.marginal:
        style.reference_line(ax, reading.null)
    if reading.ratio:
        style.log_axis(ax)


def against_delta(
    table: pd.DataFrame,
    tipping: dict[str, float],
    reading: Reading,
    across: str,
    level: float,
    ax: Axes | None,
) -> Figure:
    """A panel for each term of a readable table that has a `delta`; on given axes, only for the
    first."""
    terms = _terms(table)[: 1 if ax else None]
    columns = min(len(terms), 2 if len(terms) <= 4 else 3)
    rows = -(-len(terms) // columns)
    height = 3.8 if len(terms) == 1 else 1 + (2.2 if columns < 3 else 1.6) * rows
    figure = style.canvas(ax)[0] if ax else style.new_figure(height)
    for position, term in enumerate(terms):
        panel = style.canvas(ax or figure.add_subplot(rows, columns, position + 1))[1]
        own = table[table["term"] == term].sort_values("delta")
        panel.plot(own["delta"], own["estimate"], "o-", color=style.BLUE, markersize=3)
        ends = own["conf_low"], own["conf_high"]
        panel.fill_between(own["delta"], *ends, color=style.BLUE, alpha=0.2, linewidth=0)
        if own["role"].iloc[0] == "slope":
            panel.axhline(reading.null, color=style.GREY, linewidth=0.8)
        title = style.literal(term, 72 // columns)
        if term in tipping:
            panel.axvline(tipping[term], color=style.COLOURS[6], linestyle="--")
            title += f"\ntips at {tipping[term]:.3g}"
        panel.set_title(title.strip(), fontsize=9)
        panel.tick_params(labelsize=10 if columns == 1 else 8)
    up = f"{reading.axis}, with {100 * level:g}% interval"
    if len(terms) == 1:
        panel.set(xlabel=style.literal(across, 75), ylabel=style.literal(up, 35))
    else:
        figure.supxlabel(style.literal(across, 75), fontsize=10)
        figure.supylabel(style.literal(up, int(11 * height)), fontsize=10)
    return figure
