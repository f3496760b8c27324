"""The completed table, and imputed values beside observed ones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cmformula.estimation.estimation import Estimation
from cmformula.study.study import Study
from cmformula.support.validation import check_memory
from cmformula.tables.table import Part

_DRAWS = 20


def imputed_and_observed(estimation: Estimation) -> dict[str, pd.DataFrame]:
    """For each incomplete variable, rows of `value`, `weight` and whether it was `imputed`. The
    values of a discrete one are categories. It is empty for a method that imputes nothing."""
    study, tables = estimation.study, {}
    for name, (values, weights) in estimation.plan.imputed(
        study.structure.incomplete, _DRAWS
    ).items():
        column = study.sample.frame[name]
        both = np.concatenate([column.observed, values])
        table = pd.DataFrame(
            {
                "value": both,
                "weight": np.concatenate([study.sample.weights[~column.missing], weights]),
                "imputed": np.arange(len(both)) >= len(column.observed),
            }
        )
        if column.kind != "number" or study.structure.family(name).nominal:
            levels = [column.spell(value) for value in column.support]
            table["value"] = pd.Categorical.from_codes(
                np.searchsorted(column.support, both), levels
            )
        tables[name] = table
    return tables


def completed_table(estimation: Estimation) -> pd.DataFrame:
    study, tables, pieces = estimation.study, estimation.plan.tables, []
    width = len(study.sample.frame.columns) + 4
    check_memory(
        3 * tables * len(study.sample) * width, "The completed table", "Use fewer imputations"
    )
    for number, analysis in enumerate(estimation.analyses(), start=1):
        table = pd.concat([_piece(study, part, tables) for part in analysis.table])
        table = table.sort_values(".id", kind="stable")
        if tables > 1:
            table.insert(0, ".imp", number, allow_duplicates=True)
        pieces.append(table)
    return pd.concat(pieces, ignore_index=True)


def _piece(study: Study, part: Part, tables: int) -> pd.DataFrame:
    """Versions of no weight, such as those that pad a block, are left out."""
    block, shares = part.block.spread()
    columns = {
        ".id": block.flat(study.positions[block.rows]),
        ".weight": block.flat(part.weights * shares / tables),
    }
    if study.sample.weighted:
        columns[".sampling_weight"] = block.flat(study.sample.weights[block.rows])
    names = *study.structure.variables, *study.structure.outcomes, study.target.layout.by
    for name in dict.fromkeys(filter(None, names)):
        own = f"{name}_" if name in (".id", ".imp", ".weight", ".sampling_weight") else name
        columns[own] = study.sample.frame[name].decode(block.flat(block.values(name)))
    return pd.DataFrame(columns)[columns[".weight"] != 0]
