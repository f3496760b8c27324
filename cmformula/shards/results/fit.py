"""The `Fit` of data that were analysed in shards."""

from __future__ import annotations

import inspect
from collections.abc import Collection
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cmformula.display.summary import Summary
from cmformula.estimation.options import flag, variance_of
from cmformula.results.fit import Fit
from cmformula.results.method import MethodResult
from cmformula.results.tables import NAMES
from cmformula.shards.errors import needs_all_rows
from cmformula.shards.results import tables, text
from cmformula.shards.results.record import ShardedRecord
from cmformula.support.files import PathLike
from cmformula.support.validation import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INSTEAD = {
    "curves": "For some points on a curve, fit with times= or at=.",
    "coef": 'For the outcome model, add "regression" to estimators=.',
    "overlap": "The notes warn of poor overlap and extreme weights in any shard.",
}


def _refuse_others(kind: type, working: Collection[str]) -> None:
    """A public member that is neither redefined nor known to work would describe only the pilot's
    rows. So it refuses, and so will any that is added later."""
    for name, member in inspect.getmembers(kind):
        if not name.startswith("_") and name not in (*working, *vars(kind)):
            setattr(kind, name, _refusal(name, member))


def _refusal(name: str, member: Any) -> Any:
    called = not isinstance(member, property)

    @wraps(member if called else member.fget)
    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise needs_all_rows(f"{name}()" if called else name, _INSTEAD.get(name, ""))

    return refuse if called else property(refuse)


class ShardedMethod(MethodResult):
    """One method's estimates, averaged over the shards."""


class ShardedFit(Fit):
    """A `Fit` whose estimates are averages over random shards of the rows. A member that needs all
    the rows in memory raises a `SpecError` that says so."""

    _record: ShardedRecord

    def __getitem__(self, method: str) -> MethodResult:
        return ShardedMethod(*self._record.first(str(method)), self._record.options.level)

    def summary(self, full: bool = False, *, table: str = "estimates") -> Summary:
        if (name := choice("table", table, NAMES)) == "estimates":
            return text.summary_of(self._record, flag("full", full))
        return text.summary_of_table(self._record, name)

    def joint_test(self, hypothesis: str = "flat") -> pd.DataFrame:
        tables.refuse_curves(self._record, "joint_test")
        return super().joint_test(hypothesis)

    def compare(
        self, reference: str | None = None, *, variance: Any = None, n_jobs: int = 1
    ) -> pd.DataFrame:
        if variance is not None and variance_of(variance)[0] is not None:
            raise needs_all_rows("Resampling in compare()", "Leave out variance=.")
        return super().compare(reference, n_jobs=n_jobs)

    def methods_text(self) -> str:
        return text.methods_text(self._record)

    def _table(self, name: str) -> pd.DataFrame:
        tables.refuse_curves(self._record, name)
        return self.table1() if name == "table1" else super()._table(name)

    def missingness(self) -> pd.DataFrame:
        return tables.missingness(self._record)

    def table1(self, method: str | None = None) -> pd.DataFrame:
        return tables.table1(self._record, method)

    def balance(self, method: str | None = None) -> pd.DataFrame:
        return tables.balance(self._record, method)

    def plot(
        self,
        kind: str = "estimates",
        *,
        method: str | None = None,
        variable: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        from cmformula.display.plots import KINDS, weighting

        name = str(kind).casefold()
        if name == "balance":
            return weighting.love(self.balance(method), self._record.first(method)[0], ax)
        if name in (*KINDS, "curves") and name not in _PLOTS:
            raise needs_all_rows(f'plot("{name}")', _INSTEAD.get(name, ""))
        return super().plot(kind, method=method, variable=variable, ax=ax)

    def report(self, path: PathLike) -> Path:
        from cmformula.shards.results.report import ShardedReport

        return ShardedReport(self._record).write(path)


_PLOTS = ("estimates", "coefficients", "groups", "effects")
_refuse_others(ShardedMethod, ["tidy", "variances"])
_refuse_others(
    ShardedFit,
    [
        "tidy",
        "means",
        "contrasts",
        "heterogeneity",
        "anova",
        "mediator_sensitivity",
        "to_csv",
        "notes",
        "note_table",
    ],
)
