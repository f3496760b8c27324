"""Whether a separated model could change the conclusion."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.target import Target
from cmformula.estimation import rules
from cmformula.study.study import Study
from cmformula.support.errors import Gravity, Note, listing
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.table import Run, rows_of


class Context(NamedTuple):
    study: Study
    target: Target
    analysis: Analysis


def about_separation(model: Model, terms: tuple[str, ...], context: Context) -> Note:
    title = model.title[0].upper() + model.title[1:]
    detail = f"the terms are {listing([t for t in terms if t != '(Intercept)'] or terms, 4)}."
    text = (
        f"{title} is separated: it predicts some rows perfectly. Merge rare levels or drop terms."
    )
    (study, target, _), name = context, model.name
    if name == study.complete:  # rows that are never complete have a warning of their own
        text = f"{title} is separated, so the tests of some of its coefficients mean nothing."
        return Note(text, code="separation", detail=detail, gravity=Gravity.ROUTINE)
    by_arm = not study.structure.dose and _is_by_arm(model, terms, study.structure.treatments)
    if name == study.structure.y and by_arm:
        text = (
            f"{title} is separated by {study.structure.a}: an arm has no events, or nothing else. "
            "Its coefficient is infinite and has no test. Report each arm's events and rows."
        )
        return Note(
            text, code="separated-arm", serious=True, gravity=Gravity.GRAVE, subject=model.title
        )
    tested = name == study.structure.y and "regression" in target.estimators
    if not tested and _few_rows(model, terms, context):
        text = f"{title} is separated by a level too rare to matter. Merge it with another."
        return Note(
            text, code="separation", detail=detail, gravity=Gravity.SLIGHT, subject=model.title
        )
    weighting = [n for n in target.effects if ESTIMATORS[n].weights]
    resting = dict.fromkeys(study.structure.treatments, weighting)
    resting |= dict.fromkeys(study.structure.mediator_names, list(target.effects))
    resting[study.structure.y] = [
        "regression",
        *(n for n in target.effects if ESTIMATORS[n].predicts),
    ]
    return Note(
        text,
        code="separation",
        serious=True,
        detail=detail,
        subject=model.title,
        estimators=tuple(resting.get(name, ())),
    )


def _is_by_arm(model: Model, terms: tuple[str, ...], treatments: tuple[str, ...]) -> bool:
    pairs = zip(model.design.names, model.design.variables_of)
    names = {name for term, held in pairs if term in terms for name in held}
    return bool(treatments) and names == set(treatments)


def about_penalty(context: Context) -> Iterator[Note]:
    """A penalty keeps the treatment model finite, but must not hide that the arms are separated."""
    fit, run = context.analysis.treatment, context.analysis.run
    if not fit.model.steady:
        return
    text = (
        "The treatment model has a weak penalty, as an arm has few rows for its terms. Weighting "
        "alone then leaves some confounding, so prefer AIPW."
    )
    alone = tuple(name for name in context.target.effects if not ESTIMATORS[name].predicts)
    yield Note(
        text,
        code="penalised-treatment-model",
        gravity=Gravity.GRAVE if alone else Gravity.SLIGHT,
        estimators=alone,
    )
    plain = replace(fit.model, penalty=None, steady=False)
    if terms := TableFit(plain, fit.table, Run(run.weights, {(plain, False): fit.theta})).separated:
        yield about_separation(plain, terms, context)


def _few_rows(model: Model, terms: tuple[str, ...], context: Context) -> bool:
    """Does each separated variable owe it to levels that a few rows hold between them?"""
    pairs = zip(model.design.names, model.design.variables_of)
    names = {name for term, held in pairs if term in terms for name in held}
    sample, perfect = context.study.sample, set[int]()
    if not names <= sample.frame.columns.keys():  # a method's own column, such as the pattern
        return False
    used = rows_of(context.analysis.described)
    among = [used] if len(used) == len(sample) else [used, sample.rows]
    for name in names:
        found = [_one_sided(model, name, context.study, rows) for rows in among]
        if not any(map(len, found)):
            return False
        perfect.update(np.concatenate(found).tolist())
    return 0 < len(perfect) <= min(rules.SEPARATED_ROWS, rules.SEPARATED_SHARE * len(used))


def _one_sided(model: Model, name: str, study: Study, rows: Array) -> Array:
    """The rows at those values of a variable where some response is never seen."""
    frame, rows = study.sample.frame, study.sample.split(rows, (name, model.name))[0]
    y, values = frame.values(model.name)[rows], frame.values(name)[rows]
    levels = np.searchsorted(frame[name].support, values)
    if model.variable.support is None:
        return rows[(np.bincount(levels, y != 0) == 0)[levels]]
    responses, count = np.unique(y), len(frame[name].support)
    kinds = sum(np.bincount(levels[y == value], None, count) > 0 for value in responses)
    needed = len(responses) if model.family.per_level else 2
    return rows[np.less(kinds, needed)[levels]] if len(rows) else rows
