"""The plots of a fit, by kind."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.display.plots import effects, imputation
from cmformula.support.validation import choice

if TYPE_CHECKING:
    from cmformula.results.fit import Fit

KINDS = ("estimates", "balance", "overlap", "missingness", "imputations", "convergence")


def draw(fit: Fit, kind: str, method: str | None, variable: str | None, ax: Axes | None) -> Figure:
    chosen = fit._chosen(method)
    match choice("kind of plot", kind, KINDS):
        case "estimates":
            return effects.forest(chosen, ax)
        case "balance":
            return effects.love(chosen[0], ax)
        case "overlap":
            return effects.mirrored(chosen[0], ax)
        case "missingness":
            return imputation.pattern_grid(fit._study, ax)
        case "imputations":
            return imputation.imputed_against_observed(chosen, variable, ax)
    return imputation.convergence(chosen, ax)
