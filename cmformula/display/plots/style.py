"""What all plots share. Figures are made without pyplot, so they need no display."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Iterable

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.display.markup import plain

# Okabe and Ito's palette, which the colour-blind can tell apart. Shapes differ as well.
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#666666"
BAND = "#E4E4E4"  # behind what chance allows
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#000000", "#56B4E9", "#D55E00")
MARKERS = "osD^vP*"
WIDTH = 6.8


class Picture(Figure):
    """A figure that a notebook shows even when pyplot has not been loaded."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=110)
        return stream.getvalue()


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Picture(figsize=(width, height), layout="constrained")


def canvas(ax: Axes | None, height: float = 3.8, width: float = WIDTH) -> tuple[Figure, Axes]:
    ax = ax or new_figure(height, width).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure, ax


def literal(text: object, width: int = 60) -> str:
    """Wrapped, and with each $ kept from starting mathematics."""
    return textwrap.fill(plain(str(text)), width).replace("$", r"\$")


def legend_label(text: object, width: int = 60) -> str:
    """A label that starts with an underscore would be left out of the legend."""
    label = literal(text, width)
    return f" {label}" if label.startswith("_") else label


def clipped(text: str, width: int) -> str:
    text = plain(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def row_canvas(
    ax: Axes | None, names: Iterable[object], stretch: float = 1, extra: float = 0
) -> tuple[Figure, Axes]:
    """Axes with a row for each name, from the top, tall enough for the longest. Rows may be
    `stretch`ed, and `extra` inches left for a legend."""
    texts = list(names)
    size, width = (8, 52) if len(texts) > 24 else (10, 36)
    labels = [literal(text, width) for text in texts]
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    figure, ax = canvas(ax, 1.6 + extra + stretch * len(labels) * size * (0.007 + 0.017 * lines))
    ax.set_yticks(range(len(labels)), labels, fontsize=size)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return figure, ax


def legend_above(ax: Axes, columns: int = 3) -> None:
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.2,
        handletextpad=0.4,
    )


def reference_line(ax: Axes, position: float) -> None:
    ax.axvline(position, color=GREY, linewidth=0.8, zorder=0)


def log_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 5:
        ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        ticks = ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)).tick_values(
            low, high
        )
    ax.set_xticks([tick for tick in ticks if low <= tick <= high])
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
