"""The fit of a model with a random intercept: the clusters' intercepts, and the residuals."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.display.plots import style


def intercepts_and_residuals(
    quantiles: pd.DataFrame, residuals: pd.DataFrame, names: tuple[str, str, str], ax: Axes | None
) -> Figure:
    """`names` are the clusters', the outcome's and the method's. On given axes, only the
    intercepts."""
    cluster, outcome, label = names
    axes = list(style.new_figure(3.2).subplots(1, 2)) if ax is None else [ax]
    figure, left = style.canvas(axes[0])
    expected = quantiles["expected"]
    left.fill_between(expected, quantiles["low"], quantiles["high"], color=style.BAND, linewidth=0)
    left.plot(expected, expected, color=style.GREY, linewidth=0.8)
    left.plot(expected, quantiles["observed"], ".", color=style.BLUE, markersize=4)
    left.set_xlabel("Normal quantile")
    left.set_ylabel(style.literal(f"Standardised intercept of {cluster} ({label})", 36))
    if ax is None:
        right = style.canvas(axes[1])[1]
        place, margin = residuals["place"], residuals["margin"]
        right.fill_between(place, -margin, margin, color=style.BAND, linewidth=0)
        right.axhline(0, color=style.GREY, linewidth=0.8)
        right.plot(place, residuals["gap"], "o-", color=style.BLUE, markersize=4)
        right.set_xlabel(style.literal(f"Predicted {outcome}", 36))
        right.set_ylabel("Mean residual")
    return figure
