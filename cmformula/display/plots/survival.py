"""Adjusted curves of risk by arm, with their bands and the numbers at risk."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.data.frame import Array
from cmformula.data.times import matched
from cmformula.display.plots import style

_LINE = 13  # points, between the rows of numbers
_BELOW = 50  # points, from the axis to the first of them


def risk_curves(
    table: pd.DataFrame,
    at_risk: Callable[[Array], Mapping[str, Array]],
    treatment: str,
    labels: tuple[str, str],
    steps: bool,
    ax: Axes | None,
    start: float = 0.0,
) -> Figure:
    """`table` has each `arm`'s estimates by `time`. They are joined by `steps` if they are at every
    time of an event."""
    arms = dict(list(table.groupby("arm", sort=False)))
    figure, ax = style.canvas(ax, 3.9 + 0.2 * len(arms))
    for code, (arm, rows) in enumerate(arms.items()):
        colour, line = style.COLOURS[code % 7], ("-", "--", "-.", ":")[code % 4]
        time = np.append(start, rows["time"])
        risk = np.append(0, rows["estimate"])
        label, drawn = (
            style.literal(f"{treatment} = {arm}", 30),
            "steps-post" if steps else "default",
        )
        ax.plot(time, risk, line, color=colour, label=" " + label, drawstyle=drawn)
        for kind, alpha in (("conf", 0.18), ("band", 0.1)):
            low, high = (np.append(0, rows[f"{kind}_{side}"]) for side in ("low", "high"))
            step: Literal["post"] | None = "post" if steps else None
            ax.fill_between(time, low, high, color=colour, alpha=alpha, linewidth=0, step=step)
    end = table["time"].max()
    ticks = np.array(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(start, end))
    ticks = matched(ticks, np.array([end]))
    ticks = ticks[(ticks >= start) & (ticks <= end)]
    ax.set(xticks=ticks, xlim=(start, end), ylim=(0, None))
    ax.set(xlabel=style.literal(labels[0]), ylabel=style.literal(labels[1], 42))
    _write(ax, "At risk", start, -1, color=style.GREY)
    for row, (arm, counts) in enumerate(at_risk(ticks).items()):
        colour = style.COLOURS[list(arms).index(arm) % 7] if arm in arms else style.GREY
        _write(ax, style.literal(arm[:24]), start, row, color=colour)
        for tick, count in zip(ticks, counts):
            _write(ax, f"{count:,}", tick, row, shift=0, align="center")
    style.legend_above(ax)
    return figure


def _write(
    ax: Axes,
    text: str,
    time: float,
    row: int,
    shift: int = -24,
    align: str = "right",
    color: str = "k",
) -> None:
    ax.annotate(
        text,
        (time, 0),
        (shift, -_BELOW - _LINE * row),
        ("data", "axes fraction"),
        "offset points",
        ha=align,
        color=color,
        fontsize=9,
        annotation_clip=False,
    )
