"""The result of a simulation: its measures, each with its Monte Carlo error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cmformula.display.markup import Grid, number_format
from cmformula.display.summary import Summarised, Summary
from cmformula.simulation.published import Figures
from cmformula.support.errors import Note, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEASURES = {
    "bias": "Bias",
    "mae": "MAE",
    "mse": "MSE",
    "empirical_se": "Emp. SE",
    "mean_se": "Mean SE",
    "coverage": "Coverage",
    "length": "Length",
}
_KEYS = ["scenario", "method", "estimator", "term"]


class Simulation(Summarised):
    """The result of a Monte Carlo study.

    Attributes
    ----------
    reps : int
        The number of runs.
    seed : int
        The seed that gives them again.
    runs : DataFrame
        A row for each estimate of each run, and one for each failure.

    Examples
    --------
    >>> import cmformula as cm
    >>> study = cm.simulate("corder-yang", n=200, reps=2, methods="CC", seed=1)
    >>> study.reps, len(study.runs)
    (2, 4)
    """

    def __init__(
        self,
        name: str,
        settings: Mapping[str, Any],
        reps: int,
        seed: int,
        runs: pd.DataFrame,
        published: Figures,
        ratio: bool,
        notes: Sequence[Note] = (),
    ) -> None:
        self._remarks = list(notes)
        self.reps, self.seed, self.runs = reps, seed, runs
        self._name, self._settings, self._published, self._ratio = name, settings, published, ratio

    @property
    def _cells(self) -> list[str]:
        return [
            name for name in ("contrast", "group", "time", "level", "effect") if name in self.runs
        ]

    def _label(self, row: Mapping[str, Any]) -> str:
        """Of an estimate, with its contrast, group, time and level if there are several."""
        several = self.runs["contrast"][self.runs["contrast"] != ""].nunique() > 1
        own = row["term"] if row["estimator"] == "regression" else row["estimator"]
        parts = [row["method"], own, row["contrast"] * several, row.get("group")]
        parts.append(f"time {time:g}" if (time := float(row.get("time") or "nan")) > 0 else "")
        return ", ".join(filter(None, [*parts, row.get("level"), row.get("effect")]))

    def _groups(self) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
        """The usable runs of each estimate. Ratios are measured on the log scale."""
        good = self.runs[np.isfinite(self.runs[["estimate", "std_error"]].to_numpy()).all(axis=1)]
        for key, rows in good.groupby([*_KEYS, *self._cells], sort=False):
            numbers = rows[["truth", "estimate", "conf_low", "conf_high"]]
            logged = self._ratio and key[2] != "regression"
            logged = logged and not ("effect" in rows and key[-1] == "proportion")
            yield key, (np.log(numbers) if logged else numbers).assign(std_error=rows["std_error"])

    def tidy(self) -> pd.DataFrame:
        """Measure each estimate's bias, error and coverage.

        Returns
        -------
        DataFrame
            Each measure, then `<measure>_mcse`, and `<measure>_published` where a paper gives it.

        Examples
        --------
        >>> import cmformula as cm
        >>> study = cm.simulate("corder-yang", n=200, reps=2, methods="CC", seed=1)
        >>> study.tidy()["runs"].tolist()
        [2, 2]
        """
        records = []
        for key, rows in self._groups():
            record: dict[str, Any] = {
                **dict(zip(_KEYS, key)),
                "runs": len(rows),
                "failed": self.reps - len(rows),
            }
            paper = self._published.get(
                (key[0], key[1], key[3] if key[2] == "regression" else key[2]), {}
            )
            for name, (value, error) in _measures(rows).items():
                record |= {
                    name: value,
                    f"{name}_mcse": error,
                    f"{name}_published": paper.get(name, np.nan),
                }
            records.append(record | dict(zip(self._cells, key[len(_KEYS) :])))
        table = pd.DataFrame(records)
        return table.assign(time=pd.to_numeric(table["time"])) if "time" in table else table

    def _notes(self) -> list[Note]:
        failed = self.runs[(self.runs["failure"] != "") | self.runs["estimate"].isna()]
        return self._remarks + [
            Note(
                f"{' '.join(key).strip()} failed in {counted(rows['run'].nunique(), 'run')}"
                ", which the measures leave out. "
                f"{rows['failure'].iloc[0] or 'Its estimate was undefined.'}",
                serious=True,
                code="failed-runs",
            )
            for key, rows in failed.groupby(_KEYS[:2], sort=False)
        ]

    def summary(self) -> Summary:
        """Lay out the measures, with their Monte Carlo errors and any published values.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import cmformula as cm
        >>> study = cm.simulate("corder-yang", n=200, reps=2, methods="CC", seed=1)
        >>> print(study.summary())
        Simulation of corder-yang, n = 200
        ...
        """
        table = self.tidy()
        number, fine = number_format(table["empirical_se"]), number_format(table["mse"] * 4)
        formats = {
            **dict.fromkeys(MEASURES, number),
            "mse": fine,
            "coverage": lambda x: f"{100 * x:.1f}",
        }
        grids = []
        for scenario, part in table.groupby("scenario", sort=False):
            rows = []
            for row in part.to_dict("records"):
                rows.append([self._label(row), *(formats[m](row[m]) for m in MEASURES)])
                rows.append(
                    ["(MC error)", *(f"({formats[m](row[m + '_mcse'])})" for m in MEASURES)]
                )
                paper = {m: row[m + "_published"] for m in MEASURES}
                if not np.isnan(list(paper.values())).all():
                    rows.append(
                        [
                            "[published]",
                            *(
                                "" if np.isnan(x) else f"[{formats[m](x)}]"
                                for m, x in paper.items()
                            ),
                        ]
                    )
            grids.append(Grid([scenario or "Method", *MEASURES.values()], rows))
        settings = "".join(f", {name} = {value}" for name, value in self._settings.items())
        failures = self.runs.loc[self.runs["failure"] != "", "run"].nunique()
        facts = [("Runs", f"{self.reps:,}, with a failure in {failures:,}; seed {self.seed}")]
        if contrasts := ", ".join(filter(None, table["contrast"].unique())):
            facts.append(("Contrast", contrasts))
        notes = self._notes()
        if self._ratio:
            notes.append(Note("Ratios are measured on the log scale.", code="log-scale"))
        if self._published and self._name == "kamat-reiter":
            text = "The paper gives the size of each bias, not its sign."
            notes.append(Note(text, code="published-figures"))
        if self._published and self._name == "williamson" and "DML" in set(table["method"]):
            text = "The published figures under DML are those of their TMLE."
            notes.append(Note(text, code="published-figures"))
        return Summary(f"Simulation of {self._name}{settings}", facts, grids, notes)

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw box plots of each estimate's errors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Axes to draw on.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import cmformula as cm
        >>> study = cm.simulate("corder-yang", n=200, reps=2, methods="CC", seed=1)
        >>> len(study.plot().axes)
        1
        """
        from cmformula.display.plots.curves import boxes

        errors = {}
        for key, rows in self._groups():
            name = self._label(dict(zip([*_KEYS, *self._cells], key)))
            errors[", ".join(filter(None, (key[0], name)))] = (
                rows["estimate"] - rows["truth"]
            ).to_numpy()
        return boxes(errors, ax)


def _measures(rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
    error, count = rows["estimate"] - rows["truth"], len(rows)
    means = {
        "bias": error,
        "mae": error.abs(),
        "mse": error**2,
        "mean_se": rows["std_error"],
        "coverage": 1.0 * rows["truth"].between(rows["conf_low"], rows["conf_high"]),
        "length": rows["conf_high"] - rows["conf_low"],
    }
    found = {name: (values.mean(), values.std() / np.sqrt(count)) for name, values in means.items()}
    # By the delta method, which unlike the usual formula does not assume normal estimates.
    spread, squares = rows["estimate"].std(), (rows["estimate"] - rows["estimate"].mean()) ** 2
    found["empirical_se"] = spread, squares.std() / np.sqrt(count) / (2 * spread) if spread else 0.0
    return {name: found[name] for name in MEASURES}
