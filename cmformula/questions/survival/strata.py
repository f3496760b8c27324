"""What a user should know of a Cox model with many strata."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.target import Target
from cmformula.spec import rules
from cmformula.spec.surv import is_strata
from cmformula.spec.survival import Survival
from cmformula.study.study import Study
from cmformula.support.errors import Note, series
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.sample import Block


def assumed_notes(study: Study) -> list[Note]:
    structure, ways = study.structure, []
    if structure.incomplete:
        ways.append("stratum_mean(), a shrunken mean of the stratum's other rows")
    augmented = any(ESTIMATORS[name].survival == "augmented" for name in study.target.effects)
    if augmented and structure.censoring is None and not structure.survival.causes.all():
        ways.append("for censoring, a baseline in each stratum")
    if not structure.many_strata or not ways:
        return []
    text = (
        f"There are many strata in {series(each.node.text for each in structure.many_strata)}, so "
        f"assumed formulas may replace their indicators by {', or '.join(ways)}. To keep the "
        "indicators, write those formulas with factor()."
    )
    return [Note.routine(text, code="many-strata")]


def about_small_strata(
    study: Study, target: Target, model: CoxModel, rows: Array
) -> Iterator[Note]:
    """The score residuals of a risk set are not independent, unless one cluster holds them all."""
    if model.strata <= rules.FEW_STRATA:
        return
    sample = study.sample
    rows = sample.split(rows, model.strata_variables)[0]
    strata = model.stratum(Block(sample, rows, keep=False))
    if np.count_nonzero(np.bincount(strata)) <= rules.FEW_STRATA:
        return
    clusters = rows if sample.clusters is None else sample.clusters[rows]
    shortfall = _shortfall(model.survival, rows, strata, clusters)
    if shortfall > rules.SMALL_STRATA_SHORTFALL:
        text = (
            "The strata are small, so standard errors that take their rows as independent are too "
            f"small, or too large if they are resampled. {_remedy(study, model)}"
        )
        modelled = [n for n in target.effects if ESTIMATORS[n].survival != "weighted"]
        yield Note(
            text,
            code="small-strata",
            serious=True,
            detail=f"the sandwich's errors of the coefficients lack about {shortfall:.0%}.",
            estimators=tuple(n for n in target.estimators if n in ("regression", *modelled)),
        )


def _shortfall(survival: Survival, rows: Array, strata: Array, clusters: Array) -> float:
    """The share by which the sandwich's standard error is too small. An event among n rows of equal
    risk carries information in proportion to 1 - 1 / n, and their squared residuals miss 1 / n of
    that."""
    origins, events = strata * (2 * len(survival.distinct) + 2), survival.causes[rows] == 1
    entries, exits = origins + survival.entry_order[rows], origins + survival.order[rows]
    entered, left = (np.searchsorted(np.sort(each), exits[events]) for each in (entries, exits))
    at_risk = entered - left
    last = np.zeros(strata.max() + 1, dtype=np.intp)
    last[strata] = clusters
    divided = np.bincount(strata, last[strata] != clusters)[strata[events]] > 0
    information = 1 - 1 / at_risk
    if not information.any():
        return 0.0
    return float(1 - np.sqrt(1 - np.average(divided / at_risk, weights=information)))


def _remedy(study: Study, model: CoxModel) -> str:
    frame, nodes = study.sample.frame, filter(is_strata, study.structure.outcome.factors)
    names = [arg.value for node in nodes for arg in node.args if arg.kind == "name"]
    wide = [name for name in names if not frame[name].has_at_most(rules.FEW_STRATA)]
    if any(frame[name].incomplete for name in model.strata_variables):
        return "Merge strata."
    if study.sample.clusters is not None or study.sample.strata is not None:
        return "Merge strata, or pass as cluster= a column that keeps each stratum whole."
    if wide:
        return f"Pass cluster={max(wide, key=lambda name: len(frame[name].support))!r}."
    return "Pass a column of the strata as cluster=."
