"""The sentences with which a report opens."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from cmformula.display.grids import leading_first, overall
from cmformula.display.markup import number_format, p_value
from cmformula.display.notes import Line, spoken
from cmformula.effects.wording import Wording
from cmformula.support.errors import counted, listing, series

_MOST = 6  # estimates that are spelt out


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
    table = leading_first(table)
    method, estimator = table.iloc[0][["method", "estimator"]]
    alike = table[table["estimator"] == estimator]
    lead = alike[alike["method"] == method]
    number, parts = number_format(lead["std_error"]), []
    arms = "" if wording.several_arms else f" with {wording.treatment} = {wording.arms}"
    for row in lead.to_dict("records"):
        p, which = p_value(row["p_value"]), f" for {row['contrast'] or row['term']}"
        which = "" if arms and wording.estimand else which
        which += replace(wording, times=[row["time"]]).when if wording.times else ""
        parts.append(
            f"{number(row['estimate'])}{which} ({100 * level:g}% CI {number(row['conf_low'])} to "
            f"{number(row['conf_high'])}; p {'< ' + p[1:] if p[0] == '<' else '= ' + p})"
        )
    what = f"By {method} with {estimator}, the {wording.scale_words} for {wording.outcome}{arms}"
    if not wording.estimand:
        what = f"By {method}, the {wording.coefficient}"
    sentences = [f"{what} is {listing(parts, _MOST) if len(parts) > _MOST else series(parts)}."]
    others = alike.drop(lead.index)
    if len(lead) == 1 and len(others):
        low, high = number(others["estimate"].min()), number(others["estimate"].max())
        reach = low if low == high else f"from {low} to {high}"
        sentences.append(f"By {series(others['method'])} it is {reach}.")
    warnings = [line for line in notes if line.serious or line.mark]
    bearing = [x for x in warnings if not x.methods or x.concerns(method, estimator)]
    rest = len(warnings) - len(bearing)
    further = [f"Other rows have {counted(rest, 'warning')}, under Estimates."] if rest else []
    return [*sentences, *map(spoken, bearing), *further]
