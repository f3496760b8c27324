"""Who is missing."""

from __future__ import annotations

import pandas as pd

from cmformula.data.frame import Array
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.study.study import Study


def arm_rows(study: Study) -> dict[str, Array]:
    """Marks the rows that are known to be in each arm."""
    layout, frame = study.target.layout, study.sample.frame
    return {
        name: frame.values(study.structure.a) == layout.values[arm]
        for name, arm in layout.roles.items()
    }


def patterns(study: Study) -> list[tuple[list[str], Array]]:
    """Each pattern's missing variables and rows, the commonest first."""
    groups = group_by_gaps(study.sample.frame, list(study.structure.incomplete), study.sample.rows)
    return sorted(groups, key=lambda group: -len(group[1]))


def missingness_table(study: Study) -> pd.DataFrame:
    sample, arms = study.sample, arm_rows(study)
    groups = [
        ("variable", n, sample.rows[sample.frame[n].missing]) for n in study.structure.incomplete
    ]
    groups += [("pattern", ", ".join(names) or "(none)", rows) for names, rows in patterns(study)]
    records = []
    for by, missing, rows in groups:
        record = {
            "by": by,
            "missing": missing,
            "n": len(rows),
            "percent": 100 * len(rows) / len(sample),
        }
        for arm, inside in arms.items():
            record |= {
                f"n_{arm}": inside[rows].sum(),
                f"percent_{arm}": 100 * inside[rows].sum() / inside.sum(),
            }
        records.append(record)
    return pd.DataFrame(records)
