"""The treatment model of the methods that fill in missing values.

A maximum likelihood fit to a rare arm is overconfident. An imputed value that it finds unlikely
then gets a vast weight. Such a model takes the weak penalty, both where it weighs the missing
values and where the estimators divide by it, so that the two still cancel.
"""

from __future__ import annotations

from dataclasses import replace

from cmformula.likelihood.start import level_counts, typical_values
from cmformula.study import rules
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.table import Run, plain


def has_rare_arm(model: Model, sample: Sample) -> bool:
    slopes, smallest = model.rank - 1, level_counts(model, sample, sample.rows).min()
    if smallest >= rules.ROWS_PER_SLOPE * slopes:
        return False
    if slopes > rules.FEW_SLOPES:
        return True
    seen = sample.split(sample.rows, (model.name, *model.predictors))[0]
    return not smallest or bool(
        TableFit(model, plain(sample.blocks(seen)), Run(sample.weights)).separated
    )


def judged(model: Model, sample: Sample, penalise: bool) -> Model:
    """With the weak penalty if it is wanted and an arm is rare."""
    if penalise and has_rare_arm(model, sample):
        gaps = [name for name in model.predictors if sample.frame[name].incomplete]
        filled = typical_values(sample, [sample.variables[name] for name in gaps])
        model = model.steadied(sample.blocks(sample.rows, filled))
    return replace(model, judged=True)
