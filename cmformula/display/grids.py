"""A fit's tidy tables as the grids of its summary."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmformula.display.heading import dose_text
from cmformula.display.markup import Grid, number_format, p_value
from cmformula.display.notes import Line, marks
from cmformula.display.summary import estimates_grid
from cmformula.effects.layout import OVERALL
from cmformula.effects.wording import Wording

_LEADING = ("AIPW", "TMLE")
_MOST_ROWS, _MOST_WITHIN = 18, 12  # overall and within groups, in a short summary
_MOST_SPLIT = 10  # rows of the first method, with mediators
_NAMES = (
    "by",
    "missing",
    "method",
    "estimator",
    "term",
    "group",
    "arm",
    "contrast",
    "time",
    "level",
    "effect",
    "variable",
)


def named_grid(table: pd.DataFrame) -> Grid:
    """Any table, with the columns that name its rows first."""
    names = [name for name in _NAMES if name in table]
    ordered = table[[*names, *table.columns.drop(names)]].dropna(axis=1, how="all")
    ordered = ordered.loc[:, (ordered != "").any()]
    return Grid.of(ordered, int(ordered.columns.isin(names).sum()))


def overlap_grid(table: pd.DataFrame) -> Grid:
    """Narrow enough to print: each largest weight stands beside its row."""
    names, dose = [name for name in _NAMES if name in table], "unlikely" in table

    def largest(weight: float, row: object) -> str:
        return "" if np.isnan(weight) else f"{weight:,.1f} (row {row})"

    def support(row: Mapping[Any, Any]) -> list[str]:
        if dose:
            return [f"{row['beyond_range']:.1%}", f"{row['unlikely']:.1%}"]
        return [f"{row['score_min']:.3f} to {row['score_max']:.3f}"]

    rows = [
        [
            *(str(row[name]) for name in names),
            f"{row['n']:,}",
            f"{row['ess']:,.0f}",
            *support(row),
            largest(row["max_weight"], row["max_weight_row"]),
            largest(row["max_missingness_weight"], row["max_missingness_row"]),
        ]
        for row in table.to_dict("records")
    ]
    headers = ["Dose or shift" if dose and name == "arm" else name.capitalize() for name in names]
    headers += ["Rows", "Effective size", *(["Beyond range", "Unlikely"] if dose else ["Scores"])]
    return Grid([*headers, "Largest weight", "Largest missingness weight"], rows, len(names))


def overall(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["group"] == OVERALL] if "group" in table else table


def naming(table: pd.DataFrame, wording: Wording, groups: bool) -> dict[str, str]:
    """The columns that tell one estimator's rows apart, with their headers."""
    labels = {"group": str(wording.by)} if groups and wording.by else {}
    labels |= {"contrast": "Contrast"} if wording.several_arms else {}
    labels |= {"level": "Level"} if "level" in table else {}
    titled = len(wording.times) == 1 and wording.estimand
    labels |= {"time": "Time"} if wording.times and not titled else {}
    return labels | ({"effect": "Effect"} if "effect" in table else {})


def without_proportions(table: pd.DataFrame) -> pd.DataFrame:
    """A proportion mediated is on no effect's scale, so it shares no column or axis with them."""
    return table[table["effect"] != "proportion"] if "effect" in table else table


def leading_first(table: pd.DataFrame) -> pd.DataFrame:
    """By estimator, the doubly robust ones first, and otherwise in the table's order."""
    names = dict.fromkeys([*_LEADING, *table["estimator"]])
    ranks = table["estimator"].map({name: rank for rank, name in enumerate(names)})
    return table.iloc[np.argsort(ranks.to_numpy(), kind="stable")]


def narrowed(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Beyond `most` rows: each method's leading estimator, or else the first method's."""
    ordered = leading_first(table)
    if len(table) > most:
        leading = ordered.groupby("method")["estimator"].transform("first")
        ordered = ordered[ordered["estimator"] == leading]
    if len(ordered) > most:
        ordered = ordered[ordered["method"] == ordered["method"].iloc[0]]
    return ordered


def main_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Every method keeps its overall effects, and loses an estimator only if each has many rows.
    With mediators the first method keeps them all, if its rows are few."""
    effects = table[table["estimator"] != "regression"]
    whole, within = overall(effects), effects.drop(overall(effects).index)
    if whole.duplicated(["method", "estimator"]).any() and len(whole) > _MOST_ROWS:
        most = _MOST_SPLIT if "effect" in table else 0
        methods = (own for _, own in whole.groupby("method", sort=False))
        whole = pd.concat([narrowed(own, 0 if j else most) for j, own in enumerate(methods)])
    kept = [whole, narrowed(within, _MOST_WITHIN), table.drop(effects.index)]
    return table[table.index.isin([row for part in kept for row in part.index])]


def _marked(rows: pd.DataFrame, notes: Sequence[Line]) -> dict[str, list[str]]:
    cells = [marks(notes, *row) for row in zip(rows["method"], rows["estimator"])]
    return {"See": cells} if any(cells) else {}


def estimate_grids(
    table: pd.DataFrame, wording: Wording, level: float, notes: Sequence[Line]
) -> list[Grid]:
    """The overall effects, those within groups, and the coefficients. Those come first if nothing
    else was asked for."""
    effects = leading_first(table[table["estimator"] != "regression"])
    coefficients, every, effects = table.drop(effects.index), effects, without_proportions(effects)
    whole, estimator = overall(effects), {"estimator": "Estimator"}
    parts = [
        (whole, estimator | naming(table, wording, False), wording.headers),
        (effects.drop(whole.index), estimator | naming(table, wording, True), wording.headers),
        (coefficients, {"term": "Coefficient"}, wording.coefficient_headers),
    ]
    if not wording.estimand:
        parts.insert(0, parts.pop())
    found = []
    for rows, labels, headers in (part for part in parts if len(part[0])):
        extra = {} if "contrast" in labels else {"Rows": [f"{n:,}" for n in rows["n"]]}
        extra |= _marked(rows, notes)
        found.append(estimates_grid(rows, {"method": "Method", **labels}, level, extra, headers))
    return found + _proportions(every.drop(effects.index), wording, level)


def _proportions(table: pd.DataFrame, wording: Wording, level: float) -> list[Grid]:
    """A note tells of those that are withheld. The test is the indirect effect's."""
    table = table.dropna(subset="estimate")
    if table.empty:
        return []
    labels = {"method": "Method", "estimator": "Estimator"}
    labels |= naming(table.drop(columns="effect"), wording, groups=len(overall(table)) < len(table))
    headers = "Proportion mediated", "Std. Error"
    return [estimates_grid(table, labels, level, None, headers, tested=False)]


def by_arms(table: pd.DataFrame, wording: Wording, level: float, notes: Sequence[Line]) -> Grid:
    """The means of the arms, or the contrasts of their pairs."""
    labels = {"method": "Method", "estimator": "Estimator", "group": str(wording.by)}
    setting = wording.treatment if wording.dose else "Arm"
    if wording.shift is not None:
        setting = f"Shift of {setting}"
    labels |= {"level": "Level", "arm": setting, "contrast": "Contrast", "time": "Time"}
    labels |= {"effect": "Effect"}
    headers = (wording.mean_words, "Std. Error") if "arm" in table else wording.headers
    table, labels = (
        leading_first(without_proportions(table)),
        {k: v for k, v in labels.items() if k in table},
    )
    return estimates_grid(
        table,
        labels,
        level,
        extra=_marked(table, notes),
        headers=headers,
        tested="arm" not in table,
    )


def curve_grid(table: pd.DataFrame, wording: Wording, level: float, notes: Sequence[Line]) -> Grid:
    """The points of a dose's curve, or of the arms' curves of risk."""
    labels = {"method": "Method", "estimator": "Estimator", "group": str(wording.by)}
    labels |= {"arm": "Arm", "time": "Time", "dose": wording.treatment}
    shown = table.assign(**{k: table[k].map(dose_text) for k in ("time", "dose") if k in table})
    number, ends = number_format(table["std_error"]), zip(table["band_low"], table["band_high"])
    extra = {"Whole curve": [f"[{number(low)}, {number(high)}]" for low, high in ends]}
    headers = wording.mean_words if wording.dose else "Risk", "Std. Error"
    labels = {k: v for k, v in labels.items() if k in table}
    return estimates_grid(shown, labels, level, extra | _marked(table, notes), headers, False)


def tests_key(tables: Iterable[pd.DataFrame]) -> str:
    """Why some tests are absent or doubtful."""
    reasons: dict[str, dict[str, None]] = {}
    for table in tables:
        for estimator, note in zip(table["estimator"], table.get("note", ())):
            if note:
                reasons.setdefault(note.rstrip("."), {})[estimator] = None
    return " ".join(f"{', '.join(names)}: {note}." for note, names in reasons.items())


def tests_grid(tests: Mapping[str, pd.DataFrame]) -> Grid:
    """Joint tests, by the words for their hypothesis."""
    rows = []
    for hypothesis, table in tests.items():
        for row in leading_first(table).itertuples():
            second = f"{row.df_denominator:,.0f}" if row.df_denominator < 1e5 else "Inf"
            numbers = [f"{row.statistic:.2f}", f"{row.df}, {second}"]
            shown = ["NA", ""] if np.isnan(row.p_value) else numbers
            group = getattr(row, "group", OVERALL)
            name = hypothesis if group == OVERALL else f"{hypothesis}, in {group}"
            if "time" in table and table["time"].nunique() > 1:
                name += f", time {row.time:g}"
            if getattr(row, "level", ""):
                name += f", level {row.level}"
            if getattr(row, "effect", ""):
                name += f", {row.effect}"
            rows.append([name, row.method, row.estimator, *shown, p_value(row.p_value)])
    return Grid(["Joint test", "Method", "Estimator", "F", "df", "p-value"], rows, 3)


def drift_grid(table: pd.DataFrame) -> Grid:
    """Tests of proportional hazards."""
    rows = [
        [row["term"], f"{row['statistic']:.2f}", str(row["df"]), p_value(row["p_value"])]
        for row in table.to_dict("records")
    ]
    return Grid(["Term", "Chi-square", "df", "p-value"], rows)
