"""Who is missing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.study.study import Study


def arm_rows(study: Study) -> dict[str, Array]:
    """Marks the rows that are known to be in each arm, or in each third of a dose."""
    layout, frame = study.target.layout, study.sample.frame
    if layout.dose:
        return dose_thirds(frame.values(study.structure.a))
    return {
        name: frame.values(study.structure.a) == layout.values[arm]
        for name, arm in layout.roles.items()
    }


def dose_thirds(doses: Array) -> dict[str, Array]:
    """Equal doses stay together. The low group ends at the first tertile and the rest are halved,
    so that a dose that is mostly zero still has three groups. One of two values has no middle."""
    seen, cuts = doses[~np.isnan(doses)], []
    for share, spare in ((1 / 3, 2), (1 / 2, 1)):
        if len(values := np.unique(seen)) > 1:
            highest = values[max(len(values) - 1 - spare, 0)]
            cuts.append(min(np.quantile(seen, share, method="inverted_cdf"), highest))
            seen = seen[seen > cuts[-1]]
    names = ("low", "middle", "high") if len(cuts) == 2 else ("low", "high")
    ends = zip(names, [-np.inf, *cuts], [*cuts, np.inf])
    return {name: (doses > low) & (doses <= high) for name, low, high in ends}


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
