"""A section's runs as Markdown."""

import re
import textwrap

import numpy as np
import pandas as pd

from sections.papers import figures
from sections.section import CELL


def paragraph(text):
    """No line breaks inside code, where a leading * would start a list."""
    text = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), " ".join(text.split()))
    return textwrap.fill(text, 100, break_on_hyphens=False).replace("\0", " ")


def _number(value, digits):
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def _percent(happened):
    """A share of 0 or 1 has no usable standard error, so none is shown."""
    share = happened.mean()
    error = np.sqrt(share * (1 - share) / len(happened))
    return f"{100 * share:.1f}" + (f" ({100 * error:.1f})" if error else "")


def _measures(name, cell, rows):
    errors = rows["estimate"] - rows["truth"]
    digits = max(0, 2 - int(np.floor(np.log10(2 * errors.std()))))
    found = {
        "Bias": f"{_number(errors.mean(), digits)} ({_number(errors.sem(), digits)})",
        "Bias / SD": _number(errors.mean() / errors.std(), 2),
        "SD": _number(errors.std(), digits),
        "Mean SE": _number(rows["std_error"].mean(), digits),
        "Coverage, %": _percent(rows["truth"].between(rows["conf_low"], rows["conf_high"])),
    }
    theirs = figures(name, *cell)
    for key, column in {"bias": "Published bias", "empirical_se": "Published SD"}.items():
        if key in theirs:
            found[column] = _number(theirs[key], digits)
    if "coverage" in theirs:
        found["Published coverage, %"] = f"{100 * theirs['coverage']:.0f}"
    return found


def _table(rows, runs, measures):
    """Rows keep the order in which their labels first appear. A label that never varies is said
    once, above the table."""
    order = {key: {label: k for k, label in enumerate(rows[key].unique())} for key in CELL}
    cells = sorted(
        rows.groupby(CELL), key=lambda item: [order[k][v] for k, v in zip(CELL, item[0])]
    )
    table = pd.DataFrame(
        dict(zip(map(str.capitalize, CELL), cell))
        | measures(cell, own)
        | {"Failed runs": str(runs - len(own))}
        for cell, own in cells
    ).fillna("")
    fixed = [key.capitalize() for key in CELL if len(order[key]) == 1]
    if rows["happened"].notna().all():
        fixed = [key for key in fixed if key != "Quantity"]
    said = " ".join(f"{key}: {table[key][0]}." for key in fixed if table[key][0])
    failed = table.pop("Failed runs")
    table = table.drop(columns=fixed)
    if (failed != "0").any():
        table["Failed runs"] = failed
    for key in ("Quantity", "Scenario"):
        if key in table:
            table[key] = table[key].mask(table.loc[:, :key].duplicated(), "")
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join([*([said, ""] if said else []), *(f"| {' | '.join(x)} |" for x in lines)])


def markdown(section, rows, runs):
    command = f"python benchmarks/evidence.py {section.name} {runs}"
    parts = [f"## {section.title}", paragraph(section.about), f"{runs:,} runs, by `{command}`."]
    events = rows["happened"].notna()
    if (estimates := rows[rows["estimate"].notna()]).size:
        parts.append(_table(estimates, runs, lambda cell, own: _measures(section.name, cell, own)))
    if events.any():
        parts.append(_table(rows[events], runs, lambda _, own: {"Runs, %": _percent(own.happened)}))
    return "\n\n".join(parts) + "\n"
