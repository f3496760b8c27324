"""Dose-response curves with their bands, over a histogram of the doses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.data.frame import Array
from cmformula.display.plots import style

_BINS = 40
_FOOT = 0.16  # of the axes' height, for the histogram
_WIDEST = 2  # typical widths of a band: how far from the curves the axis may run
_MARGIN = 0.25  # of the curves' width: how far beyond them the histogram is shown


def response_curves(
    curves: Mapping[str, pd.DataFrame],
    seen: Sequence[Array],
    labels: tuple[str, str],
    level: float,
    ax: Axes | None,
) -> Figure:
    """`seen` has the observed doses of each curve's rows, or of all of them together."""
    figure, ax = style.canvas(ax, 4.2)
    for code, (name, rows) in enumerate(curves.items()):
        colour, line = style.COLOURS[code % 7], ("-", "--", "-.", ":")[code % 4]
        label = style.legend_label(name, 30) if name else "Estimate"
        ax.plot(rows["dose"], rows["estimate"], line, color=colour, label=label)
        for kind, alpha in (("conf", 0.2), ("band", 0.12)):
            ends = rows[f"{kind}_low"], rows[f"{kind}_high"]
            ax.fill_between(rows["dose"], *ends, color=colour, alpha=alpha, linewidth=0)
    shade = style.BLUE if len(curves) == 1 else style.GREY
    for kind, alpha in (("pointwise", 0.3), ("simultaneous", 0.12)):
        ax.fill([], [], color=shade, alpha=alpha, linewidth=0, label=f"{100 * level:g}% {kind}")
    every = pd.concat(curves.values())
    low, high = ax.get_ylim()
    reach = _WIDEST * max(
        (rows["band_high"] - rows["band_low"]).median() for rows in curves.values()
    )
    if 0 < reach < np.inf:  # a band on very few degrees of freedom must not flatten the curves
        low = max(low, every["estimate"].min() - reach)
        high = min(high, every["estimate"].max() + reach)
    ax.set_ylim(low, high)
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    ax.set(yticks=ticks, ylim=(low - (high - low) * _FOOT / (1 - _FOOT), high))
    _histogram(ax, seen, every["dose"].to_numpy())
    ax.set(xlabel=style.literal(labels[0]), ylabel=style.literal(labels[1], 42))
    style.legend_above(ax)
    return figure


def _histogram(ax: Axes, seen: Sequence[Array], drawn: Array) -> None:
    """Stacked by group. A long tail is cut off, and a few distinct doses have a bar each."""
    every, margin = np.concatenate(seen), _MARGIN * np.ptp(drawn)
    low = min(max(every.min(), drawn.min() - margin), drawn.min())
    high = max(min(every.max(), drawn.max() + margin), drawn.max())
    values, edges = np.unique(every), np.linspace(low, high, _BINS + 1)
    step = np.diff(values).min()
    if step * 10 * _BINS > high - low:  # bins that hold equally many of the possible values
        width = step * np.ceil((high - low) / step / _BINS)
        first = values[values >= low][0] - step / 2
        edges = np.arange(first, high + width, width)
    counts = np.array([np.histogram(doses, edges)[0] for doses in seen])
    heights = 0.9 * _FOOT * counts / counts.sum(axis=0).max()
    for code, (own, top) in enumerate(zip(heights, heights.cumsum(axis=0))):
        colour = style.COLOURS[code % 7] if len(seen) > 1 else style.GREY
        ax.bar(
            edges[:-1],
            own,
            np.diff(edges),
            top - own,
            align="edge",
            transform=ax.get_xaxis_transform(),
            color=colour,
            alpha=0.5,
            edgecolor="white",
            linewidth=0.4,
        )
    ax.set_xlim(min(low, edges[0]), max(high, edges[-1]))
