"""When the treatment model takes the weak penalty.

A maximum likelihood fit to a rare arm is overconfident, so a row or an imputed value that it finds
unlikely gets a vast weight. The penalty applies both where the model weighs the missing values and
where the estimators divide by it, so that the two still cancel.
"""

from __future__ import annotations

from dataclasses import replace

from cmformula.data.frame import Array
from cmformula.likelihood.start import level_counts, typical_values
from cmformula.study import rules
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.table import Run, plain


def has_rare_arm(model: Model, sample: Sample, rows: Array | None = None) -> bool:
    rows = sample.rows if rows is None else rows
    slopes, smallest = model.rank - 1, level_counts(model, sample, rows).min()
    if smallest >= rules.ROWS_PER_SLOPE * slopes:
        return False
    if slopes > rules.FEW_SLOPES or not smallest:
        return True
    seen = sample.split(rows, (model.name, *model.predictors))[0]
    return bool(TableFit(model, plain(sample.blocks(seen)), Run(sample.weights)).separated)


def judged(model: Model, sample: Sample, rows: Array, penalise: bool) -> Model:
    """With the weak penalty if it is wanted and an arm is rare among `rows`."""
    if penalise and has_rare_arm(model, sample, rows):
        gaps = [name for name in model.predictors if sample.frame[name].incomplete]
        filled = typical_values(sample, [sample.variables[name] for name in gaps])
        model = model.steadied(sample.blocks(rows, filled))
    return replace(model, judged=True)
