"""The sensitivity curves, and box plots of a simulation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.data.frame import Array
from cmformula.display.plots import style


def sensitivity(
    curves: Mapping[str, pd.DataFrame],
    null: float,
    tipping: float | None,
    labels: tuple[str, str],
    level: float,
    ax: Axes | None,
) -> Figure:
    figure, ax = style.canvas(ax, 3.7 + 0.12 * len(curves))
    gap = min(next(iter(curves.values()))["delta"].diff().dropna(), default=1.0)
    for code, (name, rows) in enumerate(curves.items()):
        colour, label = style.COLOURS[code % 7], " " + style.literal(name or "Estimate", 28)
        line = style.MARKERS[code % 7] + ("-", "--", ":")[code // 7 % 3]
        deltas = rows["delta"] + 0.3 * gap * ((code + 0.5) / len(curves) - 0.5)  # side by side
        ax.plot(deltas, rows["estimate"], line, color=colour, markersize=4, label=label)
        ends, band = (rows["conf_low"], rows["conf_high"]), f"{100 * level:g}% interval"
        if len(curves) == 1:
            ax.fill_between(deltas, *ends, color=colour, alpha=0.2, linewidth=0, label=band)
        else:
            ax.vlines(deltas, *ends, color=colour, linewidth=0.9)
    ax.axhline(null, color=style.GREY, linewidth=0.8)
    if tipping is not None:
        ax.axvline(
            tipping, color=style.COLOURS[6], linestyle="--", label=f"Tipping point, {tipping:.3g}"
        )
    ax.set(xlabel=style.literal(labels[0], 75), ylabel=style.literal(labels[1], 35))
    style.legend_above(ax, 3 if len(curves) == 1 else 2)
    return figure


def confounding(
    curves: Mapping[str, pd.DataFrame],
    zeros: Iterable[float],
    labels: tuple[str, str],
    level: float,
    ax: Axes | None,
) -> Figure:
    """The indirect effect against rho. `zeros` are where each curve crosses no effect."""
    figure, ax = style.canvas(ax, 3.7 + 0.12 * len(curves))
    for code, ((name, rows), zero) in enumerate(zip(curves.items(), zeros)):
        colour, alone = style.COLOURS[code % 7], len(curves) == 1
        ax.plot(
            rows["rho"],
            rows["estimate"],
            color=colour,
            label=style.legend_label(name or "Estimate", 28),
        )
        band = f"{100 * level:g}% interval" if alone else None
        ends = rows["conf_low"], rows["conf_high"]
        ax.fill_between(rows["rho"], *ends, color=colour, alpha=0.2, linewidth=0, label=band)
        if rows["rho"].min() <= zero <= rows["rho"].max():
            ax.plot(
                zero,
                0,
                "o",
                color=style.COLOURS[6] if alone else colour,
                label=f"No effect at {zero:.2f}",
            )
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    style.reference_line(ax, 0)
    ax.set(xlabel=style.literal(labels[0], 75), ylabel=style.literal(labels[1], 35))
    style.legend_above(ax, 3 if len(curves) == 1 else 2)
    return figure


def boxes(errors: Mapping[str, Array], ax: Axes | None) -> Figure:
    figure, ax = style.row_canvas(ax, errors)
    for row, values in enumerate(errors.values()):
        low, first, median, third, high = pd.Series(values).quantile(
            [0.025, 0.25, 0.5, 0.75, 0.975]
        )
        ax.plot([low, high], [row, row], color=style.BLUE, linewidth=1, zorder=1)
        ax.barh(row, third - first, 0.6, first, color="#CFE3F0", edgecolor=style.BLUE, zorder=2)
        ax.plot([median, median], [row - 0.3, row + 0.3], color="black", zorder=3)
    style.reference_line(ax, 0)
    ax.set_xlabel("Estimate minus truth\n(quartiles, with whiskers over 95% of runs)")
    return figure
