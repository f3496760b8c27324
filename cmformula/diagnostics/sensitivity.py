"""How FI's estimates move if one variable is missing not at random."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cmformula.diagnostics import rules
from cmformula.effects.layout import OVERALL
from cmformula.estimation import tidy
from cmformula.estimation.estimation import run_plan
from cmformula.estimation.readable import readable
from cmformula.methods.tilted import Tilted
from cmformula.study.study import Study
from cmformula.support.errors import Note, SpecError, listing, suggestion
from cmformula.support.parallel import advance, one_thread, progress_bar


class Tilts:
    """FI's estimates at each of `deltas`, and at any other delta when asked."""

    def __init__(self, study: Study, variable: str, delta: Any, level: float) -> None:
        if (nesting := study.structure.nesting) is not None:
            raise SpecError(
                "The sensitivity analysis rests on FI, which takes no random intercept. Run it "
                f"without {nesting.term}, and with cluster={nesting.name!r}."
            )
        _check_variable(study, variable)
        self.study, self.variable, self.level = study, variable, level
        self.deltas = _deltas(study, variable, delta)
        self.cautions: dict[float, tuple[Note, ...]] = {}
        self._tables: dict[float, pd.DataFrame] = {}
        self._readable: dict[float, pd.DataFrame] = {}
        with progress_bar("sensitivity", len(self.deltas), None):
            for each in self.deltas:
                self.at(each)
                advance(1)

    def at(self, delta: float) -> pd.DataFrame:
        if delta not in self._tables:
            plan = Tilted(self.study, self.variable, delta)
            with one_thread():
                estimation = run_plan("FI", plan, self.study.target, None, False)
            columns = {"delta": delta, "method": "FI", **tidy.effects(estimation, self.level)}
            table = pd.DataFrame(columns)
            table.insert(list(columns).index("contrast"), "imputed_mean", plan.imputed_mean)
            self._tables[delta] = table
            if not self.study.structure.treatments:
                self._readable[delta] = readable(estimation, self.level).assign(delta=delta)
            self.cautions[delta] = (*estimation.notes, *self._beyond_belief(plan.imputed_mean))
        return self._tables[delta]

    def regression(self) -> pd.DataFrame:
        """Without a treatment, the readable table at each of `deltas`."""
        return pd.concat([self._readable[delta] for delta in self.deltas], ignore_index=True)

    def _beyond_belief(self, mean: float) -> list[Note]:
        if self.study.sample.variables[self.variable].support is not None:
            return []
        observed = self.study.sample.frame[self.variable].observed
        low, high = np.quantile(observed, rules.PLAUSIBLE_QUANTILES)
        text = (
            f"The missing values of {self.variable} then average more extreme than 99% of the "
            "observed ones, so they rest on the tail of its model. Trust the smaller deltas."
        )
        return (
            []
            if low <= mean <= high or low == high
            else [Note(text, code="implausible-delta", serious=True)]
        )

    def followed(self, groups: bool) -> list[int]:
        """The rows that tipping points follow: those of AIPW, or else of the first estimator, or
        else the treatment's first coefficient. Without a treatment they follow every slope."""
        table, effects = self.at(0.0), self.study.target.effects
        if not self.study.structure.treatments:
            own = self._readable[0.0]
            return list(own.index[(own["role"] == "slope") & ~own["separated"]])
        if not effects:
            design, a = self.study.outcome.design, self.study.structure.a
            held = dict(zip(design.names, design.variables_of))
            ranks = [(a not in held.get(t, ()), len(held.get(t, ()))) for t in table["term"]]
            return [ranks.index(min(ranks))]
        chosen = table["estimator"] == ("AIPW" if "AIPW" in effects else effects[0])
        chosen &= table.get("effect", "") != "proportion"
        return list(table.index[chosen & (groups or table.get("group", OVERALL) == OVERALL)])

    @property
    def null(self) -> float:
        target = self.study.target
        return 1.0 if target.effects and target.scale != "difference" else 0.0

    def tipping_point(self, row: int) -> float | None:
        """The delta nearest zero at which an end of that row's interval crosses no effect."""
        from scipy.optimize import brentq

        def margin(delta: float, end: str) -> float:
            return float(self.at(delta)[end][row]) - self.null

        found = []
        for sign in (-1, 1):
            path = [0.0, *sorted((d for d in self.deltas if d * sign > 0), key=abs)]
            for near, far in zip(path, path[1:]):
                for end in ("conf_low", "conf_high"):
                    if margin(near, end) * margin(far, end) <= 0:
                        found.append(brentq(margin, near, far, (end,), xtol=1e-6 * abs(far - near)))
        return min(found, key=abs, default=None)


def _check_variable(study: Study, name: str) -> None:
    incomplete = study.structure.incomplete
    if name not in incomplete:
        known = f"Choose from {listing(incomplete)}." if incomplete else "Nothing is missing."
        raise SpecError(
            f"{name!r} is not an incomplete variable.{suggestion(str(name), incomplete)} {known}"
        )
    support = study.sample.variables[name].support
    if support is not None and len(support) > 2 and not study.structure.law_family(name).ordered:
        raise SpecError(
            f"{name!r} has {len(support)} categories in no order, so one delta has no meaning for "
            f"it. {_remedy(study, name)}"
        )


def _remedy(study: Study, name: str) -> str:
    if name in study.structure.treatments:
        return "Merge the arms into two, or choose another variable."
    order = f"declare family={{{name!r}: 'ordinal'}}"
    if study.sample.frame[name].kind == "text":
        order = f"make it a pandas Categorical with them in that order, and {order}"
    return f"Recode it to two levels, or if they are in order, {order}."


def _deltas(study: Study, name: str, delta: Any) -> list[float]:
    if delta is None:
        variable, seen = study.sample.variables[name], study.sample.frame[name].observed
        spread = (variable.measure(seen) if variable.support is None else seen).std()
        binary = variable.support is not None and len(variable.support) == 2
        step = float(f"{rules.BINARY_DELTA_STEP if binary else rules.DELTA_STEP / spread:.1g}")
        return [step * j for j in range(-rules.DELTA_STEPS, rules.DELTA_STEPS + 1)]
    try:
        values = np.asarray(delta, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if not len(values) or not np.isfinite(values).all():
        raise SpecError("delta is a list of finite numbers, as in delta=[-1, -0.5, 0, 0.5, 1].")
    return list(dict.fromkeys(values.tolist()))
