"""For each modelled variable, a pair of panels: its values, and its departures from the law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cmformula.display.plots import style

_RED = style.COLOURS[6]
_ROOMY = 4  # variables, beyond which two share a row


class Panels(NamedTuple):
    """`shares` has `low`, `high`, `observed` and `predicted`, with any levels as its index.
    `departures` has `place`, `gap` and `margin`: of residuals if `ordered`, or else of chances."""

    name: str
    remark: str
    shares: pd.DataFrame
    departures: pd.DataFrame
    ordered: bool


def observed_against_predicted(variables: Sequence[Panels], ax: Axes | None) -> Figure:
    """On given axes, only the first variable's values."""
    if ax is not None:
        figure, ax = style.canvas(ax)
        _shares(ax, variables[0], 10, 64)
        ax.set_xlabel(style.literal(f"{variables[0].name} ({variables[0].remark})"))
        style.legend_above(ax)
        return figure
    # Placed by hand, in inches: a layout engine takes seconds over forty panels.
    across = 1 if len(variables) <= _ROOMY else 2
    size, tall = (9, 2.2) if across == 1 else (7, 1.45)
    height, wide = 0.4 + tall * -(-len(variables) // across), style.WIDTH / across / 2
    figure = style.Picture(figsize=(style.WIDTH, height))
    for position, panels in enumerate(variables):
        row, column = divmod(position, across)
        bottom, left = height - 0.4 - tall * (row + 1) + 0.06 * size, 2 * wide * column
        pair = []
        for start in (left, left + wide):
            inches = start + 0.07 * size, bottom, wide - 0.085 * size, tall - 0.095 * size
            box = np.array(inches) / np.tile([style.WIDTH, height], 2)
            pair.append(style.canvas(figure.add_axes(tuple(box)))[1])
            pair[-1].tick_params(labelsize=size, length=2, pad=1.5)
        _shares(pair[0], panels, size, 40 // across)
        _departures(pair[1], panels, size)
        title = f"{style.clipped(panels.name, 44 // across)} ({panels.remark})"
        pair[0].set_title(style.literal(title, 200), loc="left", fontsize=size + 1, y=1, pad=4)
    keys = {
        "Observed": Patch(color=style.BLUE, alpha=0.45, linewidth=0),
        "Predicted": Line2D([], [], color=_RED),
        "Observed less predicted": Line2D([], [], color=style.BLUE),
        "Within chance (99%)": Patch(color=style.BAND),
    }
    figure.legend(keys.values(), keys, loc="upper center", ncols=4, frameon=False, fontsize=8)
    return figure


def _shares(ax: Axes, panels: Panels, size: int, width: int) -> None:
    table = panels.shares
    edges = np.append(table["low"], table["high"].iloc[-1])
    ax.stairs(table["observed"], edges, fill=True, color=style.BLUE, alpha=0.45, label="Observed")
    ax.stairs(table["predicted"], edges, color=_RED, linewidth=size / 7, label="Predicted")
    if isinstance(table.index, pd.RangeIndex):
        whole = bool((edges % 1 == 0.5).all())
        ax.xaxis.set_major_locator(ticker.MaxNLocator(width // 7 + 1, integer=whole))
        ax.xaxis.get_offset_text().set_fontsize(size)
        ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    else:
        places = np.arange(0, len(table), len(table) // (width // 2) + 1)
        upright = max(map(len, table.index)) * len(places) > width
        labels = [
            style.literal(style.clipped(n, 7 if upright else width)) for n in table.index[places]
        ]
        ax.set_xticks(places, labels, fontsize=size - 1, rotation=90 * upright)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(3, steps=[1, 2, 5, 10]))


def _departures(ax: Axes, panels: Panels, size: int) -> None:
    place, gap, margin = (panels.departures[name] for name in ("place", "gap", "margin"))
    if panels.ordered:
        ax.fill_between(place, -margin, margin, color=style.BAND, linewidth=0)
    else:
        ax.vlines(place, -margin, margin, color=style.BAND, linewidth=size - 2)
    ax.axhline(0, color=_RED, linewidth=0.8)
    ax.plot(place, gap, "-" if panels.ordered else "o", color=style.BLUE, markersize=size / 3)
    reach = 1.15 * max(gap.abs().max(), margin.max(), 0.01)
    ax.set_ylim(-reach, reach)
    ax.locator_params(nbins=4)
    across = "Residual quantile" if panels.ordered else "Predicted chance"
    ax.set_xlabel(across, fontsize=size, labelpad=1)
