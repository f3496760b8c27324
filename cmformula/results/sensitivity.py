"""How the estimate moves if one variable is missing not at random."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cmformula.display.heading import estimate_headers, scale_words, title
from cmformula.display.markup import number_format
from cmformula.display.summary import Summarised, Summary, estimates_grid, merged_notes
from cmformula.estimation.estimation import run_plan
from cmformula.methods.tilted import Tilted
from cmformula.study.study import Study
from cmformula.support.errors import Note, SpecError, listing, suggestion, warn_of
from cmformula.support.parallel import advance, one_thread, progress_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Sensitivity(Summarised):
    """FI's estimates for each delta, with analytic standard errors that count every fit."""

    def __init__(self, study: Study, variable: str, delta: Any, level: float) -> None:
        _check_variable(study, variable)
        self._study, self._level, self.variable = study, level, variable
        self._deltas = _deltas(study, variable, delta)
        self._tables: dict[float, pd.DataFrame] = {}
        self._cautions: dict[float, tuple[Note, ...]] = {}
        with progress_bar("sensitivity", len(self._deltas), None):
            for each in self._deltas:
                self._at(each)
                advance(1)
        warn_of(self._notes, depth=2)

    def _at(self, delta: float) -> pd.DataFrame:
        if delta not in self._tables:
            plan = Tilted(self._study, self.variable, delta)
            with one_thread():
                estimation = run_plan("FI", plan, self._study.target, None, False)
            columns = {"delta": delta, "method": "FI", **estimation.columns(self._level)}
            self._tables[delta] = pd.DataFrame({**columns, "imputed_mean": plan.imputed_mean})
            self._cautions[delta] = estimation.notes
        return self._tables[delta]

    def tidy(self) -> pd.DataFrame:
        """`fit.tidy()`'s columns, with `delta` and the `imputed_mean` of the missing values."""
        return pd.concat([self._at(delta) for delta in self._deltas], ignore_index=True)

    @cached_property
    def _main(self) -> int:
        """The row that the tipping point follows: AIPW, or else the first that is an effect."""
        table = self._at(0.0)
        about_treatment = table["term"].str.lstrip("`").str.startswith(self._study.structure.a)
        return int(np.argmax(2 * (table["estimator"] == "AIPW") + about_treatment))

    @property
    def _null(self) -> float:
        coefficient = self._at(0.0)["estimator"][self._main] == "regression"
        return 0.0 if coefficient or self._study.target.scale == "difference" else 1.0

    @cached_property
    def tipping_point(self) -> float | None:
        """The delta nearest zero at which the interval's verdict on "no effect" changes.

        None if there is none between zero and the deltas given.
        """
        from scipy.optimize import brentq

        def margin(delta: float, end: str) -> float:
            return float(self._at(delta)[end][self._main]) - self._null

        found = []
        for sign in (-1, 1):
            path = [0.0, *sorted((d for d in self._deltas if d * sign > 0), key=abs)]
            for near, far in zip(path, path[1:]):
                for end in ("conf_low", "conf_high"):
                    if margin(near, end) * margin(far, end) <= 0:
                        found.append(brentq(margin, near, far, (end,), xtol=1e-6 * abs(far - near)))
        return min(found, key=abs, default=None)

    @property
    def _unit(self) -> str:
        variable, frame = self._study.sample.variables[self.variable], self._study.sample.frame
        if variable.support is not None:
            low, high = map(frame[self.variable].spell, variable.support)
            return f"for {self.variable} = {high} rather than {low}"
        scale = self._study.structure.main_effect(self.variable).text
        return f"for each unit of {scale if variable.transform else self.variable}"

    @property
    def _notes(self) -> list[Note]:
        by_delta = {f"delta = {delta:.3g}": self._cautions[delta] for delta in self._deltas}
        everywhere = set.intersection(*({n.text for n in notes} for notes in by_delta.values()))
        shared = [note for note in next(iter(by_delta.values())) if note.text in everywhere]
        rest = {k: [n for n in notes if n.text not in everywhere] for k, notes in by_delta.items()}
        return merged_notes({"": [Note(n.text, n.serious) for n in shared], **rest})

    def summary(self) -> Summary:
        table, far = self.tidy(), max(self._deltas, key=abs)
        means = [self._at(delta)["imputed_mean"][0] for delta in (far, 0.0)]
        meaning = (
            f"the log odds that {self.variable} is missing are higher by delta {self._unit}. At "
            f"delta = {far:.3g} that multiplies the odds by {np.exp(min(far, 700)):.3g}, "
            f"and the missing values average {means[0]:.4g}, "
            f"against {means[1]:.4g} if missing at random."
        )
        reach = f"from {min(0, *self._deltas):.3g} to {max(0, *self._deltas):.3g}"
        tipping = (
            f"none {reach}" if self.tipping_point is None else f"delta = {self.tipping_point:.3g}"
        )
        followed = self._at(0.0)["estimator"][self._main]
        facts = [("Delta", meaning), ("Tipping point", f"{tipping} ({followed})")]
        labels = {"delta": "Delta", "estimator": "Estimator"}
        labels |= {"term": "Term"} if "regression" in self._study.target.estimators else {}
        number = number_format([np.ptp(table["imputed_mean"].to_numpy()) / 10])
        extra = {"Imputed mean": [number(mean) for mean in table["imputed_mean"]]}
        shown = table.assign(delta=[f"{delta:.3g}" for delta in table["delta"]])
        headers = ("Estimate", "Std. Error") if "term" in labels else estimate_headers(self._study)
        grid = estimates_grid(shown, labels, self._level, extra, headers)
        heading = f"{title(self._study)}, if {self.variable} is missing not at random"
        return Summary(heading, facts, [grid], self._notes)

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """The estimate and its interval against delta, with the tipping point."""
        from cmformula.display.plots import curves as studies

        rows = pd.DataFrame([self._at(delta).iloc[self._main] for delta in sorted(self._deltas)])
        first = rows.iloc[0]
        effect = f"{first['estimand']}, {scale_words(self._study)} ({first['estimator']})"
        labels = (
            f"Delta: rise in the log odds of being missing, {self._unit}",
            first["term"] if first["estimator"] == "regression" else effect,
        )
        return studies.sensitivity(rows, self._null, self.tipping_point, labels, self._level, ax)


def _check_variable(study: Study, name: str) -> None:
    incomplete = study.structure.incomplete
    if name not in incomplete:
        known = f"Choose from {listing(incomplete)}." if incomplete else "Nothing is missing."
        raise SpecError(
            f"{name!r} is not an incomplete variable.{suggestion(str(name), incomplete)} {known}"
        )
    support = study.sample.variables[name].support
    if support is not None and len(support) > 2:
        raise SpecError(
            f"{name!r} has {len(support)} categories, so one delta has no meaning for it. "
            "Choose a continuous or binary variable, or recode this one to two levels."
        )


def _deltas(study: Study, name: str, delta: Any) -> list[float]:
    if delta is None:
        variable = study.sample.variables[name]
        spread = (
            study.sample.frame[name].observed.std()
            if variable.family == "poisson"
            else variable.scale
        )
        step = float(f"{0.5 if variable.support is not None else 0.25 / spread:.1g}")
        return [step * j for j in range(-4, 5)]
    try:
        values = np.asarray(delta, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if not len(values) or not np.isfinite(values).all():
        raise SpecError("delta is a list of finite numbers, as in delta=[-1, -0.5, 0, 0.5, 1].")
    return list(dict.fromkeys(values.tolist()))
