"""The sentences with which a report opens."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from cmformula.display.grids import leading_first, overall, without_proportions
from cmformula.display.markup import number_format, p_phrase
from cmformula.display.notes import Line, spoken
from cmformula.display.side_by_side import row_format
from cmformula.effects.wording import Reading, Wording
from cmformula.support.errors import counted, listing, series

_MOST = 6  # estimates that are spelt out
_PARTS = {
    "total": " in total",
    "direct": " directly",
    "indirect": " through {mediators}",
    "controlled": " holding {held}",
}


def finding(
    table: pd.DataFrame, wording: Wording, level: float, notes: Sequence[Line]
) -> list[str]:
    """The first row's method and estimator speak, whatever they found, with their warnings."""
    table = overall(table[(table["estimator"] != "regression") == bool(wording.estimand)])
    if not wording.estimand:
        own = table["term"].str.replace("`", "").str.contains(wording.treatment, regex=False)
        table = table[own & ~table["term"].str.contains(":")]
    if table.empty:
        return ["The table gives the outcome model's coefficients."]
    table = leading_first(without_proportions(table))
    method, estimator = table.iloc[0][["method", "estimator"]]
    alike = table[table["estimator"] == estimator]
    lead = alike[alike["method"] == method]
    number, parts = number_format(lead["std_error"]), []
    arms = _compared(wording)
    for row in lead.to_dict("records"):
        which = "" if arms and wording.estimand else f" for {row['contrast'] or row['term']}"
        if which and wording.dose and wording.estimand:
            which = f" for {wording.treatment} = {row['contrast']}"
        which += f" at level {row['level']}" if row.get("level") else ""
        which += _PARTS.get(row.get("effect", ""), "").format(
            mediators=series(wording.mediators or [""]), held=wording.held
        )
        which += replace(wording, times=[row["time"]]).when if wording.times else ""
        parts.append(
            f"{number(row['estimate'])}{which} ({100 * level:g}% CI {number(row['conf_low'])} to "
            f"{number(row['conf_high'])}; {p_phrase(row['p_value'])})"
        )
    what = f"By {method} with {estimator}, the {wording.scale_words} for {wording.outcome}{arms}"
    if not wording.estimand:
        what = f"By {method}, the {wording.coefficient}"
    sentences = [f"{what} is {listing(parts, _MOST) if len(parts) > _MOST else series(parts)}."]
    if len(lead) == 1:
        sentences += _others(alike.drop(lead.index), number)
    return [*sentences, *_warnings(notes, method, estimator)]


def _compared(wording: Wording) -> str:
    """Nothing, if each estimate must name its own contrast."""
    if wording.shift is not None:
        return f" from {wording.cause}"
    return "" if wording.several_arms else f" with {wording.treatment} = {wording.arms}"


def regression_finding(
    table: pd.DataFrame, reading: Reading, level: float, notes: Sequence[Line]
) -> list[str]:
    """The first method of a readable table speaks, in the formula's order, with its warnings."""
    method = table["method"].iloc[0]
    told = table[table["role"].isin(["slope", "marginal"]) & ~table["separated"]]
    lead, parts = told[told["method"] == method], []
    for position, row in enumerate(lead.head(_MOST).to_dict("records")):
        number = row_format(lead.iloc[[position]], reading)
        which = f" for {row['term']}" if row["term"] else ""
        test = "" if reading.marginal else f"; {p_phrase(row['p_value'])}"
        parts.append(
            f"{number(row['estimate'])}{which} ({100 * level:g}% CI {number(row['conf_low'])} to "
            f"{number(row['conf_high'])}{test})"
        )
    sentences = [f"By {method}, the {reading.phrase} is {series(parts)}."] if parts else []
    if len(lead) > _MOST:
        sentences.append(f"The table has {counted(len(lead) - _MOST, 'more term')}.")
    if len(lead) == 1:
        sentences += _others(told.drop(lead.index), row_format(lead, reading))
    sentences = sentences or ["The table gives the outcome model's coefficients."]
    return [*sentences, *_warnings(notes, method, "regression")]


def _others(others: pd.DataFrame, number: Callable[[float], str]) -> list[str]:
    if others.empty:
        return []
    low, high = number(others["estimate"].min()), number(others["estimate"].max())
    reach = low if low == high else f"from {low} to {high}"
    return [f"By {series(others['method'])} it is {reach}."]


def _warnings(notes: Sequence[Line], method: str, estimator: str) -> list[str]:
    warnings = [line for line in notes if line.serious or line.mark]
    bearing = [x for x in warnings if not x.methods or x.concerns(method, estimator)]
    rest = len(warnings) - len(bearing)
    further = [f"Other rows have {counted(rest, 'warning')}, under Estimates."] if rest else []
    return [*map(spoken, bearing), *further]
