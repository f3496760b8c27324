"""A fit's curves, and the part of it that only a time to an event has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.data.times import matched
from cmformula.diagnostics.survival import at_risk, curve_table, proportionality_table
from cmformula.effects.layout import OVERALL
from cmformula.estimation.options import flag
from cmformula.results.doses.curves import dose_curves
from cmformula.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class OverTime:
    _record: Record

    def curves(
        self, method: str | None = None, estimator: str | None = None, *, monotone: bool = True
    ) -> pd.DataFrame:
        """Give what ``plot("curves")`` draws: each arm's risk over time, or a dose-response curve.

        Parameters
        ----------
        method : str, optional
            By default the fit's first.
        estimator : str, optional
            By default AIPW if the fit has it, or for a time to an event with delayed entry or a
            dose gformula, and otherwise its first.
        monotone : bool
            Whether to replace a curve of risk over time that falls, or leaves [0, 1], by the
            nearest that does not. With False its points are those of `means`.

        Returns
        -------
        DataFrame
            A row for each group, `arm` and `time`, with pointwise analytic intervals, the number
            `at_risk`, and `band_low` and `band_high`, which hold the whole of one curve at once.
            One less the risk is the chance of being free of the event. For a dose, a row for each
            group, any `time` and `dose`, with the mean outcome had everyone had that dose.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X2", "Surv(exp(Y), X3) ~ A + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> list(fit.curves())[:5]
        ['method', 'estimator', 'arm', 'time', 'estimate']
        """
        monotone = flag("monotone", monotone)
        if self._record.study.structure.dose:
            return dose_curves(self._record, method, estimator)
        return curves_of(self._record, method, estimator, monotone)

    def proportional_hazards(self, method: str | None = None) -> pd.DataFrame:
        """Test, term by term, that the Cox model's hazard ratios do not change with time.

        Parameters
        ----------
        method : str, optional
            By default the fit's first. Of multiple imputations, the first is tested.

        Returns
        -------
        DataFrame
            For each `term`, the chi-square `statistic` of a robust score test, its `df` and its
            `p_value`.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X2", "Surv(exp(Y), X3) ~ A + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.proportional_hazards()["term"].tolist()
        ['A', 'X2']
        """
        return proportionality_table(self._record.first(method)[1])


def curves_of(
    record: Record, method: str | None, estimator: str | None = None, monotone: bool = True
) -> pd.DataFrame:
    label, estimation = record.first(method)
    table = curve_table(estimation, estimator, record.options.level, monotone)
    table.insert(0, "method", label)
    return table


def draw_curves(record: Record, method: str | None, ax: Axes | None) -> Figure:
    from cmformula.display.plots.survival import risk_curves

    table, structure = curves_of(record, method), record.study.structure
    table = table[table["group"] == OVERALL] if "group" in table else table
    assert structure.surv is not None
    survival, (label, estimation) = structure.survival, record.first(method)
    events = survival.times[(survival.causes == 1) & (survival.times <= table["time"].max())]
    since = f" from {survival.origin:g}" if survival.origin > 0 else ""
    words = (
        f"Risk of {record.study.wording.outcome}{since} ({label}, {table['estimator'].iloc[0]}, "
        f"{record.study.target.estimand}), with {100 * record.options.level:g}% pointwise "
        "(dark) and simultaneous (pale) bands"
    )
    axis = structure.surv.time.text + (f" ({survival.unit})" if survival.unit else "")
    steps = bool(np.isin(events, table["time"]).all())

    def followed(ticks: Array) -> dict[str, Array]:
        return at_risk(estimation, matched(ticks, survival.distinct))

    start = max(survival.origin, 0.0)
    return risk_curves(
        table, followed, structure.a, labels=(axis, words), steps=steps, ax=ax, start=start
    )
