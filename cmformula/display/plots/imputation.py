"""Plots of the missing values: their patterns, their imputations, and convergence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.data.frame import Array
from cmformula.diagnostics.missingness import patterns
from cmformula.display.plots import style
from cmformula.results.method import MethodResult
from cmformula.study.study import Study
from cmformula.support.errors import SpecError, listing

_MOST_PATTERNS = 20
_DRAWS = 20


def pattern_grid(study: Study, ax: Axes | None) -> Figure:
    """A row for each incomplete variable and a column for each pattern, the commonest first."""
    names, found = study.structure.incomplete, patterns(study)
    if not names:
        raise SpecError("Nothing is missing, so there is no pattern to plot.")
    shown = found[:_MOST_PATTERNS]
    counts = (int(study.sample.frame[name].missing.sum()) for name in names)
    figure, ax = style.row_canvas(ax, (f"{name} ({count:,})" for name, count in zip(names, counts)))
    gaps = np.array([[name in missing for missing, _ in shown] for name in names])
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
        range(len(shown)), [f"{len(rows):,}" for _, rows in shown], rotation=90 * (len(shown) > 7)
    )
    rest = f" (the commonest {len(shown)} of {len(found):,})" if len(found) > len(shown) else ""
    ax.set_xlabel(f"Rows with each pattern{rest}")
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
    style.legend_above(ax)
    return figure


def imputed_against_observed(
    methods: Sequence[MethodResult], variable: str | None, ax: Axes | None
) -> Figure:
    """A panel for each incomplete variable; on given axes, the one named or else the first."""
    incomplete = methods[0]._study.structure.incomplete
    found = ((each, each._plan.imputed(incomplete, _DRAWS)) for each in methods)
    method, imputed = next((pair for pair in found if pair[1]), (None, {}))
    if method is None:
        raise SpecError(
            "No values were imputed here. Plot a method that imputes, such as FI or MI1."
        )
    names = list(method._study.structure.incomplete)
    if variable is not None and variable not in names:
        raise SpecError(
            f"{variable!r} is not an incomplete variable. Choose from {listing(names, 20)}."
        )
    names = [variable] if variable else names[:1] if ax else names
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = style.canvas(ax)[0] if ax else style.new_figure(0.6 + 2.7 * rows)
    for position, name in enumerate(names):
        panel = style.canvas(ax or figure.add_subplot(rows, columns, position + 1))[1]
        _compare(panel, method, name, *imputed[name], width=64 // columns)
        if not position:
            style.legend_above(panel, 3 - columns)
    return figure


def _compare(
    ax: Axes, method: MethodResult, name: str, values: Array, weights: Array, width: int
) -> None:
    sample = method._study.sample
    column, own = sample.frame[name], sample.weights[~sample.frame[name].missing]
    label = style.literal(f"Imputed ({method.label})", 30)
    if sample.variables[name].support is None:
        ends = np.concatenate([np.quantile(values, [0.002, 0.998]), column.support[[0, -1]]])
        edges, step = np.linspace(ends.min(), ends.max(), 31, retstep=True)
        if step > 0.2 and (column.support == column.support.round()).all():
            step = np.ceil(step)  # whole numbers fall evenly into bins of whole width
            edges = np.arange(np.floor(ends.min()) - 0.5, ends.max() + step, step)
        seen = np.histogram(column.observed, edges, weights=own / own.sum())[0]
        ax.stairs(seen, edges, fill=True, color=style.BLUE, alpha=0.45, label="Observed")
        drawn = np.histogram(values, edges, weights=weights / weights.sum())[0]
        ax.stairs(drawn, edges, color=style.COLOURS[6], linewidth=1.6, label=label)
        ax.locator_params(axis="x", nbins=5)
    else:
        places = np.arange(len(column.support))
        seen, drawn = (
            np.bincount(np.searchsorted(column.support, x), w / w.sum(), len(places))
            for x, w in ((column.observed, own), (values, weights))
        )
        ax.bar(places - 0.2, seen, 0.4, color=style.BLUE, alpha=0.45, label="Observed")
        ax.bar(places + 0.2, drawn, 0.4, color=style.COLOURS[6], label=label)
        levels = [style.literal(column.spell(value), 18) for value in column.support]
        ax.set_xticks(places, levels, rotation=90 * (max(map(len, levels)) * len(levels) > width))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set(xlabel=style.literal(name, width), ylabel="Share of values")


def convergence(methods: Sequence[MethodResult], ax: Axes | None) -> Figure:
    """Newton's steps for FI and DR; each imputation's estimate and their running mean for MI."""
    method = next((each for each in methods if each.convergence.iterations), None)
    if method is None:
        raise SpecError("Nothing was iterated or imputed here. Plot a method such as FI or MI1.")
    figure, ax = style.canvas(ax, 3.4)
    history = method.convergence.history
    if history.index.name == "iteration":
        ax.semilogy(history.index, np.maximum(history["step"], 1e-16), "o-", color=style.BLUE)
        ax.set_ylabel("Step left, in standard errors")
    else:
        name = "AIPW" if "AIPW" in history else history.columns[-1]
        ax.plot(
            history.index,
            history[name],
            "o",
            color=style.ORANGE,
            markersize=4,
            label="Each imputation",
        )
        ax.plot(
            history.index, history[name].expanding().mean(), color=style.BLUE, label="Running mean"
        )
        logged = method._study.target.scale != "difference" and name in method._study.target.effects
        ax.set_ylabel(style.literal(f"{name} (log scale)" if logged else name, 30))
        style.legend_above(ax)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel(style.literal(f"{str(history.index.name).capitalize()} ({method.label})"))
    return figure
