"""What goes into a fit's report."""

from __future__ import annotations

import hashlib
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cmformula.diagnostics.balance import balance_table
from cmformula.diagnostics.missingness import missingness_table
from cmformula.display import narrative
from cmformula.display.report import Contents, page
from cmformula.effects.estimators import ESTIMATORS, weights_rows
from cmformula.estimation import tidy
from cmformula.results import plots, tables
from cmformula.results.record import Record, counts_of, question_of
from cmformula.results.summary import summary_of
from cmformula.study.study import Study
from cmformula.support.errors import SpecError
from cmformula.support.files import PathLike, write_atomically
from cmformula.support.parallel import one_thread


def write_report(record: Record, path: PathLike) -> Path:
    with one_thread():
        return write_atomically(path, page(_contents(record)))


def account_of(record: Record) -> narrative.Account:
    study, structure, found = record.study, record.study.structure, record.estimations.values()
    names = dict.fromkeys(name for each in found for name in each.target.effects)
    return narrative.Account(
        question_of(study),
        counts_of(study),
        record.variance,
        estimators=[ESTIMATORS[name].words for name in names],
        coefficients=any("regression" in each.target.estimators for each in found),
        treatment=str(structure.treatment) if any(weights_rows(e.target) for e in found) else None,
        trim=study.target.trim,
        outcome=str(structure.outcome),
        response=str(structure.outcome.left),
        family=structure.family(structure.y),
        verdict=record.check.verdict,
        descriptions=list(dict.fromkeys(each.plan.description for each in found)),
        failures=list(record.failures),
        level=record.options.level,
        seed=record.options.seed,
    )


def _contents(record: Record) -> Contents:
    study, options, (first, estimation) = record.study, record.options, record.first(None)
    means = pairs = None
    if study.target.effects:
        means = tidy.by_method(record.estimations, partial(tidy.means, level=options.level))
    if study.target.effects and study.target.layout.several_arms:
        every = partial(tidy.effects, level=options.level, every_pair=True)
        pairs = tidy.by_method(record.estimations, every)
    return Contents(
        question=question_of(study),
        level=options.level,
        summary=summary_of(record),
        means=means,
        pairs=pairs,
        methods=narrative.methods_paragraph(account_of(record)),
        check=str(record.check),
        missingness=missingness_table(study),
        overlap=tables.overlap_of(record),
        first=first,
        balance=balance_table(estimation),
        information=tables.information_of(record),
        provenance={
            "Seed": str(options.seed),
            "Versions": narrative.versions(),
            "Data (SHA-256)": _data_hash(study),
        },
        call=narrative.call(repr(record.spec), list(record.spec.context), options.arguments()),
        references=narrative.references(options.methods[m].paper for m in record.estimations),
        figure=partial(_figure, record),
    )


def _figure(record: Record, kind: str) -> Figure | None:
    try:
        return plots.draw(record, kind, None, None, None)
    except SpecError:  # this fit has nothing of the kind, such as imputations under CC
        return None


def _data_hash(study: Study) -> str:
    """SHA-256 of the columns in use, their levels and the sampling design, in row order."""
    sample, digest = study.sample, hashlib.sha256()
    for name in sorted(set(sample.frame.columns) - {study.complete}):
        column = sample.frame[name]
        digest.update(repr((name, column.levels)).encode())
        digest.update(np.where(column.missing, np.inf, column.values + 0.0).astype("<f8").tobytes())
    for design in (sample.weights, sample.clusters, sample.strata):
        digest.update(b"" if design is None else design.astype("<f8").tobytes())
    return digest.hexdigest()
