"""The rows of a Cox model that DR does not augment.

With negative weights, the sum over a small risk set can be near zero or below it. The rows of such
sets keep FI's weights. They are chosen by times and strata, which are always observed, so the
equation stays unbiased if the law is right. If it is wrong, their number does not grow with the
sample's.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.study.study import Study
from cmformula.support.errors import Note, SpecError, counted, listing
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.model import Model
from cmformula.tables.sample import Block


def unaugmented_rows(model: Model, study: Study) -> list[Array]:
    """Marks on the sample's units, for each choice in the order in which they are to be tried."""
    sample = study.sample
    if not isinstance(model, CoxModel):
        return [np.zeros(len(sample), dtype=bool)]
    if unknown := [name for name in model.strata_variables if name in study.structure.incomplete]:
        raise SpecError(
            f"DR needs every row's stratum, and {listing(unknown)} has missing values. Use FI, or "
            "make it a term of the formula."
        )
    block, survival = Block(sample, sample.rows, keep=False), model.survival
    units, span = model.variable.units(block), 2 * len(survival.distinct) + 2
    origins = model.stratum(block) * span
    entries, exits = origins + survival.entry_order[units], origins + survival.order[units]
    events = np.unique(exits[survival.causes[units] == model.causes[0]])
    at_risk = np.searchsorted(np.sort(entries), events) - np.searchsorted(np.sort(exits), events)
    choices = []
    for fewest in rules.FEWEST_AT_RISK:
        thin = events[at_risk < fewest]
        choices.append(
            np.searchsorted(thin, exits, "right") > np.searchsorted(thin, entries, "right")
        )
    return choices


def risk_sums_hold(fit: CoxFit) -> bool:
    """Do the rows that outlast each time of events weigh no less than nothing together?"""
    at = fit.at
    (at_risk,), (failing,) = at.sets.sums((at.weights * at.risks)[None])
    rounding = 1e-9 * abs(at_risk).max()
    return bool(((at_risk >= failing - rounding) & (at_risk > 0))[at.sets.ties > 0].all())


def about_unaugmented(marks: Array) -> Iterator[Note]:
    if not marks.any():
        return
    text = f"DR gives FI's weights to {counted(int(marks.sum()), 'row')} in small risk sets."
    if marks.mean() <= rules.UNAUGMENTED_SHARE:
        yield Note.routine(text, code="small-risk-sets")
    else:
        text += f" That is {marks.mean():.0%} of the rows, so it is only partly doubly robust."
        yield Note(text, code="small-risk-sets")


def start_key(model: Model) -> tuple[object, ...]:
    """Where a run keeps the start of this model's fit."""
    return (model, "cause", model.causes[0]) if isinstance(model, CoxModel) else (model, False)
