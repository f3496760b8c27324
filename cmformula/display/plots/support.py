"""The doses that people had, and where the data support others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.display.plots import style

_GREEN = style.COLOURS[2]


def doses(
    bins: pd.DataFrame, reach: pd.Series, asked: Sequence[float], label: str, ax: Axes | None
) -> Figure:
    """`bins` hold the shares of rows between `low` and `high`, and `reach` the share of rows for
    which each dose is likely. `asked` are the doses that everyone was set to."""
    figure, ax = style.canvas(ax, 4.2)
    edges = np.append(bins["low"], bins["high"].iloc[-1])
    ax.stairs(bins["observed"], edges, fill=True, color=style.BLUE, alpha=0.35, label="Observed")
    if "shifted" in bins:
        ax.stairs(bins["shifted"], edges, color=style.ORANGE, linewidth=2, label="Shifted")
        ax.stairs(bins["weighted"], edges, color="black", linewidth=0.9, label="After weighting")
    for place, dose in enumerate(asked):
        name = None if place else "Doses compared"
        ax.axvline(dose, color="black", linewidth=0.9, linestyle=":", label=name)
    right = ax.twinx()
    assert isinstance(right, Axes)
    right.plot(reach.index, reach, "--", color=_GREEN)
    right.set_ylim(0, 1.03)
    right.set_ylabel("Rows for which the dose is likely (dashed)", color=_GREEN)
    right.spines["top"].set_visible(False)
    for axes in (ax, right):
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    ax.set(xlabel=style.literal(label), ylabel="Share of rows")
    style.legend_above(ax)
    return figure
