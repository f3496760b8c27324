"""Plots of the missing values: their patterns, their imputations, and convergence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.display.plots import style
from cmformula.support.errors import SpecError

_MOST_PATTERNS = 20


def pattern_grid(
    counts: Mapping[str, int], found: Sequence[tuple[Sequence[str], int]], ax: Axes | None
) -> Figure:
    """A row for each incomplete variable, and a column for each pattern: what it lacks, and in how
    many rows."""
    if not counts:
        raise SpecError("Nothing is missing, so there is no pattern to plot.")
    shown = found[:_MOST_PATTERNS]
    figure, ax = style.row_canvas(ax, (f"{name} ({count:,})" for name, count in counts.items()))
    gaps = np.array([[name in missing for missing, _ in shown] for name in counts])
    for label, cells, colour, hatch in (
        ("Observed", ~gaps, "#CFE3F0", ""),
        ("Missing", gaps, style.ORANGE, "///"),
    ):
        rows, columns = np.nonzero(cells)
        ax.bar(
            columns,
            0.9,
            0.94,
            rows - 0.45,
            color=colour,
            hatch=hatch,
            edgecolor="white",
            linewidth=0,
            label=label,
        )
    ax.set_xticks(
        range(len(shown)),
        [f"{count:,}" for _, count in shown],
        rotation=90 if len(shown) > 7 else 0,
    )
    rest = f" (the commonest {len(shown)} of {len(found):,})" if len(found) > len(shown) else ""
    ax.set_xlabel(f"Rows with each pattern{rest}")
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
    style.legend_above(ax)
    return figure


def imputed_against_observed(
    tables: Mapping[str, pd.DataFrame], method: str, ax: Axes | None
) -> Figure:
    """A panel for each variable's table of `value`, `weight` and `imputed`; on given axes, only for
    the first."""
    names = list(tables)[:1] if ax else list(tables)
    columns = min(len(names), 2 if len(names) <= 4 else 3)
    rows = -(-len(names) // columns)
    figure = (
        style.canvas(ax)[0] if ax else style.new_figure(0.6 + (2.7 if columns < 3 else 1.9) * rows)
    )
    for position, name in enumerate(names):
        panel = style.canvas(ax or figure.add_subplot(rows, columns, position + 1))[1]
        _compare(panel, tables[name], name, method, width=64 // columns)
        if columns == 3:
            panel.tick_params(labelsize=8)
            panel.set_ylabel("")
    if ax:
        style.legend_above(ax)
    else:
        keys = panel.get_legend_handles_labels()
        figure.legend(*keys, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _compare(ax: Axes, table: pd.DataFrame, name: str, method: str, width: int) -> None:
    observed, imputed = parts = table[~table["imputed"]], table[table["imputed"]]
    label = style.literal(f"Imputed ({method})", 30)
    if not isinstance(table["value"].dtype, pd.CategoricalDtype):
        values = observed["value"]
        ends = np.array([*imputed["value"].quantile([0.002, 0.998]), values.min(), values.max()])
        edges, step = np.linspace(ends.min(), ends.max(), 31, retstep=True)
        if step > 0.2 and (values == values.round()).all():
            step = np.ceil(step)  # whole numbers fall evenly into bins of whole width
            edges = np.arange(np.floor(ends.min()) - 0.5, ends.max() + step, step)
        seen, drawn = (
            np.histogram(p["value"], edges, weights=p["weight"] / p["weight"].sum())[0]
            for p in parts
        )
        ax.stairs(seen, edges, fill=True, color=style.BLUE, alpha=0.45, label="Observed")
        ax.stairs(drawn, edges, color=style.COLOURS[6], linewidth=1.6, label=label)
        ax.locator_params(axis="x", nbins=5)
    else:
        levels = [
            style.literal(style.clipped(level, width // 2 + 4), 18)
            for level in table["value"].cat.categories
        ]
        places = np.arange(len(levels))
        seen, drawn = (
            np.bincount(p["value"].cat.codes, p["weight"] / p["weight"].sum(), len(places))
            for p in parts
        )
        ax.bar(places - 0.2, seen, 0.4, color=style.BLUE, alpha=0.45, label="Observed")
        ax.bar(places + 0.2, drawn, 0.4, color=style.COLOURS[6], label=label)
        ax.set_xticks(
            places, levels, rotation=90 if max(map(len, levels)) * len(levels) > width else 0
        )
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set(xlabel=style.literal(name, width), ylabel="Share of values")


def steps(lengths: pd.Series, method: str, ax: Axes | None) -> Figure:
    """The step left at each of Newton's iterations."""
    figure, ax = _history(ax, f"Iteration ({method})", "Step left, in standard errors")
    ax.semilogy(lengths.index, np.maximum(lengths, 1e-16), "o-", color=style.BLUE)
    return figure


def running_mean(estimates: pd.Series, logged: bool, method: str, ax: Axes | None) -> Figure:
    """Each imputation's estimate, and their mean so far."""
    figure, ax = _history(
        ax, f"Imputation ({method})", f"{estimates.name}{' (log scale)' if logged else ''}"
    )
    ax.plot(estimates, "o", color=style.ORANGE, markersize=4, label="Each imputation")
    ax.plot(estimates.expanding().mean(), color=style.BLUE, label="Running mean")
    style.legend_above(ax)
    return figure


def _history(ax: Axes | None, across: str, up: str) -> tuple[Figure, Axes]:
    figure, ax = style.canvas(ax, 3.4)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel=style.literal(across), ylabel=style.literal(up, 30))
    return figure, ax
