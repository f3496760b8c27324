"""The result of `fit.sensitivity`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cmformula.diagnostics.sensitivity import Tilts
from cmformula.display.grids import naming, without_proportions
from cmformula.display.markup import Grid, number_format
from cmformula.display.notes import Line, at_a_glance, merged_notes, ranked
from cmformula.display.side_by_side import side_by_side, table_key
from cmformula.display.summary import Summarised, Summary, estimates_grid
from cmformula.effects.layout import OVERALL
from cmformula.estimation.readable import reading_of
from cmformula.support.errors import Note, SpecError, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Sensitivity(Summarised):
    """FI's estimates for each delta, with analytic standard errors that count every fit.

    Attributes
    ----------
    variable : str
        The variable that is taken to be missing not at random.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
    >>> fit.sensitivity("X2", [0, 1]).variable
    'X2'
    """

    def __init__(self, tilts: Tilts, remarks: Iterable[Note] = ()) -> None:
        self._remarks = list(remarks)
        self.variable, self._tilts, self._question = tilts.variable, tilts, tilts.study.wording

    def tidy(self) -> pd.DataFrame:
        """Give the estimates at each delta.

        Returns
        -------
        DataFrame
            The columns of the fit's table, with `delta` and the `imputed_mean` of the missing
            values.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> len(fit.sensitivity("X2", [0, 1]).tidy())
        4
        """
        return pd.concat(map(self._tilts.at, self._tilts.deltas), ignore_index=True)

    @cached_property
    def tipping_point(self) -> float | None:
        """The delta nearest zero at which an overall interval's verdict on "no effect" changes.

        It is None if there is none between zero and the deltas given. Without a treatment it is
        the nearest among the coefficients, apart from intercepts and thresholds.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.sensitivity("X2", [0, 0.1]).tipping_point is None
        True
        """
        points = map(self._tilts.tipping_point, self._tilts.followed(groups=False))
        return min((point for point in points if point is not None), key=abs, default=None)

    def tipping_points(self) -> pd.DataFrame:
        """Give the tipping point of each contrast, overall and in each group, or coefficient.

        Returns
        -------
        DataFrame
            Its `delta` is NaN where there is none.

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.sensitivity("X2", [0, 0.1]).tipping_points()
          estimator term contrast  delta
        0      AIPW    A   1 vs 0    NaN
        """
        rows = self._tilts.followed(groups=True)
        names = ["estimator", "term", "contrast", "group", "time", "level", "effect"]
        table = self._tilts.at(0.0).loc[rows].filter(names)
        points = np.array([self._tilts.tipping_point(row) for row in rows], dtype=float)
        return table.assign(delta=points).reset_index(drop=True)

    def _name(self, row: pd.Series) -> str:
        """What tells this contrast and group from the others, if there are any."""
        wording, group = self._question, row.get("group", OVERALL)
        contrast = row["contrast"] if wording.several_arms else ""
        where = OVERALL if wording.by else ""
        if group != OVERALL:
            where = f"{wording.by} = {group}"
        when = f"time {row['time']:g}" if len(wording.times) > 1 and wording.estimand else ""
        level = f"level {row['level']}" if row.get("level") else ""
        return ", ".join(filter(None, [row.get("effect"), contrast, where, when, level]))

    @property
    def _unit(self) -> str:
        study = self._tilts.study
        variable, column = study.sample.variables[self.variable], study.sample.frame[self.variable]
        if variable.support is not None and len(variable.support) == 2:
            low, high = map(column.spell, variable.support)
            return f"for {self.variable} = {high} rather than {low}"
        if variable.support is not None:
            return f"for each step up the levels of {self.variable}, counted from 0"
        scale = study.structure.main_effect(self.variable).text
        return f"for each unit of {scale if variable.transform else self.variable}"

    @property
    def _notes(self) -> list[Line]:
        tilts = self._tilts
        by_delta = {f"delta = {delta:.3g}": tilts.cautions[delta] for delta in tilts.deltas}
        everywhere = set.intersection(*({n.text for n in notes} for notes in by_delta.values()))
        shared = [note for note in next(iter(by_delta.values())) if note.text in everywhere]
        rest = {k: [n for n in notes if n.text not in everywhere] for k, notes in by_delta.items()}
        shared = [replace(note, detail="") for note in shared]
        lines = merged_notes({"": [*shared, *self._remarks], **rest})
        return at_a_glance([replace(line, mark="") for line in ranked(lines, list(rest))])

    def _facts(self) -> list[tuple[str, str]]:
        deltas, far = self._tilts.deltas, max(self._tilts.deltas, key=abs)
        means = [self._tilts.at(delta)["imputed_mean"][0] for delta in (far, 0.0)]
        meaning = (
            f"the log odds that {self.variable} is missing are higher by delta {self._unit}. At "
            f"delta = {far:.3g} that multiplies the odds by {np.exp(min(far, 700)):.4g}, "
            f"and the missing values average {means[0]:.4g}, "
            f"against {means[1]:.4g} if missing at random."
        )
        facts, reach = [("Delta", meaning)], f"from {min(0, *deltas):.3g} to {max(0, *deltas):.3g}"
        points = self.tipping_points()
        if not self._question.treatment:
            return facts + _tipping_terms(points, reach)
        for _, row in points.iterrows():
            point = f"none {reach}" if np.isnan(row["delta"]) else f"delta = {row['delta']:.3g}"
            which = ", ".join(filter(None, [row["estimator"], self._name(row)]))
            facts.append(("Tipping point", f"{point} ({which})"))
        return facts

    def summary(self) -> Summary:
        """Lay out what delta means, the tipping points and the estimates.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> print(fit.sensitivity("X2", [0, 1]).summary())
        Effect of A (1 vs 0) on Y: ATE, difference in means, if X2 is missing not at random
        ...
        """
        table, wording = without_proportions(self.tidy()), self._question
        heading = f"{wording.title}, if {self.variable} is missing not at random"
        number = number_format([np.ptp(table["imputed_mean"].to_numpy()) / 10])
        if not wording.treatment:
            means = {d: number(mean) for d, mean in zip(table["delta"], table["imputed_mean"])}
            grids, key = self._regression(means)
            return Summary(heading, self._facts(), grids, self._notes, "", key)
        labels = {"delta": "Delta", "estimator": "Estimator"}
        labels |= naming(table, wording, groups=True) if wording.estimand else {}
        labels |= {"term": "Term"} if "regression" in self._tilts.study.target.estimators else {}
        extra = {"Imputed mean": [number(mean) for mean in table["imputed_mean"]]}
        shown = table.assign(delta=[f"{delta:.3g}" for delta in table["delta"]])
        headers = ("Estimate", "Std. Error") if "term" in labels else wording.headers
        grid = estimates_grid(shown, labels, self._tilts.level, extra, headers)
        return Summary(heading, self._facts(), [grid], self._notes)

    def _regression(self, means: Mapping[float, str]) -> tuple[list[Grid], str]:
        """The deltas side by side, with their key. A single mean or share has a row for each."""
        table, level = self._tilts.regression(), self._tilts.level
        reading = reading_of(self._tilts.study)
        if reading.marginal and len(table) == len(means):
            shown = table.assign(delta=[f"{delta:.3g}" for delta in table["delta"]])
            extra, headers = {"Imputed mean": list(means.values())}, (reading.header, "Std. Error")
            return [estimates_grid(shown, {"delta": "Delta"}, level, extra, headers, False)], ""
        names = {delta: f"delta = {delta:.6g}" for delta in means}
        foot = {"Imputed mean": {names[delta]: mean for delta, mean in means.items()}}
        grids = side_by_side(table.assign(method=table["delta"].map(names)), reading, foot)
        return grids, table_key(table, reading, level)

    def plot(self, *, ax: Axes | None = None, term: str | None = None) -> Figure:
        """Draw each estimate and its interval against delta, with the tipping point.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Axes to draw on.
        term : str, optional
            Without a treatment, the one coefficient to draw. By default each has a panel, or on
            given axes the first.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> len(fit.sensitivity("X2", [0, 1]).plot().axes)
        1
        """
        from cmformula.display.plots.curves import sensitivity

        tilts, curves = self._tilts, {}
        across = f"Delta: rise in the log odds of being missing, {self._unit}"
        if not self._question.treatment:
            return self._plot_terms(term, across, ax)
        if term is not None:
            raise SpecError("term= is for a regression without a treatment. Leave it out.")
        for row in tilts.followed(groups=True):
            first = tilts.at(0.0).iloc[row]
            rows = [tilts.at(delta).iloc[row] for delta in sorted(tilts.deltas)]
            curves[self._name(first)] = pd.DataFrame(rows)
        effect = f"{self._question.measure} ({first['estimator']})"
        labels = across, effect if self._question.estimand else first["term"]
        return sensitivity(
            curves,
            null=tilts.null,
            tipping=self.tipping_point,
            labels=labels,
            level=tilts.level,
            ax=ax,
        )

    def _plot_terms(self, term: str | None, across: str, ax: Axes | None) -> Figure:
        from cmformula.display.plots.coefficients import against_delta, drawn_terms

        table, reading = drawn_terms(self._tilts.regression()), reading_of(self._tilts.study)
        if term is not None:
            names = [name for name in table["term"].unique() if name]
            if term not in names:
                remedy = f"Choose from {listing(names, 20)}." if names else "Leave out term=."
                raise SpecError(f"There is no term {term!r} to draw. {remedy}")
            table = table[table["term"] == term]
        points = self.tipping_points().dropna(subset="delta")
        tipping = dict(zip(points["term"], points["delta"]))
        return against_delta(table, tipping, reading, across, self._tilts.level, ax)


def _tipping_terms(points: pd.DataFrame, reach: str) -> list[tuple[str, str]]:
    """A line for each coefficient that tips, and one for the rest."""
    tipped = points.dropna(subset="delta").sort_values("delta", key=abs)
    lines = [
        f"delta = {delta:.3g} ({term})" for term, delta in zip(tipped["term"], tipped["delta"])
    ]
    if len(tipped) < len(points):
        lines.append(f"none {reach} for any {'other ' if lines else ''}coefficient")
    return [("Tipping point", line) for line in lines]
